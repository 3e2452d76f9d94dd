import { gzipSync } from 'node:zlib';
import { newRunId } from '../../lake/staging/run-folders.js';
import type { LakeTable } from '../../lake/table.js';
import type { Fingerprint } from '../../model/copy.js';
import { PROPERTY } from '../../model/lake-table.js';
import type { WriteMode } from '../../model/settings.js';
import type { KeyRange } from '../../model/source-table.js';
import type { Store } from '../../store/store.js';
import type { ChangedRows } from '../changed-rows.js';
import { readStateFile, stateFileIn } from '../state-files.js';
import type { RowHashing } from './digests.js';

// What a mirror remembers between runs. It is a stored format: see docs/lake.md.

/** One key range of a mirror, with the fingerprint of exactly the rows that its files hold. */
export interface MirroredChunk extends KeyRange, Fingerprint {
  readonly files: readonly string[];
}

export interface MirrorState {
  /** A digest of all that decides what the chunks' files hold. Under another recipe none of them can stay. */
  readonly recipe: string;
  /** In key order, without gaps. */
  readonly chunks: readonly MirroredChunk[];
}

export interface MirrorPlan {
  readonly kind: 'mirror';
  readonly recipe: string;
  /** All of the table in key order: a chunk that stays as it is, or the id of one of the plan's chunks. */
  readonly ranges: readonly (MirroredChunk | number)[];
  /** Where the state that it was planned from is. */
  readonly stateFile: string | null;
  /** Set if rows were compared and not chunks. The plan's chunks are then lists of keys, and there are no ranges. */
  readonly rows?: MirrorRows;
  readonly hashing?: RowHashing;
}

export interface MirrorRows extends ChangedRows {
  readonly writeMode: WriteMode;
  /** The table has delete files, which `copy-on-write` does not leave. */
  readonly clearsDeletes: boolean;
}

export function writeMirrorState(store: Store, location: string, state: MirrorState): Promise<void> {
  return store.write(location, gzipSync(JSON.stringify(state)));
}

export async function readMirrorState(store: Store, location: string): Promise<MirrorState | undefined> {
  const bytes = await readStateFile(store, location);
  return bytes && JSON.parse(bytes.toString());
}

/** A state file that is lost stays lost, so that the next sync says so. */
export async function relocateMirrorState(
  store: Store,
  table: LakeTable,
  locationOf: (old: string) => string,
): Promise<Record<string, string>> {
  const old = table.metadata.properties[PROPERTY.mirrorState];
  if (old === undefined) return {};
  const state = await readMirrorState(store, locationOf(old));
  if (!state) return { [PROPERTY.mirrorState]: locationOf(old) };
  const file = stateFileIn(table.location, newRunId(), 'chunks.json');
  const chunks = state.chunks.map((chunk) => ({ ...chunk, files: chunk.files.map(locationOf) }));
  await writeMirrorState(store, file, { ...state, chunks });
  return { [PROPERTY.mirrorState]: file };
}
