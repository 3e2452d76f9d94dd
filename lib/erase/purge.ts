import { isThinningRecord, readThinned, recordThinning, thinningRecords } from '../clean/thinned-snapshots.js';
import { foreignMetadata, tableFiles, unusedFiles } from '../clean/unused-files.js';
import { commitOnNewest } from '../lake/commit.js';
import { withoutExpired } from '../lake/iceberg/expiry.js';
import {
  type ContentFile,
  FILE_CONTENT,
  type ManifestEntry,
  newStamp,
  STATUS,
  writeManifest,
} from '../lake/iceberg/manifest.js';
import { type ListedManifest, readLiveManifests } from '../lake/iceberg/manifest-list.js';
import { currentSnapshot, type TableMetadata } from '../lake/iceberg/metadata.js';
import { nextVersion } from '../lake/iceberg/metadata-update.js';
import { summarizePartitions } from '../lake/iceberg/partition.js';
import { summarize } from '../lake/iceberg/summary.js';
import type { OpenLake } from '../lake/lake.js';
import { fileName, filesOf, readManifests } from '../lake/scan.js';
import { Staging, stageManifestList } from '../lake/stage-snapshot.js';
import { runIdOf } from '../lake/staging/run-folders.js';
import type { LakeTable } from '../lake/table.js';
import { CommitUnknown, MillraceError, messageOf } from '../model/errors.js';
import { type LakeTableId, lakeTableName } from '../model/lake-table.js';
import { readFooter } from '../parquet/footer.js';
import { displayed } from '../store/location.js';
import type { Store, StoredFile } from '../store/store.js';
import type { Matcher } from './matches.js';
import { forgetCopies, SILENT_MS } from './target.js';

/** Someone made them to keep a snapshot, and a branch may hold rows that exist nowhere else. */
export function refuseTags({ id, metadata }: LakeTable): void {
  const names = Object.keys(metadata.refs).filter((name) => name !== 'main');
  if (names.length === 0) return;
  throw new MillraceError(
    `${lakeTableName(id)} has tags or branches (${names.join(', ')}), whose snapshots would keep what is erased; drop them first`,
  );
}

/** Leaves the table with one snapshot, and its folder with no other file that could hold an erased value. */
export async function purgeHistory(lake: OpenLake, id: LakeTableId, matcher: Matcher): Promise<string[]> {
  const { store } = lake;
  const { base, table, files } = await commitOnNewest(lake, id, async (base) => {
    if (!base) throw new MillraceError(`${lakeTableName(id)} was dropped just now`);
    refuseTags(base);
    // So that a second run still knows their files.
    await recordThinning(store, base, base.metadata.snapshots);
    // Listed first. A commit that names a manifest or state file among these is older than ours, and so must fail.
    const files = await tableFiles(lake, base);
    // A run that began during the rewrite would publish files that are among these.
    await forgetCopies(lake, id);
    return { base, files, table: await commitFreshStart(lake, base) };
  });
  const listed = new Set(files.map(({ location }) => fileName(location)));
  // An interrupted erasure or another cleaner may have removed manifests already.
  const named = await filesOf(store, base.metadata.snapshots).catch(() => []);
  const kept = new Set((await filesOf(store, table.metadata.snapshots)).map(({ file_path }) => file_path));
  const outside = named.find(({ file_path }) => !listed.has(fileName(file_path)) && !kept.has(file_path));

  // A REST catalog keeps the log of versions itself.
  const metadata = { ...table.metadata, 'metadata-log': table.metadata['metadata-log'].slice(-1) };
  // Their files may hold an erased row's earlier version, which the condition misses.
  const thinned = await readThinned(store, await thinningRecords(store, table), 0);
  const history = { expired: [...base.metadata.snapshots, ...thinned.released, ...thinned.spared], spared: [] };
  const { released, orphans } = await unusedFiles(store, { ...table, metadata }, history, files);
  const foreign = await foreignMetadata(store, table, [...released, ...orphans]);
  const doomed = released.filter((file) => !foreign.includes(file));
  for (const file of foreign.length === 0 ? orphans : [])
    if (await mayHoldErased(store, file, matcher)) doomed.push(file);
  // Rows go while a second run could still trace them, and no record outlasts the manifests that it names.
  const isRows = ({ location }: StoredFile) => location.endsWith('.parquet');
  for (const some of [doomed.filter(isRows), files.filter(isThinningRecord), doomed.filter((file) => !isRows(file))]) {
    await store.remove(some.map(({ location }) => location));
  }
  await store.prune(`${table.location}/data`);
  return [
    ...(outside ? [`files outside its folder were not removed, such as ${displayed(outside.file_path)}`] : []),
    ...foreign
      .slice(-1)
      .map(
        ({ location }) =>
          `its folder holds another table's files too, such as ${displayed(location)}, which were not searched`,
      ),
  ];
}

