import type { LakeType } from '../model/lake-type.js';
import { valueWidth } from './batch.js';

// The encodings that our writer uses, read back. Damaged bytes give an error, never a read outside the page.

/** Reads `out.length` numbers of up to 24 bits from Parquet's hybrid of repeated and bit-packed runs. */
export function unpackRuns(bytes: Uint8Array, bitWidth: number, out: Int32Array): Int32Array {
  const mask = (1 << bitWidth) - 1;
  let at = 0;
  for (let filled = 0; filled < out.length; ) {
    let header = 0;
    for (let shift = 0, byte = 0x80; byte & 0x80; shift += 7) {
      if (at >= bytes.length || shift > 28) throw endsEarly();
      byte = bytes[at++] as number;
      header |= (byte & 0x7f) << shift;
    }
    const isPacked = (header & 1) === 1;
    const end = Math.min(filled + (header >>> 1) * (isPacked ? 8 : 1), out.length);
    let pending = 0;
    let pendingBits = 0;
    if (isPacked) {
      for (; filled < end; filled++) {
        for (; pendingBits < bitWidth; pendingBits += 8) pending |= (bytes[at++] as number) << pendingBits;
        out[filled] = pending & mask;
        pending >>>= bitWidth;
        pendingBits -= bitWidth;
      }
    } else {
      for (; pendingBits < bitWidth; pendingBits += 8) pending |= (bytes[at++] as number) << pendingBits;
      out.fill(pending & mask, filled, end);
      filled = end;
    }
    if (at > bytes.length) throw endsEarly();
  }
  return out;
}

/** The reverse of `plainEncoded`, for `count` values. `fixedBytes`, 4 to 16, is a long decimal's stored length. */
export function plainDecoded(type: LakeType, plain: Uint8Array, count: number, fixedBytes = 0): Uint8Array {
  if (type === 'boolean') {
    if (plain.length * 8 < count) throw endsEarly();
    const values = new Uint8Array(count * 4);
    for (let i = 0; i < count; i++) values[i * 4] = ((plain[i >> 3] as number) >> (i & 7)) & 1;
    return values;
  }
  if (valueWidth(type) !== 16) return plain;
  if (plain.length < count * fixedBytes) throw endsEarly();
  return longDecimals(new DataView(plain.buffer, plain.byteOffset, plain.length), count, fixedBytes);
}

/** From big-endian numbers of `fixedBytes` each, a word at a time: every BIGINT UNSIGNED key comes this way. */
function longDecimals(plain: DataView, count: number, fixedBytes: number): Uint8Array {
  const values = new Int32Array(count * 4);
  const [wholeWords, topBits] = [fixedBytes >> 2, (fixedBytes & 3) * 8];
  for (let from = 0, to = 0; to < values.length; from += fixedBytes, to += 4) {
    const top = plain.getInt32(from);
    let word = 0;
    for (; word < wholeWords; word++) values[to + word] = plain.getInt32(from + fixedBytes - 4 - word * 4);
    if (topBits > 0) values[to + word++] = top >> (32 - topBits);
    if (top < 0) values.fill(-1, to + word, to + 4);
  }
  return new Uint8Array(values.buffer);
}

/** Where `count` values end that start at `start`, in a batch's layout. */
export function endOfValues(values: DataView, start: number, count: number, width: number): number {
  let end = start + count * width;
  for (let i = 0; width === 0 && i < count; i++) {
    if (end + 4 > values.byteLength) throw endsEarly();
    end += 4 + values.getUint32(end, true);
  }
  if (end > values.byteLength) throw endsEarly();
  return end;
}

function endsEarly(): Error {
  return new Error('a page ends before its last value');
}
