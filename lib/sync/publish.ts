import { isDeepStrictEqual } from 'node:util';
import pMap from 'p-map';
import { commitChange, commitOnNewest } from '../lake/commit.js';
import { describeDataFile } from '../lake/data-file.js';
import { layoutOf } from '../lake/iceberg/layout.js';
import { readLiveManifests } from '../lake/iceberg/manifest-list.js';
import { currentSnapshot } from '../lake/iceberg/metadata.js';
import type { OpenLake } from '../lake/lake.js';
import { joinTinyFiles } from '../lake/layout/join-tiny-files.js';
import { countRows, fileName } from '../lake/scan.js';
import { changesFiles } from '../lake/stage-snapshot.js';
import { emptyFolder } from '../lake/staging/run-folders.js';
import { publishedFiles, type RunFiles } from '../lake/staging/staged-copies.js';
import { type LakeTable, shapeOf } from '../lake/table.js';
import type { CopiedChunk, CopiedTable } from '../model/copy.js';
import { CommitUnknown, MillraceError } from '../model/errors.js';
import { PROPERTY, SUMMARY } from '../model/lake-table.js';
import { NO_LAYOUT } from '../model/layout.js';
import type { TablePlan } from '../model/plan.js';
import { changedMeanwhile, type ModeChange, type Publication, type StagedChunk } from '../modes/mode.js';
import { hasHistory, hasWork, modeOf, stateFilesOf } from '../modes/registry.js';
import { stateFolderOf } from '../modes/state-files.js';
import { stateDigest, syncProperties, tsoProperties } from '../modes/sync-properties.js';
import { continuesSchema } from '../schema/columns.js';
import { displayed } from '../store/location.js';
import { consistencyOf, tsoOf } from './table-report.js';

const FOOTERS_AT_ONCE = 16;

export interface Published {
  readonly table: LakeTable;
  /** Set if this call made the commit: the files that it added. */
  readonly added?: readonly string[];
  readonly rowsInLake: number;
  readonly bytesWritten: number;
  readonly warnings: readonly string[];
}

/**
 * Brings the staged chunks into the table as its mode says, in one commit, or in none if nothing changes. It can run
 * twice, and removes no file that a chunk names. The chunk records stay until `finishTable`.
 */
export async function publishTable(lake: OpenLake, plan: TablePlan, copied: CopiedTable): Promise<Published> {
  let chunks: StagedChunk[] | undefined;
  return commitOnNewest(lake, plan.lakeTable, async (base) => {
    const landed = base && hasWork(plan) ? await publishedFiles(lake.store, base, plan) : undefined;
    if (base && landed) {
      const bytesWritten = [...landed.values()].reduce((sum, bytes) => sum + bytes, 0);
      return leaveAsItIs(lake, base, bytesWritten);
    }
    await refuseChangedTable(lake, plan, base);
    chunks ??= await withoutTinyFiles(lake, plan, await describeChunks(lake, plan, copied.chunks));
    const isStateAsPlanned = stateDigest(base?.metadata.properties) === plan.lakeState;
    const publication = { lake, plan, base, isStateAsPlanned, chunks };
    return commit(publication, await modeOf(plan.mode.kind).change(publication, plan.mode), copied);
  });
}

/**
 * Removes the chunk records, and every file of the run that the table does not use: after publishing, those of
 * attempts that lost to another. Never call it after CommitUnknown: that commit may yet land.
 */
export async function finishTable(lake: OpenLake, plan: RunFiles, published?: Published): Promise<void> {
  const used = published?.added ?? (await filesInUse(lake, plan).catch(() => undefined));
  // With no word on what is in use, it is left to `clean`.
  if (!used) return;
  // The records go first, so that none is left to name a missing file.
  await emptyFolder(lake.store, plan.workFolder);
  await emptyFolder(lake.store, plan.dataFolder, new Set(used.map((file) => `${plan.dataFolder}/${fileName(file)}`)));
}

async function filesInUse({ store, catalog }: OpenLake, plan: RunFiles): Promise<string[]> {
  // The run may have been published to a table that has another name by now.
  const table = (await catalog.load(plan.lakeTable)) ?? (await catalog.occupant(plan.lakeTable));
  return [...((table && (await publishedFiles(store, table, plan)))?.keys() ?? [])];
}

/** Removes all that a run staged for a table, unless it was published after all. */
export const discardTable = finishTable;

