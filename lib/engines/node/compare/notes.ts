// A note is what a comparison keeps of a row. Notes are dealt into shares, so that one share of both sides fits into
// memory, and rows with the same key, or without keys the same values, meet in one share.

import type { Cell } from '../../../model/rows.js';
import { copyBytes, type Layout, Values } from '../../../parquet/batch.js';
import { valueOffsets } from '../../../parquet/batch-rows.js';
import type { SizedColumn } from './digests.js';

/** Where a note's words are. After them, each kept value is a byte that says whether it is there, and then the value. */
const AT = { length: 0, group: 4, digest: 8, chunk: 16, values: 20 } as const;
const BLOCK_BYTES = 2 * 1024 ** 2;

/** Notes in the order of their shares. Share `n` lies between entries `n` and `n + 1` of `offsets`. */
export interface NoteBlock {
  readonly rows: number;
  readonly bytes: Uint8Array;
  readonly offsets: Int32Array;
}

export interface RowsToNote {
  /** Their numbers in the batch. All, if absent. */
  readonly rows?: Int32Array;
  readonly digests: Int32Array;
  /** The digests of their keys, or else `digests` again. */
  readonly identities: Int32Array;
  readonly kept: readonly SizedColumn[];
  readonly chunk: number;
}

/** Gathers notes into blocks. A string that is longer than `maxValueBytes` is cut. */
export class NoteWriter {
  private readonly shares: readonly Values[];
  private rows = 0;
  private bytes = 0;

  constructor(
    shares: number,
    private readonly maxValueBytes: number,
    private readonly onBlock: (block: NoteBlock) => void,
  ) {
    this.shares = Array.from({ length: shares }, () => new Values());
  }

  add({ rows, digests, identities, kept, chunk }: RowsToNote): void {
    const all = digests.length / 2;
    const columns = kept.map(({ values, width }) => ({
      view: values.view,
      offsets: valueOffsets(values, width, all),
      isString: width === 0,
    }));
    const numbers = rows ?? new Int32Array(all).map((_, row) => row);
    this.bytes += this.write(numbers, digests, identities, columns, chunk);
    this.rows += numbers.length;
    if (this.bytes >= BLOCK_BYTES) this.flush();
  }

  flush(): void {
    const block = {
      rows: this.rows,
      bytes: new Uint8Array(this.bytes),
      offsets: new Int32Array(this.shares.length + 1),
    };
    let size = 0;
    for (const [index, share] of this.shares.entries()) {
      block.bytes.set(share.used, size);
      size += share.size;
      block.offsets[index + 1] = size;
      share.size = 0;
    }
    [this.rows, this.bytes] = [0, 0];
    this.onBlock(block);
  }

  /** Returns how many bytes that took. */
  private write(rows: Int32Array, digests: Int32Array, identities: Int32Array, columns: KeptColumn[], chunk: number) {
    const { shares, maxValueBytes } = this;
    let bytes = 0;
    for (let i = 0; i < rows.length; i++) {
      const row = rows[i] as number;
      const out = shares[((identities[row * 2] as number) >>> 1) % shares.length] as Values;
      const start = out.size;
      out.reserve(AT.values);
      out.size += AT.values;
      for (let index = 0; index < columns.length; index++) keep(out, columns[index] as KeptColumn, row, maxValueBytes);
      const { view } = out;
      view.setInt32(start + AT.length, out.size - start, true);
      view.setInt32(start + AT.group, identities[row * 2 + 1] as number, true);
      view.setInt32(start + AT.digest, digests[row * 2] as number, true);
      view.setInt32(start + AT.digest + 4, digests[row * 2 + 1] as number, true);
      view.setInt32(start + AT.chunk, chunk, true);
      bytes += out.size - start;
    }
    return bytes;
  }
}

interface KeptColumn {
  readonly view: DataView;
  readonly offsets: Int32Array;
  readonly isString: boolean;
}

function keep(out: Values, { view, offsets, isString }: KeptColumn, row: number, maxValueBytes: number): void {
  const start = offsets[row] as number;
  const length = Math.min((offsets[row + 1] as number) - start, 4 + maxValueBytes);
  out.reserve(1 + length);
  const target = out.view;
  const at = out.size + 1;
  target.setUint8(out.size, length > 0 ? 1 : 0);
  out.size = at + length;
  copyBytes(view, start, target, at, length);
  if (isString && length > 0) target.setInt32(at, length - 4, true);
}

