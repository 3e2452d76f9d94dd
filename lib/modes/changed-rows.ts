// Finds the rows in which a lake table differs from its source, from keys and hashes alone. It relies on no sync
// state, so it works on a table that any mode has filled, and whatever another engine has done to it.

import { type ChunkPlan, planChunks } from '../chunking/plan-chunks.js';
import { readPlanOf } from '../chunking/plan-read.js';
import { withNotedTable } from '../engines/node/compare/compare.js';
import type { Suspects } from '../engines/node/compare/notes.js';
import { withValueHash } from '../engines/node/compare/value-hash.js';
import { KeySet } from '../lake/deletes/key-set.js';
import { type RowChange, replaceRows } from '../lake/deletes/replace-rows.js';
import { bytesIn } from '../lake/layout/file-groups.js';
import { hasFiles, hasOpaqueFiles, liveRows, type ScannedFile, scanTable } from '../lake/scan.js';
import { type LakeTable, shapeOf } from '../lake/table.js';
import type { LakeField } from '../model/lake-table.js';
import type { WriteMode } from '../model/settings.js';
import { formatCount } from '../model/units.js';
import { primaryKeyIds } from '../schema/columns.js';
import { withChangedExpression } from '../schema/expressions.js';
import { whyKeysAreUnfindable } from '../source/sql/key-charsets.js';
import { allOf } from '../source/sql/keys.js';
import { lakeKeyConditions } from '../source/sql/lake-keys.js';
import { changedMeanwhile, type ModeRequest, type Publication } from './mode.js';
import { stateFolderOf } from './state-files.js';

/** Their conditions go into a plan, which is held in memory. */
export const MAX_CHANGED_KEYS = 500_000;
/** Past this share of a table, fetching rows by key and deleting them one by one takes longer than a copy. */
const COPY_SHARE = 0.5;
/** So few are quick to replace, whatever their share. */
const FEW_KEYS = 100;

/** What a plan carries from the comparison to the commit. */
export interface ChangedRows {
  readonly keyIds: readonly number[];
  /** The keys that only the lake has, as `KeySet` spells them. */
  readonly gone: string;
  readonly keptRows: number;
}

/** `chunkPlan` fetches the rows that differ. `copy` says why a comparison will not do. */
export type RowsOrCopy = { readonly rows: ChangedRows; readonly chunkPlan: ChunkPlan } | { readonly copy: string };

/** Each of the source's chunks is compared at its own instant. What changes meanwhile is for the next run to find. */
export async function planChangedRows(request: ModeRequest, existing: LakeTable): Promise<RowsOrCopy> {
  const { connection, table, settings, columns, filter, connections, lake, comparing } = request;
  const keyIds = comparedKeyIds(request);
  if (typeof keyIds === 'string') return { copy: keyIds };
  const obstacle = await obstacleIn(request, existing);
  if (obstacle) return { copy: obstacle };
  const files = await scanTable(lake.store, existing);
  if (isTooLargeToCompare(files, request.comparing.limits))
    return { copy: 'it is too large to be compared row by row in one Lambda invocation' };

  // By the primary key, so that no row can move from a chunk that is still to be read into one that has been.
  const byKey = { ...settings, engine: 'node' as const, splitBy: undefined, strides: undefined };
  const listing = await planChunks(connection, { table, settings: byKey, scope: { filter }, connections });
  const read = readPlanOf({ connection, table, settings: byKey, columns }, listing, { connections });
  const { hash, columns: sent } = await withValueHash(connection, table, read.columns, keyIds);
  const digestFolder = stateFolderOf(existing.location);
  const comparison = { plan: { ...read, columns: sent }, hash, lake, files, keyIds, keptIds: keyIds, digestFolder };
  return withNotedTable({ ...comparing, control: connection }, comparison, async (noted) => {
    const fields = keyFields(columns, keyIds);
    const [changed, gone] = [new KeySet(fields), new KeySet(fields)];
    const limit = Math.min(
      Math.max(COPY_SHARE * Math.max(noted.rowsInSource, noted.rowsInLake), FEW_KEYS),
      MAX_CHANGED_KEYS,
    );
    for await (const suspects of noted.suspects(false)) {
      sortOut(suspects, changed, gone);
      if (changed.size > limit) return { copy: `more than ${formatCount(Math.floor(limit))} of its rows differ` };
    }
    if (changed.hasNulls) return { copy: 'a row that differs has a zero or impossible date in its key' };
    const unfindable = await whyKeysAreUnfindable(connection, table, fields, changed);
    if (unfindable) return { copy: unfindable };
    // The keys that seem gone are asked for too, so that none is deleted which the listing has merely missed.
    const conditions = lakeKeyConditions(table, fields, changed);
    const fetched = changed.size - gone.size;
    const estimatedRows = Math.ceil(fetched / Math.max(conditions.length, 1));
    const chunks = conditions.map((condition, id) => ({ id, where: allOf([condition, filter]), estimatedRows }));
    return {
      rows: { keyIds, gone: gone.toJSON(), keptRows: Math.max(noted.rowsInSource - fetched, 0) },
      chunkPlan: { key: undefined, chunks, estimatedRows: fetched, rowBytes: listing.rowBytes, warnings: [] },
    };
  });
}

