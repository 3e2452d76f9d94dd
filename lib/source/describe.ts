import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../model/errors.js';
import { MAX_DECIMAL_PRECISION } from '../model/lake-type.js';
import type { Located } from '../model/settings.js';
import type {
  IndexPart,
  SourceColumn,
  SourceEntry,
  SourceIndex,
  SourceTable,
  SourceType,
} from '../model/source-table.js';
import { lookalikeHint } from '../sql/lookalikes.js';
import type { Capabilities } from './capabilities.js';
import { declaredTypeOf, parseSourceType } from './column-types.js';
import type { Row, SourceConnection } from './connection.js';
import { isTransient, isTsoGone, StatementFailed } from './errors.js';
import { isLocalZone } from './session.js';
import { enclose, quoteName, quoteText } from './sql/quote.js';
import { isLocalTime } from './sql/values.js';
import { zoneOffsets } from './sql/zones.js';

const TABLES = 'information_schema.tables AS t LEFT JOIN information_schema.engines AS e ON e.engine = t.engine';

/** MySQL 8 otherwise answers with figures up to a day old. Other servers skip the comment. */
export const FRESH_STATISTICS = '/*!80003 SET information_schema_stats_expiry = 0 */';

/** The flag of a result's column that is ON UPDATE CURRENT_TIMESTAMP. */
const ON_UPDATE_FLAG = 8192;

/** Write-back fills tables of this name before it publishes them. They are nobody's data. */
export const STAGING_TABLE_PREFIX = '_millrace_stage_';

/** Those that the account may see, sorted by name. */
export async function listDatabases(connection: SourceConnection): Promise<string[]> {
  return (await connection.rows('SHOW DATABASES')).flatMap((row) => Object.values(row)[0] ?? []).sort();
}

/** Of the session's database unless another is given, sorted by name. */
export async function listTables(connection: SourceConnection, database?: string): Promise<SourceEntry[]> {
  const from = database === undefined ? '' : ` FROM ${quoteName(database)}`;
  const entries = (await connection.rows(`SHOW FULL TABLES${from}`)).flatMap((row): SourceEntry[] => {
    const [name, type] = Object.values(row);
    if (!name || name.startsWith(STAGING_TABLE_PREFIX) || type === 'SEQUENCE' || type?.startsWith('TEMPORARY'))
      return [];
    return [{ name, kind: type?.endsWith('VIEW') ? 'view' : 'table' }];
  });
  return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
}

export async function describeTable(connection: SourceConnection, name: string): Promise<SourceTable> {
  const from = quoteName(name);
  const columns = await connection.rows(showColumns(from));
  const found = await tableStatuses(connection, isNamed(connection, 't.table_name', quoteText(name)));
  const status = found.find((row) => row.name === name) ?? found[0];
  if (status && isView(status)) {
    return describeDerived(connection, { name, kind: 'view', from, columns: columnsOf(connection, columns) });
  }
  return baseTableOf(connection, name, { status, columns, indexes: await connection.rows(`SHOW INDEX FROM ${from}`) });
}

/** Of the session's database. `condition` is SQL about information_schema.tables, as `t`. */
export async function tableStatuses(connection: SourceConnection, condition: string): Promise<Row[]> {
  await connection.run(FRESH_STATISTICS);
  return connection.rows(
    `SELECT t.table_name AS name, t.table_type AS type, e.transactions AS transactions,
      t.table_rows AS row_count, t.data_length AS bytes FROM ${TABLES}
      WHERE ${isNamed(connection, 't.table_schema')} AND ${condition}`,
  );
}

export function isView({ type }: Row): boolean {
  return type?.endsWith('VIEW') ?? false;
}

/** The rows are those of `tableStatuses`, SHOW FULL COLUMNS and SHOW INDEX. */
export function baseTableOf(
  connection: SourceConnection,
  name: string,
  { status, columns, indexes }: { status: Row | undefined; columns: readonly Row[]; indexes: readonly Row[] },
): SourceTable {
  const rowId = rowIdOf(connection, indexes);
  return {
    name,
    kind: 'table',
    from: quoteName(name),
    columns: columnsOf(connection, columns),
    indexes: indexesOf(connection.capabilities, indexes),
    ...(rowId && { rowId }),
    transactional: status?.transactions === 'YES',
    statistics: { rows: Number(status?.row_count ?? 0), bytes: Number(status?.bytes ?? 0) },
  };
}

