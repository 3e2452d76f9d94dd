import { type Batch, type ColumnValues, copyBytes, type Values } from './batch.js';

/** Up to this length, a loop over words is faster than a call into the runtime. */
const SHORT_VALUE_BYTES = 128;
/** More than this does not stay in the processor's cache. */
const CACHED_BYTES = 1024 ** 2;
const FETCHED_VALUES = 64;

/**
 * Row `r` has the bytes from entry `r` up to entry `r + 1`: none if it is NULL, and for a string its length too.
 * `width` is as `valueWidth` gives it.
 */
export function valueOffsets({ view, isPresent }: ColumnValues, width: number, rows: number): Int32Array {
  const offsets = new Int32Array(rows + 1);
  for (let row = 0, at = 0; row < rows; row++) {
    if (isPresent[row]) at += width || 4 + view.getInt32(at, true);
    offsets[row + 1] = at;
  }
  return offsets;
}

/** Adds the given rows of `from`, in the given order. Who calls it many times for one batch passes its `offsets`. */
export function appendRows(
  to: Batch,
  from: Batch,
  widths: readonly number[],
  rows: ArrayLike<number>,
  offsets?: readonly Int32Array[],
): void {
  const picked = rows instanceof Int32Array ? rows : Int32Array.from(rows);
  for (const [index, width] of widths.entries()) {
    const [source, out] = [from.columns[index] as ColumnValues, to.columns[index] as ColumnValues];
    out.reserveRows(to.rows + picked.length);
    for (let i = 0; source.nulls > 0 && i < picked.length; i++) {
      if (!source.isPresent[picked[i] as number]) out.setNull(to.rows + i);
    }
    if (width > 0 && source.nulls === 0) appendFixed(out, source, width, picked);
    else appendValues(out, source, offsets?.[index] ?? valueOffsets(source, width, from.rows), picked);
  }
  to.rows += picked.length;
}

/** With no NULL among them, values need no offsets to be found. */
function appendFixed(out: Values, from: Values, width: number, picked: Int32Array): void {
  out.reserve(picked.length * width);
  const [source, target, size] = [from.view, out.view, out.size];
  for (let word = 0; word < width; word += 4) {
    for (let i = 0; i < picked.length; i++) {
      target.setInt32(size + i * width + word, source.getInt32((picked[i] as number) * width + word, true), true);
    }
  }
  out.size += picked.length * width;
}

/** Adds every row of `from`. */
export function appendBatch(to: Batch, from: Batch): void {
  for (const [index, source] of from.columns.entries()) {
    const out = to.columns[index] as ColumnValues;
    out.reserveRows(to.rows + from.rows);
    out.isPresent.set(source.isPresent.subarray(0, from.rows), to.rows);
    out.nulls += source.nulls;
    out.append(source.used);
  }
  to.rows += from.rows;
}

/** Adds the values of `from` that `picked` numbers. `offsets` says where each starts, and where the last one ends. */
export function appendValues(out: Values, from: Values, offsets: Int32Array, picked: Int32Array): void {
  let total = 0;
  for (let i = 0; i < picked.length; i++) {
    const value = picked[i] as number;
    total += (offsets[value + 1] as number) - (offsets[value] as number);
  }
  if (Number.isNaN(total)) throw new RangeError('it refers to a value that is not there');
  out.reserve(total);
  const [source, target] = [from.view, out.view];
  let size = out.size;
  const isScattered = from.size > CACHED_BYTES;
  for (let i = 0; i < picked.length; i++) {
    if (isScattered && i % FETCHED_VALUES === 0) fetchAhead(from.bytes, offsets, picked, i);
    const value = picked[i] as number;
    const start = offsets[value] as number;
    const length = (offsets[value + 1] as number) - start;
    if (length > SHORT_VALUE_BYTES) from.bytes.copy(out.bytes, size, start, start + length);
    else copyBytes(source, start, target, size, length);
    size += length;
  }
  out.size = size;
}

/** Where `fetchAhead` leaves what it has read, so that the compiler cannot drop the reading. */
const fetched = new Uint8Array(1);

/** Touches the next values in one go, so that the processor waits for all of them at once and not for each in turn. */
function fetchAhead(bytes: Buffer, offsets: Int32Array, picked: Int32Array, start: number): void {
  let bits = 0;
  for (let i = start, end = Math.min(start + FETCHED_VALUES, picked.length); i < end; i++) {
    const value = picked[i] as number;
    const [first, last] = [offsets[value] as number, (offsets[value + 1] as number) - 1];
    if (first < last)
      bits |= (bytes[first] as number) | (bytes[(first + last) >> 1] as number) | (bytes[last] as number);
  }
  fetched[0] = bits;
}
