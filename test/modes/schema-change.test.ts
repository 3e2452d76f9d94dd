import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { deleteAsAnotherEngine } from '../lake/foreign-deletes.js';
import { createDatabase } from '../support/database.js';
import { createScene } from '../support/scene.js';

const APPEND = { mode: 'append', cursor: 'id' };
const LOG = ['CREATE TABLE t (id int PRIMARY KEY, v int)', 'INSERT INTO t VALUES (1, 1), (2, 2)'];

test.each(['full', 'mirror'])('in %s, a column keeps its field id unless its type changes too much', async (mode) => {
  const { db, sync, read, rows } = await createScene(
    'mysql',
    { mode },
    'CREATE TABLE t (id int PRIMARY KEY, a int, b int, c int)',
  );
  await db.run('INSERT INTO t VALUES (1, 2, 3, 4)');
  await sync();
  await db.run('ALTER TABLE t MODIFY a bigint, DROP b, MODIFY c varchar(9), ADD d int DEFAULT 5');
  await sync();
  expect((await read()).fields.map(({ id, name, type }) => `${id} ${name} ${type}`)).toEqual([
    '1 id int',
    '2 a long',
    '5 c string',
    '6 d int',
  ]);
  expect(await rows()).toEqual(['1 2 4 5']);
});

test.each([', PRIMARY KEY (id)', ', KEY (id)'])(
  'append adds, keeps and widens columns of a table with %s',
  async (key) => {
    const create = `CREATE TABLE t (id int, f float, d decimal(5,2), \`old name\` int${key})`;
    const { db, folder, sync, read, rows, verify, clean } = await createScene(
      'mysql',
      APPEND,
      create,
      'INSERT INTO t VALUES (1, 0.5, -1.25, 7)',
    );
    await sync();
    await db.run(
      'ALTER TABLE t MODIFY id bigint NOT NULL, MODIFY f double, MODIFY d decimal(30,2), ADD n int DEFAULT 9',
    );
    await db.run('INSERT INTO t VALUES (5000000000, 0.1, 1e20, 8, 9)');
    await sync();
    await db.run('ALTER TABLE t DROP `old name`, ADD old_name int DEFAULT 3', 'INSERT INTO t (id) VALUES (5000000001)');
    expect((await sync()).warnings).toEqual([expect.stringContaining('"old name" is no longer copied')]);
    rmSync(join(folder, '_millrace'), { recursive: true });
    await db.run('INSERT INTO t (id) VALUES (2)');
    await sync();

    const expected = [
      '1 0.5 -1.25 7 null null',
      '2 null null null 9 3',
      '5000000000 0.1 100000000000000000000.00 8 9 null',
      '5000000001 null null null 9 3',
    ];
    expect(await rows()).toEqual(expected);
    expect((await read()).fields.map(({ id, type }) => `${id} ${type}`)).toEqual([
      '1 long',
      '2 double',
      '3 decimal(30, 2)',
      '4 int',
      '5 int',
      '6 int',
    ]);
    expect(await verify()).toMatchObject({ status: 'same' });
    expect(await clean()).toMatchObject({ filesCompacted: 4 });
    expect(await rows()).toEqual(expected);
  },
);

test('a deleted row of a keyless table stays deleted when a column of its identity is dropped', async () => {
  const { db, lake, id, sync, read, rows, clean } = await createScene(
    'mysql',
    APPEND,
    'CREATE TABLE t (id int, a int, b int, KEY (id))',
  );
  await db.run('INSERT INTO t VALUES (1, 1, 1), (2, 2, 2)');
  await sync();
  await deleteAsAnotherEngine(lake, id, { [(await read()).files[0]!]: [0] });
  await db.run('INSERT INTO t VALUES (3, 3, 3)');
  await sync();
  expect(await clean()).toMatchObject({ filesCompacted: 2 });
  await db.run('ALTER TABLE t DROP b', 'INSERT INTO t VALUES (2, 4)');
  await sync();
  await db.run('INSERT INTO t VALUES (5, 5)');
  await sync();
  expect(await rows()).toEqual(['2 2 2', '2 4 null', '3 3 3', '5 5 null']);
});