export async function describeQuery(
  connection: SourceConnection,
  name: string,
  query: Located<string>,
): Promise<SourceTable> {
  const from = `${enclose(query.value.replace(/[\s;]+$/, '').trim())} AS ${quoteName(name)}`;
  const columns = await blamingUser(query, 'query', () => describeColumns(connection, { kind: 'query', from }));
  return describeDerived(connection, { name, kind: 'query', from, columns });
}

async function describeDerived(
  connection: SourceConnection,
  table: Pick<SourceTable, 'name' | 'kind' | 'from' | 'columns'>,
): Promise<SourceTable> {
  const computed = await computedDecimals(connection, table);
  const isAmbiguous =
    table.columns.some(isLocalTime) &&
    !connection.capabilities.keepsInstants &&
    (await zoneOffsets(connection, 'session')).size > 1;
  const columns = table.columns.map(
    (column): SourceColumn => ({
      ...column,
      ...(computed.includes(column) && { computed: true }),
      ...(isAmbiguous && isLocalTime(column) && { lacksLiterals: true }),
    }),
  );
  return { ...table, columns, indexes: [], transactional: await allTransactional(connection) };
}

/**
 * The decimals that are too wide for the lake, and no stored column. A result names a column's database only if the
 * server reads straight through to it, so one that has the very type of a stored column counts as stored too.
 */
async function computedDecimals(
  connection: SourceConnection,
  { from, columns }: Pick<SourceTable, 'from' | 'columns'>,
): Promise<SourceColumn[]> {
  const wide = columns.filter(({ type }) => type.kind === 'decimal' && type.precision > MAX_DECIMAL_PRECISION);
  if (wide.length === 0) return [];
  const list = wide.map(({ name }) => quoteName(name)).join(', ');
  const fields = await connection.forEachRow(`SELECT ${list} FROM ${from} LIMIT 0`, () => {});
  const stored = await connection.rows(
    `SELECT DISTINCT column_type AS declared FROM information_schema.columns
    WHERE ${isNamed(connection, 'table_schema')} AND numeric_precision > ${MAX_DECIMAL_PRECISION} AND table_name NOT IN
      (SELECT table_name FROM information_schema.views WHERE ${isNamed(connection, 'table_schema')})`,
  );
  const types = stored.map(({ declared }) => parseSourceType(declared ?? '', undefined));
  return wide.filter(({ type }, at) => !fields[at]?.schema && !types.some((other) => isDeepStrictEqual(other, type)));
}

/** SQL that tests a name in information_schema as the server itself matches names. `name` is SQL. */
export function isNamed({ capabilities }: SourceConnection, column: string, name = 'DATABASE()'): string {
  return capabilities.listsByCase ? `LOWER(${column}) = LOWER(${name})` : `${column} = ${name}`;
}

export async function describeColumns(
  connection: SourceConnection,
  { kind, from }: Pick<SourceTable, 'kind' | 'from'>,
): Promise<SourceColumn[]> {
  if (kind === 'query') return resultColumns(connection, from);
  return columnsOf(connection, await connection.rows(showColumns(from)));
}

/** Unlike SELECT *, this lists INVISIBLE columns. */
function showColumns(from: string): string {
  return `SHOW FULL COLUMNS FROM ${from}`;
}

function columnsOf(connection: SourceConnection, shown: readonly Row[]): SourceColumn[] {
  return shown.map((row) => ({
    ...typedColumn(connection, row.Field ?? '', row.Type ?? '', row.Collation),
    nullable: row.Null === 'YES',
    generated: /\b(VIRTUAL|STORED|PERSISTENT)\b/i.test(row.Extra ?? ''),
    autoIncrement: /\bauto_increment\b/i.test(row.Extra ?? ''),
    ...(/\bon update\b/i.test(row.Extra ?? '') && { onUpdate: true as const }),
  }));
}

/** The filter as SQL that can be joined to others with AND, once the server has accepted it. */
export async function checkFilter(
  connection: SourceConnection,
  table: SourceTable,
  where: Located<string>,
): Promise<string> {
  const filter = enclose(where.value.trim());
  // Only a whole expression parses both ways. `a) OR (b` would escape its parentheses and match in every chunk.
  for (const condition of [where.value, filter]) {
    await blamingUser(where, `filter on ${table.name}`, () =>
      connection.run(`SELECT 1 FROM ${table.from} WHERE ${condition}\nLIMIT 0`),
    );
  }
  return filter;
}

