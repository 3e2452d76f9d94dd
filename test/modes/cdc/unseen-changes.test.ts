// Changes that the log has, and that a reader could still miss. Each test sets up the one order of events that shows it.

import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { LocalServer } from '../../../lib/toolchain/server.js';
import { millrace } from '../../support/cli.js';
import type { TestDatabase } from '../../support/database.js';
import { createScene } from '../../support/scene.js';
import { SourceProxy } from '../../support/source-proxy.js';
import { startLogServer } from './own-server.js';
import { cdcScene, TABLE } from './scene.js';

let server: LocalServer;
beforeAll(async () => {
  server = await startLogServer('mysql-log');
});
afterAll(() => server.stop());

async function xaSession(db: TestDatabase) {
  const [session, xid] = [await db.connect(), `'${db.name}'`];
  return {
    async prepare(sql: string) {
      for (const step of [`XA START ${xid}`, sql, `XA END ${xid}`, `XA PREPARE ${xid}`]) await session.query(step);
    },
    commit: () => session.query(`XA COMMIT ${xid}`),
  };
}

test('the fence waits for an XA commit that is in the log and not yet visible', async () => {
  const { db, sync, follows } = await cdcScene(server, ...TABLE);
  const xa = await xaSession(db);
  await xa.prepare("UPDATE t SET v = 'xa' WHERE id = 1");
  await follows();
  const proxy = await SourceProxy.start(db);
  const locked: string[] = [];
  proxy.onRequest = (text) => void locked.push(...(/WHERE .*(?= LOCK IN SHARE MODE)/.exec(text) ?? []));
  const logEnd = async () => (await db.rows('SHOW MASTER STATUS'))[0]!.Position;
  const before = await logEnd();

  await db.run('SET GLOBAL binlog_group_commit_sync_delay = 1000000');
  const committing = xa.commit().finally(() => db.run('SET GLOBAL binlog_group_commit_sync_delay = 0'));
  await expect.poll(logEnd).not.toBe(before);
  await sync({ source: proxy.url });
  await sync();
  await committing;
  expect(locked).toEqual(['WHERE `id` IN (1)']);
  await follows();
});

test('a table that is copied beside a backlog does not take a later XA transaction for an earlier one', async () => {
  const others = [...'abcdef'];
  const withGtids = await startLogServer('mysql-gtid');
  onTestFinished(() => withGtids.stop());
  const { db, syncAll, sync, rows, sourceRows } = await cdcScene(
    withGtids,
    ...TABLE,
    ...others.map((name) => `CREATE TABLE ${name} (id INT PRIMARY KEY)`),
  );
  const xa = await xaSession(db);
  await db.run("ALTER TABLE t COMMENT 'copy me'");
  await xa.prepare("UPDATE t SET v = 'first' WHERE id = 1");
  for (const name of others) await db.fill(name, 45_000, 'n');
  await xa.commit();
  await xa.prepare("UPDATE t SET v = 'second' WHERE id = 2");
  await syncAll();
  await xa.commit();
  await sync();
  expect(await rows()).toEqual(await sourceRows());
});

test('a table whose rows are stored by a masked unique index is a mirror', async () => {
  const { sync } = await createScene(
    server,
    { mode: 'cdc', columns: { email: 'SHA2(email, 256)' } },
    'CREATE TABLE t (email VARCHAR(9) NOT NULL, a INT NOT NULL, UNIQUE (email), UNIQUE (a))',
  );
  expect(await sync()).toMatchObject({
    mode: 'mirror',
    warnings: expect.arrayContaining([expect.stringContaining('its key has email')]),
  });
});

test('a table without a primary key is a mirror where the server hides generated ones', async () => {
  const { db, sync } = await createScene(server, { mode: 'cdc' }, 'CREATE TABLE t (id BIGINT NOT NULL UNIQUE)');
  const proxy = await SourceProxy.start(db);
  // This server is too old for them, so another setting that is OFF answers.
  proxy.onRequest = (text) => text.replace('show_gipk_in%', 'general_log%%');
  expect(await sync({ source: proxy.url })).toMatchObject({ mode: 'mirror' });
  expect(await sync()).toMatchObject({ mode: 'cdc' });
});

const child = (parent: string) => [
  `CREATE TABLE t (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES ${parent} (id) ON DELETE CASCADE)`,
  'INSERT INTO t VALUES (1, 1), (2, 2)',
];
const PARENT = ['CREATE TABLE p (id INT PRIMARY KEY)', 'INSERT INTO p VALUES (1), (2)'];

test('a cascade from a parent that had another name meanwhile leads to a copy', async () => {
  const { db, copiesAgain } = await cdcScene(server, ...PARENT, ...child('p'));
  await db.run('RENAME TABLE p TO p2', 'DELETE FROM p2 WHERE id = 1', 'RENAME TABLE p2 TO p');
  await copiesAgain('the log has RENAME TABLE on p');
});

test("check and sync name what the account lacks in a parent's database", async () => {
  const { db: other } = await createScene(server, {}, ...PARENT);
  const { db, attempt, location } = await createScene(server, { mode: 'cdc' }, ...child(`${other.name}.p`));
  const { user, url } = await db.createUser({ grants: 'SELECT, LOCK TABLES' });
  await db.run(`GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${user}`);
  const check = async () =>
    (await millrace(['check', 't', '--source', url, '--lake', location, '--mode', 'cdc'])).stdout;
  expect(await check()).toContain('as a mirror, not by cdc');

  await db.run(`GRANT SELECT ON ${other.name}.* TO ${user}`);
  const grant = `GRANT LOCK TABLES ON \`${other.name}\`.* TO \`${user}\`@\`%\`;`;
  expect([await check(), (await attempt({ source: url })).error]).toEqual(
    Array(2).fill(expect.stringContaining(grant)),
  );
  await db.run(grant);
  await attempt({ source: url });
  await other.run('DELETE FROM p WHERE id = 1');
  expect(await attempt({ source: url })).toMatchObject({ mode: 'cdc', recopied: null, rowsInLake: 1 });
  await db.run('DROP TABLE t');
});
