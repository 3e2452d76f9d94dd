import pMap from 'p-map';
import { ownerName } from '../engines/node/compare/stored-digests.js';
import { statisticsFiles } from '../lake/iceberg/expiry.js';
import { readManifest } from '../lake/iceberg/manifest.js';
import { liveFileCount, readManifestList } from '../lake/iceberg/manifest-list.js';
import { parseMetadata } from '../lake/iceberg/metadata.js';
import type { OpenLake } from '../lake/lake.js';
import { fileName } from '../lake/scan.js';
import type { LakeTable, TablePlace } from '../lake/table.js';
import { stateFilesOf } from '../modes/registry.js';
import { STATE_FOLDER } from '../modes/state-files.js';
import type { Store, StoredFile } from '../store/store.js';
import type { SnapshotFiles } from './thinned-snapshots.js';

/** As Glue's tables name them. A directory's table is its folder, and cannot leave it. */
const METADATA_FILE = /^\d+-.*metadata\.json(\.gz)?$/;
const FILES_AT_ONCE = 16;
/** Writers put the uuid near the start, and the snapshots that follow can take megabytes. */
const HEAD_BYTES = 2048;
const SNAPSHOTS_AT_ONCE = 16;

/** What lies in the folders that Iceberg and Millrace write. Anything else beside them is not ours to remove. */
export async function tableFiles({ store }: OpenLake, { location }: TablePlace): Promise<StoredFile[]> {
  const files: StoredFile[] = [];
  for (const folder of ['data', 'metadata', STATE_FOLDER]) {
    for await (const file of store.list(`${location}/${folder}`)) files.push(file);
  }
  return files;
}

/**
 * Of `files`, which must have been listed before `table` was loaded, those that it does not need. `released` were a
 * part of it once. `orphans` never were as far as it tells, so they may be some writer's work in progress.
 */
export async function unusedFiles(
  store: Store,
  table: LakeTable,
  { expired, spared }: { readonly expired: readonly SnapshotFiles[]; readonly spared: readonly SnapshotFiles[] },
  files: readonly StoredFile[],
): Promise<{ released: StoredFile[]; orphans: StoredFile[] }> {
  const { metadata, metadataLocation } = table;
  const versions = [metadataLocation, ...metadata['metadata-log'].map((entry) => entry['metadata-file'])];
  const others = ['version-hint.text', ...stateFilesOf(metadata.properties), ...statisticsFiles(metadata)];
  const needed = await withFilesOf(
    store,
    [...metadata.snapshots, ...spared],
    new Set([...versions, ...others].map(fileName)),
  );
  // Another cleaner may be ahead of this one. What cannot be traced is removed later, as an orphan.
  const known = await withFilesOf(store, expired, new Set(needed)).catch(() => needed);

  const oldestVersion = Math.min(...versions.map((location) => versionOf(location) ?? 0));
  const isReleased = ({ location }: StoredFile) =>
    known.has(ownerName(location)) || (versionOf(location) ?? oldestVersion) < oldestVersion;
  const unused = files.filter(({ location }) => !needed.has(ownerName(location)));
  return {
    // A directory's commits rely on versions going oldest first.
    released: unused.filter(isReleased).sort((a, b) => (versionOf(a.location) ?? 0) - (versionOf(b.location) ?? 0)),
    orphans: unused.filter((file) => !isReleased(file)),
  };
}

/** Adds the name of every file of the snapshots. A manifest that is named already is not read again. */
async function withFilesOf(
  store: Store,
  snapshots: readonly SnapshotFiles[],
  names: Set<string>,
): Promise<Set<string>> {
  const add = async (snapshot: SnapshotFiles) => {
    names.add(fileName(snapshot['manifest-list']));
    for (const listed of await readManifestList(store, snapshot)) {
      if (names.has(fileName(listed.manifest_path))) continue;
      names.add(fileName(listed.manifest_path));
      const entries = liveFileCount(listed) > 0 ? (await readManifest(store, listed)).entries : [];
      for (const entry of entries) names.add(fileName(entry.data_file.file_path));
    }
  };
  await pMap(snapshots, add, { concurrency: SNAPSHOTS_AT_ONCE });
  return names;
}

/** From `v12.metadata.json` in a directory, or `00012-<id>.metadata.json` in Glue. */
function versionOf(location: string): number | undefined {
  const digits = /^v?(\d+)[.-].*metadata\.json(\.gz)?$/.exec(fileName(location))?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/**
 * The metadata files among `files` that are not `table`'s. Their table was dropped, or lives on under another name,
 * perhaps in a database that we may not list, so nothing tells which.
 */
export async function foreignMetadata(
  store: Store,
  table: LakeTable | undefined,
  files: readonly StoredFile[],
): Promise<StoredFile[]> {
  const candidates = files.filter(({ location }) => METADATA_FILE.test(fileName(location)));
  if (!table) return candidates;
  const uuid = table.metadata['table-uuid'];
  const verdicts = await pMap(candidates, (file) => isForeign(store, uuid, file), { concurrency: FILES_AT_ONCE });
  return candidates.filter((_, index) => verdicts[index]);
}

async function isForeign(store: Store, uuid: string, { location, bytes }: StoredFile): Promise<boolean> {
  // Another cleaner may have removed it, which only `read` tells from a failure.
  const head = await store.readRange(location, 0, Math.min(bytes, HEAD_BYTES)).catch(() => '');
  const named = /"table-uuid"\s*:\s*"([^"]+)"/.exec(head.toString())?.[1];
  if (named !== undefined) return named !== uuid;
  const content = await store.read(location);
  try {
    return content !== undefined && parseMetadata(content, location)['table-uuid'] !== uuid;
  } catch {
    // It may be in a format that only another engine reads.
    return true;
  }
}
