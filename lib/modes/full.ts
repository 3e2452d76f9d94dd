import { planChunks } from '../chunking/plan-chunks.js';
import { PROPERTY } from '../model/lake-table.js';
import type { FullPlan } from '../model/plan.js';
import { erasedUntilNextSync } from './erasure.js';
import type { Mode } from './mode.js';
import { SAME_ROWS } from './mode.js';

/** Reads every row, and replaces the table's. */
export const full: Mode<FullPlan> = {
  kind: 'full',
  keepsHistory: false,
  rewritesTable: true,
  needsCompaction: false,
  catchesUpAfterResume: false,

  stateProperties: [PROPERTY.fullRun],
  stateFiles: () => [],
  fileSets: null,
  liveBoundary: null,
  upkeep: null,

  async plan({ connection, table, settings, filter, connections }) {
    const chunkPlan = await planChunks(connection, { table, settings, scope: { filter }, connections });
    return { mode: { kind: 'full' }, chunkPlan };
  },
  hasWork: () => true,
  keptChunks: () => [],
  fixedColumn: () => undefined,
  resumeKey: () => [],
  change: async ({ plan, chunks }) => ({
    fields: plan.columns,
    add: chunks.flatMap(({ dataFiles }) => dataFiles),
    remove: 'all',
    properties: { [PROPERTY.fullRun]: plan.runId },
  }),

  relocated: async () => ({}),
  erased: async (values) => erasedUntilNextSync(values),

  describe: () => [],
  check: () => [],
  verification: () => SAME_ROWS,
};
