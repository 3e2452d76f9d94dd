import { copyFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { deleteAsAnotherEngine } from '../lake/foreign-deletes.js';
import { millrace } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { createScene } from '../support/scene.js';

const REPAIR = { repair: true };
const TABLE = 'CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, v varchar(9))';

test('--repair mends missing, changed and extra rows, and adds no delete file to a table that has none', async () => {
  const { db, args, sync, read, rows, sourceRows } = await createScene(
    'mysql',
    { partitionBy: ['bucket(2, id)'] },
    TABLE,
  );
  await db.fill('t', 50, "n * 2, 'a'");
  await sync();
  await db.run("UPDATE t SET v = 'A' WHERE id = 4", "INSERT INTO t VALUES (7, 'b')", 'DELETE FROM t WHERE id > 96');
  const { code, stdout } = await millrace(['verify', ...args, '--repair']);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/^t: different: 1 missing, 1 changed, 2 extra.*\n {2}repaired 4 rows\n$/s),
  ]);
  expect(await rows()).toEqual(await sourceRows());
  expect((await read()).snapshots.at(-1)!.summary['total-delete-files']).toBe('0');
});

test('a file that holds other rows than its manifest says is mended, and the mirror goes on without a copy', async () => {
  const { db, sync, read, verify, rows } = await createScene(
    'mariadb',
    { mode: 'mirror' },
    TABLE,
    "INSERT INTO t VALUES (1, 'a')",
  );
  await sync();
  const [old] = (await read()).files;
  await db.run('UPDATE t SET id = 2');
  await sync();
  copyFileSync(old!.slice(7), (await read()).files[0]!.slice(7));
  expect(await verify({}, REPAIR)).toMatchObject({ status: 'repaired', missing: 1, extra: 1, repaired: 2 });
  expect(await sync()).toMatchObject({ rowsRead: 0, recopied: null });
  expect(await rows()).toEqual(['2 a']);
});

test('an append table keeps its history, and a late row that a repair has added does not arrive again', async () => {
  const { db, lake, id, sync, read, verify, rows } = await createScene('mysql', { mode: 'append' }, TABLE);
  await db.run("INSERT INTO t VALUES (1, 'a'), (2, 'a'), (3, 'a'), (5, 'a')");
  await sync();
  await deleteAsAnotherEngine(lake, id, { [(await read()).files[0]!]: [1] });
  await db.run(
    'DELETE FROM t WHERE id = 1',
    "UPDATE t SET v = 'b' WHERE id = 3",
    "INSERT INTO t VALUES (4, 'late'), (6, 'new')",
  );
  expect(await verify({}, REPAIR)).toMatchObject({ status: 'repaired', missing: 2, changed: 1, repaired: 3 });
  expect(await rows()).toEqual(['1 a', '2 a', '3 b', '4 late', '5 a']);
  expect(await sync()).toMatchObject({ warnings: [] });
  expect(await rows()).toEqual(['1 a', '2 a', '3 b', '4 late', '5 a', '6 new']);
});

test('an upsert table keeps its purged rows, and gets the changes that left the cursor alone', async () => {
  const { db, sync, verify, rows } = await createScene(
    'mariadb',
    { mode: 'upsert', cursor: 'n', lookBack: 1 },
    'CREATE TABLE t (id int PRIMARY KEY, n int, v varchar(9), KEY (n))',
    "INSERT INTO t VALUES (1, 10, 'a'), (2, 20, 'a'), (3, 30, 'a'), (4, 40, 'a')",
  );
  await sync();
  await db.run(
    'DELETE FROM t WHERE id = 1',
    "UPDATE t SET v = 'b' WHERE id = 2",
    "INSERT INTO t VALUES (5, 5, 'late')",
  );
  await db.run("UPDATE t SET n = 50, v = 'next' WHERE id = 3");
  expect(await verify({}, REPAIR)).toMatchObject({ status: 'repaired', missing: 1, changed: 1, extra: 0, repaired: 2 });
  expect(await sync()).toMatchObject({ recopied: null });
  expect(await rows()).toEqual(['1 10 a', '2 20 b', '3 50 next', '4 40 a', '5 5 late']);
});

