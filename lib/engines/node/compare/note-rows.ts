// The two halves of a comparison. They take plain data, so that they run on a reader thread as well as on this one.

import { readLiveRows } from '../../../lake/live-batches.js';
import type { ScannedFile } from '../../../lake/scan.js';
import type { LakeField } from '../../../model/lake-table.js';
import type { ReadPlan } from '../../../model/plan.js';
import type { LaterColumns } from '../../../model/rows.js';
import { ColumnValues, layoutsOf, rowsOf, valueWidth } from '../../../parquet/batch.js';
import { appendValues, valueOffsets } from '../../../parquet/batch-rows.js';
import { ordinalOfCell } from '../../../schema/ordinals.js';
import type { SourceConnection } from '../../../source/connection.js';
import { readRowPackets } from '../../../source/rows/row-packets.js';
import { type Pacer, pace } from '../../../source/throttle.js';
import type { Store } from '../../../store/store.js';
import { RowDecoder } from '../decode/row-decoder.js';
import { digestRows, type SizedColumn } from './digests.js';
import { type NoteBlock, NoteWriter, type RowsToNote } from './notes.js';
import { asSent, type DigestRecipe, fieldsToDigest, readDigests } from './stored-digests.js';
import type { ValueHash } from './value-hash.js';

/** Without a key, the kept values only name a row in a message, which shows less than this of each. */
const NAMING_BYTES = 256;

/** How rows are noted, the same on both sides. */
export interface Noting {
  /** What the source is asked for. */
  readonly read: Pick<ReadPlan, 'kind' | 'columns' | 'invalidDates'>;
  /** The primary key's fields. */
  readonly keyIds: readonly number[] | undefined;
  /** The fields whose values a note keeps. */
  readonly keptIds: readonly number[];
  readonly laterColumns?: LaterColumns;
  /** What the last of those columns is a hash of, if it is one. */
  readonly hash?: ValueHash;
  readonly shares: number;
}

export interface SourceNoting extends Noting {
  readonly chunk: number;
  readonly sql: string;
  readonly pacer?: Pacer;
}

export interface LakeNoting extends Noting {
  readonly file: Pick<ScannedFile, 'location' | 'rows' | 'deletedPositions'>;
  /** Where the digests of its rows may be stored. */
  readonly digestFile?: string;
}

export type OnBlock = (block: NoteBlock) => void;

export async function noteSourceRows(
  connection: SourceConnection,
  task: SourceNoting,
  onBlock: OnBlock,
): Promise<void> {
  const notes = writerFor(task, onBlock);
  const decoder = new RowDecoder({ ...task.read, rowHash: null });
  const { batch } = decoder;
  const noteBatch = () => {
    notes.add({ ...describeRows(task, task.read.columns, batch.columns, batch.rows), chunk: task.chunk });
    batch.clear();
  };
  for await (const packets of readRowPackets(connection, task.sql)) {
    decoder.decode(packets);
    if (batch.isFull) noteBatch();
    if (task.pacer) await pace(task.pacer, packets.starts.length, connection);
  }
  noteBatch();
  notes.flush();
}

export async function noteLakeRows(
  store: Store,
  task: LakeNoting,
  onBlock: OnBlock,
  signal?: AbortSignal,
): Promise<void> {
  const notes = writerFor(task, onBlock);
  const { file, digestFile, keyIds } = task;
  const stored = digestFile && keyIds ? await readDigests(store, digestFile, file.rows) : undefined;
  const recipe = digestRecipeOf(task);
  const fields = stored ? recipe.sent.filter(({ id }) => keyIds?.includes(id) || task.keptIds.includes(id)) : undefined;
  for await (const { start, batch, rows } of readLiveRows(store, file, fields ?? fieldsToDigest(recipe))) {
    signal?.throwIfAborted();
    const described = fields
      ? describeRows(task, fields, batch.columns, batch.rows, stored?.subarray(start * 2, (start + batch.rows) * 2))
      : describeRows(task, task.read.columns, asSent(recipe, batch), batch.rows);
    notes.add({ ...described, rows, chunk: -1 });
  }
  notes.flush();
}

export function digestRecipeOf({ read: { columns }, hash }: Pick<Noting, 'read' | 'hash'>): DigestRecipe {
  return { sent: hash ? columns.slice(0, -1) : columns, hash };
}

function writerFor({ shares, keyIds }: Noting, onBlock: OnBlock): NoteWriter {
  return new NoteWriter(shares, keyIds ? 2 ** 30 : NAMING_BYTES, onBlock);
}

function describeRows(
  { keyIds, keptIds, laterColumns }: Noting,
  fields: readonly LakeField[],
  values: readonly ColumnValues[],
  rows: number,
  knownDigests?: Int32Array,
): Pick<RowsToNote, 'digests' | 'identities' | 'kept'> {
  const all = fields.map(({ type }, index) => ({ values: values[index] as ColumnValues, width: valueWidth(type) }));
  const columns = laterColumns ? withoutLater(all, fields, rows, laterColumns) : all;
  const pick = (ids: readonly number[]) =>
    ids.map((id) => columns[fields.findIndex((field) => field.id === id)] as SizedColumn);
  const digests = knownDigests ?? digestRows(columns, rows);
  return { digests, identities: keyIds ? digestRows(pick(keyIds), rows) : digests, kept: pick(keptIds) };
}

/** The columns with NULL wherever the row may have been copied before the column was added. */
function withoutLater(
  columns: readonly SizedColumn[],
  fields: readonly LakeField[],
  rows: number,
  { cursorId, addedAfter }: LaterColumns,
): readonly SizedColumn[] {
  const cursorAt = fields.findIndex(({ id }) => id === cursorId);
  const cursor = fields[cursorAt];
  if (!cursor || addedAfter.size === 0) return columns;
  const [cells = []] = rowsOf(
    { rows, columns: [(columns[cursorAt] as SizedColumn).values] },
    layoutsOf([cursor]),
  ).columns;
  return columns.map((column, index) => {
    const limit = addedAfter.get((fields[index] as LakeField).id);
    if (limit === undefined) return column;
    const values = new ColumnValues();
    values.reserveRows(rows);
    const filled: number[] = [];
    for (const [row, cell] of cells.entries()) {
      if (column.values.isPresent[row] && (ordinalOfCell(cursor.type, cell) ?? limit) > limit) filled.push(row);
      else values.setNull(row);
    }
    appendValues(values, column.values, valueOffsets(column.values, column.width, rows), Int32Array.from(filled));
    return { values, width: column.width };
  });
}
