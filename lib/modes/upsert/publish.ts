import type { DataFile } from '../../lake/data-file.js';
import { withDeletes } from '../../lake/deletes/delete-files.js';
import { findRows, mayHold } from '../../lake/deletes/find-rows.js';
import { KeySet } from '../../lake/deletes/key-set.js';
import { type RowTarget, replaceRows, withoutRows } from '../../lake/deletes/replace-rows.js';
import { readLiveBatches } from '../../lake/live-batches.js';
import { hasFiles, listFiles } from '../../lake/scan.js';
import { shapeOf } from '../../lake/table.js';
import { isSameFingerprint } from '../../model/copy.js';
import type { LakeField } from '../../model/lake-table.js';
import { type BoundsFilter, readBatches } from '../../parquet/read-batches.js';
import { ordinalOf, ordinalOfCell } from '../../schema/ordinals.js';
import { withHistoryFields } from '../history-fields.js';
import { changedMeanwhile, hasStoredState, type ModeChange, type Publication } from '../mode.js';
import { type UpsertPlan, type UpsertState, upsertProperties } from './state.js';

// Leaving out the rows that have not changed only saves writing them again, so it stops at these limits.
const MAX_KNOWN_BYTES = 64 * 1024 ** 2;
const KNOWN_ROWS_PER_STAGED_ROW = 20;

/** Replaces the lake's rows with the staged ones. An older read must not replace a newer, so one of two runs fails. */
export async function upsertChange(publication: Publication, mode: UpsertPlan): Promise<ModeChange> {
  const { lake, plan, base, chunks, isStateAsPlanned } = publication;
  const staged = chunks.flatMap(({ dataFiles }) => dataFiles);
  const state = { ...stateAfter(publication, mode), mayRepeatKeys: mayRepeatKeys(publication, mode) };
  const properties = upsertProperties(state);
  const isAsPlanned = mode.keepsRows
    ? base?.metadata['table-uuid'] === plan.lakeUuid
    : plan.dropsHistory || !base || !(await hasFiles(lake.store, base));
  if (base && isAsPlanned && mode.previous && state.windowDigest !== null && hasStoredState(publication, properties)) {
    return { fields: withHistoryFields(plan.columns, shapeOf(base)), add: [], remove: new Set(), properties };
  }
  if (!isStateAsPlanned || !isAsPlanned) throw changedMeanwhile(plan, 'the sync state');
  if (!base || !mode.keepsRows) {
    return { fields: plan.columns, add: staged, remove: plan.dropsHistory ? 'all' : new Set(), properties };
  }

  const fields = withHistoryFields(plan.columns, shapeOf(base));
  const target = { ...plan, lake, base, writeMode: mode.writeMode };
  const departed = KeySet.from(
    mode.next.keyIds.map((id) => fieldOf(fields, id)),
    mode.departed,
  );
  const rows = await withoutUnchangedRows(target, mode, staged, departed);
  return { ...(await replaceRows({ ...target, columns: fields }, departed, rows)), fields, properties };
}

/** A row may have been read in a state that it has left again by now, with the window's digest as it was before. */
function stateAfter({ chunks }: Publication, { previous, next, expected, cursorKind }: UpsertPlan): UpsertState {
  // A copy of every row is not hashed. A DATE stays the same for long enough that a row can change and change back.
  if (!previous && cursorKind === 'date') return { ...next, windowDigest: null };
  const rows = chunks.reduce((sum, chunk) => sum + chunk.rows, 0);
  const hashSum = String(chunks.reduce((sum, chunk) => sum + BigInt(chunk.hashSum ?? 0), 0n));
  return !expected || isSameFingerprint(expected, { rows, hashSum }) ? next : { ...next, windowDigest: null };
}

/** A first copy is published as it was read, so a row that moved from one chunk into another may be there twice. */
function mayRepeatKeys({ plan, chunks }: Publication, { keepsRows, previous, next }: UpsertPlan): true | undefined {
  if (chunks.length === 0) return previous?.mayRepeatKeys;
  const isInKey = (name: string) => next.keyIds.some((id) => fieldOf(plan.columns, id).sourceName === name);
  return (!keepsRows && chunks.length > 1 && !plan.key?.columns.every(isInKey)) || undefined;
}

/** Most of the look-back window was read by the last run too. */
async function withoutUnchangedRows(
  target: RowTarget,
  mode: UpsertPlan,
  staged: readonly DataFile[],
  departed: KeySet,
): Promise<readonly DataFile[]> {
  const { lake, columns } = target;
  // To replace a row that has not changed is what takes its older twin out.
  if (!mode.previous || mode.previous.mayRepeatKeys || staged.length === 0) return staged;
  const stagedRows = staged.reduce((sum, file) => sum + file.rows, 0);
  const known = await knownRows(target, mode, stagedRows * KNOWN_ROWS_PER_STAGED_ROW);
  if (known.size === 0) return staged;
  // A row that has come back since the plan was made is taken out of the lake, and so must be added.
  const whole = staged.map((file) => ({ ...file, deletedPositions: [] }));
  const returned = await findRows(lake.store, whole, departed);
  const unchanged = new Map<string, number[]>();
  for (const { location } of staged) {
    const [positions, needed]: [number[], Set<number>] = [[], new Set(returned.get(location))];
    for await (const { start, batch } of readBatches(lake.store, location, columns)) {
      for (const row of known.matches(batch)) if (!needed.has(start + row)) positions.push(start + row);
    }
    unchanged.set(location, positions);
  }
  return withoutRows(target, staged, unchanged);
}

/** Whole rows of the lake, from the newest pages that reach into the window. */
async function knownRows({ lake, base, columns }: RowTarget, mode: UpsertPlan, maxRows: number): Promise<KeySet> {
  const cursor = fieldOf(columns, mode.next.cursorId);
  const floor = mode.previous?.floor == null ? undefined : ordinalOf(mode.cursorKind, mode.previous.floor);
  const inWindow: BoundsFilter = {
    field: cursor,
    mayMatch: (_, upper) => floor === undefined || (ordinalOfCell(cursor.type, upper) ?? floor) >= floor,
  };
  const known = new KeySet(columns);
  for (const listed of (await listFiles(lake.store, base)).filter((file) => mayHold(file, inWindow)).reverse()) {
    for (const file of await withDeletes(lake.store, [listed])) {
      for await (const batch of readLiveBatches(lake.store, file, columns, [inWindow])) {
        known.addBatch(batch);
        if (known.size >= maxRows || known.bytes >= MAX_KNOWN_BYTES) return known;
      }
    }
  }
  return known;
}

function fieldOf(fields: readonly LakeField[], id: number): LakeField {
  return fields.find((field) => field.id === id) as LakeField;
}
