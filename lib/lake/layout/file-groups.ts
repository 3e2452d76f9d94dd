import { MB } from '../../model/units.js';
import { MAX_HELD_BYTES, sortedRowGroupBytes } from './sizes.js';

// Which files are rewritten together, and so become one.

/** Engines read files of this size without much overhead, and rewriting them again would cost more than it gains. */
const SMALL_FILE_BYTES = 16 * MB;
const TARGET_FILE_BYTES = 64 * MB;
/** A file below this is always worth taking along. */
export const TINY_FILE_BYTES = MB;

interface SizedFile {
  readonly bytes: number;
}

/** The groups of files, which come oldest first, that each become one. Neighbours stay together, so bounds stay tight. */
export function compactionGroups<File extends SizedFile>(files: readonly File[]): File[][] {
  const small = files.filter(({ bytes }) => bytes < SMALL_FILE_BYTES);
  return neighbours(small, TARGET_FILE_BYTES)
    .map(withoutGiants)
    .filter((group) => group.length > 1);
}

/**
 * As `compactionGroups`, of each partition's files. A sorted file can have only as many rows as fit in memory, however
 * well they compress, and its row groups tell how much they take there. `sortedColumns` is how many it has.
 */
export function partitionGroups<File extends SizedFile & { readonly rowGroups: number }>(
  files: readonly File[],
  partitionOf: (file: File) => string,
  sortedColumns: number | undefined,
): File[][] {
  // With room to spare, since the last row group may hold anything from one row up.
  const sharePerGroup = (sortedColumns ? sortedRowGroupBytes(sortedColumns) : 0) / (0.75 * MAX_HELD_BYTES);
  const weighed = (file: File) => ({
    file,
    bytes: Math.max(file.bytes, (file.rowGroups - 1) * sharePerGroup * TARGET_FILE_BYTES),
  });
  return groupedBy(files, partitionOf)
    .flatMap((partition) => compactionGroups(partition.map(weighed)))
    .map((group) => group.map(({ file }) => file));
}

/** All of the files, in their order, in groups of up to `maxBytes`: by default about what a writer holds at once. */
export function neighbours<File extends SizedFile>(files: readonly File[], maxBytes = SMALL_FILE_BYTES): File[][] {
  const groups: File[][] = [];
  let room = 0;
  for (const file of files) {
    if (groups.length === 0 || file.bytes > room) {
      groups.push([]);
      room = maxBytes;
    }
    groups.at(-1)?.push(file);
    room -= file.bytes;
  }
  return groups;
}

/** The first groups, at least one, that hold up to `maxBytes` between them. */
export function groupsWithin<File extends SizedFile>(groups: readonly File[][], maxBytes: number): File[][] {
  let bytes = 0;
  return groups.filter((group, index) => {
    bytes += bytesIn(group);
    return index === 0 || bytes <= maxBytes;
  });
}

function groupedBy<File>(files: readonly File[], keyOf: (file: File) => string): File[][] {
  const groups = new Map<string, File[]>();
  for (const file of files) {
    const key = keyOf(file);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(file);
  }
  return [...groups.values()];
}

/** A file is rewritten only if that grows it by half, so a row is rewritten a few times in all, not at every clean. */
function withoutGiants<File extends SizedFile>(group: readonly File[]): File[] {
  const largest = group.reduce((most, { bytes }) => Math.max(most, bytes), 0);
  if (largest <= TINY_FILE_BYTES || largest <= 2 * (bytesIn(group) - largest)) return [...group];
  return withoutGiants(group.filter(({ bytes }) => bytes < largest));
}

export function bytesIn(files: readonly { readonly bytes: number }[]): number {
  return files.reduce((sum, { bytes }) => sum + bytes, 0);
}
