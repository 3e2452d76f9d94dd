// Thinning takes a snapshot out of the table's metadata while a query may still be reading it. A record names such
// snapshots, so that whoever removes files spares theirs for an hour.

import { randomBytes } from 'node:crypto';
import type { Snapshot } from '../lake/iceberg/metadata.js';
import type { TablePlace } from '../lake/table.js';
import { stateFolderOf } from '../modes/state-files.js';
import type { Store, StoredFile } from '../store/store.js';

export const LONGEST_QUERY_MS = 3600_000;

const RECORD_NAME = /\/thinned-(\d+)-[0-9a-f]+\.json$/;

/** All that it takes to find a snapshot's files. */
export type SnapshotFiles = Pick<Snapshot, 'manifest-list'>;

export interface ThinningRecord extends StoredFile {
  readonly thinnedAt: number;
}

export interface ThinnedSnapshots {
  /** Queries may still read these. */
  readonly spared: readonly SnapshotFiles[];
  readonly released: readonly SnapshotFiles[];
  /** The records of the released ones. Remove them before the files, so that none names a missing file. */
  readonly spentRecords: readonly StoredFile[];
}

/** Comes before the commit that takes the snapshots out. If that never lands, the record does no harm. */
export async function recordThinning(store: Store, table: TablePlace, snapshots: readonly Snapshot[]): Promise<void> {
  const location = `${stateFolderOf(table.location)}/thinned-${Date.now()}-${randomBytes(4).toString('hex')}.json`;
  await store.write(location, Buffer.from(JSON.stringify(snapshots.map((snapshot) => snapshot['manifest-list']))));
}

/** Call it after the table was loaded. Then it has every snapshot that is no longer in that version. */
export async function thinningRecords(store: Store, table: TablePlace): Promise<ThinningRecord[]> {
  const records: ThinningRecord[] = [];
  for await (const file of store.list(stateFolderOf(table.location))) {
    const time = RECORD_NAME.exec(file.location)?.[1];
    if (time) records.push({ ...file, thinnedAt: Number(time) });
  }
  return records;
}

export async function readThinned(
  store: Store,
  records: readonly ThinningRecord[],
  sparedMs = LONGEST_QUERY_MS,
): Promise<ThinnedSnapshots> {
  const cutoff = Date.now() - Math.min(sparedMs, LONGEST_QUERY_MS);
  const snapshotsIn = async (some: readonly ThinningRecord[]) => {
    const contents = await Promise.all(some.map(({ location }) => store.read(location)));
    const lists = contents.flatMap((bytes): string[] => JSON.parse(bytes?.toString() ?? '[]'));
    return lists.map((list) => ({ 'manifest-list': list }));
  };
  const spentRecords = records.filter(({ thinnedAt }) => thinnedAt <= cutoff);
  return {
    spared: await snapshotsIn(records.filter(({ thinnedAt }) => thinnedAt > cutoff)),
    released: await snapshotsIn(spentRecords).catch(() => []),
    spentRecords,
  };
}

export function isThinningRecord({ location }: StoredFile): boolean {
  return RECORD_NAME.test(location);
}
