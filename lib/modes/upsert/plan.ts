import { NO_CHUNKS } from '../../chunking/plan-chunks.js';
import { fetchKeys } from '../../engines/node/fetch-rows.js';
import { withDeletes } from '../../lake/deletes/delete-files.js';
import { keysAmong, mayHoldKeys } from '../../lake/deletes/find-rows.js';
import { KeySet } from '../../lake/deletes/key-set.js';
import { hasFiles, listFiles } from '../../lake/scan.js';
import { type LakeTable, shapeOf } from '../../lake/table.js';
import { digestOf } from '../../model/digest.js';
import { UsageError } from '../../model/errors.js';
import { type LakeField, type LakeTableShape, PROPERTY } from '../../model/lake-table.js';
import type { ModeSettings } from '../../model/settings.js';
import type { SourceTable } from '../../model/source-table.js';
import { findColumn } from '../../schema/columns.js';
import { isBelow } from '../../schema/ordinals.js';
import { twoCodedPart } from '../../source/sql/key-charsets.js';
import { allOf } from '../../source/sql/keys.js';
import { appendStateOf } from '../append/state.js';
import { type Cursor, chooseCursor, unindexedCursorWarnings } from '../cursor/cursor.js';
import { windowSql } from '../cursor/cursor-probe.js';
import { type CursorProgress, CursorWindow, isSameWindow } from '../cursor/cursor-window.js';
import { chooseHistory, databaseReasons, type ReasonToAsk } from '../history.js';
import { besideHistory, droppedColumnWarnings, expressionReasons, typeReason } from '../history-fields.js';
import type { ModeDecision, ModeRequest } from '../mode.js';
import { type UpsertPlan, type UpsertState, upsertStateOf } from './state.js';

export const SEES_NO_DELETES =
  'upsert sees no deletes: a row that leaves the source stays in the lake; cdc and mirror follow them';

/** What an upsert goes by. */
interface Guides<Field extends LakeField = LakeField> {
  readonly cursor: Cursor;
  readonly key: readonly Field[];
}

interface Start {
  /** The lake table, if it has rows that stay. */
  readonly kept?: LakeTable;
  readonly previous?: UpsertState;
  readonly recopied?: string;
  readonly dropsHistory?: boolean;
}

/** Fixes the new watermark, and plans to read from the old window's floor. Publishing replaces those rows by key. */
export async function planUpsert(request: ModeRequest): Promise<ModeDecision<UpsertPlan>> {
  const { table, settings, filter } = request;
  const { cursor, key } = chooseGuides(table, request.columns, settings.mode);
  const { kept, previous = null, recopied, dropsHistory } = await startOf(request, { cursor, key });
  const columns = kept ? besideHistory(request.columns, shapeOf(kept)) : request.columns;
  const window = await CursorWindow.of(request, cursor);
  const { next, warnings } = await advance(window, previous, filter);

  const isIdle = isSameWindow(previous, next);
  const read = windowSql(cursor, previous?.floor ?? null, next.watermark);
  const expected = previous && !isIdle ? await window.fingerprintOf(allOf([read, filter])) : null;
  const departed = kept && filter && !isIdle ? await departedKeys(request, kept, key, read) : new KeySet(key);
  const chunkPlan = isIdle ? NO_CHUNKS : await window.planChunks(previous, next.watermark);
  warnings.push(...chunkPlan.warnings, ...unindexedCursorWarnings(table, cursor));
  if (kept && previous) warnings.push(...droppedColumnWarnings(columns, shapeOf(kept), previous));
  if (!previous) warnings.push(SEES_NO_DELETES);
  const idsOf = (fields: readonly LakeField[]) => fields.map(({ id }) => id);
  return {
    mode: {
      kind: 'upsert',
      writeMode: settings.mode.writeMode ?? 'merge-on-read',
      cursorKind: cursor.kind,
      previous,
      next: {
        ...next,
        cursor: cursor.column.name,
        cursorId: cursor.field.id,
        keyIds: idsOf(key),
        fieldIds: idsOf(columns),
      },
      keepsRows: kept !== undefined,
      departed: departed.toJSON(),
      expected,
    },
    columns,
    rowHash: expected ? window.rowHash : undefined,
    dropsHistory,
    recopied,
    chunkPlan: { ...chunkPlan, warnings },
  };
}

export function chooseGuides<Field extends LakeField>(
  table: SourceTable,
  fields: readonly Field[],
  mode: ModeSettings,
): Guides<Field> {
  if (!mode.cursor || !findColumn(table, mode.cursor, 'to use as a cursor')) {
    throw new UsageError(
      `${table.name} has no cursor for upsert to follow; set cursor (or --cursor) to a column that grows whenever a row changes, such as updated_at`,
    );
  }
  const key = rowKeyOf(table, fields);
  const keyColumns = table.columns.filter(({ name }) => key?.some(({ sourceName }) => sourceName === name));
  const ambiguous = twoCodedPart(keyColumns, fields);
  if (ambiguous) {
    throw new UsageError(`upsert could take two rows of ${table.name} for one, since its key has ${ambiguous}`);
  }
  if (key) return { cursor: chooseCursor(table, fields, mode), key };
  if (table.maskedKey) {
    throw new UsageError(
      `${table.name}.${table.maskedKey} is masked and in the table's key, so upsert could take two rows for one; leave it unmasked, or set mode to mirror`,
    );
  }
  throw new UsageError(
    `${table.name} has no key by which upsert could replace its rows; copy all of a primary key, or of a unique index on NOT NULL columns, or set mode to mirror`,
  );
}

