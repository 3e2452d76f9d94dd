import type { LakeField } from '../../model/lake-table.js';
import type { Cell } from '../../model/rows.js';
import { appendRow, Batch, type ColumnValues, type Layout, layoutsOf, Values } from '../../parquet/batch.js';

const FIRST_SLOTS = 1024;
/** A key's number, and its hash, which spares most look-ups a comparison of keys. */
const SLOT_WORDS = 2;
const ABSENT = -1;
const SLOT_WORDS_PER_MARK_WORD = 8;

/** Keys end to end. Each field is a byte that says whether it has a value, and then that value as a batch holds it. */
class PackedKeys extends Values {
  count = 0;
  /** Key `n` lies between entries `n` and `n + 1`. */
  private offsets = new Uint32Array(1);

  hash(key: number): number {
    const { view } = this;
    const end = this.offsets[key + 1] as number;
    let at = this.offsets[key] as number;
    let hash = 0;
    for (; at + 4 <= end; at += 4) hash = mix(hash, view.getInt32(at, true));
    for (; at < end; at++) hash = mix(hash, view.getUint8(at));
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

  private reserveKeys(count: number): void {
    if (count < this.offsets.length) return;
    const offsets = new Uint32Array(2 * count);
    offsets.set(this.offsets);
    this.offsets = offsets;
  }
}

function copyBytes(from: DataView, start: number, to: DataView, at: number, length: number): void {
  let done = 0;
  for (; done + 4 <= length; done += 4) to.setInt32(at + done, from.getInt32(start + done, true), true);
  for (; done < length; done++) to.setUint8(at + done, from.getUint8(start + done));
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/**
 * Values of some fields as the lake holds them, compared by their bytes: `a` is not `A`, whatever the source's
 * collation says. It makes no object for a key, so that millions fit.
 */
export class KeySet {
  private readonly layouts: readonly Layout[];
  private readonly widths: readonly number[];
  private readonly keys = new PackedKeys();
  private readonly asked = new PackedKeys();
  private readonly single: Batch;
  /** A hash table, at most half full. */
  private slots = new Int32Array(FIRST_SLOTS * SLOT_WORDS).fill(ABSENT);
  /** A bit for each hash in the table. These fit into the processor's cache, and rule out nearly all other rows. */
  private marks = new Int32Array(this.slots.length / SLOT_WORDS_PER_MARK_WORD);
  /** Some key has a NULL in it. */
  hasNulls = false;

  constructor(readonly fields: readonly LakeField[]) {
    this.layouts = layoutsOf(fields);
    this.widths = this.layouts.map(({ width }) => width);
    this.single = new Batch(fields.length);
  }

  /** From the text of `toJSON`. */
  static from(fields: readonly LakeField[], text: string): KeySet {
    const set = new KeySet(fields);
    set.hasNulls = set.asked.loadPacked(Buffer.from(text, 'base64'), set.widths).hasNulls;
    set.insert(set.asked);
    return set;
  }

  get size(): number {
    return this.keys.count;
  }

  get bytes(): number {
    return this.keys.size;
  }

  add(cells: readonly Cell[]): void {
    this.addBatch(this.batchOf(cells));
  }

  /** Quicker than `add` for each, which makes a batch of every key. */
  addEach(keys: readonly (readonly Cell[])[]): void {
    const batch = new Batch(this.fields.length);
    const rows = {
      count: keys.length,
      columns: this.fields.map((_, field) => keys.map((cells) => cells[field] as Cell)),
    };
    for (let row = 0; row < keys.length; row++) appendRow(batch, this.layouts, rows, row);
    this.addBatch(batch);
  }

  has(cells: readonly Cell[]): boolean {
    return this.matches(this.batchOf(cells)).length > 0;
  }

  /** `onRepeat` hears of each row whose key was there already. */
  addBatch(batch: Batch, onRepeat?: (row: number) => void): void {
    this.asked.load(batch, this.widths);
    this.hasNulls ||= batch.columns.some(({ nulls }) => nulls > 0);
    this.insert(this.asked, onRepeat);
  }

  /** `other` has the same fields. */
  addAll(other: KeySet): void {
    this.hasNulls ||= other.hasNulls;
    this.insert(other.keys);
  }

  /** The numbers of the batch's rows that are in the set. */
  matches(batch: Batch): number[] {
    this.asked.load(batch, this.widths);
    const rows: number[] = [];
    const { asked, slots, marks } = this;
    for (let row = 0; row < batch.rows; row++) {
      const hash = asked.hash(row);
      const isMarked = (marks[(hash >>> 5) & (marks.length - 1)] as number) & (1 << hash);
      if (isMarked && slots[this.slotOf(asked, row, hash)] !== ABSENT) rows.push(row);
    }
    return rows;
  }

  [Symbol.iterator](): Iterator<Cell[]> {
    return unpack(this.keys.used, this.layouts);
  }

  toJSON(): string {
    return this.keys.used.toString('base64');
  }

  private batchOf(cells: readonly Cell[]): Batch {
    this.single.clear();
    appendRow(this.single, this.layouts, { count: 1, columns: cells.map((cell) => [cell]) }, 0);
    return this.single;
  }

  private insert(from: PackedKeys, onRepeat?: (key: number) => void): void {
    const { keys } = this;
    for (let key = 0; key < from.count; key++) {
      if (keys.count * 2 * SLOT_WORDS >= this.slots.length) this.grow();
      const hash = from.hash(key);
      const slot = this.slotOf(from, key, hash);
      if (this.slots[slot] === ABSENT) {
        this.fill(slot, keys.count, hash);
        keys.push(from, key);
      } else {
        onRepeat?.(key);
      }
    }
  }

  /** The slot that holds the key, or the free one that would. */
  private slotOf(from: PackedKeys, key: number, hash: number): number {
    const { slots, keys } = this;
    const mask = slots.length - SLOT_WORDS;
    let slot = (hash << 1) & mask;
    while (slots[slot] !== ABSENT && (slots[slot + 1] !== hash || !keys.equals(slots[slot] as number, from, key))) {
      slot = (slot + SLOT_WORDS) & mask;
    }
    return slot;
  }

  private fill(slot: number, key: number, hash: number): void {
    const { slots, marks } = this;
    slots[slot] = key;
    slots[slot + 1] = hash;
    const word = (hash >>> 5) & (marks.length - 1);
    marks[word] = (marks[word] as number) | (1 << hash);
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Int32Array(old.length * 2).fill(ABSENT);
    this.marks = new Int32Array(this.marks.length * 2);
    for (let from = 0; from < old.length; from += SLOT_WORDS) {
      const [key, hash] = [old[from] as number, old[from + 1] as number];
      if (key !== ABSENT) this.fill(this.slotOf(this.keys, key, hash), key, hash);
    }
  }
}

function* unpack(bytes: Buffer, layouts: readonly Layout[]): Generator<Cell[]> {
  for (let at = 0; at < bytes.length; ) {
    yield layouts.map(({ width, read }) => {
      if (bytes[at++] === 0) return null;
      const cell = read(bytes, at);
      at += width || 4 + bytes.readUInt32LE(at);
      return cell;
    });
  }
}
