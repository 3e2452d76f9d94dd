// Reads on the caller's connection and thread, for modes that need a few rows in a snapshot of their own.

import { KeySet } from '../../lake/deletes/key-set.js';
import type { CopiedChunk } from '../../model/copy.js';
import type { ColumnPlan, TablePlan } from '../../model/plan.js';
import type { SourceConnection } from '../../source/connection.js';
import { readRowPackets } from '../../source/rows/row-packets.js';
import { chunkQuery, withEngine } from '../../source/sql/select.js';
import { type Pacer, pace } from '../../source/throttle.js';
import type { Store } from '../../store/store.js';
import { stageChunk } from './chunk-copy.js';
import { RowDecoder } from './decode/row-decoder.js';
import type { ChunkTask } from './messages.js';

/** Stages and records the rows that meet any of the conditions, as one chunk. They must include the table's filter. */
export function fetchRows(
  connection: SourceConnection,
  store: Store,
  plan: ChunkTask['plan'] & Pick<TablePlan, 'from' | 'indexHint' | 'selectOptions'>,
  conditions: readonly string[],
  { chunkId = 0, pacer }: { readonly chunkId?: number; readonly pacer?: Pacer } = {},
): Promise<CopiedChunk> {
  const read = withEngine(plan, 'node');
  const statements = conditions.map((where) => chunkQuery(read, { where }));
  return stageChunk(connection, store, { plan: read, chunkId, statements, pacer });
}

/** These columns of the rows that meet a condition, as the lake would hold them. */
export async function fetchKeys(
  connection: SourceConnection,
  table: Pick<TablePlan, 'kind' | 'from' | 'invalidDates'>,
  columns: readonly Omit<ColumnPlan, 'select'>[],
  where: string,
  pacer: Pacer | undefined,
): Promise<KeySet> {
  const { kind, from, invalidDates } = table;
  const read = withEngine({ kind, from, invalidDates, columns, rowHash: null, indexHint: '' }, 'node');
  const decoder = new RowDecoder(read);
  const keys = new KeySet(columns);
  for await (const packets of readRowPackets(connection, chunkQuery(read, { where }))) {
    decoder.decode(packets);
    keys.addBatch(decoder.batch);
    decoder.batch.clear();
    await pace(pacer, packets.starts.length, connection);
  }
  return keys;
}
