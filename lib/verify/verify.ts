import { planChunks } from '../chunking/plan-chunks.js';
import { type ReadSubject, readPlanOf } from '../chunking/plan-read.js';
import type { Job } from '../config/job.js';
import { findLakeTable, type LakeNaming } from '../lake/find-table.js';
import { scanTable } from '../lake/scan.js';
import { shapeOf } from '../lake/table.js';
import { messageOf, UsageError } from '../model/errors.js';
import { type LakeField, type LakeTableShape, lakeTableName, PROPERTY } from '../model/lake-table.js';
import type { TableSettings } from '../model/settings.js';
import { keyFields } from '../modes/changed-rows.js';
import { SAME_ROWS } from '../modes/mode.js';
import { recordedMode } from '../modes/registry.js';
import { isSameColumn, planColumns, primaryKeyIds } from '../schema/columns.js';
import { withChangedExpression } from '../schema/expressions.js';
import type { SourceConnection } from '../source/connection.js';
import { checkFilter } from '../source/describe.js';
import { allOf } from '../source/sql/keys.js';
import { withoutValues } from '../source/sql/warnings.js';
import { Throttle } from '../source/throttle.js';
import { hiddenColumnWarnings } from '../sync/data-warnings.js';
import { type Run, withRun } from '../sync/plan-run.js';
import { refuseOtherSource, selectionOf } from '../sync/plan-table.js';
import { describeSelected, selectSourceTables } from '../sync/selection.js';
import { compareRows } from './compare-rows.js';
import { DifferingKeys, withRepair } from './repair.js';
import type { DifferenceKind, Verdict } from './verdict.js';

export interface VerifyEvents {
  /** Replaces the rows that differ with the source's. */
  readonly repair?: boolean;
  readonly signal: AbortSignal;
  readonly onVerdict?: (verdict: Verdict) => void;
  /** About the job as a whole. A table's warnings are in its verdict. */
  readonly onWarning?: (warning: string) => void;
  readonly onNote?: (note: string) => void;
}

interface VerifyRun extends Run {
  readonly throttle: Throttle;
  readonly repair?: boolean;
}

const NO_VERDICT = {
  lakeTable: null,
  mode: null,
  watermark: null,
  rowsInSource: 0,
  rowsInLake: 0,
  pending: 0,
  missing: 0,
  changed: 0,
  extra: 0,
  ranges: [],
  repaired: 0,
  mismatches: [],
  warnings: [],
  error: null,
};

export function failedVerdict(table: string, error: unknown): Verdict {
  return { table, status: 'failed', ...NO_VERDICT, error: messageOf(error) };
}

/** Compares each of the job's tables with the lake's files, value by value. Only a repair writes to the lake. */
export function verifyJob(
  job: Job,
  { signal, repair, onVerdict, onWarning, onNote }: VerifyEvents,
): Promise<Verdict[]> {
  return withRun(job, signal, async (run) => {
    const { selected, naming, warnings } = await run.control.use((connection) =>
      selectSourceTables(connection, job, run.lake),
    );
    for (const warning of warnings) onWarning?.(warning);
    const throttle = new Throttle(job.source.throttle, signal, onNote);
    const verdicts: Verdict[] = [];
    for (const settings of selected) {
      const verdict = await verifySelected({ ...run, throttle, repair }, settings, naming).catch(
        (error: unknown): Verdict => {
          signal.throwIfAborted();
          if (error instanceof UsageError) throw error;
          return failedVerdict(settings.name, error);
        },
      );
      verdicts.push(verdict);
      onVerdict?.(verdict);
    }
    return verdicts;
  });
}

/** The verdict on one table. What keeps it from being compared is thrown. */
export function verifySelected(run: VerifyRun, settings: TableSettings, naming: LakeNaming): Promise<Verdict> {
  return run.control.use(async (connection) => {
    const table = await describeSelected(connection, settings, run.lake, naming);
    return verifyTable(run, connection, { table, settings }, naming).catch((error: unknown) => {
      throw withoutValues(error, table.columns);
    });
  });
}

