import type { LakeField } from '../../model/lake-table.js';
import type { Cell } from '../../model/rows.js';
import { appendRow, Batch, type Layout, layoutsOf } from '../../parquet/batch.js';
import { appendRows } from '../../parquet/batch-rows.js';
import { hashRows, PackedKeys } from './packed-keys.js';

const FIRST_SLOTS = 1024;
/** A key's number, and its hash, which spares most look-ups a comparison of keys. */
const SLOT_WORDS = 2;
const ABSENT = -1;
const SLOT_WORDS_PER_MARK_WORD = 8;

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
  private readonly scratch: Batch;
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
    this.scratch = new Batch(fields.length);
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
    const { asked, scratch, widths } = this;
    const hashes = hashRows(batch, widths);
    const marked = this.markedAmong(hashes);
    scratch.clear();
    appendRows(scratch, batch, widths, marked);
    asked.load(scratch, widths);
    return marked.filter((row, key) => this.slots[this.slotOf(asked, key, hashes[row] as number)] !== ABSENT);
  }

  [Symbol.iterator](): Iterator<Cell[]> {
    return this.keys.unpack(this.layouts);
  }

  toJSON(): string {
    return this.keys.used.toString('base64');
  }

  private batchOf(cells: readonly Cell[]): Batch {
    this.single.clear();
    appendRow(this.single, this.layouts, { count: 1, columns: cells.map((cell) => [cell]) }, 0);
    return this.single;
  }

  private markedAmong(hashes: Int32Array): number[] {
    const { marks } = this;
    const rows: number[] = [];
    for (let row = 0; row < hashes.length; row++) {
      const hash = hashes[row] as number;
      if ((marks[(hash >>> 5) & (marks.length - 1)] as number) & (1 << hash)) rows.push(row);
    }
    return rows;
  }

  private insert(from: PackedKeys, onRepeat?: (key: number) => void): void {
    const { keys } = this;
    for (let key = 0; key < from.count; key++) {
      if (keys.count * 2 * SLOT_WORDS >= this.slots.length) this.grow();
      const hash = from.hash(key, this.widths);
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
