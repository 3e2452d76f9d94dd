import type { OpenLake } from '../lake/lake.js';
import type { LakeTableId } from '../model/lake-table.js';
import { PROPERTY } from '../model/lake-table.js';
import { plainLakeName } from '../schema/names.js';
import { closingIndex, FUNCTIONS_WITH_FROM, identifierOf, keywordOf, withoutBlanks } from '../sql/grammar.js';
import { isName, nameOf, type SqlToken } from '../sql/tokens.js';

/** A dotted name where a statement expects a table. It may also be that of a WITH clause or a function. */
export interface TableReference {
  readonly parts: readonly string[];
  /** The positions of its first and last token. */
  readonly first: number;
  readonly last: number;
  /** It is certainly no table: a function, a WITH clause, or the column of `extract(year from created)`. */
  readonly isOther: boolean;
}

const OPENS_TABLES = /^(from|join|table|describe|desc|summarize|pivot|unpivot)$/i;
const ENDS_TABLES = /^(select|where|group|having|order|limit|offset|window|qualify|union|intersect|except|values)$/i;

export function tableReferences(tokens: readonly SqlToken[]): TableReference[] {
  const solid = [...tokens.entries()].filter(([, token]) => token.kind !== 'blank');
  const code = withoutBlanks(tokens);
  const references: TableReference[] = [];
  // For each open bracket: whether a comma there is followed by a table.
  const listsTables = [false];
  const callers: string[] = [];
  let expectsTable = false;
  for (const [at, [first, token]] of solid.entries()) {
    const before = solid[at - 1]?.[1].text.toLowerCase();
    const keyword = token.kind === 'word' && before !== '.' && before !== 'distinct' ? token.text : '';
    const opens = OPENS_TABLES.test(keyword) && (at === 0 || !/^desc$/i.test(keyword));
    if (opens || ENDS_TABLES.test(keyword) || (expectsTable && /^with$/i.test(keyword))) {
      expectsTable = opens;
      listsTables[listsTables.length - 1] = opens;
    } else if (token.text === '(' || token.text === '[' || token.text === '{') {
      listsTables.push(expectsTable);
      callers.push(before ?? '');
    } else if (expectsTable && isName(token)) {
      let end = at;
      while (solid[end + 1]?.[1].text === '.' && isName(solid[end + 2]?.[1])) end += 2;
      const parts = solid.slice(at, end + 1).flatMap(([, part]) => (isName(part) ? nameOf(part) : []));
      const isOther =
        FUNCTIONS_WITH_FROM.includes(callers.at(-1) ?? '') ||
        keywordOf(code[end + 1]) === '(' ||
        (end === at && (keywordOf(code[0]) === 'show' || isWithName(code, at)));
      references.push({ parts, first, last: solid[end]?.[0] ?? first, isOther });
      expectsTable = false;
    } else {
      if (/^[)\]}]$/.test(token.text) && listsTables.length > 1) {
        listsTables.pop();
        callers.pop();
      }
      expectsTable = token.text === ',' && listsTables.at(-1) === true;
    }
  }
  return references;
}

/** Whether a WITH clause has defined the name at `at`. Inside the clause it still means the table, unless that recurses. */
function isWithName(code: readonly SqlToken[], at: number): boolean {
  const word = (index: number) => keywordOf(code[index]);
  const name = identifierOf(code[at])?.toLowerCase();
  const isRecursive = code.some((_, index) => word(index) === 'recursive');
  return code.some((token, index) => {
    if (identifierOf(token)?.toLowerCase() !== name || !['with', 'recursive', ','].includes(word(index - 1)))
      return false;
    let open = word(index + 1) === '(' ? closingIndex(code, index + 1) + 1 : index + 1;
    while (['as', 'not', 'materialized'].includes(word(open))) open++;
    return (word(open) === '(' || word(open) === 'using') && (isRecursive || closingIndex(code, open) < at);
  });
}

/** The tokens, with `text` in place of a reference. Every other token keeps its position. */
export function withReference(tokens: readonly SqlToken[], { first, last }: TableReference, text: string): SqlToken[] {
  return tokens.map((token, index) =>
    index < first || index > last ? token : { kind: 'symbol', offset: token.offset, text: index === first ? text : '' },
  );
}

/**
 * The table that a reference means, by the lake's names or the source's: `<db>.<table>`, perhaps after `catalog`, or a
 * bare name that only one database has.
 */
export async function findTable(
  lake: OpenLake,
  ids: readonly LakeTableId[],
  { parts, isOther }: TableReference,
  catalog: string,
): Promise<LakeTableId | undefined> {
  const [first = '', second, ...more] =
    parts.length === 3 && parts[0]?.toLowerCase() === catalog ? parts.slice(1) : parts;
  if (second !== undefined) return more.length > 0 ? undefined : findInDatabase(lake, ids, first, second);
  // To DuckDB, "rates.csv" is a file.
  if (isOther || first.includes('.')) return undefined;
  const near = ids.filter(({ table }) => table === first.toLowerCase() || table.startsWith(plainLakeName(first)));
  const databases = [...new Set(near.map(({ database }) => database))];
  const found = await Promise.all(databases.map((database) => findInDatabase(lake, near, database, first)));
  const [only, another] = found.filter((id) => id !== undefined);
  return another ? undefined : only;
}

async function findInDatabase(
  lake: OpenLake,
  ids: readonly LakeTableId[],
  database: string,
  table: string,
): Promise<LakeTableId | undefined> {
  const inDatabase = ids.filter(
    (id) => id.database === database.toLowerCase() || id.database === plainLakeName(database),
  );
  const byLakeName = inDatabase.find((id) => id.table === table.toLowerCase());
  // Source names that differ only in case or punctuation get a suffix in the lake.
  const pattern = new RegExp(`^${plainLakeName(table)}(_[0-9a-f]{6})?$`);
  const candidates = inDatabase.filter((id) => pattern.test(id.table));
  if (candidates.every((id) => id === byLakeName)) return byLakeName;
  for (const id of candidates) {
    if ((await lake.catalog.load(id))?.metadata.properties[PROPERTY.sourceTable] === table) return id;
  }
  return byLakeName;
}
