import type { SourceTable } from '../../model/source-table.js';
import { isName, nameOf, type SqlToken, tokenize } from '../../sql/tokens.js';
import type { SourceConnection } from '../connection.js';
import { isNamed } from '../describe.js';
import { quoteText } from './quote.js';

const ZONE_FUNCTIONS =
  /^(now|sysdate|curdate|curtime|current_(date|time|timestamp)|localtime(stamp)?|from_unixtime|unix_timestamp|time_zone)$/;

/**
 * Whether the session's time zone may change the table's values, or the result of `others`, which are expressions on
 * its columns. Where a definition is hidden from this account, it may.
 */
export async function usesTimeZone(
  connection: SourceConnection,
  table: SourceTable,
  others: readonly string[],
): Promise<boolean> {
  const stamps = table.columns.filter(({ type }) => type.kind === 'timestamp').map(({ name }) => name.toLowerCase());
  const expressions = [...others, ...(await virtualExpressions(connection, table))];
  // In parentheses, a bare column is not taken for an entry of a SELECT list.
  const texts = [...expressions.map((sql) => `(${sql}\n)`), ...(table.kind === 'view' ? [table.from] : [])];
  if (table.kind === 'query') texts.push(table.from.slice(1, table.from.lastIndexOf(') AS `')));
  const opened = new Set<string>();
  for (const sql of texts) {
    const tokens = tokenize(sql, 'mysql', 'parameters').filter(({ kind }) => kind !== 'blank');
    const named = await namedIn(connection, tokens);
    const isTelling = (name: string) => ZONE_FUNCTIONS.test(name) || stamps.includes(name) || named.opaque.has(name);
    if (computedNames(tokens).some(isTelling)) return true;
    for (const [view, definition] of named.views) {
      if (!definition) return true;
      if (!opened.has(view)) texts.push(definition);
      opened.add(view);
    }
  }
  return false;
}

/** A stored one was computed by the session that wrote the row. */
async function virtualExpressions(connection: SourceConnection, table: SourceTable): Promise<string[]> {
  if (table.kind !== 'table' || !table.columns.some(({ generated }) => generated)) return [];
  const rows = await connection.rows(
    `SELECT generation_expression AS text FROM information_schema.columns WHERE extra LIKE 'VIRTUAL%'
    AND ${isNamed(connection, 'table_schema')} AND ${isNamed(connection, 'table_name', quoteText(table.name))}`,
  );
  return rows.map(({ text }) => text ?? '');
}

/** The views that the SQL may name, and in `opaque` the stored functions, and the TIMESTAMP columns of its tables. */
async function namedIn(connection: SourceConnection, tokens: readonly SqlToken[]) {
  const names = [...new Set(tokens.filter(isName).map((token) => quoteText(nameOf(token))))].join(', ') || 'NULL';
  const among = (schema: string, name: string) => `${schema} IN (DATABASE(), ${names}) AND ${name} IN (${names})`;
  const tables = among('table_schema', 'table_name');
  const opaque = [
    `SELECT column_name AS name FROM information_schema.columns WHERE data_type = 'timestamp' AND ${tables}`,
    `SELECT routine_name AS name FROM information_schema.routines WHERE ${among('routine_schema', 'routine_name')}`,
  ];
  const views = await connection.rows(
    `SELECT CONCAT(table_schema, '.', table_name) AS name, view_definition AS text FROM information_schema.views WHERE ${tables}`,
  );
  const found = new Set<string>();
  for (const sql of opaque) for (const { name } of await connection.rows(sql)) found.add(name?.toLowerCase() ?? '');
  return { opaque: found, views: views.map(({ name, text }) => [name ?? '', text] as const) };
}

/** In lower case, every name but the aliases and the columns that the outermost SELECT passes on as they are. */
function computedNames(tokens: readonly SqlToken[]): string[] {
  const textAt = (at: number) => tokens[at]?.text.toLowerCase() ?? '';
  let depth = 0;
  return tokens.flatMap((token, at) => {
    depth += Number(token.text === '(') - Number(token.text === ')');
    if (!isName(token) || textAt(at - 1) === 'as') return [];
    const name = nameOf(token).toLowerCase();
    let start = at;
    while (textAt(start - 1) === '.') start -= 2;
    const isBare = ['select', 'distinct', 'by', ','].includes(textAt(start - 1));
    const isWhole = ['as', 'from', ',', 'asc', 'desc', ''].includes(textAt(at + 1));
    return depth === 0 && isBare && isWhole && !ZONE_FUNCTIONS.test(name) ? [] : name;
  });
}
