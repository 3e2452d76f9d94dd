import { MB } from '../model/units.js';
import type { FileSink } from '../store/store.js';
import type { Batch, ColumnValues } from './batch.js';
import { ColumnChunk, Workspace } from './column-chunk.js';
import { type ParquetField, schemaElement } from './column-type.js';
import { binary, i32, i64, list, struct, type Thrift } from './thrift.js';
import type { Compress } from './zstd.js';

const MAGIC = Buffer.from('PAR1');
/** Java readers distrust the statistics of a writer whose name they cannot parse in this form. */
const CREATED_BY = 'millrace version 1.0.0 (build parquet)';
/** Smaller pieces are joined before they go to the sink. */
const WRITE_BYTES = 1024 ** 2;

export interface WriterLimits {
  /** A row group waits in memory, compressed, until it has this size. */
  readonly rowGroupBytes: number;
  /** Readers unpack a row group at a time, however well it compressed. */
  readonly rowGroupValueBytes: number;
  readonly dictionaryBytes: number;
}

function defaultLimits(columns: number): WriterLimits {
  return { rowGroupBytes: 32 * MB, rowGroupValueBytes: 128 * MB, dictionaryBytes: Math.min(MB, (16 * MB) / columns) };
}

/** Writes batches, of at least one row each, as one Parquet file of columns with field ids. */
export class ParquetWriter {
  /** The file's size, without the row group that is being filled. */
  bytesWritten = 0;
  private readonly workspace: Workspace;
  private readonly rowGroups: Thrift[] = [];
  private group: { chunks: ColumnChunk[]; rows: number; valueBytes: number } | undefined;
  private rows = 0;
  private unsent: Uint8Array[] = [];
  private bytesSent = 0;

  constructor(
    private readonly fields: readonly ParquetField[],
    private readonly sink: Pick<FileSink, 'write'>,
    compress: Compress,
    private readonly limits = defaultLimits(fields.length),
  ) {
    this.workspace = new Workspace(compress, limits.dictionaryBytes);
    this.append([MAGIC]);
  }

  async write(batch: Batch): Promise<void> {
    this.group ??= {
      chunks: this.fields.map((field) => new ColumnChunk(field, this.workspace)),
      rows: 0,
      valueBytes: 0,
    };
    const { group, limits } = this;
    for (const [index, chunk] of group.chunks.entries())
      chunk.addPage(batch.columns[index] as ColumnValues, batch.rows);
    group.rows += batch.rows;
    group.valueBytes += batch.bytes;
    const bytes = sum(group.chunks, 'compressedBytes');
    if (bytes >= limits.rowGroupBytes || group.valueBytes >= limits.rowGroupValueBytes) await this.finishRowGroup();
  }

  async finish(): Promise<void> {
    await this.finishRowGroup();
    const root = struct({ 4: binary('table'), 5: i32(this.fields.length) });
    const typeOrder = struct({ 1: struct() });
    const footer = struct({
      1: i32(1),
      2: list([root, ...this.fields.map(schemaElement)]),
      3: i64(this.rows),
      4: list(this.rowGroups),
      6: binary(CREATED_BY),
      7: list(this.fields.map(() => typeOrder)),
    });
    const length = Buffer.alloc(4);
    length.writeUInt32LE(footer.bytes.length);
    this.append([Buffer.from(footer.bytes), length, MAGIC]);
    await this.send();
  }

  async finishRowGroup(): Promise<void> {
    if (!this.group) return;
    const { chunks, rows } = this.group;
    this.group = undefined;
    const start = this.bytesWritten;
    const columns: Thrift[] = [];
    for (const chunk of chunks) {
      const { parts, metadata } = chunk.finish(this.bytesWritten);
      columns.push(metadata);
      for (const part of parts) {
        this.append([part]);
        if (this.bytesWritten - this.bytesSent >= WRITE_BYTES) await this.send();
      }
    }
    const [unpacked, packed] = [sum(chunks, 'uncompressedBytes'), sum(chunks, 'compressedBytes')];
    this.rowGroups.push(struct({ 1: list(columns), 2: i64(unpacked), 3: i64(rows), 5: i64(start), 6: i64(packed) }));
    this.rows += rows;
  }

  private append(parts: readonly Uint8Array[]): void {
    this.unsent.push(...parts);
    for (const part of parts) this.bytesWritten += part.length;
  }

  private async send(): Promise<void> {
    const bytes = Buffer.concat(this.unsent);
    this.unsent = [];
    this.bytesSent = this.bytesWritten;
    await this.sink.write(bytes);
  }
}

function sum(chunks: readonly ColumnChunk[], key: 'compressedBytes' | 'uncompressedBytes'): number {
  return chunks.reduce((total, chunk) => total + chunk[key], 0);
}
