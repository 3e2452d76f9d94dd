import { expect, test } from 'vitest';
import { millrace } from '../../support/cli.js';
import { SERVERS, type Server } from '../../support/database.js';
import { readWithPyIceberg } from '../../support/pyiceberg.js';
import { createScene, type Flags } from '../../support/scene.js';
import { SourceProxy } from '../../support/source-proxy.js';

const AT = 'at datetime NOT NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP, KEY (at)';
const day = (n: number | string) => `'2020-01-01' + INTERVAL ${n} DAY`;

/** A hundred rows, a day apart, so that the window holds only the last. */
async function synced(flags: Flags = {}, server: Server = 'mariadb', key = 'PRIMARY KEY (id)') {
  const create = `CREATE TABLE t (id int NOT NULL, v int, ${AT}, ${key})`;
  const scene = await createScene(server, { mode: 'upsert', cursor: 'at', ...flags }, create);
  await scene.db.fill('t', 100, `n, n, ${day('n')}`);
  const sourceRows = () => scene.sourceRows(`id, v, DATE_FORMAT(at, '%Y-%m-%d %T.%f')`);
  return { ...scene, sourceRows, first: await scene.sync() };
}

test.each(SERVERS)(
  'changed rows are replaced, purged ones stay, and an idle run commits nothing on %s',
  async (server) => {
    const { db, first, sync, rows, sourceRows, read, verify, lake, id } = await synced({}, server);
    expect(first).toMatchObject({ recopied: null, warnings: [expect.stringContaining('sees no deletes')] });
    await db.run('UPDATE t SET v = -v WHERE id IN (3, 50)', 'INSERT INTO t (id, v) VALUES (101, 0)');
    const expected = await sourceRows();
    await db.run('DELETE FROM t WHERE id = 7');
    expect(await sync()).toMatchObject({ rowsRead: 4, rowsInLake: 101, recopied: null, warnings: [] });
    expect(await rows()).toEqual(expected);
    const { snapshots, properties } = await read();
    // The row that the window read again is not written again.
    expect(snapshots.at(-1)!.summary).toMatchObject({ 'added-records': '3', 'added-position-deletes': '2' });
    expect(properties['millrace.format-version']).toBe('2');

    const { version } = (await lake.catalog.load(id))!;
    expect(await sync()).toMatchObject({ rowsRead: 0, rowsInLake: 101, bytesWritten: 0 });
    expect((await lake.catalog.load(id))!.version).toBe(version);
    expect(await verify()).toMatchObject({ status: 'same' });
  },
);

test('a late commit arrives, and so does each change within the same second, also back to an earlier value', async () => {
  const { db, sync, rows, sourceRows } = await synced();
  const slow = await db.connect();
  await slow.query('BEGIN');
  await slow.query(`UPDATE t SET v = -1, at = ${day(200)} - INTERVAL 59 MINUTE WHERE id = 1`);
  await db.run(`UPDATE t SET v = 5, at = ${day(200)} WHERE id = 2`);
  await sync();
  await slow.query('COMMIT');
  for (const v of [5, 6, 5]) {
    await db.run(`UPDATE t SET v = ${v}, at = at WHERE id = 2`);
    await sync();
    expect(await rows()).toEqual(await sourceRows());
  }
});

test('a row that is read in a passing state is read again', async () => {
  const { db, sync, rows, sourceRows } = await synced();
  await db.run('UPDATE t SET v = 0 WHERE id = 1');
  const proxy = await SourceProxy.start(db);
  proxy.before('START TRANSACTION', () => db.run('UPDATE t SET v = -1, at = at WHERE id = 1'));
  await sync({ source: proxy.url });
  expect((await rows())[0]).toMatch(/^1 -1 /);
  await db.run('UPDATE t SET v = 0, at = at WHERE id = 1');
  await sync();
  expect(await rows()).toEqual(await sourceRows());
});

