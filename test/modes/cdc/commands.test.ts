import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseConfig } from '../../../lib/config/load.js';
import { logProblems } from '../../../lib/source/binlog/settings.js';
import { createScene as tidbScene } from '../../source/tidb/scene.js';
import { millrace } from '../../support/cli.js';
import { createDatabase } from '../../support/database.js';
import { temporaryFolder } from '../../support/folders.js';
import { createScene } from '../../support/scene.js';
import { startLogServer } from './own-server.js';
import { cdcScene, stageTogether, TABLE } from './scene.js';

test('verify leaves out what has changed since the last sync, and finds what the log never had', async () => {
  const { db, verify, follows, args, rows, sourceRows } = await cdcScene(
    'mysql-gtid',
    'CREATE TABLE p (id INT PRIMARY KEY)',
    'CREATE TABLE t (id VARCHAR(9) PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES p (id) ON DELETE CASCADE)',
    'INSERT INTO p VALUES (1), (2)',
    "INSERT INTO t VALUES ('a', 1), ('b', 2), ('c', 2), ('d', 2)",
  );
  await db.run('DELETE FROM p WHERE id = 1', "UPDATE t SET p = NULL WHERE id = 'b'", "INSERT INTO t VALUES ('e', 2)");
  expect(await verify()).toMatchObject({ status: 'same', pending: 3, warnings: [] });
  expect((await millrace(['verify', ...args])).stdout).toContain('same, apart from 3 rows changed since the last sync');

  await db.run('SET sql_log_bin = 0', "DELETE FROM t WHERE id = 'c'", 'SET sql_log_bin = 1');
  expect(await verify()).toMatchObject({ status: 'different', missing: 0, changed: 0, extra: 1 });
  expect((await millrace(['verify', ...args, '--repair'])).code).toBe(0);
  await follows();
  expect(await rows()).toEqual(await sourceRows());

  await db.run('TRUNCATE t');
  expect(await verify()).toMatchObject({ extra: 3, warnings: [expect.stringContaining('the log has TRUNCATE on t')] });
});

test('switching between full, mirror and cdc fetches only the rows that differ', async () => {
  const { db, sync, rows, sourceRows } = await createScene('mysql-log', {}, ...TABLE);
  await sync({ mode: 'full' });
  for (const [step, mode] of ['cdc', 'cdc', 'mirror', 'cdc'].entries()) {
    await db.run(`INSERT INTO t VALUES (${10 + step}, 'new')`, `DELETE FROM t WHERE id = ${1 + step}`);
    expect(await sync({ mode })).toMatchObject({ mode, rowsRead: 1, recopied: null });
    expect(await rows()).toEqual(await sourceRows());
  }
  await sync({ mode: 'full' });
  expect(await sync({ mode: 'cdc' })).toMatchObject({ rowsRead: 0, bytesWritten: 0 });
  await db.run('DELETE FROM t WHERE id = 10');
  expect(await sync({ mode: 'cdc', writeMode: 'copy-on-write' })).toMatchObject({ rowsInLake: 3, recopied: null });
});

test('a resumed first copy catches up with what changed behind it', async () => {
  const scene = await createScene('mariadb-log', { mode: 'cdc', chunkRows: 50, connections: 1 }, TABLE[0]!);
  await scene.db.fill('t', 2000, "n, 'a'");
  await scene.interrupt(2);
  await scene.db.run('DELETE FROM t WHERE id = 1', 'UPDATE t SET id = 2 - id WHERE id = 2000');
  expect((await scene.sync({ resume: true })).chunksReused).toBeGreaterThan(1);
  expect(await scene.rows()).toEqual(await scene.sourceRows());
});

test("a slower run does not put its rows over a later one's", async () => {
  const scene = await cdcScene('mariadb-log', ...TABLE);
  await scene.db.run("UPDATE t SET v = 'older' WHERE id = 1");
  const [slower] = await stageTogether([scene]);
  await scene.db.run("UPDATE t SET v = 'newer' WHERE id = 1");
  await scene.follows();
  await expect(slower!.publish()).rejects.toThrow('someone changed the sync state');
  expect((await scene.follows()).rowsRead).toBe(0);
});

test('status shows the lag, which an idle run shortens', async () => {
  const { location, sync } = await cdcScene('mariadb-log', ...TABLE);
  const before = Date.now();
  await sync();
  const [table] = JSON.parse((await millrace(['status', '--lake', location, '--json'])).stdout).tables;
  expect(table.lagSeconds).toBeGreaterThan(0);
  expect(table.lagSeconds).toBeLessThan((Date.now() - before) / 1000);
  expect((await millrace(['status', '--lake', location])).stdout).toMatch(/synced +lag\n.* cdc .*ago +[\d.]+ s/);
});

test.each([
  ['mysql-gtid', 'cdc # the binary log says', { keyed: {}, indexed: { mode: 'mirror' }, bare: { mode: 'full' } }],
  [
    'mariadb',
    'mirror # it finds changes with SELECT alone. cdc would be quicker, but the server keeps no binary log',
    { keyed: {}, indexed: {}, bare: { mode: 'full' } },
  ],
] as const)('init on %s picks %s', async (server, choice, tables) => {
  const db = await createDatabase(server);
  await db.run('CREATE TABLE keyed (id SERIAL)', 'CREATE TABLE indexed (n INT, KEY (n))', 'CREATE TABLE bare (n INT)');
  const cwd = temporaryFolder();
  await millrace(['init', '--source', db.url], { cwd });
  const text = readFileSync(join(cwd, 'millrace.yaml'), 'utf8');
  expect(text).toContain(`  mode: ${choice}`);
  expect(parseConfig(text, 'millrace.yaml', { env: {} }).values.tables).toEqual(tables);
});

test('check reads the retention of RDS from its procedure, for which a stand-in answers', async () => {
  const server = await startLogServer('mariadb-log');
  onTestFinished(() => server.stop());
  const { db, args } = await createScene(server, {}, ...TABLE);
  const check = async (hours: string) => {
    await db.run(
      `CREATE OR REPLACE PROCEDURE mysql.rds_show_configuration() SELECT 'binlog retention hours' AS name, ${hours} AS value`,
    );
    return (await millrace(['check', ...args, '--mode', 'cdc'])).stdout;
  };
  expect(await check('NULL')).toMatch(
    /warning +binlog +RDS purges.*rds_set_configuration\('binlog retention hours', 72\)/,
  );
  expect(await check('48')).toMatch(/ok +binlog +it is kept for 2 d/);
});

test('refuses an Aurora reader, and commits that may pass each other', () => {
  const settings = {
    account: 'a@%',
    fence: 'lock',
    isReplica: false,
    unlockable: [],
    filters: { only: [], except: [] },
  } as const;
  const problems = (variables: object) =>
    logProblems({ ...settings, variables: { log_bin: 'ON', binlog_format: 'ROW', ...variables } }, ['d']);
  expect(problems({})).toEqual([]);
  expect(problems({ innodb_read_only: 'ON' })).toEqual([expect.stringContaining('connect to the writer')]);
  expect(problems({ binlog_order_commits: 'OFF' })).toEqual([expect.stringContaining('binlog_order_commits')]);
});

test('refuses TiDB', async () => {
  const { sync } = await tidbScene();
  expect((await sync({ mode: 'cdc' })).accounts!.error).toContain('TiDB has none; use mode upsert or mirror');
});
