import type { Boundary, KeyRange, SplitKey } from '../model/source-table.js';
import { MB } from '../model/units.js';
import { type Bin, keyHistogram } from './key-histogram.js';
import type { KeyProbe } from './key-probe.js';

export const TARGET_CHUNK_BYTES = 256 * MB;
/** Several chunks for each connection let all finish together, as long as their files do not get small. */
const CHUNKS_PER_CONNECTION = 4;
const BALANCING_CHUNK_BYTES = 32 * MB;
/** Below this, a chunk is not worth a connection of its own. */
const SMALLEST_CHUNK_BYTES = 2 * MB;
const SMALLEST_BIN_ROWS = 200;

export interface ChunkSizing {
  /** What the user asked for; otherwise chunks are sized by bytes. */
  readonly chunkRows?: number;
  readonly rowBytes: number;
  readonly connections: number;
}

export interface SizedRange extends KeyRange {
  readonly estimatedRows: number;
}

export interface Chunking {
  /** In key order. The first has no lower end and the last no upper end. */
  readonly ranges: readonly SizedRange[];
  /** Keys that alone hold far more rows than a chunk should. */
  readonly commonKeys: readonly { readonly key: Boundary; readonly rows: number }[];
}

/** Cuts the rows that `probe` sees into even ranges. */
export async function chunkEvenly(probe: KeyProbe, key: SplitKey, sizing: ChunkSizing): Promise<Chunking> {
  const expectedRows = await probe.estimate({ prefix: [] });
  const fewRows = sizing.chunkRows ?? Math.ceil((2 * SMALLEST_CHUNK_BYTES) / sizing.rowBytes);
  // Most tables are small, and one short count proves it. The estimate alone does not: it may be stale.
  if (expectedRows !== undefined && expectedRows <= fewRows) {
    const limit = Math.min(fewRows, expectedRows * 2 + 1000);
    const rows = await probe.count({ prefix: [] }, limit + 1);
    if (rows <= limit) return { ranges: [{ estimatedRows: rows }], commonKeys: [] };
  }
  return packBins(await measureSpread(probe, key, sizing), sizing);
}

/** Bins fine enough to be packed into even chunks. */
export async function measureSpread(probe: KeyProbe, key: SplitKey, sizing: ChunkSizing): Promise<Bin[]> {
  const tableRows = await probe.tableRows();
  const expectedRows = (await probe.estimate({ prefix: [] })) ?? 0;
  const largest = sizing.chunkRows ?? Math.ceil(TARGET_CHUNK_BYTES / sizing.rowBytes);
  const binCount = Math.max(32, 4 * CHUNKS_PER_CONNECTION * sizing.connections);
  const smallest = Math.min(SMALLEST_BIN_ROWS, SMALLEST_CHUNK_BYTES / sizing.rowBytes);
  const binRows = (rowsSoFar: number) => {
    const wanted = Math.max(Math.max(expectedRows, rowsSoFar) / binCount, smallest);
    // A whole number of bins makes a chunk.
    return Math.ceil(largest / Math.ceil(largest / wanted));
  };
  return keyHistogram(probe, key, { tableRows, expectedRows, binRows });
}

export function packBins(bins: readonly Bin[], sizing: ChunkSizing): Chunking {
  let remaining = bins.reduce((sum, bin) => sum + bin.rows, 0);
  const target = Math.max(1, sizing.chunkRows ?? remaining / chunkCount(remaining * sizing.rowBytes, sizing));
  const packs: { start: Boundary; rows: number; goal: number }[] = [];
  for (const { start, rows } of bins) {
    const open = packs.at(-1);
    if (open && (open.rows + rows / 2 <= open.goal || open.rows === 0 || rows === 0)) open.rows += rows;
    // Sharing what remains among a whole number of chunks leaves no runt at the end.
    else packs.push({ start, rows, goal: remaining / Math.max(1, Math.round(remaining / target)) });
    remaining -= rows;
  }
  const ranges = packs.map(({ start, rows }, index) => ({
    lower: index > 0 ? start : undefined,
    upper: packs[index + 1]?.start,
    estimatedRows: Math.round(rows),
  }));
  return {
    ranges: ranges.length > 0 ? ranges : [{ estimatedRows: 0 }],
    commonKeys: bins.flatMap(({ onlyKey: key, rows }) =>
      key && rows > 1.5 * target ? [{ key, rows: Math.round(rows) }] : [],
    ),
  };
}

export function chunkCount(bytes: number, { connections }: ChunkSizing): number {
  const count = Math.max(
    1,
    Math.ceil(bytes / TARGET_CHUNK_BYTES),
    Math.min(connections * CHUNKS_PER_CONNECTION, Math.floor(bytes / BALANCING_CHUNK_BYTES)),
    Math.min(connections, Math.floor(bytes / SMALLEST_CHUNK_BYTES)),
  );
  return count <= connections ? count : Math.ceil(count / connections) * connections;
}
