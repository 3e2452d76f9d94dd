import { randomUUID } from 'node:crypto';
import type { OpenLake } from '../../../lake/lake.js';
import { bytesIn } from '../../../lake/layout/file-groups.js';
import { liveRows, type ScannedFile } from '../../../lake/scan.js';
import type { LakeField } from '../../../model/lake-table.js';
import type { ReadPlan } from '../../../model/plan.js';
import { layoutsOf } from '../../../parquet/batch.js';
import { killAfterAbort, tagged } from '../../../source/kill.js';
import { inParallel, type Readers } from '../../../source/parallel.js';
import { chunkQuery } from '../../../source/sql/select.js';
import { grantFolders } from '../../../store/routed.js';
import { type Reader, usefulThreads } from '../reader.js';
import { ReaderPool } from '../reader-pool.js';
import {
  digestRecipeOf,
  type LakeNoting,
  type Noting,
  noteLakeRows,
  noteSourceRows,
  type SourceNoting,
} from './note-rows.js';
import { type NoteBlock, type Suspects, suspectsIn } from './notes.js';
import { RowNotes } from './row-notes.js';
import { digestFileIn } from './stored-digests.js';

/** One share's hash table then stays in the processor's cache. */
const ROWS_PER_SHARE = 30_000;
/** Each is a file, and is written to whenever the notes in memory go to disk. */
const MAX_SHARES = 4096;
/** Starting threads and their connections takes as long as comparing about this much. */
const MIN_BYTES_FOR_THREADS = 8 * 1024 ** 2;

export interface RowComparison extends Omit<Noting, 'read' | 'shares'> {
  readonly plan: ReadPlan;
  readonly lake: OpenLake;
  readonly files: readonly ScannedFile[];
  /** Where the digests of their rows may be stored. Without it, every value of the lake is read. */
  readonly digestFolder?: string;
}

/** Both sides, read. */
export interface NotedTable {
  readonly rowsInSource: number;
  readonly rowsInLake: number;
  /** Share by share. With `keepsHistory`, a key that the lake has once and the source has not is left out. */
  suspects(keepsHistory: boolean): AsyncIterable<Suspects>;
}

interface Side<Task> {
  readonly tasks: readonly Task[];
  readonly notes: RowNotes;
}

/**
 * Reads each side once, the source chunk by chunk, and hands `use` the rows whose digests do not match. Matching by
 * digest needs no order, so it holds for any collation and layout, and for files that another engine has rewritten.
 */
export async function withNotedTable<Result>(
  readers: Readers,
  { plan, lake, files, digestFolder, ...rest }: RowComparison,
  use: (noted: NotedTable) => Promise<Result>,
): Promise<Result> {
  const { kind, columns, invalidDates, chunks, estimatedRows } = plan;
  const shares = Math.min(
    Math.ceil(Math.max(liveRows(files), estimatedRows ?? 0, 1) / ROWS_PER_SHARE) + 15,
    MAX_SHARES,
  );
  const noting = { ...rest, read: { kind, columns, invalidDates }, shares };
  const { pacer } = readers.throttle;
  const source = {
    tasks: chunks.map((chunk, index) => ({
      ...noting,
      chunk: index,
      sql: chunkQuery({ ...plan, rowHash: null }, chunk),
      pacer,
    })),
    notes: new RowNotes(shares),
  };
  const stored = {
    tasks: files.map(({ location, rows, deletedPositions }) => ({
      ...noting,
      file: { location, rows, deletedPositions },
      digestFile: digestFolder && digestFileIn(digestFolder, location, digestRecipeOf(noting)),
    })),
    notes: new RowNotes(shares),
  };
  const layouts = layoutsOf(rest.keptIds.map((id) => columns.find((column) => column.id === id) as LakeField));
  const bytes = Math.max(plan.estimatedBytes ?? 0, bytesIn(files));
  try {
    if (bytes < MIN_BYTES_FOR_THREADS || readers.isSharing) await noteHere(readers, lake, source, stored);
    else
      await noteOnThreads(
        readers,
        lake,
        source,
        stored,
        usefulThreads([{ estimatedBytes: 2 * bytes }], readers.source.connections),
      );
    return await use({
      rowsInSource: source.notes.count,
      rowsInLake: stored.notes.count,
      async *suspects(keepsHistory) {
        for (let share = 0; share < shares; share++) {
          readers.signal.throwIfAborted();
          yield suspectsIn(await source.notes.share(share), await stored.notes.share(share), layouts, keepsHistory);
        }
      },
    });
  } finally {
    await Promise.all([source.notes.close(), stored.notes.close()]);
  }
}

async function noteHere(
  readers: Readers,
  { store }: OpenLake,
  source: Side<SourceNoting>,
  stored: Side<LakeNoting>,
): Promise<void> {
  await inParallel(readers, source.tasks, (connection, task, tag) =>
    noteSourceRows(connection, { ...task, sql: tag(task.sql) }, (block) => source.notes.add(block)),
  );
  for (const task of stored.tasks) await noteLakeRows(store, task, (block) => stored.notes.add(block), readers.signal);
}

/** The threads read the lake's files while they wait for the server. */
async function noteOnThreads(
  { source: settings, control, signal, throttle }: Readers,
  lake: OpenLake,
  source: Side<SourceNoting>,
  stored: Side<LakeNoting>,
  threads: number,
): Promise<void> {
  const tag = randomUUID();
  const stop = new AbortController();
  const pool = new ReaderPool(settings, threads, AbortSignal.any([signal, stop.signal]));
  const into = (notes: RowNotes) => (block: NoteBlock) => {
    try {
      if (!stop.signal.aborted) notes.add(block);
    } catch (error) {
      stop.abort(error);
    }
  };
  const [chunks, files] = [source.tasks.values(), stored.tasks.values()];
  try {
    const { readers } = await pool.lease(Math.max(source.tasks.length, threads));
    const readChunks = async (reader: Reader) => {
      for (const task of chunks) {
        await throttle.waitForCalm((ask) => ask(control));
        await reader.note({ kind: 'note-source', task: { ...task, sql: tagged(tag, task.sql) } }, into(source.notes));
      }
    };
    const readFiles = async (reader: Reader) => {
      for (const task of files) {
        const grants = await grantFolders(lake.access, [task.file.location, task.digestFile ?? []].flat());
        await reader.note({ kind: 'note-lake', task, grants }, into(stored.notes));
      }
    };
    const work = [...readers.map(readChunks), ...readers.slice(0, threads).map(readFiles)];
    await Promise.all(work.map((reading) => reading.catch((error) => stop.abort(error))));
  } finally {
    await pool.close();
  }
  if (!stop.signal.aborted) return;
  await killAfterAbort(settings, tag);
  signal.throwIfAborted();
  throw stop.signal.reason;
}
