import { rewriteGroups } from '../engines/node/rewrite.js';
import { commitChange, commitOnNewest } from '../lake/commit.js';
import type { DataFile } from '../lake/data-file.js';
import { withDeletes } from '../lake/deletes/delete-files.js';
import { layoutOf } from '../lake/iceberg/layout.js';
import { MANIFEST_CONTENT, readLiveManifests } from '../lake/iceberg/manifest-list.js';
import { currentSnapshot } from '../lake/iceberg/metadata.js';
import type { OpenLake } from '../lake/lake.js';
import { groupsWithin } from '../lake/layout/file-groups.js';
import { listFiles, type ScannedFile } from '../lake/scan.js';
import { isMergeable } from '../lake/stage-snapshot.js';
import { emptyFolder, newRunId, runFolders } from '../lake/staging/run-folders.js';
import { type LakeTable, shapeOf } from '../lake/table.js';
import { CommitConflict, CommitUnknown } from '../model/errors.js';
import { SUMMARY } from '../model/lake-table.js';
import { recordedMode } from '../modes/registry.js';
import { compactable, countedFiles, isWorn } from './compaction-plan.js';

/** Each append adds a manifest, so this is about a day of hourly ones. */
const MANIFESTS_BEFORE_COMPACTION = 24;
const MANIFESTS_WORTH_MERGING = 4;
/** One commit's worth, which a Lambda rewrites within its time. */
const BYTES_AT_ONCE = 128 * 1024 ** 2;
const GROUPS_AT_ONCE = 256;
/** A few rows that change in every run wear out a tiny file each time, which can wait for the manifests. */
const DELETED_ROWS_BEFORE_COMPACTION = 1000;

/** Resolves to the table as it is afterwards. */
export async function compactIfDue(lake: OpenLake, table: LakeTable, signal: AbortSignal): Promise<LakeTable> {
  if (!recordedMode(table.metadata.properties)?.needsCompaction) return table;
  const manifests = await readLiveManifests(lake.store, currentSnapshot(table.metadata));
  const hasWornFiles = async () => {
    if (manifests.every(({ content }) => content === MANIFEST_CONTENT.data)) return false;
    const worn = (await countedFiles(lake, table)).filter((file) => isWorn(table, file));
    return worn.reduce((sum, file) => sum + file.deletedRows, 0) >= DELETED_ROWS_BEFORE_COMPACTION;
  };
  const hasManyManifests =
    manifests.filter((listed) => isMergeable(table.metadata, listed)).length >= MANIFESTS_BEFORE_COMPACTION;
  if (!hasManyManifests && !(await hasWornFiles())) return table;
  await compactOnce(lake, table, signal);
  return (await lake.catalog.load(table.id)) ?? table;
}

/** The first groups that fit into one commit, and at least one. */
async function nextGroups(lake: OpenLake, table: LakeTable): Promise<ScannedFile[][]> {
  const groups: ScannedFile[][] = [];
  for (const group of groupsWithin(await compactable(lake, table), BYTES_AT_ONCE).slice(0, GROUPS_AT_ONCE)) {
    groups.push(await withDeletes(lake.store, group));
  }
  return groups;
}

/** Rewrites some of those files, and joins the manifests, in one commit that changes no row. Returns how many files. */
export async function compactOnce(lake: OpenLake, table: LakeTable, signal: AbortSignal): Promise<number> {
  const groups = await nextGroups(lake, table);
  const isWorthIt = groups.length > 0 || (await manifestCount(lake, table)) >= MANIFESTS_WORTH_MERGING;
  if (!isWorthIt) return 0;
  const runId = newRunId();
  const { dataFolder } = runFolders(lake, runId, table);
  try {
    const target = { dataFolder, columns: shapeOf(table).fields, layout: layoutOf(table.metadata) };
    const outputs = await rewriteGroups(lake, groups, target, signal);
    if (await commitRewrite(lake, table, groups, outputs, runId)) {
      return groups.flat().length;
    }
  } catch (error) {
    if (!(error instanceof CommitUnknown)) await emptyFolder(lake.store, dataFolder);
    throw error;
  }
  await emptyFolder(lake.store, dataFolder);
  return 0;
}

/** False if someone has rewritten the same files or deleted from them meanwhile: their commit stands. */
async function commitRewrite(
  lake: OpenLake,
  planned: LakeTable,
  groups: readonly (readonly ScannedFile[])[],
  outputs: readonly (readonly DataFile[])[],
  runId: string,
): Promise<boolean> {
  const [inputs, add] = [groups.flat(), outputs.flat()];
  const namesOf = (files: readonly { location: string }[] = []) => files.map(({ location }) => location);
  const rewrites = groups.map((group, index) => ({ from: namesOf(group), to: namesOf(outputs[index]) }));
  const remove = new Set(namesOf(inputs));
  const change = { add, remove, isRewrite: true, summary: { [SUMMARY.runId]: runId } };
  try {
    return await commitOnNewest(lake, planned.id, async (base) => {
      if (!base || (base.metadataLocation !== planned.metadataLocation && !(await areUntouched(lake, base, inputs))))
        return false;
      const sets = rewrites.length > 0 ? recordedMode(base.metadata.properties)?.fileSets : undefined;
      const properties = sets ? await sets.afterRewrite(lake.store, base, runId, rewrites) : {};
      if (!properties) return false;
      await commitChange(lake, { ...change, properties, id: base.id, base, fields: undefined });
      return true;
    });
  } catch (error) {
    if (error instanceof CommitConflict) return false;
    throw error;
  }
}

async function areUntouched({ store }: OpenLake, table: LakeTable, inputs: readonly ScannedFile[]): Promise<boolean> {
  const locations = new Set(inputs.map(({ location }) => location));
  const files = await withDeletes(
    store,
    (await listFiles(store, table)).filter(({ location }) => locations.has(location)),
  );
  const deletes = new Map(files.map(({ location, deletedPositions }) => [location, deletedPositions.join()]));
  return inputs.every(({ location, deletedPositions }) => deletes.get(location) === deletedPositions.join());
}

async function manifestCount({ store }: OpenLake, { metadata }: LakeTable): Promise<number> {
  const manifests = await readLiveManifests(store, currentSnapshot(metadata));
  return manifests.filter((listed) => isMergeable(metadata, listed)).length;
}