test('a row that a first copy reads in a passing state of the same day is read again', async () => {
  const { db, sync, rows } = await createScene(
    'mariadb',
    { mode: 'upsert', cursor: 'day' },
    'CREATE TABLE t (id int PRIMARY KEY, day date, v varchar(9), KEY (day))',
    "INSERT INTO t VALUES (1, '2020-01-01', 'open')",
  );
  const proxy = await SourceProxy.start(db);
  proxy.before('START TRANSACTION', () => db.run("UPDATE t SET v = 'held'"));
  await sync({ source: proxy.url });
  expect(await rows()).toEqual(['1 2020-01-01 held']);
  await db.run("UPDATE t SET v = 'open'");
  await sync();
  expect(await rows()).toEqual(['1 2020-01-01 open']);
  expect(await sync()).toMatchObject({ rowsRead: 0 });
});

test('a row that leaves the filter leaves the lake, and may come back', async () => {
  const { db, sync, read } = await synced({ where: 'v > 95 OR id = 1 -- comment', exclude: ['v'] });
  const idsAfter = async (sql: string, flags?: Flags) => {
    await db.run(sql);
    await sync(flags);
    return (await read()).rows.map(({ id }) => Number(id)).sort((a, b) => a - b);
  };
  // Neither the watermark nor the window's other rows change.
  expect(await idsAfter(`UPDATE t SET v = NULL, at = ${day(100)} WHERE id = 96`)).toEqual([1, 97, 98, 99, 100]);
  expect(await idsAfter('UPDATE t SET v = 96, at = at WHERE id = 96')).toEqual([1, 96, 97, 98, 99, 100]);
  expect(await idsAfter('DELETE FROM t WHERE id = 97', { where: 'id IN (2, 98)' })).toEqual([2, 97, 98]);
});

test('a row that comes back into the filter during a run stays in the lake', async () => {
  const { db, sync, rows, sourceRows } = await synced({ where: 'v > 0' });
  await db.run('UPDATE t SET v = 0, at = at WHERE id = 100');
  const proxy = await SourceProxy.start(db);
  proxy.before('START TRANSACTION', () => db.run('UPDATE t SET v = 100, at = at WHERE id = 100'));
  expect(await sync({ source: proxy.url })).toMatchObject({ rowsRead: 1 });
  expect(await rows()).toEqual(await sourceRows());
});

test('a new column has every row read again, and purged rows keep the values of a dropped one', async () => {
  const { db, sync, folder } = await synced({ writeMode: 'copy-on-write' }, 'mysql', 'UNIQUE KEY (id)');
  await db.run('DELETE FROM t WHERE id > 2', 'ALTER TABLE t ADD w int DEFAULT 7');
  expect(await sync()).toMatchObject({ rowsRead: 2, rowsInLake: 100, recopied: 'column "w" was added' });
  await db.run('ALTER TABLE t DROP v, MODIFY id bigint NOT NULL', 'UPDATE t SET w = 8 WHERE id = 1');
  expect(await sync()).toMatchObject({
    recopied: null,
    warnings: [expect.stringContaining('"v" is no longer copied')],
  });
  const { rows, snapshots } = await readWithPyIceberg(folder, { filter: 'id <= 3' });
  expect(rows.map(({ id, v, w }) => `${id} ${v} ${w}`).sort()).toEqual(['1 null 8', '2 2 7', '3 3 null']);
  expect(snapshots.at(-1)!.summary['total-delete-files']).toBe('0');
});

test('another mode hands its rows over, and takes them back only on request', async () => {
  const { db, sync, attempt, rows, sourceRows } = await synced({ mode: 'full', cursor: undefined });
  await db.run('UPDATE t SET v = 0, at = at WHERE id = 1');
  const expected = await sourceRows();
  await db.run('DELETE FROM t WHERE id = 2');
  expect(await sync({ mode: 'upsert', cursor: 'at' })).toMatchObject({ recopied: 'its mode was full' });
  expect(await rows()).toEqual(expected);
  expect((await attempt()).error).toMatch(/filled by upsert, and full would drop.*--history drop/);
  await db.run('ALTER TABLE t MODIFY v varchar(9)');
  expect((await attempt({ mode: 'upsert', cursor: 'at' })).error).toMatch(/Iceberg cannot make.*--history drop/);
  await sync({ mode: 'upsert', cursor: 'at', history: 'drop' });
  expect(await rows()).toEqual(await sourceRows());
});