/** The primary key, else a unique index that allows no NULL. All of it must be among the fields. */
function rowKeyOf<Field extends LakeField>(table: SourceTable, fields: readonly Field[]): Field[] | undefined {
  const fieldOf = (name: string) =>
    table.columns.some((column) => column.name === name && !column.nullable)
      ? fields.find(({ sourceName }) => sourceName === name)
      : undefined;
  return table.indexes
    .filter(({ unique, parts }) => unique && parts.length > 0)
    .toSorted((a, b) => Number(b.primary) - Number(a.primary))
    .map(({ parts }) => parts.map(({ column }) => fieldOf(column)))
    .find((key): key is Field[] => !key.includes(undefined));
}

/** What the run builds on. Throws if that is for the user to say. */
async function startOf(request: ModeRequest, guides: Guides): Promise<Start> {
  const { lake, existing, history } = request;
  if (!existing) return {};
  const shape = shapeOf(existing);
  const reasons = reasonsToAsk(request, shape, guides);
  const state = upsertStateOf(shape.properties);
  const recopied = reasons[0]?.problem ?? reasonToRecopy(request, shape, state, guides);
  if (!(await hasFiles(lake.store, existing))) return recopied ? {} : { kept: existing, previous: state };
  if (chooseHistory(reasons, history) === 'drop') return { recopied, dropsHistory: true };
  return recopied ? { kept: existing, recopied } : { kept: existing, previous: state };
}

function reasonsToAsk({ columns, connection }: ModeRequest, table: LakeTableShape, { key }: Guides): ReasonToAsk[] {
  const reasons = columns.flatMap((column) => typeReason(table, column) ?? []);
  reasons.push(
    ...expressionReasons(
      table,
      columns,
      key.map(({ id }) => id),
    ),
  );
  const added = key.find(({ id }) => id > table.lastFieldId);
  if (added) {
    const problem = `the lake's rows have no values of ${JSON.stringify(added.sourceName)}, which is in the key`;
    reasons.push({ problem, choices: ['drop'] });
  }
  if (appendStateOf(table.properties)?.restarted) {
    const problem = "its ids have started again, so upsert would replace the lake's older rows with the same ids";
    reasons.push({ problem, remedy: 'set mode to append', choices: ['keep', 'drop'] });
  }
  return [...reasons, ...databaseReasons(table, connection.source.database, ['keep', 'drop'])];
}

/** Every row is then read, and replaces the lake's. Those that the source has purged stay. */
function reasonToRecopy(
  { columns, selection }: ModeRequest,
  { properties }: LakeTableShape,
  state: UpsertState | undefined,
  { cursor, key }: Guides,
): string | undefined {
  const mode = properties[PROPERTY.mode];
  if (!state) return mode === 'upsert' ? 'its sync state was removed or damaged' : `its mode was ${mode}`;
  if (state.cursorId !== cursor.field.id) return `its cursor was ${JSON.stringify(state.cursor)}`;
  if (state.keyIds.join() !== key.map(({ id }) => id).join()) return 'its key has changed';
  if (properties[PROPERTY.selection] !== selection) return 'the settings that choose its rows or values have changed';
  const added = columns.find(({ id }) => !state.fieldIds.includes(id));
  return added && `column ${JSON.stringify(added.sourceName)} was added`;
}

async function advance(
  window: CursorWindow,
  previous: CursorProgress | null,
  filter: string | undefined,
): Promise<{ next: CursorProgress; warnings: string[] }> {
  const { cursor, extent } = window;
  // With a filter, the stored digest is of two windows, so one alone cannot show that nothing has changed.
  const { next, warnings } = await window.advance(filter && previous ? { ...previous, windowDigest: null } : previous);
  if (cursor.kind === 'id' && extent && isBelow('id', extent.highest, next.floor)) {
    warnings.push(
      `${cursor.column.name} now ends at ${extent.highest}, below the ${next.floor} from which rows are read; if it has started again, sync once with --mode full --history drop`,
    );
  }
  if (!filter) return { next, warnings };
  // An old row that leaves the filter enters only the unfiltered window.
  const unfiltered = await window.digestOf(windowSql(cursor, next.floor, next.watermark));
  return { next: { ...next, windowDigest: digestOf([next.windowDigest, unfiltered]) }, warnings };
}

/** Only the keys that the lake has go into the plan, since a filter may leave out most of a table. */
async function departedKeys(
  { connection, table, settings, filter, lake, comparing }: ModeRequest,
  kept: LakeTable,
  key: ModeRequest['columns'],
  read: string,
): Promise<KeySet> {
  const source = { ...table, invalidDates: settings.invalidDates };
  const where = allOf([read, `(${filter}) IS NOT TRUE`]);
  const outside = await fetchKeys(connection, source, key, where, comparing.throttle.pacer);
  const files = (await listFiles(lake.store, kept)).filter(mayHoldKeys(outside));
  return keysAmong(lake.store, await withDeletes(lake.store, files), outside);
}
