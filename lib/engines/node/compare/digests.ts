import type { ColumnValues } from '../../../parquet/batch.js';

/** Digests are stored under this number. Raise it with any change to them, or to the values that go into them. */
export const DIGEST_VERSION = 2;

/** A column's values in a batch, and their width as `valueWidth` gives it. */
export interface SizedColumn {
  readonly values: ColumnValues;
  readonly width: number;
}

/**
 * 64 bits for each row, as two words. Equal values give equal digests. They are made to tell accidents apart, not
 * forgeries.
 *
 * Each word of a value is stirred into the first half, and each state of that half into the second. Both steps can be
 * undone, so rows that differ in one word never collide, nor do those in which the next word makes up for it.
 */
export function digestRows(columns: readonly SizedColumn[], rows: number): Int32Array {
  const digests = new Int32Array(rows * 2).fill(0x243f6a88);
  for (const column of columns) stirColumn(digests, column);
  return digests;
}

function stirColumn(digests: Int32Array, { values: { view, isPresent }, width }: SizedColumn): void {
  for (let row = 0, at = 0; row * 2 < digests.length; row++) {
    let first = digests[row * 2] as number;
    let second = digests[row * 2 + 1] as number;
    if (isPresent[row]) {
      // A string starts with its length, so its last word may overlap the one before it.
      const end = at + (width || 4 + view.getInt32(at, true));
      for (; at < end; at += 4) {
        first = stir(first ^ view.getInt32(Math.min(at, end - 4), true), 0x85ebca6b);
        second = stir(second + first, 0xc2b2ae35);
      }
      at = end;
    } else {
      second = stir(second ^ 0x13198a2e, 0x27d4eb2f);
      first = stir(first + second, 0x165667b1);
    }
    digests[row * 2] = first;
    digests[row * 2 + 1] = second;
  }
}

function stir(word: number, oddFactor: number): number {
  const product = Math.imul(word, oddFactor);
  return product ^ (product >>> 15);
}