/** The fields by which rows are compared and fetched, or why there are none. */
export function comparedKeyIds({ table, columns }: ModeRequest): readonly number[] | string {
  const keyIds = primaryKeyIds(table, columns);
  if (!keyIds) return 'it has no primary key, or not all of it is copied';
  const isComputed = columns.some(({ id, expression }) => expression && keyIds.includes(id));
  return isComputed ? "its key is an expression's result, by which no index finds a row" : keyIds;
}

/** Takes out the rows that are gone, and puts those that were fetched in the place of the lake's. */
export function replaceChangedRows(
  publication: Publication,
  { keyIds, gone }: ChangedRows,
  writeMode: WriteMode,
): Promise<RowChange> {
  const { lake, plan, base, isStateAsPlanned, chunks } = publication;
  // Another run may have read the same rows later than this one.
  if (!base || !isStateAsPlanned || shapeOf(base).uuid !== plan.lakeUuid)
    throw changedMeanwhile(plan, 'the sync state');
  const keys = KeySet.from(keyFields(plan.columns, keyIds), gone);
  return replaceRows(
    { ...plan, lake, base, writeMode, searchesEveryFile: true },
    keys,
    chunks.flatMap(({ dataFiles }) => dataFiles),
  );
}

export function keyFields(columns: readonly LakeField[], keyIds: readonly number[]): LakeField[] {
  return keyIds.map((id) => columns.find((column) => column.id === id) as LakeField);
}

async function obstacleIn({ lake, columns }: ModeRequest, existing: LakeTable): Promise<string | undefined> {
  const shape = shapeOf(existing);
  const { fields } = shape;
  // A column that is no longer copied, or is masked from now on, must leave the files too, since it may be a secret.
  const isSame = fields.length === columns.length && columns.every(({ id }) => fields.some((field) => field.id === id));
  if (!isSame || withChangedExpression(columns, shape).length > 0) return 'its columns have changed';
  if (!(await hasFiles(lake.store, existing))) return 'the lake has none of its rows';
  if (await hasOpaqueFiles(lake.store, existing)) return 'another engine has added files that Millrace cannot read';
  return undefined;
}

export function isTooLargeToCompare(
  files: readonly ScannedFile[],
  limits: ModeRequest['comparing']['limits'],
): boolean {
  const bytes = bytesIn(files);
  return limits !== undefined && (liveRows(files) > limits.rows || bytes > limits.bytes);
}

/** Adds to `changed` every key that is not there once on both sides with the same values. */
function sortOut({ source, lake }: Suspects, changed: KeySet, gone: KeySet): void {
  const unmatched = new Set(source.map(({ digest }) => digest));
  const listed = new KeySet(changed.fields);
  for (const { cells } of source) listed.add(cells);
  for (const { digest, cells } of lake) {
    if (unmatched.delete(digest)) continue;
    changed.add(cells);
    if (!listed.has(cells)) gone.add(cells);
  }
  for (const { digest, cells } of source) if (unmatched.has(digest)) changed.add(cells);
}
