import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { millrace } from '../../support/cli.js';
import { createScene } from '../../support/scene.js';

const ROWS = 21_000;

/** One data file, with just enough rows to get digests. */
async function largeMirror() {
  const scene = await createScene(
    'mariadb',
    { mode: 'mirror', writeMode: 'merge-on-read', chunkRows: 2 * ROWS },
    'CREATE TABLE t (id bigint unsigned PRIMARY KEY, v varchar(40), at datetime(3), price decimal(9,2), ratio float)',
  );
  await scene.db.fill('t', ROWS, "n, IF(n % 7 = 0, NULL, CONCAT('é', n)), '2020-02-28' + INTERVAL n SECOND, n / 4, n");
  await scene.sync();
  return { ...scene, digestFiles: () => scene.files().filter((file) => file.endsWith('.digests')) };
}

test('a comparison goes by the stored digests, and a damaged file costs only work', async () => {
  const { db, sync, verify, digestFiles } = await largeMirror();
  const [file, ...others] = digestFiles();
  const digests = readFileSync(file!);
  expect([digests.length, others]).toEqual([ROWS * 8, []]);
  // Lakes hold these. If they change, so must DIGEST_VERSION.
  expect([digests.toString('hex', 0, 8), digests.toString('hex', 48, 56)]).toEqual([
    '1ce6361928f3eef1',
    '4c10ad7430bb774a',
  ]);
  expect(await sync()).toMatchObject({ rowsRead: 0, warnings: [] });

  await db.run("UPDATE t SET at = '0000-00-00' WHERE id = 9", "UPDATE t SET v = 'new' WHERE id = 20999");
  await db.run('UPDATE t SET ratio = 0.5 WHERE id = 7', 'DELETE FROM t WHERE id = 10');
  expect(await sync()).toMatchObject({ rowsRead: 3, rowsInLake: ROWS - 1, recopied: null });
  expect(await sync()).toMatchObject({ rowsRead: 0 });

  writeFileSync(file!, Buffer.from(digests).fill(0, 800, 816));
  expect(await sync()).toMatchObject({ rowsRead: 2, rowsInLake: ROWS - 1 });
  truncateSync(file!, 1000);
  expect(await sync()).toMatchObject({ rowsRead: 0 });
  expect(await verify()).toMatchObject({ status: 'same' });
});

test('digests stay with their data file through a clean, and go with it when it is compacted or erased', async () => {
  const { db, location, sync, clean, read, digestFiles } = await largeMirror();
  const owners = () => digestFiles().map((file) => /[^/]+\.parquet/.exec(file)![0]);
  const [first] = owners();
  await clean();
  expect(owners()).toEqual([first]);

  await db.run('DELETE FROM t WHERE id = 1');
  const erased = await millrace(['erase', 't', '--where', 'id = 1', '--lake', location, '--yes']);
  expect([erased.code, owners()]).toEqual([0, []]);
  await sync();
  expect((await read()).files).toEqual([expect.stringContaining(owners()[0]!)]);

  // A fifth of the file's rows, at which the sync rewrites it. What is left is too small for digests.
  await db.run('DELETE FROM t WHERE id % 4 = 0');
  expect(await sync()).toMatchObject({ rowsRead: 0, recopied: null, warnings: [] });
  expect([owners(), (await read()).files.length]).toEqual([[], 1]);
});

test('reader threads store and use the digests of several files', async () => {
  const { db, sync, verify, files } = await createScene(
    'mysql',
    { mode: 'mirror', writeMode: 'merge-on-read', chunkRows: 30_000 },
    'CREATE TABLE t (id int PRIMARY KEY, v text)',
  );
  await db.fill('t', 60_000, 'n, CONCAT(SHA2(n, 512), SHA2(-n, 512))');
  await db.run('ANALYZE TABLE t');
  await sync();
  const stored = files().filter((file) => file.endsWith('.digests'));
  expect(stored).toHaveLength(2);
  for (const file of stored) writeFileSync(file, readFileSync(file).fill(0, 0, 8));
  await db.run("UPDATE t SET v = '' WHERE id = 59999");
  expect(await sync()).toMatchObject({ rowsRead: 3, rowsInLake: 60_000 });
  expect(await verify()).toMatchObject({ status: 'same' });
});
