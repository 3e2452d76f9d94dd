import { messageOf } from '../../model/errors.js';
import type { Row, SourceConnection } from '../connection.js';
import { ERRNO, StatementFailed } from '../errors.js';
import { grantStatement, mayLockTables } from '../grants.js';
import { GtidSet, type LogPosition } from './position.js';

const VARIABLES = [
  'basedir',
  'binlog_expire_logs_seconds',
  'binlog_format',
  'binlog_order_commits',
  'expire_logs_days',
  'gtid_binlog_pos',
  'gtid_mode',
  'innodb_read_only',
  'log_bin',
  'log_replica_updates',
  'log_slave_updates',
  'lower_case_table_names',
  'wsrep_on',
] as const;

/** The refusal of a statement that needs a global privilege. */
export const PRIVILEGE_DENIED = 1227;

export const NO_LOG_IN_TIDB = 'mode cdc needs a binary log, and TiDB has none; use mode upsert or mirror';

/** How a position is found whose transactions are all visible: see docs/cdc.md. */
export type FenceKind = 'snapshot' | 'gtids' | 'lock';

/** What decides whether a server's log holds every change. */
export interface LogSettings {
  readonly variables: Readonly<Partial<Record<(typeof VARIABLES)[number], string>>>;
  readonly account: string;
  readonly fence: FenceKind;
  /** It applies another server's changes. */
  readonly isReplica: boolean;
  /** Absent if the account may not ask. */
  readonly filters?: { readonly only: readonly string[]; readonly except: readonly string[] };
  /** The databases in which the fence takes a lock that the account may not take. */
  readonly unlockable: readonly string[];
}

export async function readLogSettings(
  connection: SourceConnection,
  databases: readonly string[],
): Promise<LogSettings> {
  const names = VARIABLES.map((name) => `'${name}'`).join(', ');
  const rows = await connection.rows(`SHOW GLOBAL VARIABLES WHERE variable_name IN (${names})`);
  const variables: LogSettings['variables'] = Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value]));
  const [session] = await connection.rows('SELECT CURRENT_USER() AS account');
  const hasGtids = variables.gtid_mode === 'ON' && (await executedGtids(connection)) !== undefined;
  const fence = variables.gtid_binlog_pos !== undefined ? 'snapshot' : hasGtids ? 'gtids' : 'lock';
  const [status] = (await unlessDenied(logStatus(connection))) ?? [];
  const listed = (text: string | null | undefined) => text?.split(',').filter(Boolean) ?? [];
  const unlockable: string[] = [];
  for (const database of fence === 'lock' ? databases : []) {
    if (!(await mayLockTables(connection, database))) unlockable.push(database);
  }
  return {
    variables,
    account: session?.account ?? '',
    fence,
    isReplica: variables.wsrep_on === 'ON' || (await isReplica(connection)),
    filters: status && { only: listed(status.Binlog_Do_DB), except: listed(status.Binlog_Ignore_DB) },
    unlockable,
  };
}

