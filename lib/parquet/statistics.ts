import type { LakeType } from '../model/lake-type.js';
import { Values, valueWidth } from './batch.js';
import { boundsOf } from './bounds.js';
import { plainEncoded } from './column-type.js';
import { binary, bool, i64, struct, type Thrift } from './thrift.js';

/** A longer string is not worth its place in the footer, and a short bound stands for it. */
const MAX_EXACT_BYTES = 256;

/** The least and greatest value of a page or a column chunk, by which readers skip it and the commit bounds files. */
export class Statistics {
  nulls = 0;
  /** Each page's least and greatest value. */
  private readonly candidates = new Values();
  private isExact = true;
  private isBounded = true;

  constructor(private readonly type: LakeType) {}

  add(values: Values): void {
    if (values.size === 0) return;
    const [min, max] = extremes(this.type, values);
    if (valueWidth(this.type) > 0) {
      this.candidates.append(Buffer.concat([min, max]));
      return;
    }
    const isLong = Math.max(min.length, max.length) > MAX_EXACT_BYTES;
    const column = {
      name: '',
      type: 'BYTE_ARRAY',
      converted_type: this.type === 'string' ? 'UTF8' : undefined,
    } as const;
    const { lower, upper } = isLong ? boundsOf(column, [{ min, max }]) : { lower: min, upper: max };
    this.isExact &&= !isLong;
    for (const bound of [lower, upper]) {
      if (bound) this.candidates.append(withLength(bound));
      else this.isBounded = false;
    }
  }

  /** Takes in the bounds of one of its pages. */
  include(page: Statistics): void {
    this.candidates.append(page.candidates.used);
    this.isExact &&= page.isExact;
    this.isBounded &&= page.isBounded;
  }

  toThrift(): Thrift {
    if (this.candidates.size === 0 || !this.isBounded) return struct({ 3: i64(this.nulls) });
    const [min, max] = extremes(this.type, this.candidates);
    const encoded = (value: Buffer, zeroSign: number) =>
      binary(plainEncoded(this.type, withZeroSign(this.type, value, zeroSign)));
    const isExact = bool(this.isExact);
    return struct({ 3: i64(this.nulls), 5: encoded(max, 0), 6: encoded(min, 0x80), 7: isExact, 8: isExact });
  }
}

/** Strings come without their length. */
function extremes(type: LakeType, values: Values): [Buffer, Buffer] {
  const { bytes, view } = values;
  const width = valueWidth(type);
  const find = width === 0 ? findStrings : type === 'float' || type === 'double' ? findFloats : findIntegers;
  const valueAt = (at: number) =>
    width > 0 ? bytes.subarray(at, at + width) : bytes.subarray(at + 4, at + 4 + view.getInt32(at, true));
  const [min, max] = find(values, width);
  return [valueAt(min), valueAt(max)];
}

function findIntegers({ view, size }: Values, width: number): [number, number] {
  let min = 0;
  let max = 0;
  for (let at = width; at < size; at += width) {
    if (isIntegerBelow(view, max, at, width)) max = at;
    else if (isIntegerBelow(view, at, min, width)) min = at;
  }
  return [min, max];
}

function isIntegerBelow(view: DataView, a: number, b: number, width: number): boolean {
  let word = width - 4;
  const highA = view.getInt32(a + word, true);
  const highB = view.getInt32(b + word, true);
  if (highA !== highB) return highA < highB;
  for (word -= 4; word >= 0; word -= 4) {
    const lowA = view.getUint32(a + word, true);
    const lowB = view.getUint32(b + word, true);
    if (lowA !== lowB) return lowA < lowB;
  }
  return false;
}

/** The source has no NaN. */
function findFloats({ view, size }: Values, width: number): [number, number] {
  const read = (at: number) => (width === 4 ? view.getFloat32(at, true) : view.getFloat64(at, true));
  let min = 0;
  let max = 0;
  for (let at = width; at < size; at += width) {
    if (read(at) > read(max)) max = at;
    else if (read(at) < read(min)) min = at;
  }
  return [min, max];
}

function findStrings({ view, size }: Values): [number, number] {
  let min = 0;
  let max = 0;
  for (let at = 0; at < size; at += 4 + view.getInt32(at, true)) {
    if (compareStrings(view, max, at) < 0) max = at;
    else if (compareStrings(view, at, min) < 0) min = at;
  }
  return [min, max];
}

/** By unsigned bytes, four at a time, since URLs and ids share long beginnings. */
export function compareStrings(view: DataView, a: number, b: number): number {
  const lengthA = view.getInt32(a, true);
  const lengthB = view.getInt32(b, true);
  const end = 4 + Math.min(lengthA, lengthB);
  let i = 4;
  for (; i + 4 <= end; i += 4) {
    const wordA = view.getUint32(a + i);
    const wordB = view.getUint32(b + i);
    if (wordA !== wordB) return wordA < wordB ? -1 : 1;
  }
  while (i < end && view.getUint8(a + i) === view.getUint8(b + i)) i++;
  return i < end ? view.getUint8(a + i) - view.getUint8(b + i) : lengthA - lengthB;
}

function withLength(bytes: Buffer): Buffer {
  const value = Buffer.concat([Buffer.alloc(4), bytes]);
  value.writeInt32LE(bytes.length);
  return value;
}

/** Parquet wants a least zero written as -0 and a greatest one as +0. */
function withZeroSign(type: LakeType, value: Buffer, signByte: number): Buffer {
  const isZero = type === 'float' ? value.readFloatLE() === 0 : type === 'double' && value.readDoubleLE() === 0;
  return isZero ? Buffer.alloc(value.length).fill(signByte, value.length - 1) : value;
}
