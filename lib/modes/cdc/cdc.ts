import { KeySet } from '../../lake/deletes/key-set.js';
import { replaceRows } from '../../lake/deletes/replace-rows.js';
import { MillraceError } from '../../model/errors.js';
import { PROPERTY } from '../../model/lake-table.js';
import { isSameColumn } from '../../schema/columns.js';
import { formatPosition } from '../../source/binlog/position.js';
import { replaceChangedRows } from '../changed-rows.js';
import { newValuesWarning, refuseErasedGuide } from '../erasure.js';
import { changedMeanwhile, hasStoredState, type Mode, type ModeChange, type Publication, SAME_ROWS } from '../mode.js';
import { changedSince } from './changed-since.js';
import { followLog } from './follow.js';
import { type KeyPart, keyParts } from './lake-keys.js';
import { checkCdc, planCdc } from './plan.js';
import { type CdcPlan, cdcStateOf, pickedColumns } from './state.js';

/** Takes the keys of changed rows from the binary log, and replaces those rows with what the source has now. */
export const cdc: Mode<CdcPlan> = {
  kind: 'cdc',
  keepsHistory: false,
  rewritesTable: false,
  needsCompaction: true,
  catchesUpAfterResume: true,

  stateProperties: [PROPERTY.cdcState],
  stateFiles: () => [],
  fileSets: null,
  liveBoundary: null,
  upkeep: null,
  log: {
    follow: followLog,
    check: checkCdc,
    progress: ({ to, asOf, isPart = false }) => to && { asOf: asOf ?? to.asOf, isPart },
    asOf: (properties) => cdcStateOf(properties)?.asOf,
  },

  plan: planCdc,
  hasWork: ({ to, replaced, rows }, chunks) =>
    to === undefined || (replaced ?? rows) !== undefined || chunks.length > 0,
  keptChunks: ({ rows }) => (rows ? [rows.keptRows] : []),
  // A row that moves between two chunks during a copy is in the log, so the next run mends it.
  fixedColumn: () => undefined,
  resumeKey: ({ from, rows, recipe }) => (from || rows ? null : [recipe]),
  change: cdcChange,

  relocated: async () => ({}),
  async erased(values) {
    refuseErasedGuide(values, cdcStateOf(values.table.metadata.properties)?.guideIds ?? []);
    const returning = 'a row that the source still has comes back when it changes, or if the table is copied again';
    return { warnings: values.fields.length > 0 ? newValuesWarning(values) : [returning] };
  },

  describe: ({ from, cascades }) => [
    ['log', from ? `its changes since ${formatPosition(from.position)} are read` : 'followed from this run on'],
    ...cascades.map(({ columns, parent }): [string, string] => [
      'cascade',
      `from ${parent.table}, by ${columns.join(', ')}`,
    ]),
  ],
  check: () => [],
  verification(_, properties) {
    const state = cdcStateOf(properties);
    return state ? { ...SAME_ROWS, changedSince: (subject) => changedSince(state, subject) } : SAME_ROWS;
  },
};

async function cdcChange(publication: Publication, mode: CdcPlan): Promise<ModeChange> {
  const { lake, plan, base, isStateAsPlanned, chunks } = publication;
  const { from, to, replaced, writeMode } = mode;
  if (!to) throw new MillraceError('it has no place in the binary log, so nothing was published');
  const guides = [
    ...pickedColumns(mode.source).map(({ name }) => name),
    ...mode.cascades.flatMap(({ columns }) => columns),
  ];
  const guideIds = plan.columns.flatMap(({ id, sourceName }) =>
    guides.some((name) => isSameColumn(name, sourceName)) ? id : [],
  );
  const state = { fields: plan.columns, properties: { [PROPERTY.cdcState]: JSON.stringify({ ...to, guideIds }) } };
  const noRowChange = { ...state, add: [], remove: new Set<string>() };
  if ((from || mode.rows) && hasStoredState(publication, state.properties)) return noRowChange;
  if (mode.rows) return { ...state, ...(await replaceChangedRows(publication, mode.rows, writeMode)) };
  const rows = chunks.flatMap(({ dataFiles }) => dataFiles);
  if (!from && replaced === undefined) return { ...state, add: rows, remove: 'all' };
  // An older snapshot's rows must not take the place of a newer one's.
  if (!base || !isStateAsPlanned) throw changedMeanwhile(plan, 'the sync state');
  // With copy-on-write, even an idle table must lose the delete files that it still has.
  if (replaced === undefined && writeMode === 'merge-on-read') return noRowChange;
  const keyFields = (keyParts(pickedColumns(mode.source), plan.columns) as KeyPart[]).map(({ field }) => field);
  return {
    ...state,
    ...(await replaceRows({ ...plan, lake, base, writeMode }, KeySet.from(keyFields, replaced ?? ''), rows)),
  };
}
