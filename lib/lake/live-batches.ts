import type { LakeField } from '../model/lake-table.js';
import { Batch, valueWidth } from '../parquet/batch.js';
import { appendRows } from '../parquet/batch-rows.js';
import { type BoundsFilter, readBatches } from '../parquet/read-batches.js';
import type { Store } from '../store/store.js';
import type { ScannedFile } from './scan.js';

type LiveFile = Pick<ScannedFile, 'location' | 'deletedPositions'>;

/** A data file's rows without the deleted ones. No batch is empty, and each is used again for later rows. */
export async function* readLiveBatches(
  store: Store,
  file: LiveFile,
  fields: readonly LakeField[],
  filters: readonly BoundsFilter[] = [],
): AsyncIterable<Batch> {
  const widths = fields.map(({ type }) => valueWidth(type));
  const kept = new Batch(fields.length);
  for await (const { batch, rows } of readLiveRows(store, file, fields, filters)) {
    if (rows.length === batch.rows) {
      yield batch;
    } else if (rows.length > 0) {
      kept.clear();
      appendRows(kept, batch, widths, rows);
      yield kept;
    }
  }
}

/** As `readBatches`, with the numbers of each batch's rows that are not deleted. */
export async function* readLiveRows(
  store: Store,
  { location, deletedPositions }: LiveFile,
  fields: readonly LakeField[],
  filters: readonly BoundsFilter[] = [],
): AsyncIterable<{ readonly start: number; readonly batch: Batch; readonly rows: Int32Array }> {
  let deleted = 0;
  for await (const { start, batch } of readBatches(store, location, fields, { filters })) {
    while ((deletedPositions[deleted] ?? start) < start) deleted++;
    yield { start, batch, rows: rowsWithout(deletedPositions, deleted, start, batch.rows) };
  }
}

/** `first` is the index of the first position that is not before `start`. */
function rowsWithout(positions: readonly number[], first: number, start: number, count: number): Int32Array {
  const rows = new Int32Array(count);
  let kept = 0;
  for (let row = 0, next = first; row < count; row++) {
    if (next < positions.length && positions[next] === start + row) next++;
    else rows[kept++] = row;
  }
  return rows.subarray(0, kept);
}
