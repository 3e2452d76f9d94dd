import { recordChunk } from '../../lake/staging/chunk-records.js';
import { openFiles } from '../../lake/write-files.js';
import type { CopiedChunk } from '../../model/copy.js';
import type { SourceConnection } from '../../source/connection.js';
import { readRowPackets } from '../../source/rows/row-packets.js';
import { lastWarnings, withoutValues } from '../../source/sql/warnings.js';
import { pace } from '../../source/throttle.js';
import { grantedStore } from '../../store/routed.js';
import type { Store } from '../../store/store.js';
import { RowDecoder } from './decode/row-decoder.js';
import type { ChunkTask } from './messages.js';

/** Reads one chunk into files of its own, and records it. While this waits for anything, so does the server. */
export async function copyChunk(
  connection: SourceConnection,
  task: ChunkTask,
  onRows: (rows: number) => void,
): Promise<CopiedChunk> {
  return stageChunk(connection, grantedStore(task.grants), { ...task, statements: [task.sql] }, onRows);
}

/** Makes one chunk of the rows of all the statements. */
export async function stageChunk(
  connection: SourceConnection,
  store: Store,
  {
    plan,
    chunkId,
    statements,
    pacer,
    heldBytes,
  }: Pick<ChunkTask, 'plan' | 'chunkId' | 'pacer' | 'heldBytes'> & { statements: Iterable<string> },
  onRows?: (rows: number) => void,
): Promise<CopiedChunk> {
  const files = openFiles(store, plan, chunkId, heldBytes);
  const decoder = new RowDecoder(plan);
  let rows = 0;
  let largestRowBytes = 0;
  let warnings: CopiedChunk['warnings'];
  try {
    for (const sql of statements) {
      for await (const packets of readRowPackets(connection, sql)) {
        decoder.decode(packets);
        if (decoder.batch.isFull) await files.write(decoder.batch);
        rows += packets.starts.length;
        largestRowBytes = Math.max(largestRowBytes, packets.largestRowBytes);
        onRows?.(rows);
        if (pacer) await pace(pacer, packets.starts.length, connection);
      }
      const given = await lastWarnings(connection, plan.columns);
      if (Object.keys(given).length > 0) warnings = { ...given, ...warnings };
    }
    await files.write(decoder.batch);
    await files.finish();
  } catch (error) {
    await files.abandon();
    throw withoutValues(error, plan.columns);
  }
  const { invalidDates, hashSum } = decoder;
  const copied = {
    id: chunkId,
    rows,
    files: files.locations,
    invalidDates,
    largestRowBytes,
    hashSum,
    ...(warnings && { warnings }),
  };
  await recordChunk(store, plan, copied);
  return copied;
}
