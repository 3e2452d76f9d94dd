import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { RowDataPacket } from 'mysql2/promise';
import type { RunReport } from '../lib/model/report.js';
import { connectTo } from '../lib/toolchain/server.js';
import { type Contender, type Invocation, type Job, printedUsage } from './contenders.js';
import { changingApiLog, firstUpdatedAt } from './datasets.js';
import { debezium } from './debezium.js';
import { afterFirstSync, syncIn } from './modes.js';
import { askPython, projectFile } from './python.js';
import type { Scenario } from './race.js';
import { tableFolder } from './trial.js';

function replacing(name: string, mode: string, ...args: string[]): Contender {
  return {
    ...syncIn(mode, ...args),
    name: `millrace-${name}`,
    chunksRead: undefined,
    work: (printed) => (JSON.parse(printed.slice(printed.search(/^\{$/m))) as RunReport).tables[0],
  };
}

const CDC = replacing('cdc', 'cdc');
const CONTENDERS = {
  cdc: CDC,
  upsert: replacing('upsert', 'upsert', '--cursor', 'updated_at'),
  mirror_rows: replacing('mirror-rows', 'mirror', '--write-mode', 'merge-on-read'),
};

/** A row count cannot tell whether updates have arrived, so the changed column is summed on both sides. */
async function findMissedUpdate(job: Job): Promise<string | undefined> {
  const connection = await connectTo(job.login, { database: job.database });
  try {
    const [[source]] = await connection.query<RowDataPacket[]>('SELECT count(*) AS n, sum(status) AS s FROM api_log');
    const lake = await askPython<number[]>('column_total.py', [tableFolder(job, 'api_log'), 'status']);
    const [found, wanted] = [lake.join(' and '), `${source?.n} and ${source?.s}`];
    return found === wanted ? undefined : `its rows and their sum are ${found}, and should be ${wanted}`;
  } finally {
    await connection.end();
  }
}

/** Updates this many rows, evenly spread over the ids, and at a small scale at most one in twenty. */
function scatteredUpdate(rows: number, updates: number): string {
  const step = Math.max(20, Math.floor(rows / updates));
  return `UPDATE api_log JOIN seq_1_to_${rows}_step_${step} ON id = seq SET status = status + 1`;
}

function scattered(name: string, contender: Contender, updates: number, growth = 1): Scenario {
  const scenario = afterFirstSync(name, (scale) => changingApiLog(growth * scale), contender, {
    undo: `UPDATE api_log SET updated_at = ${firstUpdatedAt('id')} WHERE updated_at > NOW() - INTERVAL 1 DAY`,
    apply: (rows) => scatteredUpdate(rows, updates),
  });
  return { ...scenario, findFault: findMissedUpdate };
}

function follower(program: string, job: Job, ...args: string[]): Invocation {
  return {
    words: [process.execPath, projectFile(`dist/bench/${program}.js`), ...args],
    env: { BENCH_JOB: JSON.stringify(job) },
  };
}

const SOAK_FIGURES = 'soak.json';

const SOAK: Scenario = {
  name: 'cdc_soak',
  dataset: changingApiLog,
  contenders: [{ ...CDC, work: undefined, invocation: async (job) => follower('soak', job, '2000', SOAK_FIGURES) }],
  findFault: findMissedUpdate,
  inspect: async ({ output }) => JSON.parse(await readFile(join(output, SOAK_FIGURES), 'utf8')),
};

function besideDebezium(name: string, updates: number): Scenario {
  const scenario = scattered(name, CDC, updates);
  const updateOf = async ({ login, database }: Job): Promise<string> => {
    const connection = await connectTo(login, { database });
    const counting = connection.query<RowDataPacket[]>('SELECT count(*) AS n FROM api_log');
    const [[source]] = await counting.finally(() => connection.end());
    return scatteredUpdate(Number(source?.n), updates);
  };
  const warm: Contender = {
    name: 'millrace-cdc-warm',
    title: 'Millrace cdc, warm',
    invocation: async (job) => follower('warm-cdc', job, await updateOf(job)),
    ownUsage: printedUsage,
  };
  return { ...scenario, contenders: [...scenario.contenders, warm, debezium(updateOf)] };
}

export const CHANGE_SCENARIOS: readonly Scenario[] = [
  ...Object.entries(CONTENDERS).flatMap(([name, contender]) => [
    scattered(name, contender, 100),
    { ...scattered(`${name}_tenfold`, contender, 100, 10), contenders: [contender], grownFrom: name },
  ]),
  besideDebezium('cdc_100k', 100_000),
  SOAK,
];
