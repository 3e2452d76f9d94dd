import type { DataFile } from '../../lake/data-file.js';
import type { OpenLake } from '../../lake/lake.js';
import { bytesIn } from '../../lake/layout/file-groups.js';
import { type RewrittenFile, rewriteFiles } from '../../lake/rewrite-files.js';
import type { WriteTarget } from '../../lake/write-files.js';
import { isLaidOut } from '../../model/layout.js';
import { grantFolders } from '../../store/routed.js';
import { shareAmongThreads } from './lake-work.js';

/** Each half is then still too large for compaction to join it again. */
const MIN_BYTES_TO_HALVE = 48 * 1024 ** 2;

type Group = readonly (RewrittenFile & { readonly bytes: number })[];

/**
 * Rewrites each group as `rewriteFiles` does, several at once on reader threads where that pays. When it throws,
 * nothing is written any more, but the files of finished groups are left in the target's folder.
 */
export async function rewriteGroups(
  lake: OpenLake,
  asked: readonly Group[],
  { dataFolder, columns, layout }: WriteTarget,
  signal: AbortSignal,
): Promise<DataFile[][]> {
  const target = { dataFolder, columns, layout };
  const bytes = bytesIn(asked.flat());
  // One group that is most of the work would leave the other threads idle. With a layout, halves would prune worse.
  const isLopsided = (group: Group) =>
    bytesIn(group) >= Math.max(MIN_BYTES_TO_HALVE, 0.7 * bytes) && !isLaidOut(layout);
  const parts = asked.map((group) => (isLopsided(group) ? halves(group) : [group]));
  const written = await shareAmongThreads(parts.flat(), bytes, signal, async (group, thread, stop) => {
    const inputs = group.map(({ location, rows, deletedPositions }) => ({ location, rows, deletedPositions }));
    if (!thread) return rewriteFiles(lake.store, inputs, target, stop);
    const grants = await grantFolders(lake.access, [dataFolder]);
    stop.throwIfAborted();
    return ((await thread.call(0, { kind: 'rewrite', inputs, target, grants })) as DataFile[]).map(withBuffers);
  });
  return parts.map(({ length }) => written.splice(0, length).flat());
}

function halves(group: Group): Group[] {
  const half = bytesIn(group) / 2;
  let bytes = 0;
  const middle = group.findIndex((file) => {
    bytes += file.bytes;
    return bytes - file.bytes / 2 > half;
  });
  return middle > 0 ? [group.slice(0, middle), group.slice(middle)] : [group];
}

/** A Buffer arrives from another thread as a plain Uint8Array. */
function withBuffers(file: DataFile): DataFile {
  const restored = (bounds: DataFile['lowerBounds']) =>
    new Map([...bounds].map(([id, bound]) => [id, Buffer.from(bound)]));
  return { ...file, lowerBounds: restored(file.lowerBounds), upperBounds: restored(file.upperBounds) };
}