/** A note, unpacked. */
export interface NotedRow {
  readonly digest: string;
  /** The index of the source's chunk that it came from; -1 for a row of the lake. */
  readonly chunk: number;
  readonly cells: readonly Cell[];
}

/** The rows of one share that may differ, with every row that has the same key. */
export interface Suspects {
  readonly source: readonly NotedRow[];
  readonly lake: readonly NotedRow[];
}

/** What has been seen of the notes that have one `group`, which is part of the digest of their key. */
const SEEN = { nothing: 0, lakeAlone: 1, pair: 2, suspect: 3 } as const;
/** With a word to spare, the table's length is a power of two. */
const SLOT = { seen: 0, group: 1, lakeNote: 2, words: 4 } as const;

/** A new table for each share would keep the garbage collector busier than the matching itself. */
let spareSlots = new Int32Array(0);

/**
 * Sets aside each key that both sides have once, with the same values, which is nearly all of them. With
 * `keepsHistory`, so is a key that the lake has once and the source has not.
 */
export function suspectsIn(source: Buffer, lake: Buffer, layouts: readonly Layout[], keepsHistory: boolean): Suspects {
  const [sourceView, lakeView] = [source, lake].map(
    (notes) => new DataView(notes.buffer, notes.byteOffset, notes.length),
  ) as [DataView, DataView];
  const words = SLOT.words * 2 ** Math.ceil(Math.log2((source.length + lake.length) / AT.values + 2));
  if (spareSlots.length < words) spareSlots = new Int32Array(words);
  const slots = spareSlots.subarray(0, words).fill(SEEN.nothing);
  seeLake(slots, lakeView);
  seeSource(slots, sourceView, lakeView);
  const pick = (notes: Buffer, view: DataView) =>
    suspectNotes(slots, view, keepsHistory).map((note) => unpack(notes, note, layouts));
  return { source: pick(source, sourceView), lake: pick(lake, lakeView) };
}

/** The slot of a note's group, or the free one that it takes. */
function slotOf(slots: Int32Array, view: DataView, note: number): number {
  const group = view.getInt32(note + AT.group, true);
  const mask = slots.length - 1;
  let slot = Math.imul(group, SLOT.words) & mask;
  while (slots[slot] !== SEEN.nothing && slots[slot + SLOT.group] !== group) slot = (slot + SLOT.words) & mask;
  slots[slot + SLOT.group] = group;
  return slot;
}

function seeLake(slots: Int32Array, lake: DataView): void {
  for (let note = 0, end = lake.byteLength; note < end; note += lake.getInt32(note, true)) {
    const slot = slotOf(slots, lake, note);
    slots[slot] = slots[slot] === SEEN.nothing ? SEEN.lakeAlone : SEEN.suspect;
    slots[slot + SLOT.lakeNote] = note;
  }
}

function seeSource(slots: Int32Array, source: DataView, lake: DataView): void {
  for (let note = 0, end = source.byteLength; note < end; note += source.getInt32(note, true)) {
    const slot = slotOf(slots, source, note);
    const isPair =
      slots[slot] === SEEN.lakeAlone && isSameDigest(source, note, lake, slots[slot + SLOT.lakeNote] as number);
    slots[slot] = isPair ? SEEN.pair : SEEN.suspect;
  }
}

function suspectNotes(slots: Int32Array, view: DataView, keepsHistory: boolean): number[] {
  const notes: number[] = [];
  for (let note = 0, end = view.byteLength; note < end; note += view.getInt32(note, true)) {
    const seen = slots[slotOf(slots, view, note)];
    if (seen === SEEN.suspect || (seen === SEEN.lakeAlone && !keepsHistory)) notes.push(note);
  }
  return notes;
}

function isSameDigest(a: DataView, noteA: number, b: DataView, noteB: number): boolean {
  return (
    a.getInt32(noteA + AT.digest, true) === b.getInt32(noteB + AT.digest, true) &&
    a.getInt32(noteA + AT.digest + 4, true) === b.getInt32(noteB + AT.digest + 4, true)
  );
}

function unpack(notes: Buffer, note: number, layouts: readonly Layout[]): NotedRow {
  let at = note + AT.values;
  const cells = layouts.map(({ width, read }) => {
    if (notes[at++] === 0) return null;
    const cell = read(notes, at);
    at += width || 4 + notes.readUInt32LE(at);
    return cell;
  });
  const digest = notes.toString('latin1', note + AT.group, note + AT.chunk);
  return { digest, chunk: notes.readInt32LE(note + AT.chunk), cells };
}
