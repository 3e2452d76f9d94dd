import { randomUUID } from 'node:crypto';
import { messageOf } from '../../lib/model/errors.js';
import { s3Store } from '../../lib/store/s3.js';
import { type Engine, execute, type Outcome } from './athena-engine.js';
import type { Aws } from './aws.js';
import { AwsReplyError } from './aws-proxy.js';

const MAX_QUERY_BYTES = 262_144;
const MAX_PAGE_ROWS = 1000;

export interface Execution {
  readonly id: string;
  readonly sql: string;
  readonly workgroup: string;
  readonly database?: string;
  /** The result file's location, less its extension. */
  readonly output: string;
  state: 'QUEUED' | 'RUNNING' | 'SUCCEEDED' | 'FAILED' | 'CANCELLED';
  reason?: string;
  outcome?: Outcome;
}

export interface AthenaStandIn extends Engine {
  readonly executions: Execution[];
  /** The output location of each workgroup. As in a new account, there is a `primary` that has none. */
  readonly workgroups: Map<string, string | undefined>;
  /** Queries that match stay RUNNING until they are stopped. */
  holds?: RegExp;
  /** Queries that match fail with this reason, after UNLOAD has written its files. */
  fails?: { when: RegExp; reason: string };
}

export type RunSql = (sql: string, database?: string) => Promise<Outcome>;

/**
 * Makes the proxy answer Athena's API. A query is QUEUED at the first poll, and runs during the second: on DuckDB,
 * unless `runSql` is given.
 */
export function serveAthena(aws: Aws, runSql?: RunSql): AthenaStandIn {
  const athena: AthenaStandIn = {
    executions: [],
    workgroups: new Map([['primary', undefined]]),
    views: new Map(),
    setUp: [],
  };
  const engine: RunSql = runSql ?? ((sql, database) => execute(aws, athena, sql, database));
  const byToken = new Map<string, Execution>();
  const runs = new Map<string, Promise<void> | undefined>();
  const invalid = (message: string) => new AwsReplyError('InvalidRequestException', message);
  const find = (id: string) => {
    const execution = athena.executions.find((candidate) => candidate.id === id);
    if (!execution) throw invalid(`QueryExecution ${id} was not found`);
    return execution;
  };
  const outputOf = (workgroup: string) => {
    if (!athena.workgroups.has(workgroup)) throw invalid(`WorkGroup ${workgroup} is not found.`);
    return athena.workgroups.get(workgroup);
  };

  aws.proxy.serve('athena', {
    GetWorkGroup: ({ WorkGroup }) => ({
      WorkGroup: { Name: WorkGroup, Configuration: { ResultConfiguration: { OutputLocation: outputOf(WorkGroup) } } },
    }),

    StartQueryExecution({ QueryString: sql, WorkGroup: workgroup = 'primary', ClientRequestToken: token, ...input }) {
      const folder = outputOf(workgroup) ?? input.ResultConfiguration?.OutputLocation;
      if (!folder) throw invalid('No output location provided.');
      if (!(token?.length >= 32 && token.length <= 128))
        throw invalid('ClientRequestToken must have 32 to 128 characters');
      if (Buffer.byteLength(sql) > MAX_QUERY_BYTES) throw invalid('The query is too long');
      let execution = byToken.get(token);
      if (execution && execution.sql !== sql) throw invalid('Idempotent parameters do not match');
      if (!execution) {
        const [id, database] = [randomUUID(), input.QueryExecutionContext?.Database];
        execution = { id, sql, workgroup, database, output: `${folder.replace(/\/?$/, '/')}${id}`, state: 'QUEUED' };
        byToken.set(token, execution);
        athena.executions.push(execution);
      }
      return { QueryExecutionId: execution.id };
    },

    async GetQueryExecution({ QueryExecutionId: id }) {
      const execution = find(id);
      if (runs.has(id) && execution.state === 'QUEUED') execution.state = 'RUNNING';
      const starts = execution.state === 'RUNNING' && !athena.holds?.test(execution.sql);
      runs.set(id, runs.get(id) ?? (starts ? run(aws, athena, engine, execution) : undefined));
      await runs.get(id);
      return { QueryExecution: describe(execution) };
    },

    StopQueryExecution({ QueryExecutionId: id }) {
      const execution = find(id);
      if (execution.state !== 'QUEUED' && execution.state !== 'RUNNING') return;
      Object.assign(execution, { state: 'CANCELLED', reason: 'Query cancelled by user' });
    },

    GetQueryResults({ QueryExecutionId: id, NextToken = '0', MaxResults = MAX_PAGE_ROWS }) {
      const { state, outcome } = find(id);
      if (state !== 'SUCCEEDED') throw invalid(`Query has not yet finished. Current state: ${state}`);
      if (MaxResults > MAX_PAGE_ROWS) throw invalid('MaxResults is more than maximum allowed length 1000');
      const [all, end] = [linesOf(outcome!), Number(NextToken) + MaxResults];
      const Rows = all
        .slice(Number(NextToken), end)
        .map((row) => ({ Data: row.map((cell) => (cell === null ? {} : { VarCharValue: cell })) }));
      return {
        ResultSet: { Rows, ResultSetMetadata: { ColumnInfo: outcome!.columns } },
        NextToken: end < all.length ? String(end) : undefined,
        UpdateCount: outcome!.unloaded?.rows ?? 0,
      };
    },
  });
  return athena;
}

/** The header and the rows. */
function linesOf({ columns, rows, unloaded, isDdl }: Outcome): (string | null)[][] {
  return unloaded || isDdl ? [] : [columns.map(({ Name }) => Name), ...rows];
}

async function run(aws: Aws, athena: AthenaStandIn, engine: RunSql, execution: Execution): Promise<void> {
  try {
    const refusal = athena.fails?.when.test(execution.sql) ? new Error(athena.fails.reason) : undefined;
    // An UNLOAD that fails may have written files. Any other statement has no effect.
    if (refusal && !execution.sql.startsWith('UNLOAD')) throw refusal;
    const outcome = await engine(execution.sql, execution.database);
    if (refusal) throw refusal;
    const field = (cell: string | null) => (cell === null ? '' : `"${cell.replaceAll('"', '""')}"`);
    const lines = outcome.unloaded?.files ?? linesOf(outcome).map((row) => row.map(field).join(','));
    const location = `${execution.output}${outcome.unloaded ? '-manifest' : ''}.csv`;
    await s3Store(aws.s3).write(location, Buffer.from(lines.map((line) => `${line}\n`).join('')));
    Object.assign(execution, { state: 'SUCCEEDED', outcome });
  } catch (error) {
    Object.assign(execution, { state: 'FAILED', reason: messageOf(error) });
  }
}

function describe({ id, sql, workgroup, output, state, reason, outcome }: Execution): object {
  return {
    QueryExecutionId: id,
    Query: sql,
    WorkGroup: workgroup,
    StatementType: outcome?.isDdl ? 'DDL' : 'DML',
    ResultConfiguration: { OutputLocation: outcome?.unloaded ? output : `${output}.csv` },
    Status: { State: state, StateChangeReason: reason },
    Statistics: {
      DataScannedInBytes: outcome?.bytesScanned ?? 0,
      DataManifestLocation: outcome?.unloaded && `${output}-manifest.csv`,
    },
  };
}
