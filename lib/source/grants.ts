import { randomUUID } from 'node:crypto';
import type { SourceTable } from '../model/source-table.js';
import type { SourceConnection } from './connection.js';
import { ERRNO, StatementFailed } from './errors.js';
import { quoteName } from './sql/quote.js';

// Privileges are tried, not read from SHOW GRANTS, where roles, wildcards and partial revokes obscure them.

/** What the server says of itself and of this session. */
export interface SessionFacts {
  readonly version: string;
  /** `user@host`, as the server matched it. */
  readonly account: string;
  /** Such as `TLSv1.3`. Absent if the session is not encrypted. */
  readonly tlsVersion?: string;
  /** The lower of the server's and the account's limit. */
  readonly connectionLimit: number;
}

export async function sessionFacts(connection: SourceConnection): Promise<SessionFacts> {
  const [session] = await connection.rows('SELECT VERSION() AS version, CURRENT_USER() AS account');
  const [tls] = await connection.rows("SHOW SESSION STATUS LIKE 'Ssl_version'");
  const limits = await connection.rows(
    "SHOW SESSION VARIABLES WHERE variable_name IN ('max_connections', 'max_user_connections')",
  );
  return {
    version: session?.version ?? '',
    account: session?.account ?? '',
    tlsVersion: tls?.Value || undefined,
    connectionLimit: Math.min(...limits.map((row) => Number(row.Value) || Number.POSITIVE_INFINITY)),
  };
}

/** Asks for a table that does not exist: the server checks the privilege first, and no writer is ever held up. */
export async function mayLockTables(connection: SourceConnection, database?: string): Promise<boolean> {
  const table = database ? `${quoteName(database)}.${missingTable()}` : missingTable();
  const refusal = await refusalOf(connection, `LOCK TABLES ${table} READ`);
  if (!refusal) return true;
  return (
    refusal.errno === ERRNO.unknownTable || (refusal.errno === ERRNO.tableDenied && /^SELECT/.test(refusal.message))
  );
}

/** Whether it may read every table of the database. Only then does the server say that one does not exist. */
export async function mayReadDatabase(connection: SourceConnection): Promise<boolean> {
  return (await refusalOf(connection, `SELECT 1 FROM ${missingTable()}`))?.errno === ERRNO.unknownTable;
}

function missingTable(): string {
  return quoteName(`millrace_${randomUUID()}`);
}

/** Throws if the account may not read these columns. */
export function trySelect(connection: SourceConnection, table: SourceTable, columns: readonly string[]): Promise<void> {
  return connection.run(unsent(`SELECT ${columns.map(quoteName).join(', ') || '1'} FROM ${table.from}`));
}

/** With grants on single columns, the server does not even list the others. */
export async function maySelectAll(connection: SourceConnection, table: SourceTable): Promise<boolean> {
  return table.isWhollyGranted ?? !isDenied(await refusalOf(connection, unsent(`SELECT * FROM ${table.from}`)));
}

/** The server checks the query and sends none of its columns, since the driver refuses a name such as `__proto__`. */
function unsent(query: string): string {
  return `SELECT 1 FROM (${query} LIMIT 0) AS tried`;
}

export function isDenied(error: unknown): boolean {
  return error instanceof StatementFailed && (error.errno === ERRNO.tableDenied || error.errno === ERRNO.columnDenied);
}

/** For an administrator to run. Without `table`, it covers the database. */
export function grantStatement(privilege: string, account: string, database: string, table?: string): string {
  const at = account.lastIndexOf('@');
  const grantee = [account.slice(0, at), account.slice(at + 1)].map(quoteName).join('@');
  return `GRANT ${privilege} ON ${quoteName(database)}.${table === undefined ? '*' : quoteName(table)} TO ${grantee};`;
}

async function refusalOf(connection: SourceConnection, sql: string): Promise<StatementFailed | undefined> {
  try {
    await connection.run(sql);
    return undefined;
  } catch (error) {
    if (error instanceof StatementFailed) return error;
    throw error;
  }
}
