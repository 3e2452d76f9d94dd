import type { Chunk } from '../model/plan.js';
import type { TableSettings } from '../model/settings.js';
import type { SourceTable, SplitKey } from '../model/source-table.js';
import type { SourceConnection } from '../source/connection.js';
import { keylessRows, meanRowBytes } from '../source/size.js';
import { allOf, prefixSql, rangeSql } from '../source/sql/keys.js';
import { type ChunkSizing, chunkEvenly, measureSpread, type SizedRange } from './even-chunks.js';
import { keyProbe, type Scope } from './key-probe.js';
import { planByRegions } from './regions.js';
import { chooseSplitKey, splitKeyOn } from './split-key.js';
import { strideRanges } from './strides.js';
import {
  commonKeyWarnings,
  keylessWarnings,
  lopsidedShare,
  lopsidedStridesWarning,
  rowsIn,
  unindexedKeyWarnings,
} from './warnings.js';

export interface ChunkRequest {
  readonly table: SourceTable;
  readonly settings: TableSettings;
  readonly scope: Scope;
  readonly connections: number;
}

export interface ChunkPlan {
  readonly key: SplitKey | undefined;
  readonly chunks: readonly Chunk[];
  readonly estimatedRows: number | null;
  readonly rowBytes: number;
  readonly warnings: readonly string[];
}

export const NO_CHUNKS: ChunkPlan = { key: undefined, chunks: [], estimatedRows: 0, rowBytes: 0, warnings: [] };

/** The key that the settings ask for, else the table's best. */
export function splitKeyFor(table: SourceTable, { splitBy, strides }: TableSettings): SplitKey | undefined {
  const asked = strides ? { ...strides, value: strides.value.column } : splitBy;
  return (asked && splitKeyOn(table, asked)) ?? chooseSplitKey(table);
}

/** Probes the source for the chunks of the rows in scope. */
export async function planChunks(connection: SourceConnection, request: ChunkRequest): Promise<ChunkPlan> {
  const { table, settings, scope, connections } = request;
  const key = splitKeyFor(table, settings);
  const rowBytes = await meanRowBytes(connection, table);
  if (!key) {
    const estimatedRows = await keylessRows(connection, table);
    const chunks = [{ id: 0, where: allOf([scope.range, scope.filter]), estimatedRows }];
    return {
      key,
      chunks,
      estimatedRows,
      rowBytes,
      warnings: keylessWarnings(table, settings, estimatedRows, rowBytes),
    };
  }

  const sizing = { chunkRows: settings.chunkRows, rowBytes, connections };
  const { ranges, warnings } = await cut(connection, request, key, sizing);
  const chunks = ranges.map((range, id) => ({
    id,
    ...range,
    where: allOf([rangeSql(key, range), scope.range, scope.filter]),
  }));
  return { key, chunks, estimatedRows: rowsIn(ranges), rowBytes, warnings };
}

async function cut(
  connection: SourceConnection,
  { table, settings: { strides }, scope }: ChunkRequest,
  key: SplitKey,
  sizing: ChunkSizing,
): Promise<{ ranges: readonly SizedRange[]; warnings: string[] }> {
  const probe = keyProbe(connection, table, key, scope);
  const withCost = async (ranges: readonly SizedRange[], warnings: string[]) => ({
    ranges,
    warnings: [...warnings, ...unindexedKeyWarnings(table, key, ranges.length, await probe.isOrdered())],
  });
  const column = strides && splitKeyOn(table, { ...strides, value: strides.value.column })?.columns[0]?.column;
  if (!strides || !column) {
    const chunking =
      (await planByRegions(connection, { table, scope }, key, sizing)) ?? (await chunkEvenly(probe, key, sizing));
    return withCost(
      chunking.ranges,
      commonKeyWarnings(chunking, (values) => prefixSql(key, values)),
    );
  }

  const ranges = strideRanges(column, strides, await measureSpread(probe, key, sizing));
  const share = lopsidedShare(ranges);
  if (share === undefined) return withCost(ranges, []);
  const evenKey = chooseSplitKey(table);
  const even = evenKey && {
    key: evenKey,
    ...(await chunkEvenly(keyProbe(connection, table, evenKey, scope), evenKey, sizing)),
  };
  return withCost(ranges, [lopsidedStridesWarning(share, ranges.length, even)]);
}
