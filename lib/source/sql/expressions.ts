import { MillraceError } from '../../model/errors.js';
import { MAX_DECIMAL_PRECISION } from '../../model/lake-type.js';
import type { TableSettings } from '../../model/settings.js';
import type { IndexPart, SourceColumn, SourceIndex, SourceTable } from '../../model/source-table.js';
import { isCopied, isSameColumn } from '../../schema/columns.js';
import type { SourceConnection } from '../connection.js';
import { describeColumns } from '../describe.js';
import { ERRNO, isTransient, isTsoGone, StatementFailed } from '../errors.js';
import { enclose, quoteName } from './quote.js';
import { isSpelling, namesIn } from './spellings.js';

type Setting = NonNullable<TableSettings['columns']>[number];

/**
 * The table with the config's `columns` in it. Chunk boundaries and cursors are values that plans and state record, so
 * a column that an expression hides is taken out of every index.
 */
export async function withExpressions(
  connection: SourceConnection,
  table: SourceTable,
  settings: TableSettings,
): Promise<SourceTable> {
  const computed: SourceColumn[] = [];
  for (const setting of settings.columns ?? [])
    computed.push(...(await describeExpression(connection, table, setting)));
  if (computed.length === 0) return table;

  const inputs = computed.flatMap(({ expression = '' }) => namesIn(expression));
  const own = table.columns.map((column): SourceColumn => {
    const replacement = computed.find(({ stored }) => stored === column);
    const isHidden = !isCopied(table, column, settings) && inputs.some((name) => isSameColumn(name, column.name));
    return replacement ?? (isHidden ? { ...column, masked: true } : column);
  });
  const isMasked = ({ column }: { column: string }) => own.some(({ name, masked }) => masked && name === column);
  const indexes = table.indexes.flatMap((index): SourceIndex[] => {
    const at = index.parts.findIndex(isMasked);
    if (at < 0) return [index];
    return at === 0 ? [] : [{ ...index, unique: false, parts: index.parts.slice(0, at) }];
  });
  const maskedKey = storageKeyOf(table)?.parts.find(isMasked)?.column;
  const columns = [...own, ...computed.filter(({ stored }) => !stored)];
  return { ...table, columns, indexes, ...(maskedKey !== undefined && { maskedKey }) };
}

/** Without a primary key, InnoDB stores the rows by the first unique index of whole columns that allow no NULL. */
function storageKeyOf({ indexes, columns }: SourceTable): SourceIndex | undefined {
  const isWhole = ({ column, prefixed }: IndexPart) =>
    !prefixed && columns.some(({ name, nullable }) => name === column && !nullable);
  return indexes.find(({ primary }) => primary) ?? indexes.find(({ unique, parts }) => unique && parts.every(isWhole));
}

/** Nothing for an expression that was written for many tables, and whose columns this one lacks. */
async function describeExpression(
  connection: SourceConnection,
  table: SourceTable,
  { value: { column, sql }, origin, optional }: Setting,
): Promise<SourceColumn[]> {
  const stored = table.columns.find(({ name }) => isSameColumn(name, column));
  const [name, expression] = [stored?.name ?? column, enclose(sql)];
  let result: SourceColumn;
  try {
    // Only one whole expression passes both, and WHERE takes no aggregate, which would merge a chunk's rows.
    await connection.run(
      `SELECT ${sql}\nFROM ${table.from} LIMIT 0`,
      `SELECT 1 FROM ${table.from} WHERE ${expression} IS NULL LIMIT 0`,
    );
    const from = `(SELECT ${expression} AS ${quoteName(name)} FROM ${table.from}) AS computed`;
    [result] = (await describeColumns(connection, { kind: 'query', from })) as [SourceColumn];
  } catch (error) {
    if (!(error instanceof StatementFailed) || isTransient(error) || isTsoGone(error)) throw error;
    // A column that the table has is never copied bare because its expression failed.
    if (optional && !stored && error.errno === ERRNO.unknownColumn) return [];
    throw new MillraceError(`${origin}: the server refused the expression for ${table.name}.${name}: ${error.message}`);
  }
  const isWide = result.type.kind === 'decimal' && result.type.precision > MAX_DECIMAL_PRECISION;
  const masked = stored && !(await isSpelling(connection, stored, expression));
  return [
    {
      ...result,
      name,
      expression,
      ...(isWide && { computed: true }),
      ...(stored && { stored, autoIncrement: stored.autoIncrement }),
      ...(stored && !masked && { nullable: stored.nullable }),
      ...(masked && { masked }),
    },
  ];
}
