import pMap from 'p-map';
import { fetchRows } from '../engines/node/fetch-rows.js';
import { commitChange, commitOnNewest } from '../lake/commit.js';
import { describeDataFile } from '../lake/data-file.js';
import { KeySet } from '../lake/deletes/key-set.js';
import { replaceRows } from '../lake/deletes/replace-rows.js';
import { layoutOf } from '../lake/iceberg/layout.js';
import type { OpenLake } from '../lake/lake.js';
import { listFiles } from '../lake/scan.js';
import { changesFiles } from '../lake/stage-snapshot.js';
import { newRunId, runFolders } from '../lake/staging/run-folders.js';
import { type LakeTable, shapeOf } from '../lake/table.js';
import { CommitUnknown, MillraceError } from '../model/errors.js';
import { type LakeField, PROPERTY, SUMMARY } from '../model/lake-table.js';
import type { ReadPlan } from '../model/plan.js';
import type { Cell } from '../model/rows.js';
import type { WriteMode } from '../model/settings.js';
import type { SourceTable } from '../model/source-table.js';
import { countOf } from '../model/units.js';
import { MAX_CHANGED_KEYS } from '../modes/changed-rows.js';
import { databaseReasons } from '../modes/history.js';
import type { Verification } from '../modes/mode.js';
import { recordedMode } from '../modes/registry.js';
import type { Readers } from '../source/parallel.js';
import { whyKeysAreUnfindable } from '../source/sql/key-charsets.js';
import { allOf } from '../source/sql/keys.js';
import { lakeKeyConditions } from '../source/sql/lake-keys.js';
import { finishTable } from '../sync/publish.js';
import type { DifferenceKind, Verdict } from './verdict.js';

const FOOTERS_AT_ONCE = 16;

/** The keys of the rows that differ, as far as one commit takes them. */
export class DifferingKeys {
  readonly all: KeySet;
  readonly extra: KeySet;
  isComplete = true;

  constructor(fields: readonly LakeField[]) {
    [this.all, this.extra] = [new KeySet(fields), new KeySet(fields)];
  }

  add(kind: DifferenceKind, key: readonly Cell[]): void {
    if (this.all.size === MAX_CHANGED_KEYS) {
      this.isComplete = false;
      return;
    }
    this.all.add(key);
    if (kind === 'extra') this.extra.add(key);
  }
}

interface Repair {
  readonly lake: OpenLake;
  /** The version that was compared. */
  readonly existing: LakeTable;
  readonly table: SourceTable;
  readonly plan: ReadPlan;
  /** SQL for the source's rows that the lake should hold. */
  readonly filter: string | undefined;
  readonly verification: Verification;
  /** The source's columns or the filter are not those of the last sync. */
  readonly isOutdated: boolean;
  readonly writeMode: WriteMode | undefined;
}

/** The verdict on a table that differs, after mending what can be. `keys` is undefined without a primary key. */
export async function withRepair(
  verdict: Verdict,
  readers: Readers,
  repair: Repair,
  keys: DifferingKeys | undefined,
): Promise<Verdict> {
  const obstacle = keys ? await obstacleTo(repair, keys, readers) : 'it has no primary key to fetch rows by';
  if (!keys || obstacle) return { ...verdict, warnings: [...verdict.warnings, `it was not repaired: ${obstacle}`] };
  const repaired = await repairRows(readers, repair, keys);
  const left = keys.all.size - repaired;
  const warnings = [
    ...(left > 0 ? [`${countOf(left, 'key')} that the source no longer has stayed in the lake unchanged`] : []),
    ...(keys.isComplete ? [] : [`a repair mends at most ${countOf(MAX_CHANGED_KEYS, 'row')}; run it again`]),
  ];
  return {
    ...verdict,
    status: warnings.length === 0 ? 'repaired' : 'different',
    repaired,
    warnings: [...verdict.warnings, ...warnings],
  };
}

