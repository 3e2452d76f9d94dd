import { createHash } from 'node:crypto';
import { MillraceError, UsageError } from '../model/errors.js';
import { type LakeField, type LakeTableShape, PROPERTY } from '../model/lake-table.js';
import { decimalType, type LakeType, MAX_DECIMAL_PRECISION } from '../model/lake-type.js';
import type { ColumnPlan } from '../model/plan.js';
import type { Located, TableSettings } from '../model/settings.js';
import { charsetOf, type SourceColumn, type SourceTable } from '../model/source-table.js';
import { didYouMean } from '../model/suggestion.js';
import { globExpression } from './glob.js';
import { allowedLakeTypes, defaultLakeType, isSameOrWider, mayBeStoredAs } from './lake-types.js';
import { columnNames } from './names.js';

/** Whatever the server lets into one of these, it can send as UTF-8 without a loss. */
const WHOLE_CHARSETS = /^(utf|ucs2|latin1$)/;

/** Column names ignore case, as on the server. An unknown one is an error unless it is optional. */
export function findColumn(table: SourceTable, name: Located<string>, purpose: string): SourceColumn | undefined {
  const column = table.columns.find((candidate) => isSameColumn(candidate.name, name.value));
  if (column || name.optional) return column;
  const hint = didYouMean(
    name.value,
    table.columns.map((candidate) => candidate.name),
  );
  throw new UsageError(`${name.origin}: ${table.name} has no column ${JSON.stringify(name.value)} ${purpose}${hint}`);
}

