import { appendFileSync, mkdtempSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MillraceError, messageOf } from '../../../model/errors.js';
import { Values } from '../../../parquet/batch.js';
import { removeAtExit } from '../../../toolchain/scratch.js';
import type { NoteBlock } from './notes.js';

const BUFFERED_BYTES = 32 * 1024 ** 2;

/** The notes on one side's rows. Only what does not fit into memory goes to disk, into a file for each share. */
export class RowNotes {
  count = 0;
  private blocks: NoteBlock[] = [];
  private bytes = 0;
  private scratch: { readonly folder: string; readonly forget: () => void } | undefined;
  /** A new buffer for each share would cost a full garbage collection for every few of them. */
  private readonly joined = new Values();

  constructor(
    private readonly shares: number,
    private readonly limit = BUFFERED_BYTES,
  ) {}

  add(block: NoteBlock): void {
    this.blocks.push(block);
    this.count += block.rows;
    this.bytes += block.bytes.length + block.offsets.byteLength;
    if (this.bytes > this.limit) this.spill();
  }

  /** Its bytes last until the next call. */
  async share(index: number): Promise<Buffer> {
    this.joined.size = 0;
    if (this.scratch) await this.joinSpilled(join(this.scratch.folder, String(index)));
    return this.joinBuffered(index);
  }

  async close(): Promise<void> {
    if (this.scratch) await rm(this.scratch.folder, { recursive: true, force: true }).finally(this.scratch.forget);
  }

  private async joinSpilled(path: string): Promise<void> {
    const { joined } = this;
    const file = await open(path);
    try {
      for (let bytesRead = -1; bytesRead !== 0; joined.size += bytesRead) {
        joined.reserve(1);
        ({ bytesRead } = await file.read(joined.bytes, joined.size, joined.bytes.length - joined.size));
      }
    } finally {
      await file.close();
    }
  }

  private joinBuffered(share: number): Buffer {
    for (const { bytes, offsets } of this.blocks)
      this.joined.append(bytes.subarray(offsets[share], offsets[share + 1]));
    return this.joined.used;
  }

  private spill(): void {
    try {
      if (!this.scratch) {
        const folder = mkdtempSync(join(tmpdir(), 'millrace-compare-'));
        this.scratch = { folder, forget: removeAtExit(folder) };
      }
      for (let share = 0; share < this.shares; share++) {
        this.joined.size = 0;
        appendFileSync(join(this.scratch.folder, String(share)), this.joinBuffered(share));
      }
    } catch (error) {
      throw new MillraceError(
        `cannot keep notes on the rows: ${messageOf(error)}; set TMPDIR to a folder with room for 100 bytes a row`,
      );
    }
    [this.blocks, this.bytes] = [[], 0];
  }
}
