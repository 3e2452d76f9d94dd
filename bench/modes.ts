import type { RowDataPacket } from 'mysql2/promise';
import { connectTo } from '../lib/toolchain/server.js';
import { type Contender, type Job, MILLRACE, millraceSync } from './contenders.js';
import { apiLog, lineitem } from './datasets.js';
import type { Scenario } from './race.js';
import { runFirstSync } from './trial.js';

const CHANGED_ROWS = 100;
/** Above the dataset's own ids, so that the rows of the last run can be told and removed. */
const NEW_IDS_FROM = 9_100_000_000_000;

export function syncIn(mode: string, ...args: string[]): Contender {
  return {
    name: `millrace-${mode}`,
    title: `Millrace ${mode}`,
    invocation: async (job) => millraceSync(job, '--engine', 'node', '--mode', mode, ...args),
    chunksRead: (printed) => /"chunksRead": (\d+).*"chunksTotal": (\d+)/s.exec(printed)?.slice(1).join(' of ') ?? '',
  };
}

const FULL: Contender = { ...syncIn('full'), name: MILLRACE.name };

interface Change {
  /** Takes back what the last run's `apply` added. */
  readonly undo?: string;
  apply(rows: number): string;
}

/** The timed sync finds the lake as a first one left it, and the source changed since. The full copy starts afresh. */
export function afterFirstSync(
  name: string,
  dataset: Scenario['dataset'],
  contender: Contender,
  change: Change,
): Scenario {
  return {
    name,
    dataset,
    contenders: [contender, FULL],
    async prepare(job: Job, runner: Contender) {
      const connection = await connectTo(job.login, { database: job.database });
      try {
        if (change.undo) await connection.query(change.undo);
        if (runner === contender) await runFirstSync(await contender.invocation(job), job);
        const [counts] = await connection.query<RowDataPacket[]>(`SELECT count(*) AS n FROM ${job.tables[0]?.name}`);
        await connection.query(change.apply(Number(counts[0]?.n)));
      } finally {
        await connection.end();
      }
    },
  };
}

/** Repeats the first hundredth of the rows under new ids. Both datasets have about as many ids as rows. */
function onePercentMore(table: string, id: string, otherColumns: string): Change {
  return {
    undo: `DELETE FROM ${table} WHERE ${id} > ${NEW_IDS_FROM}`,
    apply: (rows) =>
      `INSERT INTO ${table} SELECT ${NEW_IDS_FROM} + ${id}, ${otherColumns} FROM ${table} WHERE ${id} <= ${Math.ceil(rows / 100)}`,
  };
}

const LOG_COLUMNS = 'account_sid, created_at + INTERVAL 1 YEAR, method, url, status, duration_ms, price, body';
const LINEITEM_COLUMNS = `l_partkey, l_suppkey, l_linenumber, l_quantity, l_extendedprice, l_discount, l_tax,
  l_returnflag, l_linestatus, l_shipdate, l_commitdate, l_receiptdate, l_shipinstruct, l_shipmode, l_comment`;

export const MODE_SCENARIOS: readonly Scenario[] = [
  afterFirstSync('append', apiLog, syncIn('append', '--cursor', 'id'), onePercentMore('api_log', 'id', LOG_COLUMNS)),
  afterFirstSync(
    'append_tenfold',
    (scale) => lineitem(10 * scale),
    syncIn('append', '--cursor', 'l_orderkey'),
    onePercentMore('lineitem', 'l_orderkey', LINEITEM_COLUMNS),
  ),
  afterFirstSync('mirror', apiLog, syncIn('mirror'), {
    apply: (rows) =>
      `UPDATE api_log SET status = status + 1 WHERE id > ${Math.floor(rows / 3)} ORDER BY id LIMIT ${CHANGED_ROWS}`,
  }),
];