test('a cdc table gets what the log never had, and then goes on from its position', async () => {
  const { db, sync, verify, rows } = await createScene(
    'mariadb-log',
    { mode: 'cdc' },
    'CREATE TABLE t (id varchar(9) COLLATE utf8mb4_general_ci PRIMARY KEY, v int)',
    "INSERT INTO t VALUES ('a', 1), ('b', 1), ('c', 1)",
  );
  await sync();
  await db.run("UPDATE t SET v = 2 WHERE id = 'c'", 'SET sql_log_bin = 0');
  await db.run("UPDATE t SET id = 'A' WHERE id = 'a'", "UPDATE t SET v = 3 WHERE id = 'b'");
  expect(await verify({}, REPAIR)).toMatchObject({ status: 'repaired', missing: 1, changed: 1, extra: 1, repaired: 3 });
  expect(await sync()).toMatchObject({ rowsRead: 1, recopied: null });
  expect(await rows()).toEqual(['A 1', 'b 3', 'c 2']);
});

test("a table is not repaired with another database's rows", async () => {
  const { db, sync, verify, rows } = await createScene('mariadb', {}, TABLE, "INSERT INTO t VALUES (1, 'real')");
  await sync();
  const other = await createDatabase('mariadb');
  await other.run(TABLE, "INSERT INTO t VALUES (2, 'test')");
  const { warnings } = await verify({ source: other.url, lakeDatabase: db.name }, REPAIR);
  expect(await rows()).toEqual(['1 real']);
  expect(warnings.at(-1)).toContain(`came from database ${db.name}`);
});

test('a table that cannot be repaired stays as it is, with the reason', async () => {
  const { db, sync, verify, files } = await createScene(
    'mysql',
    {},
    'CREATE TABLE t (id int NOT NULL, v int)',
    'INSERT INTO t VALUES (1, 1)',
  );
  await sync();
  const before = files();
  const reasonOf = async (flags = {}) => {
    const { status, warnings } = await verify(flags, REPAIR);
    return `${status}: ${warnings.at(-1)}`;
  };
  await db.run('UPDATE t SET v = 2');
  expect(await reasonOf()).toBe('different: it was not repaired: it has no primary key to fetch rows by');
  await db.run('ALTER TABLE t ADD PRIMARY KEY (id)');
  expect(await reasonOf({ where: 'id > 1' })).toMatch(/^different: .*sync it first/);
  await db.run('ALTER TABLE t MODIFY v bigint');
  expect(await reasonOf()).toMatch(/^different: .*sync it first/);
  expect(files()).toEqual(before);
});

test('an upsert follows a repaired row back to the value that the last sync saw', async () => {
  const { db, sync, verify, rows } = await createScene(
    'mariadb',
    { mode: 'upsert', cursor: 'day' },
    'CREATE TABLE t (id int PRIMARY KEY, day date, v varchar(9), KEY (day))',
    "INSERT INTO t VALUES (1, '2020-01-01', 'open')",
  );
  // With a DATE cursor, only the second sync stores the window's digest.
  await sync();
  await sync();
  expect(await sync()).toMatchObject({ rowsRead: 0 });
  await db.run("UPDATE t SET v = 'held'");
  expect(await verify({}, REPAIR)).toMatchObject({ status: 'repaired', changed: 1 });
  await db.run("UPDATE t SET v = 'open'");
  expect(await sync()).toMatchObject({ recopied: null });
  expect(await rows()).toEqual(['1 2020-01-01 open']);
});

test.each(['append', 'upsert'])('an %s table is repaired only with the columns of its last sync', async (mode) => {
  const { db, sync, verify, rows } = await createScene(
    'mariadb',
    { mode, cursor: 'id' },
    'CREATE TABLE t (id int PRIMARY KEY, v varchar(9), w varchar(9))',
    "INSERT INTO t VALUES (1, 'a', 'kept')",
  );
  const without = { exclude: ['w'] };
  await sync();
  await db.run("UPDATE t SET v = 'b'");
  const { warnings } = await verify(without, REPAIR);
  expect(await rows()).toEqual(['1 a kept']);
  expect(warnings.at(-1)).toContain('sync it first');

  await db.run("UPDATE t SET v = 'a'", "INSERT INTO t VALUES (2, 'a', 'secret')");
  await sync(without);
  await db.run("UPDATE t SET v = 'c' WHERE id = 2");
  expect((await verify({}, REPAIR)).warnings.at(-1)).toContain('sync it first');
  expect(await verify(without, REPAIR)).toMatchObject({ status: 'repaired' });
  expect((await rows())[1]).toBe('2 c null');
});
