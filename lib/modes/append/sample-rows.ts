import { digestOf } from '../../model/digest.js';
import { definitionDigest, primaryKeyIds } from '../../schema/columns.js';
import { allOf, compare } from '../../source/sql/keys.js';
import { quoteName } from '../../source/sql/quote.js';
import { rowHashSql } from '../../source/sql/row-hash.js';
import { volatilePart } from '../../sql/volatile.js';
import type { Cursor } from '../cursor/cursor.js';
import type { ModeRequest } from '../mode.js';
import type { SampleRows } from './state.js';

// The few rows by which an append recognises its table: noted by one run, and looked for by the next.

type Hashes = Readonly<Record<string, string>>;

/** A changed column spoils only its own group's hash, and the state of a wide table stays small. */
const COLUMN_GROUPS = 16;

/** Among a row's hashes: the one that tells it from other rows with the same value of the finder. */
const IDENTITY = 'identity';

/** The hashes of one row for each of these values of `finder` that has any. `found` is from `findSampleRows`. */
export async function noteSampleRows(
  request: ModeRequest,
  finder: Cursor,
  values: readonly string[],
  found: SampleRows['rows'] = {},
): Promise<SampleRows['rows']> {
  const distinct = [...new Set(values)];
  if (namesOneRow(request, finder) && distinct.every((value) => found[value])) {
    return Object.fromEntries(distinct.map((value) => [value, found[value] as Hashes]));
  }
  const hashes = groupHashes(request, finder).set(IDENTITY, identityHash(request));
  const isKeyed = hasOtherKey(request, finder);
  const key = request.table.indexes.find(({ primary }) => primary)?.parts ?? [];
  const searches = distinct.map((value, place) => {
    // From both ends of the key, so that a purge of one host or tenant leaves some of them.
    const order = key.map(({ column }) => `${quoteName(column)} ${place % 2 ? 'DESC' : 'ASC'}`).join(', ');
    return `${compare(finder.column, '=', value)}${isKeyed ? ` ORDER BY ${order}` : ''} LIMIT 2`;
  });
  const rows: Record<string, Hashes> = {};
  for (const [place, [row, other]] of (await hashesOf(request, hashes, searches)).entries()) {
    if (!row) continue;
    const { [IDENTITY]: _, ...groups } = row;
    rows[distinct[place] as string] = isKeyed || (other && !finder.column.autoIncrement) ? row : groups;
  }
  return rows;
}

/** Today's hashes of those noted rows that are still there. */
export async function findSampleRows(
  request: ModeRequest,
  finder: Cursor,
  noted: SampleRows['rows'],
): Promise<SampleRows['rows']> {
  const groups = groupHashes(request, finder);
  const searches = Object.entries(noted).map(([value, hashes]) => {
    // A row that was noted without its identity can be told from its neighbours only while it is unchanged.
    const isUnnamed = hashes[IDENTITY] === undefined && hasOtherKey(request, finder);
    const telling = isUnnamed ? [...groups] : [[IDENTITY, identityHash(request)] as const];
    const isSame = telling.map(([name, sql]) =>
      /^\d+$/.test(hashes[name] ?? '') ? `${sql} = ${hashes[name]}` : 'TRUE',
    );
    return `${allOf([compare(finder.column, '=', value), ...isSame])} LIMIT 1`;
  });
  const found = await hashesOf(request, groups, searches);
  return Object.fromEntries(
    Object.keys(noted).flatMap((value, place) => found[place]?.map((row) => [value, row]) ?? []),
  );
}

/** Whether a value of `finder` may belong to several rows. */
export function sharesValues(request: ModeRequest, finder: Cursor, noted: SampleRows['rows']): boolean {
  return hasOtherKey(request, finder) || Object.values(noted).some((hashes) => IDENTITY in hashes);
}

function hasOtherKey(request: ModeRequest, finder: Cursor): boolean {
  return !namesOneRow(request, finder) && primaryKeyIds(request.table, request.columns) !== undefined;
}

function namesOneRow({ table }: ModeRequest, { column }: Cursor): boolean {
  const isUnique = table.indexes.some(
    ({ unique, parts }) => unique && parts.every((part) => part.column === column.name),
  );
  return isUnique || column.autoIncrement;
}

function identityHash({ table, columns }: ModeRequest): string {
  const keyIds = primaryKeyIds(table, columns);
  return rowHashSql(table, keyIds ? columns.filter(({ id }) => keyIds.includes(id)) : columns);
}

/** The rows of each search, in one round trip. `hashes` is SQL by name, and a search is SQL for after WHERE. */
async function hashesOf(
  { connection, table }: ModeRequest,
  hashes: ReadonlyMap<string, string>,
  searches: readonly string[],
): Promise<Hashes[][]> {
  // No column's name ends with a space, so ORDER BY cannot mistake these aliases for one.
  const list = [...hashes].map(([name, sql]) => `${sql} AS ${quoteName(`${name} `)}`);
  const selects = searches.map(
    (search, place) => `(SELECT ${[`${place} AS \`place \``, ...list].join(', ')} FROM ${table.from} WHERE ${search})`,
  );
  const found = searches.map((): Hashes[] => []);
  for (const { 'place ': place, ...row } of selects.length > 0
    ? await connection.rows(selects.join(' UNION ALL '))
    : []) {
    const given = Object.entries(row).flatMap(([name, hash]) => (hash ? [[name.trimEnd(), hash]] : []));
    found[Number(place)]?.push(Object.fromEntries(given));
  }
  return found;
}

/** SQL for each group's hash, by a digest of all but the values that it depends on. */
function groupHashes({ table, columns }: ModeRequest, finder: Cursor): Map<string, string> {
  // The column by which a row is found is always equal, and must not vouch for the others.
  const steady = columns.filter(({ expression }) => !expression || !volatilePart(expression));
  const telling = steady.length > 1 ? steady.filter(({ id }) => id !== finder.field.id) : steady;
  const hashes = new Map<string, string>();
  for (let number = 0; number < COLUMN_GROUPS; number++) {
    const group = telling.filter(({ id }) => id % COLUMN_GROUPS === number);
    if (group.length === 0) continue;
    const [sql, names] = [rowHashSql(table, group), group.map(({ sourceName }) => sourceName)];
    hashes.set(digestOf([definitionDigest(table.columns, names), sql]).slice(0, 8), sql);
  }
  return hashes;
}
