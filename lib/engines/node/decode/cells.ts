import type { ColumnValues } from '../../../parquet/batch.js';
import type { RowPackets } from '../../../source/rows/row-packets.js';

/** Appends cells to a column. It throws `BadValue` for one that the column's lake type cannot hold. */
export type Decode = (cells: Cells, out: ColumnValues) => void;

/** Its message goes on from the column's name, as in `holds 300, which …`. */
export class BadValue extends Error {}

/** Thrown once all cells are appended, since the column may be the one that names the row. */
export class BadText extends Error {
  constructor(readonly row: number) {
    super('the text is not UTF-8');
  }
}

/**
 * Walks through some rows one column at a time, and tells where that column's values are. So each type's decoder is
 * one tight loop that knows nothing of NULL or of other columns.
 */
export class Cells {
  bytes: Buffer = Buffer.alloc(0);
  view = new DataView(this.bytes.buffer);
  /** How many rows have a value in the current column. The next three arrays have an entry for each. */
  count = 0;
  starts = new Int32Array(0);
  /** Only for types that are sent with their length. */
  ends = new Int32Array(0);
  /** The row's number in the batch. */
  rows = new Int32Array(0);
  /** The sum of the values' lengths, for types that are sent with one. */
  totalBytes = 0;

  private rowCount = 0;
  private firstRow = 0;
  private column = 0;
  private bitmaps = new Int32Array(0);
  /** Where each row's next value starts. */
  private cursors = new Int32Array(0);

  load({ bytes, starts, columns }: RowPackets, firstRow: number): void {
    if (starts.length > this.cursors.length) {
      const array = () => new Int32Array(starts.length * 2);
      [this.starts, this.ends, this.rows, this.bitmaps, this.cursors] = [array(), array(), array(), array(), array()];
    }
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.rowCount = starts.length;
    this.firstRow = firstRow;
    this.column = 0;
    // The bitmap's first two bits are unused.
    const bitmapBytes = (columns.length + 2 + 7) >> 3;
    for (let row = 0; row < starts.length; row++) {
      const bitmap = (starts[row] as number) + 1;
      this.bitmaps[row] = bitmap;
      this.cursors[row] = bitmap + bitmapBytes;
    }
  }

  /** Moves on to the next column, and marks its NULLs in `out`. A `width` of 0 means that each value has its length. */
  nextColumn(width: number, out: ColumnValues): void {
    const { bytes, bitmaps, cursors, starts, ends, rows, rowCount, firstRow } = this;
    const bit = this.column++ + 2;
    const byte = bit >> 3;
    const mask = 1 << (bit & 7);
    let count = 0;
    let totalBytes = 0;
    for (let row = 0; row < rowCount; row++) {
      if ((bytes[(bitmaps[row] as number) + byte] as number) & mask) {
        out.setNull(firstRow + row);
        continue;
      }
      let start = cursors[row] as number;
      let length = width;
      if (width === 0) {
        length = bytes[start++] as number;
        if (length > 0xfb) {
          const lengthBytes = length === 0xfc ? 2 : length === 0xfd ? 3 : 8;
          // No packet is longer than 1 GB.
          length = bytes.readUIntLE(start, Math.min(lengthBytes, 4));
          start += lengthBytes;
        }
        ends[count] = start + length;
        totalBytes += length;
      }
      cursors[row] = start + length;
      starts[count] = start;
      rows[count++] = firstRow + row;
    }
    this.count = count;
    this.totalBytes = totalBytes;
  }
}
