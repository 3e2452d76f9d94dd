import { afterAll, expect, test } from 'vitest';
import { createSharedDatabase, type SharedDatabase } from '../support/database.js';
import { linesOf } from '../support/scene.js';
import { usePipeline } from './harness/pipeline.js';

let db: SharedDatabase;

const pipeline = usePipeline(async (aws) => {
  db = await createSharedDatabase('mysql');
  await db.run('CREATE TABLE t (id char(32) PRIMARY KEY, n int, v text)');
  // Large enough to be compared on reader threads, which must reach the bucket by themselves.
  await db.fill('t', 6000, 'MD5(n), n, REPEAT(MD5(n), 60)');
  await db.run('ANALYZE TABLE t', 'CREATE TABLE many (id int PRIMARY KEY, n int)');
  await db.fill('many', 21_000, 'n, n');
  const { user, password } = await db.createUser({ grants: 'SELECT, LOCK TABLES' });
  await aws.createSecret('shop/reader', { username: user, password });
  return {
    source: { url: `mysql://someone@${db.host}:${db.port}/${db.name}`, secret: 'shop/reader', connections: 2 },
    lakeDatabase: 'shop',
    tables: {
      t: { mode: 'mirror', writeMode: 'merge-on-read', partitionBy: ['bucket(2, n)'] },
      many: { mode: 'mirror', writeMode: 'merge-on-read' },
    },
  };
});

afterAll(() => db?.drop());

test('the pipeline mirrors single rows, also when they were only deleted', async () => {
  const run = async () => (await pipeline.reportOf(await pipeline.run({ tables: ['t'] }))).tables[0];
  await run();
  await db.run('UPDATE t SET n = -n WHERE n % 1000 = 0');
  expect(await run()).toMatchObject({ status: 'ok', rowsRead: 6, recopied: null });
  await db.run('DELETE FROM t WHERE n = 1');
  expect(await run()).toMatchObject({ status: 'ok', rowsRead: 0, rowsInLake: 5999 });
  const { rows } = await pipeline.aws.readTable('shop.t');
  expect(linesOf(rows.map(({ id, n }) => ({ id, n })))).toEqual(linesOf(await db.rows('SELECT id, n FROM t')));
});

test("the pipeline stores a large file's digests, and compares by them", async () => {
  const run = async () => (await pipeline.reportOf(await pipeline.run({ tables: ['many'] }))).tables[0];
  await run();
  const stored = await pipeline.keysIn('lake/shop/many/_millrace');
  const digestFile = `${pipeline.root}/${stored.find((key) => key.endsWith('.digests'))}`;
  await pipeline.store.write(digestFile, (await pipeline.store.read(digestFile))!.fill(0, 0, 8));
  await db.run('UPDATE many SET n = 0 WHERE id = 500');
  expect(await run()).toMatchObject({ status: 'ok', rowsRead: 2, rowsInLake: 21_000 });
});
