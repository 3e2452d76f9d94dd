import type { LakeType } from './lake-type.js';

/** Both parts match `[a-z0-9_]+`, so they are safe in paths and accepted by Glue. */
export interface LakeTableId {
  readonly database: string;
  readonly table: string;
}

/** One column of a lake table. Every field is optional in Iceberg's sense: it may hold NULL. */
export interface LakeField {
  readonly id: number;
  readonly name: string;
  readonly type: LakeType;
  /** The column's name at the source. */
  readonly sourceName: string;
}

/** What planning needs to know of a lake table that exists already. */
export interface LakeTableShape {
  readonly uuid: string;
  /** The current schema's fields, less those of a type that Millrace does not write. */
  readonly fields: readonly LakeField[];
  /** Ids up to this one have been used, perhaps by a dropped column, and are never given out again. */
  readonly lastFieldId: number;
  readonly properties: Readonly<Record<string, string>>;
}

export function lakeTableName(id: LakeTableId): string {
  return `${id.database}.${id.table}`;
}

/** The Iceberg table properties that Millrace commits with the data. They are a stored format: see docs/lake.md. */
export const PROPERTY = {
  formatVersion: 'millrace.format-version',
  sourceName: 'millrace.source.name',
  sourceDatabase: 'millrace.source.database',
  sourceTable: 'millrace.source.table',
  sourceKind: 'millrace.source.kind',
  sourceAddress: 'millrace.source.address',
  sourceExpressions: 'millrace.source.expressions',
  sourceColumns: 'millrace.source.columns',
  mode: 'millrace.mode',
  flow: 'millrace.flow',
  layout: 'millrace.layout',
  // The sync state.
  selection: 'millrace.source.selection',
  sourceTimestamp: 'millrace.source.timestamp',
  fullRun: 'millrace.full.run',
  appendCursor: 'millrace.append.cursor',
  appendWatermark: 'millrace.append.watermark',
  appendState: 'millrace.append.state',
  upsertState: 'millrace.upsert.state',
  mirrorState: 'millrace.mirror.state',
  mirrorRun: 'millrace.mirror.run',
  mirrorHashing: 'millrace.mirror.hashing',
  cdcState: 'millrace.cdc.state',
} as const;

/** The keys that Millrace adds to a snapshot's summary. For people only: other engines expire snapshots. */
export const SUMMARY = {
  runId: 'millrace.run-id',
  engine: 'millrace.engine',
  consistency: 'millrace.consistency',
  sourceTimestamp: 'millrace.source-timestamp',
} as const;

/** The newest. lib/lake/format-version.ts says which tables and saved plans need it. */
export const FORMAT_VERSION = 2;