async function verifyTable(
  { lake, source, signal, throttle, repair }: VerifyRun,
  connection: SourceConnection,
  { table, settings }: Pick<ReadSubject, 'table' | 'settings'>,
  naming: LakeNaming,
): Promise<Verdict> {
  const { id, existing } = await findLakeTable(lake, settings, naming);
  const blank = { table: settings.name, status: 'different' as const, ...NO_VERDICT, lakeTable: lakeTableName(id) };
  if (!existing) return { ...blank, mismatches: ['the lake has no such table'] };
  if (repair) refuseOtherSource(existing, source);
  const shape = shapeOf(existing);
  const planned = planColumns(table, settings, shape);
  const columns = planned.filter((column) => column.id <= shape.lastFieldId);
  const mismatches = columnMismatches(planned, shape);
  if (columns.length === 0) return { ...blank, mismatches };

  const mode = recordedMode(shape.properties);
  const verification = mode?.verification(table, shape.properties) ?? SAME_ROWS;
  const where = settings.where && (await checkFilter(connection, table, settings.where));
  const scope = { filter: verification.filter ? allOf([where, verification.filter]) : where };
  const { connections } = source;
  const chunkPlan = await planChunks(connection, { table, settings, scope, connections });
  const subject = { connection, table, settings: { ...settings, engine: 'node' as const }, columns };
  const files = await scanTable(lake.store, existing);
  const warnings = [...verification.warnings];
  const warn = (warning: string) => void warnings.push(warning);
  const changedSince = () =>
    verification.changedSince?.({ ...subject, source, filter: where, store: lake.store, files, signal, warn });
  const readers = { source, control: connection, signal, throttle };
  const plan = readPlanOf(subject, chunkPlan, { connections });
  const keyIds = primaryKeyIds(table, columns);
  const keys = repair && keyIds ? new DifferingKeys(keyFields(columns, keyIds)) : undefined;
  const { ranges, ...counts } = await compareRows(
    readers,
    { table, key: chunkPlan.key, plan },
    { lake, files, verification, changedSince },
    keys && ((kind, key) => keys.add(kind, key)),
  );
  const total = (kind: DifferenceKind) => ranges.reduce((sum, range) => sum + range[kind], 0);
  const isSameSelection = shape.properties[PROPERTY.selection] === selectionOf(settings);
  const verdict: Verdict = {
    ...blank,
    status: ranges.length + mismatches.length === 0 ? 'same' : 'different',
    mode: mode?.kind ?? null,
    watermark: verification.watermark,
    ...counts,
    missing: total('missing'),
    changed: total('changed'),
    extra: total('extra'),
    ranges,
    mismatches,
    warnings: [
      ...(isSameSelection ? [] : ['its "where" or "query" has changed since the last sync; sync first']),
      ...warnings,
      ...(await hiddenColumnWarnings({ connection, table, settings, columns })),
    ],
  };
  if (!repair || verdict.status === 'same') return verdict;
  const isOutdated = mismatches.length > 0 || !isSameSelection || withChangedExpression(columns, shape).length > 0;
  const mending = {
    lake,
    existing,
    table,
    plan,
    verification,
    filter: scope.filter,
    writeMode: settings.mode.writeMode,
  };
  return withRepair(verdict, readers, { ...mending, isOutdated }, keys);
}

/** A table with history keeps the columns that the source has dropped. */
function columnMismatches(planned: readonly LakeField[], shape: LakeTableShape): string[] {
  const fieldOf = (name: string, among: readonly LakeField[]) =>
    among.find((field) => isSameColumn(field.sourceName, name));
  const lacking = planned
    .filter(({ id }) => id > shape.lastFieldId)
    .map(({ sourceName, type }) => {
      const field = fieldOf(sourceName, shape.fields);
      return `column ${JSON.stringify(sourceName)} is ${field ? `${field.type} in the lake, and should be ${type}` : 'not in the lake'}`;
    });
  const surplus = recordedMode(shape.properties)?.keepsHistory
    ? []
    : shape.fields.filter(({ sourceName }) => !fieldOf(sourceName, planned));
  return [...lacking, ...surplus.map(({ sourceName }) => `column ${JSON.stringify(sourceName)} is only in the lake`)];
}