async function obstacleTo(
  { existing, table, plan, verification, isOutdated }: Repair,
  keys: DifferingKeys,
  { source, control }: Readers,
): Promise<string | undefined> {
  const shape = shapeOf(existing);
  const { fields, properties } = shape;
  if (!recordedMode(properties)) return 'no sync has filled it';
  const [otherDatabase] = databaseReasons(shape, source.database, []);
  if (otherDatabase) return otherDatabase.problem;
  const hasTypes = plan.columns.every(({ id, type }) => fields.some((field) => field.id === id && field.type === type));
  // A row is replaced whole, so a column that is left out would become NULL.
  const { filledIds = fields.map(({ id }) => id) } = verification;
  const hasColumns = filledIds.length === plan.columns.length && plan.columns.every(({ id }) => filledIds.includes(id));
  if (isOutdated || !hasTypes || !hasColumns) return 'its columns, where or query have changed; sync it first';
  if (plan.columns.some(({ id, expression }) => expression && keys.all.fields.some((field) => field.id === id))) {
    return "its key is an expression's result, by which no index finds a row";
  }
  if (keys.all.hasNulls) return 'a row that differs has a zero or impossible date in its key';
  const extras = verification.extras(keys.all.fields.map(({ id }) => id));
  if (extras !== 'all' && extras !== 'keys') return 'one key may stand for several rows of its history';
  return whyKeysAreUnfindable(control, table, keys.all.fields, keys.all);
}

/** Fetches the rows as they are now, and commits them in the place of the lake's. Returns how many keys that mended. */
async function repairRows(readers: Readers, repair: Repair, keys: DifferingKeys): Promise<number> {
  const { lake, existing } = repair;
  const runId = newRunId();
  const run = { runId, lakeTable: existing.id, ...runFolders(lake, runId, existing) };
  let mayLand = false;
  try {
    // Fetched again after each conflict, so that no row goes back to before what a sync has committed meanwhile.
    return await commitOnNewest(lake, existing.id, async (base) => {
      if (!base || purposeOf(base) !== purposeOf(existing)) {
        throw new MillraceError(
          'its columns, mode or filter changed meanwhile, so nothing was repaired; verify it again',
        );
      }
      return fetchAndCommit(readers, repair, keys, base, run);
    });
  } catch (error) {
    mayLand = error instanceof CommitUnknown;
    throw error;
  } finally {
    if (!mayLand) await finishTable(lake, run);
  }
}

function purposeOf(table: LakeTable): string {
  const { uuid, fields, properties } = shapeOf(table);
  return JSON.stringify([uuid, fields, properties[PROPERTY.mode], properties[PROPERTY.selection]]);
}

async function fetchAndCommit(
  { control, throttle, signal }: Readers,
  { lake, table, plan, filter, writeMode }: Repair,
  keys: DifferingKeys,
  base: LakeTable,
  run: { readonly runId: string; readonly dataFolder: string; readonly workFolder: string },
): Promise<number> {
  const { fields, properties } = shapeOf(base);
  const mode = recordedMode(properties);
  const staging = { ...plan, ...run, layout: layoutOf(base.metadata), rowHash: null, indexHint: '' };
  const conditions = lakeKeyConditions(table, keys.all.fields, keys.all).map((condition) => allOf([condition, filter]));
  const fetched = await fetchRows(control, lake.store, staging, conditions, { pacer: throttle.pacer });
  const rows = await pMap(fetched.files, (location) => describeDataFile(lake.store, location, staging), {
    concurrency: FOOTERS_AT_ONCE,
  });
  // Where history is kept, a row leaves the lake only for the source's row with its key.
  const gone = mode?.keepsHistory ? new KeySet(keys.all.fields) : keys.extra;
  const target = {
    ...staging,
    columns: fields,
    lake,
    base,
    searchesEveryFile: true,
    writeMode: writeMode ?? (await usualWriteMode(lake, base)),
  };
  const change = await replaceRows(target, gone, rows);
  signal.throwIfAborted();
  if (changesFiles(change)) {
    const state = mode?.verification(table, properties).repairedState?.(run.runId) ?? {};
    await commitChange(lake, {
      ...change,
      id: base.id,
      base,
      fields: undefined,
      properties: state,
      summary: { [SUMMARY.runId]: run.runId },
    });
  }
  return Math.min(fetched.rows + gone.size, keys.all.size);
}

/** A table that has no delete file may have readers that cannot take one. */
async function usualWriteMode({ store }: OpenLake, table: LakeTable): Promise<WriteMode> {
  const hasDeletes = (await listFiles(store, table)).some(({ deleteFiles }) => deleteFiles.length > 0);
  return hasDeletes ? 'merge-on-read' : 'copy-on-write';
}