async function blamingUser<T>(sql: Located<string>, what: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof StatementFailed) || isTransient(error) || isTsoGone(error)) throw error;
    throw new UsageError(
      `${sql.origin}: the server refused the ${what}: ${error.message}${lookalikeHint(sql.value, 'mysql')}`,
      { cause: error },
    );
  }
}

async function resultColumns(connection: SourceConnection, from: string): Promise<SourceColumn[]> {
  const fields = await connection.forEachRow(`SELECT * FROM ${from} LIMIT 0`, () => {});
  // A result's metadata names the character set that text is sent in, not the one that it is compared in.
  const list = fields.map((field, index) =>
    /text|char/.test(declaredTypeOf(field))
      ? `COLLATION(MIN(${quoteName(field.name)})) AS c${index}`
      : `COUNT(*) AS n${index}`,
  );
  const [collations] = await connection.rows(`SELECT ${list.join(', ')} FROM ${from} WHERE FALSE`);
  return fields.map((field, index) => ({
    ...typedColumn(connection, field.name, declaredTypeOf(field), collations?.[`c${index}`]),
    // Servers call some computed columns NOT NULL that are not.
    nullable: true,
    generated: false,
    autoIncrement: false,
    ...((Number(field.flags) & ON_UPDATE_FLAG) !== 0 && { onUpdate: true as const }),
  }));
}

function typedColumn(
  { capabilities: { literalCharsets, printsVectors }, source }: SourceConnection,
  name: string,
  declared: string,
  printedCollation: string | null | undefined,
) {
  const collation = printedCollation && printedCollation !== 'binary' ? printedCollation : undefined;
  const parsed = parseSourceType(declared, collation);
  let type: SourceType = parsed.kind === 'vector' && printsVectors ? { kind: 'printed' } : parsed;
  if (type.kind === 'timestamp' && isLocalZone(source.timeZone)) type = { ...type, local: true };
  const lacksLiterals = type.kind === 'text' && literalCharsets?.includes(type.charset) === false;
  return { name, declared, collation, type, ...(lacksLiterals && { lacksLiterals }) };
}

function rowIdOf(connection: SourceConnection, indexRows: readonly Row[]): SourceColumn | undefined {
  const { capabilities } = connection;
  if (capabilities.rowId === undefined || indexRows.some((row) => row.Clustered === 'YES')) return undefined;
  const column = typedColumn(connection, capabilities.rowId, 'bigint', undefined);
  return { ...column, nullable: false, generated: false, autoIncrement: false };
}

/** Which tables a view or a query reads is not known, so it counts as transactional only if all of them are. */
async function allTransactional(connection: SourceConnection): Promise<boolean> {
  const others = await connection.rows(
    `SELECT 1 FROM ${TABLES}
    WHERE ${isNamed(connection, 't.table_schema')} AND t.table_type = 'BASE TABLE' AND e.transactions <> 'YES' LIMIT 1`,
  );
  return others.length === 0;
}

function indexesOf({ ordersHashKeys }: Capabilities, rows: readonly Row[]): SourceIndex[] {
  const isOrdered = ({ Index_type: type }: Row) => type === 'BTREE' || (type === 'HASH' && ordersHashKeys);
  const usable = rows.filter((row) => isOrdered(row) && row.Visible !== 'NO' && row.Ignored !== 'YES');
  return [...new Set(usable.map((row) => row.Key_name ?? ''))].flatMap((name) => {
    const own = usable
      .filter((row) => row.Key_name === name)
      .sort((a, b) => Number(a.Seq_in_index) - Number(b.Seq_in_index));
    const parts: IndexPart[] = [];
    for (const row of own) {
      // A part that is an expression has no column, and hides the parts after it.
      if (!row.Column_name) break;
      parts.push({ column: row.Column_name, descending: row.Collation === 'D', prefixed: row.Sub_part !== null });
    }
    const unique = own[0]?.Non_unique === '0' && parts.length === own.length;
    return parts.length > 0 ? [{ name, primary: name === 'PRIMARY', unique, parts }] : [];
  });
}
