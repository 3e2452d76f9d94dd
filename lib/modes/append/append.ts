import { PROPERTY } from '../../model/lake-table.js';
import type { SourceTable } from '../../model/source-table.js';
import { appendCursorWarnings, chooseCursor } from '../cursor/cursor.js';
import { syncedRows } from '../cursor/cursor-probe.js';
import type { Extras, Mode, Properties, Verification } from '../mode.js';
import { appendErased } from './erasure.js';
import { planAppend } from './plan.js';
import { appendChange } from './publish.js';
import { laterColumnsOf } from './schema.js';
import type { AppendPlan, AppendState } from './state.js';
import { appendProperties, appendStateOf } from './state.js';

/** Adds the rows that a cursor shows to be new, and keeps those that the source has purged. */
export const append: Mode<AppendPlan> = {
  kind: 'append',
  keepsHistory: true,
  rewritesTable: false,
  needsCompaction: true,
  catchesUpAfterResume: true,

  stateProperties: [PROPERTY.appendCursor, PROPERTY.appendWatermark, PROPERTY.appendState],
  stateFiles: (properties) => [appendStateOf(properties)?.window?.file ?? []].flat(),
  fileSets: null,
  liveBoundary: appendStateOf,
  upkeep: null,

  plan: planAppend,
  hasWork: (_, chunks) => chunks.length > 0,
  keptChunks: () => [],
  fixedColumn: ({ cursor }) => cursor,
  resumeKey: ({ cursorId, identityIds, restarts, previous }) => [
    cursorId,
    identityIds,
    restarts,
    previous?.watermark,
    previous?.overhang?.above,
  ],
  change: appendChange,

  async relocated(_, { metadata }, locationOf) {
    const state = appendStateOf(metadata.properties);
    return state?.window
      ? appendProperties({ ...state, window: { ...state.window, file: locationOf(state.window.file) } })
      : {};
  },
  erased: appendErased,

  describe: ({ cursor, previous, next }) => [
    ['watermark', `${cursor}: ${previous?.watermark ?? 'none'} -> ${next.watermark ?? 'none'}`],
    [
      'reads',
      previous?.floor ? `${cursor} from ${previous.floor}; rows that the lake has are not added again` : 'every row',
    ],
  ],
  check: (table, columns, settings) => appendCursorWarnings(table, chooseCursor(table, columns, settings)),
  verification,
};

function verification(table: SourceTable, properties: Properties): Verification {
  const state = appendStateOf(properties);
  return {
    filter: state && syncedRows(table, state),
    watermark: state?.watermark ?? null,
    extras: (keyIds) => extrasOf(state, keyIds),
    filledIds: state?.fieldIds,
    // Without its file the window is rebuilt from the table, so a row that a repair has added does not arrive again.
    repairedState: () => (state ? appendProperties({ ...state, window: null }) : {}),
    laterColumns: state && laterColumnsOf(state),
    warnings: restartWarnings(state),
  };
}

function extrasOf(state: AppendState | undefined, keyIds: readonly number[] | undefined): Extras {
  if (state?.recopied) return 'none';
  // The rows from before a key column was added all hold NULL there.
  const isKeyUnique = !state?.restarted && keyIds?.every((id) => state?.addedAfter[id] === undefined);
  return isKeyUnique ? 'keys' : 'copies';
}

function restartWarnings(state: AppendState | undefined): string[] {
  if (state?.recopied) return ['it was synced with --history restart, so a row that is there twice is no difference'];
  return state?.restarted ? ['its ids have started again, so a key that is there with two rows is no difference'] : [];
}