export function isSameColumn(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

/** The column as the table has it. Undefined for one that an expression adds. */
export function storedColumn(column: SourceColumn): SourceColumn | undefined {
  return column.expression === undefined ? column : column.stored;
}

export function storedColumns({ columns }: Pick<SourceTable, 'columns'>): SourceColumn[] {
  return columns.flatMap((column) => storedColumn(column) ?? []);
}

/** Text that is a column's name means that column, even if it holds `*`. */
export function isColumnGlob(table: SourceTable, text: string): boolean {
  return /[*?]/.test(text) && !table.columns.some(({ name }) => isSameColumn(name, text));
}

export function columnsMatching(table: SourceTable, text: string): SourceColumn[] {
  if (!isColumnGlob(table, text)) return table.columns.filter(({ name }) => isSameColumn(name, text));
  return table.columns.filter((column) => matchesGlob(column, text));
}

/** A glob passes over added columns: `exclude: [email*]` is not meant for `email_hash`. */
function matchesGlob(column: SourceColumn, glob: string): boolean {
  return storedColumn(column) !== undefined && globExpression(glob, true).test(column.name);
}

/** Whether `include` and `exclude` let a column through. An added one needs no place in `include`. */
export function isCopied(table: SourceTable, column: SourceColumn, { include, exclude }: TableSettings): boolean {
  const names = ({ value }: Located<string>) =>
    isSameColumn(value, column.name) || (isColumnGlob(table, value) && matchesGlob(column, value));
  return (!include || !storedColumn(column) || include.some(names)) && !exclude.some(names);
}

/** The columns to copy, in the source's order. One that the lake table has keeps its name, and its id if it can. */
export function planColumns(
  table: SourceTable,
  settings: TableSettings,
  existing: LakeTableShape | undefined,
): Omit<ColumnPlan, 'select'>[] {
  const overrides = typeOverrides(table, settings);
  const renames = renamesOf(table, settings);
  const columns = selectColumns(table, settings).map((column) => ({
    column,
    field: fieldOf(table, column, renames.get(column)?.value, existing),
  }));
  const names = lakeNames(table, columns, renames);
  const key = table.indexes.find(({ primary }) => primary)?.parts ?? [];
  let lastFieldId = existing?.lastFieldId ?? 0;
  return columns.map(({ column, field }) => {
    // Rows that cannot be read again hold it as text already.
    const staysText = column.computed && field?.type === 'string' && existing?.properties[PROPERTY.appendCursor];
    const type = overrides.get(column) ?? (staysText ? 'string' : lakeTypeOf(table, column, settings));
    const charset = charsetOf(column);
    return {
      id: field && isSameOrWider(field.type, type) ? field.id : ++lastFieldId,
      name: names.get(column) ?? column.name,
      type,
      sourceName: column.name,
      sourceType: column.type,
      declared: column.declared,
      ...(column.expression && { expression: column.expression }),
      ...(type === 'string' && charset && !WHOLE_CHARSETS.test(charset) && { charset }),
      ...(key.some((part) => part.column === column.name) && { namesRow: true as const }),
    };
  });
}

/** Undefined unless the table has a primary key, and all of it is among the fields. */
export function primaryKeyIds(table: SourceTable, fields: readonly LakeField[]): number[] | undefined {
  const parts = table.indexes.find(({ primary, unique }) => primary && unique)?.parts ?? [];
  const ids = parts.flatMap(({ column }) => fields.find(({ sourceName }) => sourceName === column)?.id ?? []);
  return parts.length > 0 && ids.length === parts.length ? ids : undefined;
}

/** Whether each field's id is still free in the table, or is that same column's. */
export function continuesSchema(fields: readonly LakeField[], table: LakeTableShape): boolean {
  return fields.every(({ id, name, sourceName, type }) => {
    const current = table.fields.find((field) => field.id === id);
    if (!current) return id > table.lastFieldId;
    return (isSameColumn(current.sourceName, sourceName) || current.name === name) && isSameOrWider(current.type, type);
  });
}

/** Changes if any of the named columns is dropped or altered, since the plan's SQL and types depend on them. */
export function definitionDigest(columns: readonly SourceColumn[], used: readonly string[]): string {
  const names = new Set(used);
  const definition = storedColumns({ columns })
    .filter(({ name }) => names.has(name))
    .map(({ name, declared, collation, nullable }) => JSON.stringify([name, declared, collation, nullable]))
    .sort();
  return createHash('sha256').update(definition.join()).digest('hex').slice(0, 16);
}

function selectColumns(table: SourceTable, settings: TableSettings): SourceColumn[] {
  const { include, exclude } = settings;
  for (const [names = [], purpose] of [[include, 'to include'] as const, [exclude, 'to exclude'] as const]) {
    for (const name of names) if (!isColumnGlob(table, name.value)) findColumn(table, name, purpose);
  }
  const columns = table.columns.filter((column) => isCopied(table, column, settings));
  if (columns.length > 0) return columns;
  const origin = (exclude[0] ?? include?.[0])?.origin ?? 'include';
  throw new UsageError(`${origin}: no column of ${table.name} is left to copy; to skip the table, name it with "!"`);
}

function renamesOf(table: SourceTable, { rename = [] }: TableSettings): Map<SourceColumn, Located<string>> {
  return new Map(
    rename.flatMap(({ value, ...place }) => {
      const column = findColumn(table, { ...place, value: value.column }, 'to rename');
      return column ? [[column, { ...place, value: value.name }] as const] : [];
    }),
  );
}

/** A column that was renamed at the source, and that `rename` gives its old name, carries its old field on. */
function fieldOf(
  table: SourceTable,
  column: SourceColumn,
  renamed: string | undefined,
  existing: LakeTableShape | undefined,
): LakeField | undefined {
  const isOrphan = (field: LakeField) => !table.columns.some(({ name }) => isSameColumn(name, field.sourceName));
  return (
    existing?.fields.find(({ sourceName }) => isSameColumn(sourceName, column.name)) ??
    existing?.fields.find((field) => field.name === renamed && isOrphan(field))
  );
}

function lakeNames(
  table: SourceTable,
  columns: readonly { readonly column: SourceColumn; readonly field: LakeField | undefined }[],
  renames: ReadonlyMap<SourceColumn, Located<string>>,
): Map<SourceColumn, string> {
  const others = columns.filter(({ column }) => !renames.has(column));
  const usual = columnNames(
    others.map(({ column }) => column.name),
    new Map(others.flatMap(({ column, field }) => (field ? [[column.name, field.name]] : []))),
  );
  const names = new Map(others.map(({ column }, index) => [column, usual[index] ?? column.name]));
  for (const { column } of columns) {
    const wanted = renames.get(column);
    if (!wanted) continue;
    const [other] = [...names].find(([, name]) => name.toUpperCase() === wanted.value.toUpperCase()) ?? [];
    if (other) {
      throw new UsageError(
        `${wanted.origin}: ${table.name}.${column.name} cannot be renamed to ${wanted.value}, which is the name of ${other.name} in the lake; rename or exclude that too`,
      );
    }
    names.set(column, wanted.value);
  }
  return names;
}

function typeOverrides(table: SourceTable, { types }: TableSettings): Map<SourceColumn, LakeType> {
  const overrides = new Map<SourceColumn, LakeType>();
  for (const { value, ...place } of types) {
    const column = findColumn(table, { ...place, value: value.column }, 'to give a type');
    if (!column) continue;
    if (!mayBeStoredAs(column, value.type)) {
      throw new UsageError(
        `${place.origin}: ${table.name}.${column.name} is ${column.declared}, which cannot be stored as ${value.type}; it can be ${allowedLakeTypes(column).join(', ') || 'excluded'}`,
      );
    }
    overrides.set(column, value.type);
  }
  return overrides;
}

function lakeTypeOf(table: SourceTable, column: SourceColumn, { invalidDates }: TableSettings): LakeType {
  if (column.computed && column.type.kind === 'decimal') return decimalType(MAX_DECIMAL_PRECISION, column.type.scale);
  const type = defaultLakeType(column);
  if (type === undefined) {
    throw new MillraceError(
      `${table.name}.${column.name} has the type ${column.declared}, which Millrace does not know; exclude the column, or CAST it in a query`,
    );
  }
  return invalidDates === 'text' && ['date', 'timestamp', 'timestamptz'].includes(type) ? 'string' : type;
}
