import type { LakeField } from '../model/lake-table.js';
import { decimalParts, type LakeType } from '../model/lake-type.js';
import { type Cell, cellAt, type Rows } from '../model/rows.js';

/** A column of a batch becomes one Parquet page, which compresses well from about this size. */
const BYTES_PER_COLUMN = 256 * 1024;
const MIN_BATCH_BYTES = 1024 ** 2;
const MAX_BATCH_BYTES = 16 * 1024 ** 2;

/** How a batch holds the values of one type. */
export interface Layout {
  readonly width: number;
  read(bytes: Buffer, at: number): Cell;
  write(bytes: Buffer, at: number, cell: never): void;
}

/** Values end to end, little-endian. For most types that is Parquet's plain encoding as it stands. */
export class Values {
  bytes = Buffer.allocUnsafeSlow(0);
  view = new DataView(this.bytes.buffer);
  /** How much of `bytes` is used. */
  size = 0;

  get used(): Buffer {
    return this.bytes.subarray(0, this.size);
  }

  /** May replace `bytes` and `view`. */
  reserve(moreBytes: number): void {
    if (this.size + moreBytes <= this.bytes.length) return;
    const bytes = Buffer.allocUnsafeSlow(Math.max(this.size + moreBytes, this.bytes.length * 2));
    bytes.set(this.used);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.size);
    this.size += bytes.length;
  }
}

/** For a short value, which this copies faster than a call into the runtime. The two ranges must not overlap. */
export function copyBytes(from: DataView, start: number, to: DataView, at: number, length: number): void {
  const last = length - 4;
  if (last < 0) {
    for (let done = 0; done < length; done++) to.setUint8(at + done, from.getUint8(start + done));
    return;
  }
  for (let done = 0; done < last; done += 4) to.setInt32(at + done, from.getInt32(start + done, true), true);
  // This may repeat bytes of the word before it, which spares a loop over the rest.
  to.setInt32(at + last, from.getInt32(start + last, true), true);
}

/** One column of a batch. A row that is NULL has no value. */
export class ColumnValues extends Values {
  /** 1 for each row that has a value. */
  isPresent = new Uint8Array(0);
  nulls = 0;

  reserveRows(rows: number): void {
    if (rows <= this.isPresent.length) return;
    const isPresent = new Uint8Array(rows * 2).fill(1);
    isPresent.set(this.isPresent);
    this.isPresent = isPresent;
  }

  setNull(row: number): void {
    this.isPresent[row] = 0;
    this.nulls++;
  }

  clear(): void {
    if (this.nulls > 0) this.isPresent.fill(1);
    this.size = 0;
    this.nulls = 0;
  }
}

/** Decoded rows that wait to be encoded. Its buffers are used again for the next rows. */
export class Batch {
  readonly columns: readonly ColumnValues[];
  rows = 0;

  constructor(columnCount: number) {
    this.columns = Array.from({ length: columnCount }, () => new ColumnValues());
  }

  get bytes(): number {
    return this.columns.reduce((bytes, column) => bytes + column.size + this.rows, 0);
  }

  get isFull(): boolean {
    return this.bytes >= Math.min(Math.max(this.columns.length * BYTES_PER_COLUMN, MIN_BATCH_BYTES), MAX_BATCH_BYTES);
  }

  clear(): void {
    for (const column of this.columns) column.clear();
    this.rows = 0;
  }
}

/** Adds one row to a batch of the same fields. */
export function appendRow(batch: Batch, layouts: readonly Layout[], rows: Rows, row: number): void {
  for (let index = 0; index < layouts.length; index++) {
    const layout = layouts[index] as Layout;
    const column = batch.columns[index] as ColumnValues;
    const cell = cellAt(rows, index, row);
    column.reserveRows(batch.rows + 1);
    if (cell === null) {
      column.setNull(batch.rows);
      continue;
    }
    const bytes = layout.width || 4 + (cell as Uint8Array).length;
    column.reserve(bytes);
    layout.write(column.bytes, column.size, cell as never);
    column.size += bytes;
  }
  batch.rows++;
}

/** Its strings share the batch's memory, so they last only until that is cleared. */
export function rowsOf(batch: Pick<Batch, 'columns' | 'rows'>, layouts: readonly Layout[]): Rows {
  const columns = layouts.map((layout, index) => {
    const { bytes, isPresent } = batch.columns[index] as ColumnValues;
    const cells: Cell[] = [];
    for (let row = 0, at = 0; row < batch.rows; row++) {
      cells.push(isPresent[row] ? layout.read(bytes, at) : null);
      if (isPresent[row]) at += layout.width || 4 + bytes.readUInt32LE(at);
    }
    return cells;
  });
  return { count: batch.rows, columns };
}

/** With new functions for a type, V8 would discard the optimized code that has called the old ones. */
const knownLayouts = new Map<LakeType, Layout>();

export function layoutsOf(fields: readonly LakeField[]): Layout[] {
  return fields.map(({ type }) => {
    const layout = knownLayouts.get(type) ?? { width: valueWidth(type), ...codecOf(type) };
    knownLayouts.set(type, layout);
    return layout;
  });
}

/** The bytes that a value takes in a batch. It is 0 for strings and binaries, which start with a 4-byte length. */
export function valueWidth(type: LakeType): number {
  const decimal = decimalParts(type);
  if (decimal) return decimal.precision <= 9 ? 4 : decimal.precision <= 18 ? 8 : 16;
  if (type === 'string' || type === 'binary') return 0;
  return type === 'long' || type === 'double' || type === 'timestamp' || type === 'timestamptz' ? 8 : 4;
}

function codecOf(type: LakeType): Omit<Layout, 'width'> {
  if (type === 'float') return { read: (b, at) => b.readFloatLE(at), write: (b, at, v) => b.writeFloatLE(v, at) };
  if (type === 'double') return { read: (b, at) => b.readDoubleLE(at), write: (b, at, v) => b.writeDoubleLE(v, at) };
  switch (valueWidth(type)) {
    case 0:
      return {
        read: (b, at) => b.subarray(at + 4, at + 4 + b.readUInt32LE(at)),
        write: (b, at, v: Uint8Array) => b.set(v, b.writeUInt32LE(v.length, at)),
      };
    case 4: {
      const asCell = type === 'boolean' ? Boolean : type.startsWith('decimal') ? BigInt : Number;
      return { read: (b, at) => asCell(b.readInt32LE(at)), write: (b, at, v) => b.writeInt32LE(Number(v), at) };
    }
    case 8:
      return { read: (b, at) => b.readBigInt64LE(at), write: (b, at, v) => b.writeBigInt64LE(v, at) };
    default:
      return {
        read: (b, at) => (b.readBigInt64LE(at + 8) << 64n) + b.readBigUInt64LE(at),
        write: (b, at, v: bigint) => b.writeBigInt64LE(v >> 64n, b.writeBigUInt64LE(BigInt.asUintN(64, v), at)),
      };
  }
}
