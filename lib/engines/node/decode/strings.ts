import { isUtf8 } from 'node:buffer';
import type { ColumnValues } from '../../../parquet/batch.js';
import { SPARE_BYTES } from '../../../source/rows/row-framer.js';
import { BadText, type Cells, type Decode } from './cells.js';

/** Up to this length a loop is faster than a call into Node. */
const SHORT_BYTES = 256;
const ASCII_BITS = 0x7f7f7f7f;

/** The server checks little of what it stores as UTF-8, and one bad byte makes many readers refuse a whole file. */
export function stringDecoder(type: 'string' | 'binary'): Decode {
  return (cells, out) => {
    const start = out.size;
    out.reserve(cells.totalBytes + cells.count * 4 + SPARE_BYTES);
    const lengthBits = appendBetweenAscii(cells, out);
    const isValid = type === 'binary' || isUtf8(out.bytes.subarray(start, out.size));
    if (lengthBits & ~ASCII_BITS) restoreLengths(cells, out.view, start);
    if (!isValid) throw new BadText(firstBadRow(cells));
  };
}

/**
 * Appends the values with the high bit of each byte of their lengths cleared, and returns all bits of those lengths.
 * With nothing but ASCII between them, the values are all UTF-8 exactly if the whole is, which one call tells.
 */
function appendBetweenAscii({ bytes, view, starts, ends, count }: Cells, out: ColumnValues): number {
  const target = out.view;
  let size = out.size;
  let lengthBits = 0;
  for (let i = 0; i < count; i++) {
    const start = starts[i] as number;
    const end = ends[i] as number;
    lengthBits |= end - start;
    target.setInt32(size, (end - start) & ASCII_BITS, true);
    size += 4;
    if (end - start > SHORT_BYTES) {
      bytes.copy(out.bytes, size, start, end);
    } else {
      // What this copies past the end, the next value overwrites.
      for (let from = start, to = size; from < end; from += 16, to += 16) {
        target.setInt32(to, view.getInt32(from, true), true);
        target.setInt32(to + 4, view.getInt32(from + 4, true), true);
        target.setInt32(to + 8, view.getInt32(from + 8, true), true);
        target.setInt32(to + 12, view.getInt32(from + 12, true), true);
      }
    }
    size += end - start;
  }
  out.size = size;
  return lengthBits;
}

function restoreLengths({ starts, ends, count }: Cells, target: DataView, start: number): void {
  for (let i = 0, at = start; i < count; i++) {
    const length = (ends[i] as number) - (starts[i] as number);
    target.setInt32(at, length, true);
    at += 4 + length;
  }
}

function firstBadRow({ bytes, starts, ends, rows, count }: Cells): number {
  return rows.subarray(0, count).find((_, i) => !isUtf8(bytes.subarray(starts[i], ends[i]))) as number;
}