test('a run finds its rows again after a compaction, and fails if a later run has published', async () => {
  const { db, sync, stage, clean, rows, sourceRows } = await synced({ chunkRows: 20 });
  await db.run('UPDATE t SET v = 0 WHERE id = 1');
  await sync();
  await db.run('UPDATE t SET v = -1 WHERE id IN (1, 30)');
  const publish = await stage();
  expect((await clean()).filesCompacted).toBeGreaterThan(4);
  await publish();
  expect(await rows()).toEqual(await sourceRows());

  await db.run('UPDATE t SET v = -2 WHERE id = 1');
  const stale = await stage();
  await db.run('UPDATE t SET v = -3 WHERE id = 1');
  await sync();
  await expect(stale()).rejects.toThrow(/someone changed the sync state/);
  expect(await rows()).toEqual(await sourceRows());
});

test('a row that moves between two chunks of a first copy ends up there once', async () => {
  const { db, interrupt, sync, read } = await createScene(
    'mariadb',
    { mode: 'upsert', cursor: 'at', splitBy: 'at', chunkRows: 50, connections: 1 },
    `CREATE TABLE t (id int PRIMARY KEY, v int, ${AT})`,
  );
  await db.fill('t', 2000, `n, n, ${day('n')}`);
  await interrupt(2);
  await db.run('UPDATE t SET v = -1 WHERE id = 1');
  const { chunksReused, rowsInLake } = await sync({ resume: true });
  expect([chunksReused > 1, rowsInLake]).toEqual([true, 2000]);
  expect((await read()).rows.filter(({ id }) => Number(id) === 1).map(({ v }) => Number(v))).toEqual([-1]);
});

test('a commit that only moves the window can be published twice', async () => {
  const { db, stage } = await synced();
  await db.run('DELETE FROM t WHERE id = 100');
  const publish = await stage();
  await publish();
  expect(await publish()).toMatchObject({ rowsInLake: 100, bytesWritten: 0 });
});

test('query and status count the rows that are left', async () => {
  const { db, args, location } = await synced();
  await db.run('UPDATE t SET v = 0 WHERE id <= 3');
  const flags = ['--mode', 'upsert', '--cursor', 'at', '--write-mode', 'merge-on-read'];
  expect(await millrace(['sync', ...args, ...flags])).toMatchObject({ code: 0 });
  const query = await millrace(['query', 'SELECT count(*), sum(v) FROM t', '--lake', location, '--format', 'csv']);
  expect(query.stdout).toMatch(/\n100,5044\r?\n$/);
  const status = await millrace(['status', '--lake', location, '--json']);
  expect(JSON.parse(status.stdout).tables).toMatchObject([{ mode: 'upsert', rows: 100 }]);
});

test.each([
  ['id int AUTO_INCREMENT PRIMARY KEY', { cursor: undefined }, /no cursor for upsert.*updated_at/],
  ['id int', {}, /no key by which upsert/],
  ['id int UNIQUE', {}, /no key by which upsert/],
  ['id int PRIMARY KEY', { exclude: ['id'] }, /no key by which upsert/],
  ['id int PRIMARY KEY', { writeMode: 'merge' }, /--write-mode .*merge-on-read/],
  ['id int PRIMARY KEY', { mode: 'append', writeMode: 'copy-on-write' }, /--write-mode: writeMode is only for/],
])('%s with %j is refused', async (columns, flags, message) => {
  const scene = await createScene('mariadb', { mode: 'upsert', cursor: 'at' }, `CREATE TABLE t (${columns}, ${AT})`);
  await expect(scene.attempt(flags)).rejects.toThrow(message);
});
