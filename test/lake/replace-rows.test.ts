import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findRows } from '../../lib/lake/deletes/find-rows.js';
import { KeySet } from '../../lib/lake/deletes/key-set.js';
import { replaceRows } from '../../lib/lake/deletes/replace-rows.js';
import { openLake } from '../../lib/lake/lake.js';
import { rewriteFiles } from '../../lib/lake/rewrite-files.js';
import { filesOf, scanTable } from '../../lib/lake/scan.js';
import { newRunId, runFolders } from '../../lib/lake/staging/run-folders.js';
import type { TableLayout } from '../../lib/model/layout.js';
import type { Cell } from '../../lib/model/rows.js';
import type { WriteMode } from '../../lib/model/settings.js';
import { appendRow, Batch, layoutsOf } from '../../lib/parquet/batch.js';
import { pathOf } from '../../lib/store/location.js';
import type { Store } from '../../lib/store/store.js';
import { temporaryFolder } from '../support/folders.js';
import { readWithPyIceberg } from '../support/pyiceberg.js';
import { runPython } from '../support/python.js';
import { seeded } from '../support/seed.js';
import { deleteAsAnotherEngine } from './foreign-deletes.js';
import { commit, dataFile, fieldsOf, folderOf } from './tables.js';

const ID = { database: 'shop', table: 't' };
const FIELDS = fieldsOf({ name: 'string', n: 'long', v: 'int' });
const KEY = FIELDS.slice(0, 2);

type Row = readonly [name: string, n: number, v: number];

function keysOf(keys: readonly (readonly [string, number])[]): KeySet {
  const set = new KeySet(KEY);
  for (const [name, n] of keys) set.add([Buffer.from(name), BigInt(n)]);
  return set;
}

async function createTable(layout?: TableLayout) {
  const lake = await openLake({ location: join(temporaryFolder(), 'lake') });
  await commit(lake, ID, { fields: FIELDS, layout });
  const load = async () => (await lake.catalog.load(ID))!;
  const read = () => readWithPyIceberg(pathOf(folderOf(lake, ID)));
  return {
    lake,
    load,
    read,
    rows: async () => (await read()).rows.map(({ name, n, v }) => `${name} ${n} ${v}`).sort(),
    async deleteFiles() {
      const files = await filesOf(lake.store, [(await load()).metadata.snapshots.at(-1)]);
      return files.filter(({ content }) => content === 1);
    },
    /** Each list of rows is staged as a chunk of its own. */
    async replace(chunks: readonly (readonly Row[])[], gone = keysOf([]), writeMode: WriteMode = 'merge-on-read') {
      const base = await load();
      const target = { ...runFolders(lake, newRunId(), base), lake, base, columns: FIELDS, layout, writeMode };
      const staged = [];
      for (const rows of chunks.filter(({ length }) => length > 0)) {
        const file = await dataFile(
          lake,
          ID,
          FIELDS,
          `values ${rows.map(([name, n, v]) => `('${name}', ${n}, ${v})`)}`,
        );
        staged.push(...(await rewriteFiles(lake.store, [{ ...file, deletedPositions: [] }], target)));
      }
      return commit(lake, ID, { base, fields: FIELDS, ...(await replaceRows(target, gone, staged)) });
    },
  };
}

const series = (count: number, v = 0) => Array.from({ length: count }, (_, n): Row => ['a', n, v]);

test.each([
  ['no layout', undefined],
  ['partitions that rows move between', { partitionBy: [{ sourceId: 3, transform: 'bucket[3]' }], sortBy: [2] }],
])('with %s, PyIceberg finds the last row of each key after any replacements', async (_, layout) => {
  const key = fc.tuple(fc.constantFrom('', 'a', 'A', 'a ', 'é', 'x'.repeat(40)), fc.integer({ min: -2, max: 3 }));
  const chunk = fc.uniqueArray(fc.tuple(key, fc.nat(99)), { selector: ([each]) => each.join(), maxLength: 12 });
  const step = fc.record({
    chunks: fc.array(chunk, { maxLength: 2 }),
    gone: fc.array(key, { maxLength: 6 }),
    writeMode: fc.constantFrom<WriteMode>('merge-on-read', 'merge-on-read', 'copy-on-write'),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 16, maxLength: 16 }), async (steps) => {
      const table = await createTable(layout);
      const model = new Map<string, number>();
      for (const { chunks, gone, writeMode } of steps) {
        for (const each of gone) model.delete(each.join(' '));
        for (const [each, v] of chunks.flat()) model.set(each.join(' '), v);
        const staged = chunks.map((rows) => rows.map(([[name, n], v]): Row => [name, n, v]));
        expect((await table.replace(staged, keysOf(gone), writeMode)).rows).toBe(model.size);
        expect(await table.rows()).toEqual([...model].map((entry) => entry.join(' ')).sort());
        const targets = (await table.deleteFiles()).map((file) => file.referenced_data_file);
        expect(targets).toEqual(writeMode === 'copy-on-write' ? [] : [...new Set(targets)]);
      }
    }),
    seeded(1),
  );
});

