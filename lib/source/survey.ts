// Asking about one table at a time takes five round trips each, which over a distant link outlast a sync of small tables.

import type { SourceTable } from '../model/source-table.js';
import type { Row, SourceConnection } from './connection.js';
import { baseTableOf, isNamed, isView, tableStatuses } from './describe.js';
import { mayReadDatabase } from './grants.js';
import { quoteText } from './sql/quote.js';

/** The server gathers each answer in a temporary table. */
const TABLES_PER_STATEMENT = 500;

export interface SurveyedTable {
  /** By the server's statistics. */
  readonly bytes: number;
  /** What `describeTable` would give, but with the indexes after the primary key in no order. Absent if only that can tell. */
  readonly table?: SourceTable;
}

/** By name, those of these tables that are base tables. */
export async function surveyTables(
  connection: SourceConnection,
  names: readonly string[],
): Promise<Map<string, SurveyedTable>> {
  // With narrower grants, information_schema and SHOW leave out different things.
  const mayDescribe = connection.capabilities.describesInBulk && (await mayReadDatabase(connection));
  const surveyed = new Map<string, SurveyedTable>();
  for (let start = 0; start < names.length; start += TABLES_PER_STATEMENT) {
    const some = names.slice(start, start + TABLES_PER_STATEMENT);
    const isAmong = (column: string) => `${column} IN (${some.map(quoteText).join(', ')})`;
    const statuses = await tableStatuses(connection, isAmong('t.table_name'));
    const where = `${isNamed(connection, 'table_schema')} AND ${isAmong('table_name')}`;
    const columns = byTable(mayDescribe ? await connection.rows(columnsSql(where)) : []);
    const indexes = byTable(mayDescribe ? await indexRows(connection, where) : []);
    for (const status of statuses) {
      const name = status.name ?? '';
      if (isView(status)) continue;
      const shown = { status, columns: columns.get(name) ?? [], indexes: indexes.get(name) ?? [] };
      const isWhole = shown.columns.length > 0;
      surveyed.set(name, {
        bytes: Number(status.bytes ?? 0),
        ...(isWhole && { table: { ...baseTableOf(connection, name, shown), isWhollyGranted: true } }),
      });
    }
  }
  return surveyed;
}

/** Under the names that SHOW FULL COLUMNS gives. */
function columnsSql(where: string): string {
  return `SELECT table_name AS \`Table\`, column_name AS \`Field\`, column_type AS \`Type\`, collation_name AS \`Collation\`,
    is_nullable AS \`Null\`, extra AS \`Extra\` FROM information_schema.columns WHERE ${where} ORDER BY ordinal_position`;
}

/** As SHOW INDEX gives them, with the primary key first. Servers differ in how they mark an index as not to be used. */
async function indexRows(connection: SourceConnection, where: string): Promise<Row[]> {
  const rows = await connection.rows(
    `SELECT * FROM information_schema.statistics WHERE ${where} ORDER BY index_name <> 'PRIMARY'`,
  );
  return rows.map((row) => ({
    Table: row.TABLE_NAME ?? null,
    Key_name: row.INDEX_NAME ?? null,
    Non_unique: row.NON_UNIQUE ?? null,
    Seq_in_index: row.SEQ_IN_INDEX ?? null,
    Column_name: row.COLUMN_NAME ?? null,
    Collation: row.COLLATION ?? null,
    Sub_part: row.SUB_PART ?? null,
    Index_type: row.INDEX_TYPE ?? null,
    Visible: row.IS_VISIBLE ?? null,
    Ignored: row.IGNORED ?? null,
  }));
}

function byTable(rows: readonly Row[]): Map<string | null | undefined, Row[]> {
  const groups = new Map<string | null | undefined, Row[]>();
  for (const row of rows) {
    const group = groups.get(row.Table) ?? [];
    group.push(row);
    groups.set(row.Table, group);
  }
  return groups;
}