async function commit({ lake, plan, base }: Publication, change: ModeChange, copied: CopiedTable): Promise<Published> {
  const state = syncProperties(plan, change.properties);
  const layout = plan.layout ?? NO_LAYOUT;
  const hasLayout = base && isDeepStrictEqual(layoutOf(base.metadata), layout);
  if (hasLayout && changesNothing(base, { ...change, properties: state })) return leaveAsItIs(lake, base, 0);
  const timestamp = tsoOf(plan, copied);
  const properties = { ...state, ...tsoProperties(plan, timestamp, base?.metadata.properties) };
  const [before, after] = [stateFilesOf(base?.metadata.properties ?? {}), stateFilesOf(properties)];
  // What cannot be removed now is left to `clean`.
  const forget = (files: readonly string[]) => lake.store.remove(files).catch(() => {});
  const summary = {
    [SUMMARY.runId]: plan.runId,
    [SUMMARY.engine]: plan.engine,
    [SUMMARY.consistency]: consistencyOf(plan, copied),
    ...(timestamp && { [SUMMARY.sourceTimestamp]: timestamp }),
  };
  try {
    await refuseMissingFiles(lake, plan, change);
    const { table, rows } = await commitChange(lake, {
      ...change,
      id: plan.lakeTable,
      base,
      layout,
      properties,
      summary,
    });
    const stateFolder = `${stateFolderOf(table.location)}/`;
    await forget(before.filter((file) => file.startsWith(stateFolder) && !after.includes(file)));
    const files = newFiles(change);
    const bytesWritten = files.reduce((sum, file) => sum + file.bytes, 0);
    return {
      table,
      added: files.map(({ location }) => location),
      rowsInLake: rows,
      bytesWritten,
      warnings: change.warnings ?? [],
    };
  } catch (error) {
    if (!(error instanceof CommitUnknown)) await forget(after.filter((file) => !before.includes(file)));
    throw error;
  }
}

function newFiles({ add, deletes = [] }: ModeChange): { readonly location: string; readonly bytes: number }[] {
  return [...add, ...deletes.map(({ file }) => ({ location: file.file_path, bytes: Number(file.file_size_in_bytes) }))];
}

/** A run that stalls for minutes is taken for dead, and another may then remove what it has staged. */
async function refuseMissingFiles({ store }: OpenLake, { dataFolder }: TablePlan, change: ModeChange): Promise<void> {
  const add = newFiles(change);
  if (add.length === 0) return;
  const present = new Set<string>();
  for await (const { location } of store.list(dataFolder)) present.add(fileName(location));
  const missing = add.find(({ location }) => !present.has(fileName(location)));
  if (!missing) return;
  throw new MillraceError(
    `${displayed(missing.location)} was removed during the run, so nothing was published; run the sync again`,
  );
}

function changesNothing(base: LakeTable, change: ModeChange): boolean {
  const { fields, properties } = change;
  const shape = shapeOf(base);
  const bare = fields.map(({ id, name, type, sourceName }) => ({ id, name, type, sourceName }));
  return (
    !changesFiles(change) &&
    isDeepStrictEqual(bare, shape.fields) &&
    Object.entries(properties).every(([key, value]) => shape.properties[key] === value)
  );
}

async function leaveAsItIs({ store, catalog }: OpenLake, table: LakeTable, bytesWritten: number): Promise<Published> {
  await catalog.repair(table.id);
  const manifests = await readLiveManifests(store, currentSnapshot(table.metadata));
  return { table, rowsInLake: await countRows(store, table.id, manifests), bytesWritten, warnings: [] };
}

/** The files carry field ids, which must mean in the table what they meant when it was planned. */
async function refuseChangedTable(lake: OpenLake, plan: TablePlan, base: LakeTable | undefined): Promise<void> {
  if (!base) return;
  const shape = shapeOf(base);
  const { [PROPERTY.sourceDatabase]: database, [PROPERTY.sourceTable]: table } = shape.properties;
  const isSameTable = plan.lakeUuid === shape.uuid || (database === plan.sourceDatabase && table === plan.table);
  if (!isSameTable || !continuesSchema(plan.columns, shape)) throw changedMeanwhile(plan, 'the columns');
  const mayReplace = modeOf(plan.mode.kind).keepsHistory || plan.dropsHistory || !(await hasHistory(lake, base));
  if (!mayReplace) throw changedMeanwhile(plan, 'the mode');
}

/** Trusts no engine: every chunk must be there once, and its files must hold the rows that were read. */
async function describeChunks(
  { store }: OpenLake,
  plan: TablePlan,
  chunks: readonly CopiedChunk[],
): Promise<StagedChunk[]> {
  const byId = new Map(chunks.map((chunk) => [chunk.id, chunk]));
  const describe = async (id: number) => {
    const chunk = byId.get(id);
    if (!chunk) throw new MillraceError(`chunk ${id} was not copied, so nothing was published`);
    const files = await pMap(chunk.files, (location) => describeDataFile(store, location, plan), { concurrency: 4 });
    const rows = files.reduce((sum, file) => sum + file.rows, 0);
    if (rows === chunk.rows) return { ...chunk, dataFiles: files.filter((file) => file.rows > 0) };
    throw new MillraceError(
      `${chunk.rows} rows were read for chunk ${id}, but its files in ${displayed(plan.dataFolder)} hold ${rows}, so nothing was published`,
    );
  };
  return pMap(plan.chunks, ({ id }) => describe(id), { concurrency: FOOTERS_AT_ONCE });
}

/** The joined files go with the first chunk. So it is only for a mode that does not mind which file holds a row. */
async function withoutTinyFiles({ store }: OpenLake, plan: TablePlan, chunks: StagedChunk[]): Promise<StagedChunk[]> {
  if (modeOf(plan.mode.kind).fileSets) return chunks;
  const { replaced, joined } = await joinTinyFiles(
    store,
    chunks.flatMap(({ dataFiles }) => dataFiles),
    plan,
  );
  return chunks.map((chunk, index) => ({
    ...chunk,
    dataFiles: [...(index === 0 ? joined : []), ...chunk.dataFiles.filter(({ location }) => !replaced.has(location))],
  }));
}
