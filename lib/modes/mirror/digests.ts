import {
  type DigestRecipe,
  digestFileIn,
  isDigestFile,
  storeDigests,
} from '../../engines/node/compare/stored-digests.js';
import { type ValueHash, withValueHash } from '../../engines/node/compare/value-hash.js';
import { shareAmongThreads } from '../../engines/node/lake-work.js';
import type { OpenLake } from '../../lake/lake.js';
import { bytesIn } from '../../lake/layout/file-groups.js';
import { fileName, hasOpaqueFiles, listFiles } from '../../lake/scan.js';
import { type LakeTable, shapeOf } from '../../lake/table.js';
import { PROPERTY } from '../../model/lake-table.js';
import { withEngine } from '../../source/sql/select.js';
import { grantFolders } from '../../store/routed.js';
import { comparedKeyIds } from '../changed-rows.js';
import type { ModeRequest } from '../mode.js';
import { stateFolderOf } from '../state-files.js';

/** A smaller file is hashed about as quickly as another one is fetched. */
const MIN_DIGESTED_ROWS = 20_000;

/** How the next comparison will hash rows. It is a stored format: see docs/lake.md. */
export interface RowHashing {
  readonly algorithm: ValueHash['algorithm'];
  readonly fieldIds: readonly number[];
}

/** Undefined if the next run will not compare rows, or will hash none of their values. */
export async function planRowHashing(request: ModeRequest, hasCompared: boolean): Promise<RowHashing | undefined> {
  const {
    connection,
    table,
    settings,
    columns,
    comparing: { limits },
  } = request;
  const keyIds = comparedKeyIds(request);
  const { rows = 0, bytes = 0 } = table.statistics ?? {};
  const mayBeTooLarge = !hasCompared && limits !== undefined && (rows > limits.rows || bytes > limits.bytes);
  if (settings.mode.writeMode !== 'merge-on-read' || typeof keyIds === 'string' || mayBeTooLarge) return undefined;
  const { hash } = await withValueHash(connection, table, withEngine({ columns }, 'node').columns, keyIds);
  return hash && { algorithm: hash.algorithm, fieldIds: hash.fields.map(({ id }) => id) };
}

/** For a table that is compared by rows: stores the digests that large data files lack, and removes all others. */
export async function keepDigests(lake: OpenLake, table: LakeTable, signal: AbortSignal): Promise<void> {
  const { store } = lake;
  const recipe = recipeOf(table);
  if (!recipe) return;
  const folder = stateFolderOf(table.location);
  const wanted = new Map(
    (await listFiles(store, table))
      .filter(({ rows }) => rows >= MIN_DIGESTED_ROWS)
      .map((file) => [fileName(digestFileIn(folder, file.location, recipe)), file]),
  );
  const unwanted: string[] = [];
  for await (const { location } of store.list(folder)) {
    if (isDigestFile(location) && !wanted.delete(fileName(location))) unwanted.push(location);
  }
  await store.remove(unwanted);
  if (wanted.size === 0 || (await hasOpaqueFiles(store, table))) return;
  const bytes = bytesIn([...wanted.values()]);
  await shareAmongThreads([...wanted], bytes, signal, async ([name, { location }], thread, stop) => {
    const task = { ...recipe, dataFile: location, digestFile: `${folder}/${name}` };
    if (!thread) return storeDigests(store, task, stop);
    await thread.call(0, { kind: 'digest', task, grants: await grantFolders(lake.access, [folder, location]) });
  });
}

function recipeOf(table: LakeTable): DigestRecipe | undefined {
  const stored = table.metadata.properties[PROPERTY.mirrorHashing];
  if (stored === undefined) return undefined;
  const { algorithm, fieldIds }: RowHashing = JSON.parse(stored);
  const fields = shapeOf(table).fields.toSorted((a, b) => a.id - b.id);
  return {
    sent: fields.filter(({ id }) => !fieldIds.includes(id)),
    hash: { algorithm, fields: fields.filter(({ id }) => fieldIds.includes(id)) },
  };
}
