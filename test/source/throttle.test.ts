import { describe, expect, onTestFinished, test } from 'vitest';
import { connectTo, startServer } from '../../lib/toolchain/server.js';
import { millrace, startMillrace } from '../support/cli.js';
import { temporaryFolder } from '../support/folders.js';
import { createScene } from '../support/scene.js';
import { SPARK_ENV } from '../support/spark.js';

/** Threads_running and replication are a whole server's, so these tests have their own. */
async function ownServer(kind: 'mysql' | 'mariadb') {
  const server = await startServer(kind, { args: ['--server-id=7'] });
  onTestFinished(() => server.stop());
  const session = async () => {
    const connection = await connectTo(server.login);
    connection.on('error', () => {});
    onTestFinished(() => connection.destroy());
    return connection;
  };
  const admin = await session();
  const run = async (...statements: string[]) => {
    for (const sql of statements) await admin.query(sql);
  };
  await run('CREATE DATABASE d', 'USE d', 'CREATE TABLE t (id int PRIMARY KEY)');
  await run(`INSERT INTO t VALUES ${Array.from({ length: 600 }, (_, id) => `(${id})`)}`);
  const { user, password, host, port } = server.login;
  const url = `mysql://${user}:${encodeURIComponent(password)}@${host}:${port}/d`;
  return { run, session, url, args: ['--source', url, '--lake', temporaryFolder(), '--json'] };
}

describe.each([
  ['node', 'mariadb'],
  ['spark', 'mysql'],
] as const)('on %s', (engine, kind) => {
  test('a run pauses while Threads_running is high, and then keeps to its rows per second', async () => {
    const { run, session, args } = await ownServer(kind);
    await run("DO GET_LOCK('busy', 1)");
    for (let count = 0; count < 8; count++) {
      (await session()).query("DO GET_LOCK('busy', 600), RELEASE_LOCK('busy')").catch(() => {});
    }
    const limits = ['--max-threads-running', '7', '--max-rows-per-second', '150', '--max-replica-lag-seconds', '5'];
    const command = ['sync', ...args, ...limits, '--engine', engine, '--connections', '2', '--chunk-rows', '300'];
    const { child, result } = startMillrace(command, { env: SPARK_ENV });
    let said = '';
    child.stderr.on('data', (text) => (said += text));
    await expect
      .poll(() => said, { timeout: 240_000 })
      .toMatch(/Pausing: the source's Threads_running is \d+, and the limit is 7/);
    expect(said).toContain('does not report its replica lag');

    const calmAt = performance.now();
    await run("DO RELEASE_LOCK('busy')");
    expect(JSON.parse((await result).stdout).tables).toMatchObject([{ status: 'ok', engine, rowsInLake: 600 }]);
    // A slow machine can only make it longer.
    expect(performance.now() - calmAt).toBeGreaterThanOrEqual(4000);
  });
});

test.each(['mysql', 'mariadb'] as const)(
  'a replica of unknown lag fails the run after the longest pause, on %s',
  async (kind) => {
    const { run, url } = await ownServer(kind);
    // Replication is never started, so nothing connects to that address.
    await run("CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_USER = 'nobody'");
    const { attempt } = await createScene('mysql', { source: url, maxReplicaLagSeconds: 30, maxPauseSeconds: 1 });
    expect((await attempt()).error).toMatch(
      /replica lag in seconds is unknown, and the limit is 30, also after a pause of 1.0 s/,
    );
  },
);

test('an account that may not ask for the lag is told so before anything is read', async () => {
  const { db, location } = await createScene('mysql', {}, 'CREATE TABLE t (id int)');
  const { url } = await db.createUser({ grants: 'SELECT' });
  const { code, stderr } = await millrace([
    'sync',
    '--source',
    url,
    '--lake',
    location,
    '--max-replica-lag-seconds',
    '5',
  ]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/cannot ask the source for its replica lag.*REPLICATION CLIENT/),
  ]);
});

test("a mirror's fingerprints and verify keep to the rows per second too", async () => {
  const { db, sync, verify } = await createScene(
    'mysql',
    { mode: 'mirror', chunkRows: 100 },
    'CREATE TABLE t (id int PRIMARY KEY)',
  );
  await db.fill('t', 400, 'n');
  await sync();
  for (const command of [sync, verify]) {
    const start = performance.now();
    await command({ maxRowsPerSecond: 400 });
    expect(performance.now() - start).toBeGreaterThanOrEqual(1000);
  }
});

test("an upsert's search for rows that have left its filter keeps to the rows per second", async () => {
  const { db, sync } = await createScene(
    'mysql',
    { mode: 'upsert', cursor: 'version', where: 'id = 1' },
    'CREATE TABLE t (id int PRIMARY KEY, version int NOT NULL, KEY (version))',
  );
  await db.fill('t', 400, 'n, 1');
  await sync();
  await db.run('UPDATE t SET version = 2');
  const start = performance.now();
  await sync({ maxRowsPerSecond: 400 });
  expect(performance.now() - start).toBeGreaterThanOrEqual(1000);
});