test('a delete file is as the specification has it, and takes the place of the one before', async () => {
  const table = await createTable();
  await table.replace([series(10)]);
  expect((await table.read()).properties['millrace.format-version']).toBe('1');
  const [data] = await scanTable(table.lake.store, await table.load());
  await table.replace([], keysOf([['a', 7]]));
  await table.replace([[['a', 2, 1]]]);

  const [deletes, ...others] = await table.deleteFiles();
  expect(others).toEqual([]);
  expect(deletes).toMatchObject({ referenced_data_file: data!.location, record_count: 2n });
  expect(deletes!.upper_bounds!.map(({ value }) => String(value))).toEqual([data!.location]);
  const script = `
import json, sys, pyarrow.parquet as pq
t = pq.read_table(sys.argv[1])
print(json.dumps([[[f.name, f.nullable, int(f.metadata[b"PARQUET:field_id"])] for f in t.schema], t.to_pydict()]))`;
  expect(JSON.parse(await runPython(script, pathOf(deletes!.file_path)))).toEqual([
    [
      ['file_path', false, 2147483546],
      ['pos', false, 2147483545],
    ],
    { file_path: [data!.location, data!.location], pos: [2, 7] },
  ]);
  const { snapshots, properties } = await table.read();
  expect(snapshots.slice(-2).map(({ summary }) => summary)).toMatchObject([
    { operation: 'overwrite', 'total-position-deletes': '1' },
    { operation: 'overwrite', 'total-position-deletes': '2', 'total-delete-files': '1' },
  ]);
  expect(properties['millrace.format-version']).toBe('2');
});

test("another engine's deletes stay, and count once", async () => {
  const table = await createTable();
  await table.replace([series(4)]);
  const [data] = await scanTable(table.lake.store, await table.load());
  await deleteAsAnotherEngine(table.lake, ID, { [data!.location]: [0, 1] });
  expect((await table.replace([[['a', 1, 5]]], keysOf([['a', 3]]))).rows).toBe(2);
  expect(await table.rows()).toEqual(['a 1 5', 'a 2 0']);
});

test('keys that are not there make no snapshot, and a NULL in a key is refused', async () => {
  const table = await createTable();
  await table.replace([series(4)]);
  const before = (await table.read()).snapshots;
  await table.replace([], keysOf([['A', 1]]));
  expect((await table.read()).snapshots).toEqual(before);
  const gone = keysOf([]);
  gone.add([null, 1n]);
  await expect(table.replace([], gone)).rejects.toThrow(/NULL in its key \(name, n\).*invalidDates/);
});

test('a file whose bounds hold no key is not opened, however many keys there are', async () => {
  const table = await createTable();
  await table.replace([0, 100_000, 200_000].map((start) => series(5).map(([, n]): Row => ['a', start + n, 0])));
  const files = await scanTable(table.lake.store, await table.load());
  const search = async (numbers: number[]) => {
    const opened = new Set<string>();
    const { store } = table.lake;
    const spy: Store = { ...store, size: (location) => store.size(location).finally(() => opened.add(location)) };
    const found = await findRows(spy, files, keysOf(numbers.map((n) => ['a', n])));
    return [opened.size, [...found.values()]];
  };
  expect(await search([1, 200_003])).toEqual([2, [[1], [3]]]);
  expect(await search(Array.from({ length: 60_000 }, (_, n) => 100_004 + n))).toEqual([1, [[4]]]);
});

test('a set of keys keeps each once, also through its text', () => {
  const fields = fieldsOf({ a: 'binary', b: 'binary', c: 'decimal(30,2)', d: 'date' });
  const bytes = fc.uint8Array({ max: 1, maxLength: 2 }).map((array) => Buffer.from(array));
  const key = fc.tuple(fc.option(bytes), bytes, fc.constantFrom(-1n, 10n ** 29n), fc.integer({ min: -20, max: 20 }));
  const text = (cells: readonly Cell[]) =>
    cells.map((cell) => (Buffer.isBuffer(cell) ? `x${cell.toString('hex')}` : cell)).join();
  const keys = fc.sample(key, seeded(5000));
  const set = new KeySet(fields);
  for (const cells of keys) set.add(cells);
  expect(Array.from(KeySet.from(fields, set.toJSON()), text)).toEqual([...new Set(keys.map(text))]);

  const others = fc.sample(key, { ...seeded(5000), seed: seeded(1).seed + 1 });
  const [asked, held] = [[...others, ...keys], new Set(keys.map(text))];
  const batch = new Batch(fields.length);
  const columns = fields.map((_, field) => asked.map((cells) => cells[field]!));
  for (const row of asked.keys()) appendRow(batch, layoutsOf(fields), { count: asked.length, columns }, row);
  expect(set.matches(batch)).toEqual([...asked.keys()].filter((row) => held.has(text(asked[row]!))));
});
