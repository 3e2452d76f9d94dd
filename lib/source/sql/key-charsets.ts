// The lake has text in UTF-8. A row is found again by such a key only if that converts back to the source's own bytes.

import type { LakeField } from '../../model/lake-table.js';
import type { Cell } from '../../model/rows.js';
import { charsetOf, type SourceColumn, type SourceTable } from '../../model/source-table.js';
import type { SourceConnection } from '../connection.js';

const NOT_ASCII = /\P{ASCII}/u;

/** The letters for which a character set may have two codes, of which a conversion gives only one. */
const AMBIGUOUS: Readonly<Record<string, RegExp>> = {
  armscii8: /['(),.-]/,
  big5: NOT_ASCII,
  cp932: NOT_ASCII,
  eucjpms: NOT_ASCII,
  sjis: /\\/,
  tis620: /\uFFFD/,
  ujis: /[\\~]/,
};

/**
 * Names a part of the key whose values can be two at the source and one in the lake, with the way out. To replace a
 * row by such a key could remove another.
 */
export function twoCodedPart(key: readonly SourceColumn[], fields: readonly LakeField[]): string | undefined {
  for (const column of key) {
    const [{ name, type }, charset] = [column, charsetOf(column) ?? ''];
    const isString = fields.some((field) => field.sourceName === name && field.type === 'string');
    if (type.kind !== 'text' || !isString || !Object.hasOwn(AMBIGUOUS, charset)) continue;
    return `${name}, whose character set ${charset} has two codes for some letters (types can make it binary)`;
  }
  return undefined;
}

/** Why `lakeKeyConditions` would miss a row with one of these keys, or be refused by the server. Undefined if neither. */
export async function whyKeysAreUnfindable(
  connection: SourceConnection,
  table: SourceTable,
  fields: readonly LakeField[],
  keys: Iterable<readonly Cell[]>,
): Promise<string | undefined> {
  for (const [at, { sourceName, type }] of fields.entries()) {
    const charset = charsetOf(table.columns.find(({ name }) => name === sourceName));
    if (type !== 'string' || !charset || charset === 'utf8mb4' || charset === 'binary') continue;
    const letters = lettersAt(keys, at);
    if (AMBIGUOUS[charset]?.test(letters) || !(await canHold(connection, charset, letters))) {
      return `a row that differs has a key that may not convert back to ${charset}, the character set of ${sourceName}`;
    }
  }
  return undefined;
}

/** Each letter of that part of the keys, once. */
function lettersAt(keys: Iterable<readonly Cell[]>, at: number): string {
  const letters = new Set<string>();
  for (const cells of keys) {
    for (const letter of Buffer.from((cells[at] ?? []) as Uint8Array).toString()) letters.add(letter);
  }
  return [...letters].join('');
}

/** The lake may have keys from before the column's character set was changed. */
async function canHold(connection: SourceConnection, charset: string, text: string): Promise<boolean> {
  if (!NOT_ASCII.test(text)) return true;
  const hex = Buffer.from(text).toString('hex').toUpperCase();
  const [row] = await connection.rows(
    `SELECT HEX(CONVERT(CONVERT(_utf8mb4 X'${hex}' USING ${charset}) USING utf8mb4)) AS back`,
  );
  return row?.back === hex;
}
