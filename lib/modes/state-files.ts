import { randomBytes } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { locateTable } from '../lake/find-table.js';
import type { Store } from '../store/store.js';
import type { Publication } from './mode.js';

// Sync state that is too bulky for a table property. A file never changes, and a damaged one counts as missing:
// gzip's checksum tells, and either kind can be rebuilt.

/** Spark's remove_orphan_files skips folders that start with an underscore. */
export const STATE_FOLDER = '_millrace';

export function stateFolderOf(tableLocation: string): string {
  return `${tableLocation}/${STATE_FOLDER}`;
}

export async function newStateFile({ lake, plan, base }: Publication, kind: string): Promise<string> {
  const { location } = await locateTable(lake, plan.lakeTable, base);
  return stateFileIn(location, plan.runId, kind);
}

export function stateFileIn(tableLocation: string, runId: string, kind: string): string {
  return `${stateFolderOf(tableLocation)}/${runId}-${randomBytes(4).toString('hex')}.${kind}.gz`;
}

export async function readStateFile(store: Store, location: string): Promise<Buffer | undefined> {
  const bytes = await store.read(location);
  try {
    return bytes?.length ? gunzipSync(bytes) : undefined;
  } catch {
    return undefined;
  }
}
