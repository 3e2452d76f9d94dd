import type { Cell } from '../../model/rows.js';
import { type Batch, type ColumnValues, copyBytes, type Layout, Values } from '../../parquet/batch.js';

/** Keys end to end. Each field is a byte that says whether it has a value, and then that value as a batch holds it. */
export class PackedKeys extends Values {
  count = 0;
  /** Key `n` lies between entries `n` and `n + 1`. */
  private offsets = new Uint32Array(1);

  /** The same as `hashRows` gives for its row. */
  hash(key: number, widths: readonly number[]): number {
    const { view } = this;
    let at = this.offsets[key] as number;
    let hash = 0;
    for (let index = 0; index < widths.length; index++) {
      const length = view.getUint8(at++) === 0 ? 0 : widths[index] || 4 + view.getInt32(at, true);
      hash = mixValue(hash, view, at, length);
      at += length;
    }
    return hash;
  }

  equals(key: number, other: PackedKeys, otherKey: number): boolean {
    const [start, end] = [this.offsets[key] as number, this.offsets[key + 1] as number];
    let at = other.offsets[otherKey] as number;
    if ((other.offsets[otherKey + 1] as number) - at !== end - start) return false;
    for (let own = start; own < end; own++) if (this.bytes[own] !== other.bytes[at++]) return false;
    return true;
  }

  push(from: PackedKeys, key: number): void {
    const start = from.offsets[key] as number;
    const length = (from.offsets[key + 1] as number) - start;
    this.reserve(length);
    this.reserveKeys(this.count + 1);
    copyBytes(from.view, start, this.view, this.size, length);
    this.size += length;
    this.offsets[++this.count] = this.size;
  }

  /** Holds the batch's rows, and nothing else. */
  load(batch: Batch, widths: readonly number[]): void {
    this.size = 0;
    this.reserve(batch.bytes);
    this.reserveKeys(batch.rows);
    const { view, offsets } = this;
    const read = new Int32Array(widths.length);
    let size = 0;
    for (let row = 0; row < batch.rows; row++) {
      for (let index = 0; index < widths.length; index++) {
        const column = batch.columns[index] as ColumnValues;
        const isPresent = column.nulls === 0 || column.isPresent[row] === 1;
        view.setUint8(size++, isPresent ? 1 : 0);
        if (!isPresent) continue;
        const at = read[index] as number;
        const length = widths[index] || 4 + column.view.getInt32(at, true);
        copyBytes(column.view, at, view, size, length);
        size += length;
        read[index] = at + length;
      }
      offsets[row + 1] = size;
    }
    this.size = size;
    this.count = batch.rows;
  }

  /** Holds keys that another has packed, and nothing else. */
  loadPacked(packed: Uint8Array, widths: readonly number[]): { hasNulls: boolean } {
    this.size = this.count = 0;
    this.append(packed);
    let hasNulls = false;
    for (let at = 0; at < packed.length; ) {
      for (const width of widths) {
        if (packed[at++] === 0) hasNulls = true;
        else at += width || 4 + this.view.getInt32(at, true);
      }
      this.reserveKeys(this.count + 1);
      this.offsets[++this.count] = at;
    }
    return { hasNulls };
  }

  *unpack(layouts: readonly Layout[]): Generator<Cell[]> {
    const bytes = this.used;
    for (let at = 0; at < bytes.length; ) {
      yield layouts.map(({ width, read }) => {
        if (bytes[at++] === 0) return null;
        const cell = read(bytes, at);
        at += width || 4 + bytes.readUInt32LE(at);
        return cell;
      });
    }
  }

  private reserveKeys(count: number): void {
    if (count < this.offsets.length) return;
    const offsets = new Uint32Array(2 * count);
    offsets.set(this.offsets);
    this.offsets = offsets;
  }
}

/** A value has at least 4 bytes, so its last word may overlap the one before it. NULL has none. */
function mixValue(before: number, view: DataView, start: number, length: number): number {
  let hash = before;
  for (let at = 0; at < length; at += 4) {
    const product = Math.imul(hash ^ view.getInt32(start + Math.min(at, length - 4), true), 0x9e3779b1);
    hash = product ^ (product >>> 15);
  }
  return hash;
}

export function hashRows({ columns, rows }: Batch, widths: readonly number[]): Int32Array {
  const hashes = new Int32Array(rows);
  for (const [index, column] of columns.entries()) mixColumn(hashes, column, widths[index] as number);
  return hashes;
}

function mixColumn(hashes: Int32Array, { view, nulls, isPresent }: ColumnValues, width: number): void {
  for (let row = 0, at = 0; row < hashes.length; row++) {
    if (nulls > 0 && isPresent[row] === 0) continue;
    const length = width || 4 + view.getInt32(at, true);
    hashes[row] = mixValue(hashes[row] as number, view, at, length);
    at += length;
  }
}