/**
 * A new Parquet file that nothing names may be a compaction's next commit, so it goes only for its content. A compaction
 * that read an erased row cannot commit, since that row's file has been replaced.
 */
async function mayHoldErased(store: Store, { location, modifiedAt }: StoredFile, matcher: Matcher): Promise<boolean> {
  if (!location.endsWith('.parquet')) return true;
  if (runIdOf(location) && Date.now() - modifiedAt.getTime() > SILENT_MS) return true;
  const footer = await readFooter(store, location).catch((error: unknown) => {
    // A writer that died has left half of a file.
    if (!/is not a whole Parquet file/.test(messageOf(error))) throw error;
  });
  if (!footer?.columns.some(({ field_id: id }) => id !== undefined)) return true;
  return (await matcher.find(location)).count > 0;
}

async function commitFreshStart(lake: OpenLake, base: LakeTable): Promise<LakeTable> {
  const staging = new Staging(lake.store, base.location);
  try {
    const next = await withFreshManifests(staging, nextVersion(base.metadata, base.metadataLocation, Date.now()));
    const metadata = withoutExpired(next, base.metadata.snapshots, Number.MAX_SAFE_INTEGER);
    return await lake.catalog.commit(base.id, base, metadata);
  } catch (error) {
    if (!(error instanceof CommitUnknown)) await lake.store.remove(staging.written).catch(() => {});
    throw error;
  }
}

/** A manifest keeps a removed file's bounds and partition, and so does the summary of its partitions in the list. */
async function withFreshManifests(staging: Staging, metadata: TableMetadata): Promise<TableMetadata> {
  const { store } = staging;
  const parent = currentSnapshot(metadata);
  const stamp = newStamp(metadata);
  const manifests: ListedManifest[] = [];
  const totals: ContentFile[] = [];
  const live = await readManifests(store, await readLiveManifests(store, parent));
  const partitions = new Set(live.flatMap(({ entries }) => entries.filter(isData).map(roughPartitionOf)));
  for (const { listing, ...manifest } of live) {
    // A delete file can outlive all data files of its partition.
    const entries = manifest.entries
      .filter(
        (entry) => entry.data_file.content !== FILE_CONTENT.positionDeletes || partitions.has(roughPartitionOf(entry)),
      )
      .map((entry) => ({ ...entry, status: STATUS.existing }));
    if (entries.length === 0) continue;
    const summaries = summarizePartitions(
      manifest.partitionType,
      entries.map((entry) => entry.data_file.partition),
    );
    const fresh = { ...manifest, entries, listing: { ...listing, partitions: summaries } };
    manifests.push(await writeManifest(store, staging.nextLocation(''), fresh, stamp));
    for (const entry of entries) totals.push(entry.data_file);
  }
  const counts = Object.entries(summarize(totals, [], 'nothing')).filter(([key]) => key.startsWith('total-'));
  return stageManifestList(staging, metadata, stamp, manifests, {
    operation: 'replace',
    ...Object.fromEntries(counts),
  });
}

function isData({ data_file: file }: ManifestEntry): boolean {
  return file.content === FILE_CONTENT.data;
}

function roughPartitionOf({ data_file: file }: ManifestEntry): string {
  // A decimal's bytes change when its column is widened, so they cannot tell two partitions apart.
  return JSON.stringify(Object.values(file.partition).map((value) => (Buffer.isBuffer(value) ? '' : String(value))));
}