/** Why the log cannot be relied on for these databases' changes, each with its fix. */
export function logProblems(settings: LogSettings, databases: readonly string[]): string[] {
  const { variables, filters, account } = settings;
  if (variables.innodb_read_only === 'ON') {
    return ['a read-only instance, such as an Aurora reader, has no binary log; connect to the writer'];
  }
  if (variables.log_bin !== 'ON') {
    return [
      "the server keeps no binary log; start it with log_bin and binlog_format=ROW. On RDS, turn on automated backups; on Aurora, set binlog_format to ROW in the cluster's parameter group",
    ];
  }
  const problems: string[] = [];
  if (variables.binlog_format !== 'ROW') {
    problems.push(
      `binlog_format is ${variables.binlog_format}, which does not say which rows changed; set it to ROW (on RDS, in the parameter group)`,
    );
  }
  if (settings.isReplica && (variables.log_replica_updates ?? variables.log_slave_updates) !== 'ON') {
    problems.push(
      'the server is a replica that does not log what it applies; start it with log_slave_updates=ON, or connect to the primary',
    );
  }
  if (!filters) problems.push(`the account lacks the replication grants; run: ${replicationGrant(account)}`);
  const isIn = (list: readonly string[], database: string) =>
    list.some((name) => comparedName(settings, name) === comparedName(settings, database));
  for (const database of filters ? databases : []) {
    const { only = [], except = [] } = filters ?? {};
    if (only.length > 0 ? isIn(only, database) : !isIn(except, database)) continue;
    problems.push(
      `database ${database} is left out of the log; start the server without binlog-do-db and binlog-ignore-db`,
    );
  }
  const lack = variables.gtid_mode === 'ON' ? 'with tagged GTIDs' : 'without GTIDs';
  if (settings.fence === 'lock' && variables.binlog_order_commits === 'OFF') {
    problems.push(`${lack}, commits must come in the order of the log; set binlog_order_commits to ON`);
  }
  for (const database of settings.unlockable) {
    const grant = grantStatement('LOCK TABLES', account, database);
    problems.push(`${lack}, it takes a brief lock to learn that a logged change is visible; run: ${grant}`);
  }
  return problems;
}

export function replicationGrant(account: string): string {
  return grantStatement('REPLICATION SLAVE, REPLICATION CLIENT', account, '').replace(' ON ``.', ' ON *.');
}

/** The server's own error for a dump without the privilege may speak of a password. */
export function explainDumpError(error: unknown, { account }: LogSettings): unknown {
  const isDenied = error instanceof StatementFailed && [PRIVILEGE_DENIED, ERRNO.loginDenied].includes(error.errno);
  if (!isDenied) return error;
  const message = `the account may not read the binary log (${messageOf(error)}); run: ${replicationGrant(account)}`;
  return new StatementFailed(message, PRIVILEGE_DENIED);
}

/** A database's or a table's name, as this server compares them. */
export function comparedName({ variables }: LogSettings, name: string): string {
  return variables.lower_case_table_names === '0' ? name : name.toLowerCase();
}

export async function logEnd(connection: SourceConnection): Promise<LogPosition> {
  const [status] = await logStatus(connection);
  return { file: status?.File ?? '', offset: Number(status?.Position) };
}

/** The size of each file that the server still has. */
export async function logFiles(connection: SourceConnection): Promise<Map<string, number>> {
  const rows = await connection.rows('SHOW BINARY LOGS');
  return new Map(rows.map((row) => [row.Log_name ?? '', Number(row.File_size)]));
}

export async function executedGtids(connection: SourceConnection): Promise<GtidSet | undefined> {
  const [row] = await connection.rows('SELECT @@global.gtid_executed AS gtids');
  return GtidSet.parse(row?.gtids ?? '');
}

function logStatus(connection: SourceConnection): Promise<Row[]> {
  return inEitherSpelling(connection, 'SHOW MASTER STATUS', 'SHOW BINARY LOG STATUS');
}

async function isReplica(connection: SourceConnection): Promise<boolean> {
  const channels = await unlessDenied(inEitherSpelling(connection, 'SHOW SLAVE STATUS', 'SHOW REPLICA STATUS'));
  if (channels?.length) return true;
  // On MariaDB that takes a privilege of its own, and leaves out named connections. These counters do neither.
  const counters = await connection.rows(
    "SHOW GLOBAL STATUS WHERE variable_name IN ('Slaves_running', 'Slave_running', 'Slave_received_heartbeats')",
  );
  return counters.some(({ Value }) => Value === 'ON' || Number(Value) > 0);
}

/** MySQL 8.4 knows only the newer one. */
async function inEitherSpelling(connection: SourceConnection, older: string, newer: string): Promise<Row[]> {
  try {
    return await connection.rows(older);
  } catch (error) {
    if (error instanceof StatementFailed && error.errno === ERRNO.syntax) return connection.rows(newer);
    throw error;
  }
}

async function unlessDenied<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof StatementFailed && error.errno === PRIVILEGE_DENIED) return undefined;
    throw error;
  }
}
