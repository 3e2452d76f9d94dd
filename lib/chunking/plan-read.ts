import { MillraceError, messageOf } from '../model/errors.js';
import type { LakeTableShape } from '../model/lake-table.js';
import type { ColumnPlan, ReadPlan } from '../model/plan.js';
import type { EngineName, TableSettings } from '../model/settings.js';
import type { KeyRange, SourceTable, SplitKey } from '../model/source-table.js';
import { definitionDigest, planColumns } from '../schema/columns.js';
import type { SourceConnection } from '../source/connection.js';
import { checkFilter, describeQuery, describeTable } from '../source/describe.js';
import { addressOf, ERRNO, errnoOf } from '../source/errors.js';
import { isLocalZone } from '../source/session.js';
import { withExpressions } from '../source/sql/expressions.js';
import { withEngine } from '../source/sql/select.js';
import { forceIndex } from './key-probe.js';
import { type ChunkPlan, planChunks } from './plan-chunks.js';

export interface ReadOptions {
  readonly connections: number;
  /** With `engine: auto`, Spark reads a table of more bytes than this, or of unknown size. Absent: node reads all. */
  readonly sparkAboveBytes?: number;
  /** The lake table whose names and field ids the columns continue. */
  readonly existing?: LakeTableShape;
}

/** The table, view or query, with the columns that the settings compute. */
export async function describeSource(connection: SourceConnection, settings: TableSettings): Promise<SourceTable> {
  return withExpressions(connection, await describeRows(connection, settings), settings);
}

async function describeRows(connection: SourceConnection, { name, query }: TableSettings): Promise<SourceTable> {
  if (query) return describeQuery(connection, name, query);
  return describeTable(connection, name).catch((error: unknown) => {
    if (errnoOf(error) !== ERRNO.unknownTable) throw error;
    throw new MillraceError(
      `the source no longer has this table (${messageOf(error)}), and the lake's copy stays as it is; to accept that, name it as "!${name}". If a query filled it, give that query again`,
    );
  });
}

/** Decides how a table, view or query is read: columns, types, chunks and engine. It needs no lake. */
export async function planRead(
  connection: SourceConnection,
  table: SourceTable,
  settings: TableSettings,
  options: ReadOptions,
): Promise<ReadPlan> {
  const columns = planColumns(table, settings, options.existing);
  const filter = settings.where && (await checkFilter(connection, table, settings.where));
  const { connections } = options;
  const chunkPlan = await planChunks(connection, { table, settings, scope: { filter }, connections });
  return readPlanOf({ connection, table, settings, columns }, chunkPlan, options);
}

/** A table and the columns to take from it. */
export interface ReadSubject {
  readonly connection: SourceConnection;
  readonly table: SourceTable;
  readonly settings: TableSettings;
  readonly columns: readonly Omit<ColumnPlan, 'select'>[];
}

export function readPlanOf(
  { connection, table, settings, columns }: ReadSubject,
  { key, chunks, estimatedRows, rowBytes, warnings }: ChunkPlan,
  options: ReadOptions,
): ReadPlan {
  const keyColumns = key?.columns.map(({ column }) => column.name) ?? [];
  const estimatedBytes = estimatedRows === null ? null : estimatedRows * rowBytes;
  const { timestamps, bulkReadOptions } = connection.capabilities;
  const plan = {
    table: table.name,
    kind: table.kind,
    ...(connection.source.name && { sourceName: connection.source.name }),
    sourceDatabase: connection.source.database,
    sourceAddress: addressOf(connection.source),
    ...(isLocalZone(connection.source.timeZone) && { timeZone: connection.source.timeZone }),
    transactional: table.transactional,
    ...(timestamps && { hasTimestamps: timestamps, timestamp: connection.source.timestamp }),
    ...(bulkReadOptions && { selectOptions: bulkReadOptions }),
    definition: definitionDigest(table.columns, [...columns.map((column) => column.sourceName), ...keyColumns]),
    invalidDates: settings.invalidDates,
    columns,
    from: table.from,
    indexHint: indexHintFor(key, chunks),
    key: key ? { columns: keyColumns, index: key.index, primary: key.primary } : null,
    chunks,
    estimatedRows,
    estimatedBytes,
    warnings,
  };
  return withEngine(plan, chooseEngine(settings, estimatedBytes, options));
}

/** Left to itself, the optimizer answers a wide range of a secondary index with a scan of the whole table. */
export function indexHintFor(key: SplitKey | undefined, ranges: readonly KeyRange[]): string {
  return key && !key.primary && ranges.some(({ lower, upper }) => lower ?? upper) ? forceIndex(key) : '';
}

function chooseEngine({ engine }: TableSettings, bytes: number | null, { sparkAboveBytes }: ReadOptions): EngineName {
  if (engine !== 'auto') return engine;
  return sparkAboveBytes !== undefined && (bytes === null || bytes > sparkAboveBytes) ? 'spark' : 'node';
}
