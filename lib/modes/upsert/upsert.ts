import { PROPERTY } from '../../model/lake-table.js';
import { unindexedCursorWarnings } from '../cursor/cursor.js';
import { syncedRows } from '../cursor/cursor-probe.js';
import { newValuesWarning, refuseErasedGuide } from '../erasure.js';
import { type Mode, SAME_ROWS } from '../mode.js';
import { chooseGuides, planUpsert, SEES_NO_DELETES } from './plan.js';
import { upsertChange } from './publish.js';
import { type UpsertPlan, upsertProperties, upsertStateOf } from './state.js';

/** Replaces the rows that a cursor shows to have changed, and keeps those that the source has purged. */
export const upsert: Mode<UpsertPlan> = {
  kind: 'upsert',
  keepsHistory: true,
  rewritesTable: false,
  needsCompaction: true,
  catchesUpAfterResume: true,

  stateProperties: [PROPERTY.upsertState],
  stateFiles: () => [],
  fileSets: null,
  // A row that has changed since the last run would be on both sides of it.
  liveBoundary: null,
  upkeep: null,

  plan: planUpsert,
  hasWork: (_, chunks) => chunks.length > 0,
  keptChunks: () => [],
  // A row that moves between chunks has moved its cursor too, so the next run reads it.
  fixedColumn: ({ next }) => next.cursor,
  resumeKey: ({ next, previous, keepsRows, writeMode }) => [
    next.cursorId,
    next.keyIds,
    previous?.watermark,
    keepsRows,
    writeMode,
  ],
  change: upsertChange,

  relocated: async () => ({}),
  async erased(values) {
    const state = upsertStateOf(values.table.metadata.properties);
    refuseErasedGuide(values, [state?.cursorId, ...(state?.keyIds ?? [])]);
    const returning = 'a row that the source still has comes back when it changes, or if it is in the look-back window';
    return { warnings: values.fields.length > 0 ? newValuesWarning(values) : [returning] };
  },

  describe: ({ previous, next, writeMode }) => [
    ['watermark', `${next.cursor}: ${previous?.watermark ?? 'none'} -> ${next.watermark ?? 'none'}`],
    ['reads', previous?.floor ? `${next.cursor} from ${previous.floor}; it sees no deletes` : 'every row'],
    ['writes', writeMode],
  ],
  check: (table, columns, settings) => [
    ...unindexedCursorWarnings(table, chooseGuides(table, columns, settings).cursor),
    SEES_NO_DELETES,
  ],
  verification(table, properties) {
    const state = upsertStateOf(properties);
    return {
      ...SAME_ROWS,
      filter: state && syncedRows(table, state),
      watermark: state?.watermark ?? null,
      extras: (keyIds) => (keyIds ? 'keys' : 'copies'),
      filledIds: state?.fieldIds,
      // The source may return to the rows that the digest stands for, which the lake no longer holds.
      repairedState: () => (state ? upsertProperties({ ...state, windowDigest: null }) : {}),
    };
  },
};
