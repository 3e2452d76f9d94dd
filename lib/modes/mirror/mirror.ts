import { PROPERTY } from '../../model/lake-table.js';
import { primaryKeyIds } from '../../schema/columns.js';
import { erasedUntilNextSync } from '../erasure.js';
import type { Mode } from '../mode.js';
import { SAME_ROWS } from '../mode.js';
import { keepDigests, planRowHashing } from './digests.js';
import { chunkFileSets } from './file-sets.js';
import { mirrorChange } from './publish.js';
import { COMPARES_CHUNKS, planRowsOrChunks, rowsChange, stateAfterRows } from './rows.js';
import { type MirrorPlan, relocateMirrorState } from './state.js';

/** Replaces the chunks whose fingerprints differ from the last run's, or else the rows that differ from the lake's. */
export const mirror: Mode<MirrorPlan> = {
  kind: 'mirror',
  keepsHistory: false,
  rewritesTable: false,
  needsCompaction: true,
  catchesUpAfterResume: false,

  stateProperties: [PROPERTY.mirrorState, PROPERTY.mirrorRun, PROPERTY.mirrorHashing],
  stateFiles: (properties) => [properties[PROPERTY.mirrorState] ?? []].flat(),
  fileSets: chunkFileSets,
  liveBoundary: null,
  upkeep: keepDigests,

  async plan(request) {
    const decision = await planRowsOrChunks(request);
    const hashing = await planRowHashing(request, decision.mode.rows !== undefined);
    return hashing ? { ...decision, mode: { ...decision.mode, hashing } } : decision;
  },
  hasWork: ({ rows }, chunks) => chunks.length > 0 || Boolean(rows?.gone || rows?.clearsDeletes),
  keptChunks: ({ ranges, rows }) =>
    rows ? [rows.keptRows] : ranges.flatMap((range) => (typeof range === 'number' ? [] : range.rows)),
  fixedColumn: () => undefined,
  // Planning can tell which of the finished chunks have changed since.
  resumeKey: () => null,
  async change(publication, plan) {
    const change = await (plan.rows ? rowsChange(publication, plan.rows) : mirrorChange(publication, plan));
    const hashing = plan.hashing && JSON.stringify(plan.hashing);
    return { ...change, properties: { ...change.properties, [PROPERTY.mirrorHashing]: hashing } };
  },

  relocated: relocateMirrorState,
  // The chunks' bounds are keys of rows.
  erased: async (values) => erasedUntilNextSync(values, [PROPERTY.mirrorState]),

  describe: ({ rows }) =>
    rows
      ? [
          ['reads', "the rows whose hashes differ from the lake's"],
          ['writes', rows.writeMode],
        ]
      : [],
  check: (table, columns, { writeMode }) =>
    writeMode === 'merge-on-read' && !primaryKeyIds(table, columns) ? [COMPARES_CHUNKS] : [],
  verification: () => ({ ...SAME_ROWS, repairedState: stateAfterRows }),
};
