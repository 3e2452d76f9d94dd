import { expect, onTestFinished, test } from 'vitest';
// A worker cannot load TypeScript, so these come from the build.
import { keepThreadsWarm } from '../../dist/lib/engines/node/reader.js';
import { rewriteGroups } from '../../dist/lib/engines/node/rewrite.js';
import { openLake } from '../../lib/lake/lake.js';
import { Batch } from '../../lib/parquet/batch.js';
import { ChunkFiles } from '../../lib/parquet/chunk-files.js';
import { pathOf } from '../../lib/store/location.js';
import { fieldsOf } from '../lake/tables.js';
import { fill, integerCell } from '../parquet/cases.js';
import { temporaryFolder } from '../support/folders.js';
import { runPython } from '../support/python.js';
import { createScene } from '../support/scene.js';

const READ_IDS = `
import json, sys, pyarrow.parquet as pq
print(json.dumps([[pq.read_table(file)['id'].to_pylist() for file in group] for group in json.loads(sys.argv[1])]))
`;

async function twoGroups() {
  const lake = await openLake({ location: `file://${temporaryFolder()}` });
  const target = { dataFolder: `${lake.location}/data`, columns: fieldsOf({ id: 'int' }) };
  // The sizes only decide how the work is shared.
  const file = async (first: number, megabytes: number) => {
    const files = new ChunkFiles(lake.store, target, first);
    await files.write(fill(new Batch(1), target.columns, [[0, 1, 2].map((n) => integerCell(BigInt(first + n), 4))]));
    await files.finish();
    return { location: files.locations[0]!, rows: 3, deletedPositions: [1], bytes: megabytes * 1024 ** 2 };
  };
  const groups = [await Promise.all([10, 20, 30, 40].map((first) => file(first, 15))), [await file(50, 1)]];
  return { lake, groups, target, signal: new AbortController().signal };
}

test('groups are rewritten on threads, a large one in halves, and each gets its own rows back', async () => {
  const { lake, groups, target, signal } = await twoGroups();
  const written = await rewriteGroups(lake, groups, target, signal);
  const paths = written.map((files) => files.map(({ location }) => pathOf(location)));
  expect(await runPython(READ_IDS, JSON.stringify(paths))).toBe('[[[10, 12, 20, 22], [30, 32, 40, 42]], [[50, 52]]]\n');
  expect(written.flat().map(({ lowerBounds }) => lowerBounds.get(1)!.readInt32LE())).toEqual([10, 30, 50]);

  await lake.store.remove([groups[0]![3]!.location]);
  await expect(rewriteGroups(lake, groups, target, signal)).rejects.toThrow(/00040-.*\.parquet/);
});

test('work that was stopped or has failed does not stop the next on a warm thread', async () => {
  onTestFinished(keepThreadsWarm());
  const { db, interrupt } = await createScene('mariadb', { chunkRows: 50 }, 'CREATE TABLE t (id int PRIMARY KEY)');
  await db.fill('t', 2000, 'n');
  await interrupt(1);
  const { lake, groups, target, signal } = await twoGroups();
  expect(await rewriteGroups(lake, groups, target, signal)).toHaveLength(2);

  const missing = groups.map((group) => group.map((file) => ({ ...file, location: `${file.location}.gone` })));
  await expect(rewriteGroups(lake, missing, target, signal)).rejects.toThrow(/\.gone/);
  expect(await rewriteGroups(lake, groups, target, signal)).toHaveLength(2);
});
