import { copyBytes, Values } from './batch.js';

const FIRST_SLOT_BITS = 6;
/** 2^32 divided by the golden ratio, which spreads a word over the product's high bits. */
const SPREAD = 0x9e3779b1 | 0;
const SECOND_SPREAD = 0x85ebca6b | 0;
/** Values that collide this often were made to. They are written plain, not in quadratic time. */
const MAX_PROBES = 256;

/** The distinct values of a column chunk, numbered in the order in which they came. */
export class Dictionary {
  readonly values = new Values();
  count = 0;
  /**
   * A hash table at most half full. A slot is three numbers: the hash, the index plus one, and what tells values
   * of one hash apart. That is the high word of a value of up to 8 bytes, and the offset of a longer one.
   */
  private slots = new Int32Array(3 << FIRST_SLOT_BITS);
  private slotBits = FIRST_SLOT_BITS;
  private maxCount = 0;

  constructor(
    /** As `valueWidth` gives it. */
    private readonly width: number,
    private readonly maxBytes: number,
  ) {}

  /**
   * Puts each value's index in `indexes`. If that would take more than `maxCount` entries or too many bytes, it
   * returns false, holds the values that it held before, and must not be used for more.
   */
  encode(column: Values, indexes: Int32Array, maxCount: number): boolean {
    const before = { count: this.count, size: this.values.size };
    this.maxCount = maxCount;
    const isShort = this.width === 4 || this.width === 8;
    if (isShort ? this.encodeShort(column, indexes) : this.encodeLong(column, indexes)) return true;
    this.count = before.count;
    this.values.size = before.size;
    return false;
  }

  /** For one high word, no two low words have the same hash. So the slot alone shows whether it holds a value. */
  private encodeShort({ view, size }: Values, indexes: Int32Array): boolean {
    const { width } = this;
    let { slots, slotBits } = this;
    for (let at = 0, i = 0; at < size; at += width, i++) {
      const high = width === 8 ? view.getInt32(at + 4, true) : 0;
      const hash = Math.imul(view.getInt32(at, true) ^ Math.imul(high, SPREAD), SPREAD);
      let slot = hash >>> (32 - slotBits);
      let entry = slots[slot * 3 + 1] as number;
      for (let probes = 0; entry !== 0 && (slots[slot * 3] !== hash || slots[slot * 3 + 2] !== high); probes++) {
        if (probes === MAX_PROBES) return false;
        slot = (slot + 1) & ((1 << slotBits) - 1);
        entry = slots[slot * 3 + 1] as number;
      }
      if (entry === 0) {
        if (!this.add(slot, hash, high, view, at, width)) return false;
        ({ slots, slotBits, count: entry } = this);
      }
      indexes[i] = entry - 1;
    }
    return true;
  }

  private encodeLong({ view, size }: Values, indexes: Int32Array): boolean {
    const { width, values, maxBytes } = this;
    let { slots, slotBits } = this;
    for (let at = 0, i = 0; at < size; i++) {
      const length = width || 4 + view.getInt32(at, true);
      if (length > maxBytes) return false;
      const hash = hashOf(view, at, length);
      let slot = hash >>> (32 - slotBits);
      let entry = slots[slot * 3 + 1] as number;
      for (let probes = 0; entry !== 0; probes++) {
        if (slots[slot * 3] === hash && isSame(view, at, values.view, slots[slot * 3 + 2] as number, length)) break;
        if (probes === MAX_PROBES) return false;
        slot = (slot + 1) & ((1 << slotBits) - 1);
        entry = slots[slot * 3 + 1] as number;
      }
      if (entry === 0) {
        if (!this.add(slot, hash, values.size, view, at, length)) return false;
        ({ slots, slotBits, count: entry } = this);
      }
      indexes[i] = entry - 1;
      at += length;
    }
    return true;
  }

  /** False if there is no room. */
  private add(slot: number, hash: number, distinction: number, view: DataView, at: number, length: number): boolean {
    const { slots, values } = this;
    if (this.count === this.maxCount || values.size + length > this.maxBytes) return false;
    slots[slot * 3] = hash;
    slots[slot * 3 + 1] = ++this.count;
    slots[slot * 3 + 2] = distinction;
    values.reserve(length);
    copyBytes(view, at, values.view, values.size, length);
    values.size += length;
    if (this.count * 2 > 1 << this.slotBits) this.grow();
    return true;
  }

  private grow(): void {
    const old = this.slots;
    const slots = new Int32Array(3 << ++this.slotBits);
    const mask = (1 << this.slotBits) - 1;
    for (let from = 0; from < old.length; from += 3) {
      if (old[from + 1] === 0) continue;
      let slot = (old[from] as number) >>> (32 - this.slotBits);
      while (slots[slot * 3 + 1] !== 0) slot = (slot + 1) & mask;
      for (let part = 0; part < 3; part++) slots[slot * 3 + part] = old[from + part] as number;
    }
    this.slots = slots;
  }
}

// Every value has at least 4 bytes, so its last word may overlap the one before it instead of leaving single bytes.
function hashOf(view: DataView, at: number, length: number): number {
  const last = at + length - 4;
  let hash = 0;
  // Two words a step, since each step has to wait for the product of the one before.
  for (; at < last; at += 8) {
    hash = Math.imul(hash ^ view.getInt32(at, true), SPREAD);
    hash ^= (hash >>> 15) ^ Math.imul(view.getInt32(Math.min(at + 4, last), true), SECOND_SPREAD);
  }
  return Math.imul(hash ^ view.getInt32(last, true), SPREAD);
}

/** Strings of different lengths differ in their first word, so this never reads past the shorter one. */
function isSame(a: DataView, atA: number, b: DataView, atB: number, length: number): boolean {
  const last = length - 4;
  for (let i = 0; i < last; i += 4) if (a.getInt32(atA + i, true) !== b.getInt32(atB + i, true)) return false;
  return a.getInt32(atA + last, true) === b.getInt32(atB + last, true);
}
