import type { LakeField } from '../../model/lake-table.js';
import type { SourceColumn, SourceTable } from '../../model/source-table.js';
import { isSameColumn, storedColumns } from '../../schema/columns.js';
import type { TableName } from '../../source/binlog/statements.js';
import type { SourceConnection } from '../../source/connection.js';
import { describeColumns } from '../../source/describe.js';
import { ERRNO, errnoOf } from '../../source/errors.js';
import { type ForeignKey, foreignKeysOf, quoteTableName } from '../../source/foreign-keys.js';
import { isDenied } from '../../source/grants.js';
import { twoCodedPart } from '../../source/sql/key-charsets.js';
import { identifierOf } from '../../sql/grammar.js';
import { tokenize } from '../../sql/tokens.js';
import type { ModeRequest } from '../mode.js';
import { keyParts } from './lake-keys.js';
import { type Ancestor, type Cascade, type LoggedTable, pickedColumns, type Watched } from './state.js';

/** Below the first, fetching rows is quick whatever their share. Above the second, their keys take too much memory. */
const KEY_LIMITS = { least: 50_000, most: 1_000_000 };

type Subject = Pick<ModeRequest, 'connection' | 'table' | 'columns' | 'filter'>;

/** What to look for in the log so as to learn of every change to the table, or else why that cannot be done. */
export async function watchedOf(subject: Subject): Promise<Watched | string> {
  const { connection, table, columns } = subject;
  const key = cdcKeyOf(table, columns);
  if (typeof key === 'string') return key;
  if (await mayHideKey(connection, table)) return 'the server may have given it a primary key that it does not show';
  const stored = storedColumns(table);
  const source: LoggedTable = {
    database: connection.source.database,
    table: table.name,
    columns: stored,
    picked: key.map((column) => stored.indexOf(column)),
    transactional: table.transactional,
  };
  const cascades = await cascadesOf(subject, source);
  if (!cascades) return 'the account may not read its definition, or a table from which changes cascade to it';
  const half = Math.round((table.statistics?.rows ?? 0) / 2);
  return { source, cascades, maxKeys: Math.min(Math.max(half, KEY_LIMITS.least), KEY_LIMITS.most) };
}

/** MySQL's generated key is the first column in the log, where it would be taken for the table's first. */
async function mayHideKey(connection: SourceConnection, { indexes }: SourceTable): Promise<boolean> {
  if (indexes.some(({ primary }) => primary)) return false;
  const [shows] = await connection.rows("SHOW SESSION VARIABLES LIKE 'show_gipk_in%'");
  return shows?.Value === 'OFF';
}

/** The key that InnoDB stores the rows by, and that even a MINIMAL image has. Without one, why the log is of no use. */
export function cdcKeyOf(table: SourceTable, fields: readonly LakeField[]): SourceColumn[] | string {
  if (table.kind !== 'table') return `the binary log does not have the rows of a ${table.kind}`;
  if (table.maskedKey) return `its key has ${table.maskedKey}, which is masked`;
  const stored = storedColumns(table);
  const keys = table.indexes
    .filter(({ unique, primary, parts }) => unique && (primary || parts.every(({ prefixed }) => !prefixed)))
    .map(({ parts }) => parts.flatMap((part) => stored.find(({ name }) => name === part.column) ?? []));
  const key = keys.find((columns) => columns.every(({ nullable }) => !nullable));
  if (!key) return 'it has no primary key, nor a unique index without NULLs';
  const ambiguous = twoCodedPart(key, fields);
  if (ambiguous) return `its key has ${ambiguous}`;
  const unfit = key.find((column) => !keyParts([column], fields));
  if (!unfit) return key;
  const isCopied = fields.some(({ sourceName }) => sourceName === unfit.name);
  return `its key has ${unfit.name}, ${isCopied ? `a ${unfit.declared} by which rows cannot be found` : 'which is not copied'}`;
}

/** Undefined if the account may not see enough of them. */
async function cascadesOf({ connection, table, filter }: Subject, source: LoggedTable): Promise<Cascade[] | undefined> {
  const inFilter = tokenize(filter ?? '', 'standard', 'macros').flatMap((token) => identifierOf(token) ?? []);
  const isIn = (names: readonly string[], column: string) => names.some((name) => isSameColumn(name, column));
  const isComputed = table.columns.some(({ name, generated }) => generated && isIn(inFilter, name));
  const decisive = [...pickedColumns(source).map(({ name }) => name), ...inFilter];
  try {
    const cascades = await planCascades(connection, source, (column) => isComputed || isIn(decisive, column));
    const parents = cascades.flatMap(({ parent, ancestors }) => [parent, ...ancestors.map((each) => each.table)]);
    return parents.some(({ picked }) => picked.includes(-1)) ? undefined : cascades;
  } catch (error) {
    if (isDenied(error) || errnoOf(error) === ERRNO.unknownTable) return undefined;
    throw error;
  }
}

/** The foreign keys that may change the table. `isDecisive` says whether a column is in its key or its filter. */
async function planCascades(
  connection: SourceConnection,
  name: TableName,
  isDecisive: (column: string) => boolean,
): Promise<Cascade[]> {
  const cascades: Cascade[] = [];
  for (const key of await foreignKeysOf(connection, name)) {
    const { columns, onDelete, onUpdate } = key;
    if (!onDelete && !onUpdate) continue;
    const ancestors = new Map<string, Ancestor>();
    if (onDelete) await findAncestors(connection, key, 'delete', 'delete', ancestors);
    if (onUpdate) await findAncestors(connection, key, 'update', 'update', ancestors);
    const [parent, hidesMoves] = [await parentOf(connection, key), columns.some(isDecisive)];
    cascades.push({ columns, parent, onDelete, onUpdate, hidesMoves, ancestors: [...ancestors.values()] });
  }
  return cascades;
}

/** Finds what makes the server delete a row of the key's parent, or update its referenced columns. */
async function findAncestors(
  connection: SourceConnection,
  { parent, parentColumns }: ForeignKey,
  change: Ancestor['on'],
  effect: Ancestor['effect'],
  found: Map<string, Ancestor>,
): Promise<void> {
  for (const key of await foreignKeysOf(connection, parent)) {
    const isUpdated =
      change === 'update' && key.columns.some((own) => parentColumns.some((name) => isSameColumn(name, own)));
    const causes = {
      delete: change === 'delete' ? key.onDelete === 'cascade' : isUpdated && key.onDelete === 'set null',
      update: isUpdated && key.onUpdate !== undefined,
    };
    for (const on of ['delete', 'update'] as const) {
      const id = JSON.stringify([key.parent, key.parentColumns, on, effect]);
      if (!causes[on] || found.has(id)) continue;
      found.set(id, { table: await parentOf(connection, key), on, effect });
      await findAncestors(connection, key, on, effect, found);
    }
  }
}

async function parentOf(connection: SourceConnection, { parent, parentColumns }: ForeignKey): Promise<LoggedTable> {
  const columns = await describeColumns(connection, { kind: 'table', from: quoteTableName(parent) });
  const picked = parentColumns.map((name) => columns.findIndex((column) => isSameColumn(column.name, name)));
  return { ...parent, columns, picked, transactional: true };
}
