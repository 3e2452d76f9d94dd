// Hashing the lake's rows is half of a comparison's work, and a data file never changes. So the digests of a large
// file's rows are kept in a file of their own, 8 bytes for each row in order. They only save time: a missing one is
// computed, and a damaged one makes rows count as changed.

import { fileName } from '../../../lake/scan.js';
import { digestOf } from '../../../model/digest.js';
import type { LakeField } from '../../../model/lake-table.js';
import { type Batch, type ColumnValues, valueWidth } from '../../../parquet/batch.js';
import { readBatches } from '../../../parquet/read-batches.js';
import type { Store } from '../../../store/store.js';
import { DIGEST_VERSION, digestRows } from './digests.js';
import { hashValues, type ValueHash } from './value-hash.js';

const DIGEST_BYTES = 8;
const DIGEST_FILE = /\.[0-9a-f]+\.digests$/;

/** What goes into a row's digest: these fields as they are, and then the hash of the others. */
export interface DigestRecipe {
  readonly sent: readonly LakeField[];
  readonly hash?: ValueHash;
}

/** One data file's digests. */
export interface Digesting extends DigestRecipe {
  readonly dataFile: string;
  readonly digestFile: string;
}

/** The name changes with all that the digests depend on. */
export function digestFileIn(folder: string, dataFile: string, { sent, hash }: DigestRecipe): string {
  const typesOf = (fields: readonly LakeField[] = []) => fields.map(({ id, type }) => [id, type]);
  const recipe = digestOf([DIGEST_VERSION, dataFile, typesOf(sent), typesOf(hash?.fields), hash?.algorithm]);
  return `${folder}/${fileName(dataFile)}.${recipe.slice(0, 12)}.digests`;
}

export function isDigestFile(location: string): boolean {
  return DIGEST_FILE.test(location);
}

/** The name of the file that this one lives and goes with: for digests their data file's, and otherwise its own. */
export function ownerName(location: string): string {
  return fileName(location).replace(DIGEST_FILE, '');
}

export function fieldsToDigest({ sent, hash }: DigestRecipe): LakeField[] {
  return [...sent, ...(hash?.fields ?? [])];
}

/** The columns that the server would send for a batch of `fieldsToDigest`. */
export function asSent({ sent, hash }: DigestRecipe, batch: Batch): ColumnValues[] {
  const columns = batch.columns.slice(0, sent.length);
  return hash ? [...columns, hashValues(hash, batch.columns.slice(sent.length), batch.rows)] : columns;
}

export async function storeDigests(store: Store, task: Digesting, signal: AbortSignal): Promise<void> {
  const widths = task.sent.map(({ type }) => valueWidth(type));
  const parts: Uint8Array[] = [];
  for await (const { batch } of readBatches(store, task.dataFile, fieldsToDigest(task))) {
    signal.throwIfAborted();
    const columns = asSent(task, batch).map((values, index) => ({ values, width: widths[index] ?? 0 }));
    parts.push(new Uint8Array(digestRows(columns, batch.rows).buffer));
  }
  await store.write(task.digestFile, Buffer.concat(parts));
}

/** Two words for each row, as `digestRows` gives them. */
export async function readDigests(store: Store, digestFile: string, rows: number): Promise<Int32Array | undefined> {
  const bytes = await store.read(digestFile);
  if (bytes?.length !== rows * DIGEST_BYTES) return undefined;
  const aligned = bytes.byteOffset % Int32Array.BYTES_PER_ELEMENT === 0 ? bytes : new Uint8Array(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, rows * 2);
}