test('append stops at a type that cannot be widened, with choices that work', async () => {
  const { db, sync, attempt, rows } = await createScene('mysql', APPEND, ...LOG);
  await sync();
  await db.run('DELETE FROM t WHERE id = 1', 'ALTER TABLE t MODIFY v decimal(9,0)', 'INSERT INTO t VALUES (3, 3)');
  const { error } = await attempt({ history: 'keep' });
  expect(error).toMatch(
    /column "v" is int in the lake and would now be decimal\(9, 0\).*set its type to int, or exclude it, or .*--history drop/,
  );
  await sync({ type: ['v=int'] });
  expect(await rows()).toEqual(['1 1', '2 2', '3 3']);
  await sync({ history: 'drop' });
  expect(await rows()).toEqual(['2 2', '3 3']);
});

test.each([
  ['mode', { mode: 'full', cursor: undefined }, /full would drop the rows that the source has purged/],
  ['mode', { mode: 'mirror', cursor: undefined }, /mirror would drop the rows/],
  ['where', { where: 'v > 0' }, /where or query is not what it was/],
  ['cursor', { cursor: 'v' }, /the cursor was "id" and is now "v"/],
])("another %s (%j) drops an append table's history only when told to", async (_, flags, message) => {
  const { db, sync, attempt, rows } = await createScene('mysql', APPEND, ...LOG);
  await sync();
  await db.run('DELETE FROM t WHERE id = 1');
  expect((await attempt(flags)).error).toMatch(message);
  expect(await rows()).toEqual(['1 1', '2 2']);
  await sync({ ...flags, history: 'drop' });
  expect(await rows()).toEqual(['2 2']);
  await sync(flags);
});

test('--history keep goes on with another filter, cursor or database', async () => {
  const { db, sync, attempt, rows } = await createScene('mysql', APPEND, ...LOG);
  await sync();
  await db.run('DELETE FROM t WHERE id = 1', 'INSERT INTO t VALUES (3, 3), (4, 4)');
  const flags = { where: 'v <> 3', cursor: 'v' };
  await sync({ ...flags, history: 'keep' });
  expect(await rows()).toEqual(['1 1', '2 2', '4 4']);

  const other = await createDatabase('mariadb');
  await other.run(LOG[0]!, 'INSERT INTO t VALUES (9, 9)');
  const moved = { ...flags, source: other.url, lakeDatabase: db.name };
  expect((await attempt(moved)).error).toContain(`came from database ${db.name}`);
  await sync({ ...moved, history: 'keep' });
  await sync(moved);
  expect(await rows()).toEqual(['1 1', '2 2', '4 4', '9 9']);
});

test.each(['full', 'mirror'])("%s replaces another database's table only with --history drop", async (mode) => {
  const { db, sync, attempt, stage, rows } = await createScene('mariadb', { mode }, ...LOG);
  const other = await createDatabase('mariadb');
  await other.run(LOG[0]!, 'INSERT INTO t VALUES (9, 9)');
  const moved = { source: other.url, lakeDatabase: db.name };
  const publishOvertaken = await stage(moved);
  await sync();
  await expect(publishOvertaken()).rejects.toThrow('nothing was published');
  expect((await attempt(moved)).error).toMatch(`came from database ${db.name}, not ${other.name}`);
  expect(await rows()).toEqual(['1 1', '2 2']);
  await sync({ ...moved, history: 'drop' });
  await sync(moved);
  expect(await rows()).toEqual(['9 9']);
});

test('another address for the same rows is no new source, but a server with other rows is', async () => {
  const { db, sync, attempt } = await createScene('mysql', APPEND, ...LOG);
  await sync();
  await sync({ source: db.url.replace('127.0.0.1', 'localhost') });
  await db.run('UPDATE t SET v = 0');
  expect((await attempt()).error).toMatch(/came from localhost:\d+, and 127.0.0.1:\d+ does not seem to have them/);
});

test('append builds on a full copy, and stops if its own watermark is gone', async () => {
  const { db, folder, sync, attempt, rows } = await createScene('mysql', APPEND, ...LOG);
  await sync({ mode: 'full', cursor: undefined });
  await db.run('DELETE FROM t WHERE id = 1', 'INSERT INTO t VALUES (4, 4)');
  expect(await sync()).toMatchObject({ rowsInLake: 3, warnings: [] });

  const newest = join(folder, 'metadata', 'v2.metadata.json');
  writeFileSync(newest, readFileSync(newest, 'utf8').replace('millrace.append.watermark', 'gone'));
  await db.run('INSERT INTO t VALUES (3, 3)');
  expect((await attempt()).error).toMatch(/has rows but no watermark.*--history keep/);
  await sync({ history: 'keep' });
  expect(await rows()).toEqual(['1 1', '2 2', '3 3', '4 4']);
});
