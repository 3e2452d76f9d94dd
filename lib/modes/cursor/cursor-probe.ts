import { MillraceError, UsageError } from '../../model/errors.js';
import type { SourceColumn, SourceTable } from '../../model/source-table.js';
import { isSameColumn } from '../../schema/columns.js';
import type { SourceConnection } from '../../source/connection.js';
import { FRESH_STATISTICS } from '../../source/describe.js';
import { allOf, compare, compareValue } from '../../source/sql/keys.js';
import { quoteName, quoteText } from '../../source/sql/quote.js';
import { isLocalTime, valueSql } from '../../source/sql/values.js';
import type { Cursor } from './cursor.js';

// These questions ignore the table's filter, so that an index on the cursor answers each at once.

/** A DATETIME may hold UTC or the server's local time, and must pass neither. */
export async function serverClock(connection: SourceConnection, { type }: SourceColumn): Promise<string> {
  const local = "IFNULL(CONVERT_TZ(UTC_TIMESTAMP(6), '+00:00', @@global.time_zone), UTC_TIMESTAMP(6))";
  const now = type.kind === 'timestamp' ? 'UTC_TIMESTAMP(6)' : `LEAST(UTC_TIMESTAMP(6), ${local})`;
  return (await connection.rows(`SELECT ${now} AS now`))[0]?.now as string;
}

/** By how many seconds the server's local clock is set back or forward between two of its readings. */
export async function clockShift(connection: SourceConnection, from: string, to: string): Promise<number> {
  const offset = (time: string) =>
    `TIMESTAMPDIFF(SECOND, CONVERT_TZ(${quoteText(time)}, @@global.time_zone, '+00:00'), ${quoteText(time)})`;
  const [row] = await connection.rows(`SELECT ABS(${offset(to)} - ${offset(from)}) AS seconds`);
  return Number(row?.seconds ?? 0);
}

export interface Extent {
  readonly lowest: string;
  readonly highest: string;
}

/** The cursor's lowest and highest value, of those up to `limit`. Undefined if there are none. */
export async function cursorExtent(
  connection: SourceConnection,
  table: SourceTable,
  { column }: Cursor,
  limit: string | undefined,
): Promise<Extent | undefined> {
  const name = quoteName(column.name);
  const rows = `FROM ${table.from}${limit === undefined ? '' : ` WHERE ${compareValue(column, '<=', limit)}`}`;
  // MIN and MAX go by local time, and the index by instants.
  const first = (order: string) => `(SELECT ${valueSql(column)} ${rows} ORDER BY ${name} ${order} LIMIT 1)`;
  const [row] = await connection.rows(
    isLocalTime(column)
      ? `SELECT ${first('ASC')} AS lowest, ${first('DESC')} AS highest`
      : `SELECT MIN(${name}) AS lowest, MAX(${name}) AS highest ${rows}`,
  );
  return row?.lowest && row.highest ? { lowest: row.lowest, highest: row.highest } : undefined;
}

/** As many of the ids up to `watermark` as the window looks back, highest first. */
export async function recentIds(
  connection: SourceConnection,
  table: SourceTable,
  { column, lookBack }: Cursor,
  watermark: string,
): Promise<bigint[]> {
  const name = quoteName(column.name);
  const ids: bigint[] = [];
  await connection.forEachRow(
    `SELECT ${name} AS \`id \` FROM ${table.from} WHERE ${name} <= ${watermark} ORDER BY ${name} DESC LIMIT ${lookBack}`,
    (row) => ids.push(BigInt(row['id '] as string)),
  );
  return ids;
}

/** The id that the server will give the next row. Undefined unless the cursor is an auto-increment column, and the server knows. */
export async function nextId(
  connection: SourceConnection,
  table: SourceTable,
  { column }: Cursor,
): Promise<string | undefined> {
  // Where several servers hand ids out, each reports its own cache, which is empty on one that has inserted nothing.
  if (!column.autoIncrement || table.kind !== 'table' || !connection.capabilities.ordersIds) return undefined;
  await connection.run(FRESH_STATISTICS);
  const rows = await connection.rows(
    `SELECT table_name AS name, auto_increment AS next FROM information_schema.tables
      WHERE table_schema = DATABASE() AND table_name = ${quoteText(table.name)}`,
  );
  return (rows.find(({ name }) => name === table.name) ?? rows[0])?.next ?? undefined;
}

/**
 * The rows that a run reads: from `floor` on, and those with no place on the cursor. Ids end at the watermark. Times
 * do not, since a row dated 2099 should not wait until then.
 */
export function windowSql({ column, kind }: Cursor, floor: string | null, watermark: string | null): string {
  const ceiling = watermark === null ? 'FALSE' : `${quoteName(column.name)} <= ${watermark}`;
  const range = allOf([floor === null ? undefined : compare(column, '>=', floor), kind === 'id' ? ceiling : undefined]);
  const placeless = [
    ...(column.nullable ? [compare(column, '=', null)] : []),
    ...(kind === 'id' ? [] : [compare(column, '=', '0000-00-00')]),
  ];
  return range === 'TRUE' || placeless.length === 0 ? range : `(${[range, ...placeless].join(' OR ')})`;
}

/** The rows that a cursor has passed: those up to its watermark, and those with no cursor value. */
export function syncedSql(column: SourceColumn, watermark: string | null): string {
  const isNull = compare(column, '=', null);
  if (watermark === null) return isNull;
  const passed = compareValue(column, '<=', watermark);
  return column.nullable ? `(${passed} OR ${isNull})` : passed;
}

/** `syncedSql` for a stored state, whose cursor the source may have lost. */
export function syncedRows(
  table: SourceTable,
  { cursor, watermark }: { cursor: string; watermark: string | null },
): string {
  const column = table.columns.find(({ name }) => isSameColumn(name, cursor));
  if (column) return syncedSql(column, watermark);
  throw new MillraceError(`the source no longer has the cursor ${JSON.stringify(cursor)}; sync the table first`);
}

/**
 * Append misses a row whose id is far below the ones before it. A cursor that the server fills out of order is refused,
 * unless the user named it: with a single server, or ids from the application, it may be in order after all.
 */
export async function checkIdOrder(
  connection: SourceConnection,
  table: SourceTable,
  cursor: SourceColumn,
  isNamed: boolean,
): Promise<string[]> {
  if (connection.capabilities.ordersIds || table.kind !== 'table' || cursor.type.kind !== 'integer') return [];
  const [created] = await connection.rows(`SHOW CREATE TABLE ${table.from}`);
  const problem = disorderIn(created?.['Create Table'] ?? '', cursor);
  if (problem === undefined) return [];
  const message = `${problem}, so append can miss rows; use a time column as the cursor, or mirror`;
  if (isNamed) return [message];
  throw new UsageError(
    `${table.name}: ${message}. If you know that the ids are in order, set cursor to ${cursor.name}`,
  );
}

function disorderIn(definition: string, { name, autoIncrement }: SourceColumn): string | undefined {
  const lines = definition.split('\n').map((line) => line.trim());
  if (lines.some((line) => line.startsWith(`${quoteName(name)} `) && line.includes('/*T![auto_rand] '))) {
    return `${name} is AUTO_RANDOM`;
  }
  if (!autoIncrement || definition.includes('/*T![auto_id_cache] AUTO_ID_CACHE=1 */')) return undefined;
  return `without AUTO_ID_CACHE=1, each of the source's servers takes ${name} from a range of its own`;
}
