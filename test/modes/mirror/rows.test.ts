import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import type { RunReport } from '../../../lib/model/report.js';
import { startServer } from '../../../lib/toolchain/server.js';
import { deleteAsAnotherEngine } from '../../lake/foreign-deletes.js';
import { millrace } from '../../support/cli.js';
import { createDatabase } from '../../support/database.js';
import { temporaryFolder } from '../../support/folders.js';
import { createScene } from '../../support/scene.js';
import { seeded } from '../../support/seed.js';
import { VALUE_CASES } from '../../support/values/cases.js';
import { createKeyTable, keyCasesFor } from '../../support/values/key-cases.js';

const BY_ROW = { mode: 'mirror', writeMode: 'merge-on-read' };
const TABLE = 'CREATE TABLE t (id int PRIMARY KEY, v varchar(40), n int)';

test('fetches and writes only the rows that differ, in a partitioned table with a UUID key', async () => {
  const { db, sync, read, rows, sourceRows, files } = await createScene(
    'mysql',
    { ...BY_ROW, chunkRows: 500, partitionBy: ['bucket(3, n)'], sortBy: ['n'], where: 'n >= 0' },
    'CREATE TABLE t (id char(36) PRIMARY KEY, v varchar(40), n int)',
  );
  await db.fill('t', 2000, "MD5(n), 'a', n");
  await sync();
  const before = await read();
  await db.run(
    "UPDATE t SET v = 'A' WHERE n % 200 = 0",
    'UPDATE t SET id = UPPER(id) WHERE n = 1',
    'UPDATE t SET n = -1 WHERE n = 2',
    'UPDATE t SET n = 5000 WHERE n = 3',
    'DELETE FROM t WHERE n = 4',
    "INSERT INTO t VALUES ('new', NULL, 0)",
  );
  expect(await sync()).toMatchObject({ rowsRead: 13, rowsInLake: 1999, recopied: null, warnings: [] });
  await db.run('DELETE FROM t WHERE n < 0');
  expect(await rows()).toEqual(await sourceRows());
  expect((await read()).files).toEqual(expect.arrayContaining(before.files));

  const written = files();
  expect(await sync()).toMatchObject({ rowsRead: 0, chunksRead: 0, bytesWritten: 0 });
  expect(files()).toEqual(written);
});

test('switches between full and both write modes by comparing, and puts back what another engine deleted', async () => {
  const { db, lake, id, sync, read, rows, sourceRows, files, clean } = await createScene('mariadb', {}, TABLE);
  await db.fill('t', 300, "n, 'a', n");
  await sync();
  await db.run('UPDATE t SET n = 0 WHERE id = 1');
  expect(await sync({ mode: 'mirror' })).toMatchObject({ rowsRead: 1, recopied: null });
  await db.run('DELETE FROM t WHERE id = 300');
  expect(await sync(BY_ROW)).toMatchObject({ rowsRead: 0, rowsInLake: 299, recopied: null });

  expect(await sync({ mode: 'mirror' })).toMatchObject({ rowsRead: 0, rowsInLake: 299 });
  expect(await rows()).toEqual(await sourceRows());
  await clean();
  expect(files().filter((file) => file.endsWith('.parquet'))).toHaveLength((await read()).files.length);

  await deleteAsAnotherEngine(lake, id, { [(await read()).files[0]!]: [0] });
  expect(await sync(BY_ROW)).toMatchObject({ rowsRead: 1, rowsInLake: 299 });
  expect(await rows()).toEqual(await sourceRows());
});

test('copies where a comparison will not do, and says why', async () => {
  const { db, sync, rows, sourceRows } = await createScene('mysql', BY_ROW, TABLE);
  await db.fill('t', 300, "n, 'a', n");
  await sync({ mode: 'full', writeMode: undefined });
  await db.run('UPDATE t SET n = 0 WHERE id > 100');
  expect(await sync()).toMatchObject({ rowsRead: 300, recopied: 'more than 150 of its rows differ' });
  await db.run('ALTER TABLE t DROP v');
  expect(await sync()).toMatchObject({ rowsRead: 300, recopied: 'its columns have changed' });
  await db.run('ALTER TABLE t MODIFY id bigint, MODIFY n bigint', 'UPDATE t SET n = 1 << 40 WHERE id = 7');
  expect(await sync()).toMatchObject({ rowsRead: 1, recopied: null });
  expect(await rows()).toEqual(await sourceRows());
  await db.run('ALTER TABLE t DROP PRIMARY KEY');
  expect(await sync()).toMatchObject({ recopied: expect.stringContaining('no primary key') });
  await db.run('INSERT INTO t VALUES (7, 7)');
  expect(await sync()).toMatchObject({ rowsInLake: 301, warnings: [expect.stringContaining('whole chunks')] });
});

test('an older read never replaces a newer one, and a compaction in between loses nothing', async () => {
  const { db, sync, stage, clean, rows, sourceRows } = await createScene('mysql', { ...BY_ROW, chunkRows: 10 }, TABLE);
  await db.fill('t', 40, "n, 'a', n");
  await sync();
  await db.run('UPDATE t SET n = 0 WHERE id = 1');
  const older = await stage();
  await db.run('UPDATE t SET n = -1 WHERE id = 1');
  await sync();
  await expect(older()).rejects.toThrow(/someone changed the sync state/);

  await db.run('UPDATE t SET n = 0 WHERE id = 25', 'DELETE FROM t WHERE id = 35');
  const publish = await stage();
  expect((await clean({ olderThanSeconds: 3600 })).filesCompacted).toBeGreaterThan(1);
  await publish();
  expect(await rows()).toEqual(await sourceRows());
});

test('follows random changes in either write mode, on reader threads too', async () => {
  const { db, sync, clean, verify, rows, sourceRows } = await createScene(
    'mariadb',
    { mode: 'mirror', chunkRows: 3000 },
    'CREATE TABLE t (a varchar(9), b int, v text, PRIMARY KEY (a, b))',
  );
  await db.fill('t', 6000, 'CHAR(97 + n % 3), n DIV 3, REPEAT(MD5(n), 60)');
  await db.run('ANALYZE TABLE t');
  await sync(BY_ROW);
  const change = fc.tuple(
    fc.constantFrom(
      "UPDATE t SET v = CONCAT(v, ' ') WHERE b = ?",
      'UPDATE t SET v = NULL WHERE b = ?',
      "UPDATE t SET v = '' WHERE b = ?",
      'UPDATE t SET a = UPPER(a) WHERE b = ?',
      'UPDATE IGNORE t SET b = -b WHERE b = ?',
      'DELETE FROM t WHERE b = ?',
      "REPLACE INTO t VALUES ('a', ?, 'new')",
    ),
    fc.nat(5),
  );
  const run = fc.tuple(
    fc.array(change, { maxLength: 6 }),
    fc.constantFrom('merge-on-read', 'copy-on-write'),
    fc.boolean(),
  );
  for (const [changes, writeMode, cleans] of [
    [[['DELETE FROM t WHERE b = ?', 9]], 'merge-on-read', false] as const,
    ...fc.sample(run, seeded(5)),
  ]) {
    await db.run(...changes.map(([sql, b]) => sql.replace('?', String(b))));
    expect((await sync({ writeMode })).rowsRead).toBeLessThanOrEqual(3 * changes.length);
    if (cleans) await clean();
    expect(await verify()).toMatchObject({ status: 'same' });
  }
  expect((await rows()).join() === (await sourceRows()).join()).toBe(true);
});

test.each(['mysql', 'mariadb'] as const)(
  '%s and the lake hash every kind of value alike, and every kind of key is fetched',
  async (server) => {
    const db = await createDatabase(server);
    // Joined, so that there are few tables. Row `n` of each has every column's value number `n`.
    const cases = VALUE_CASES.filter(({ only }) => (only ?? server) === server);
    const groups = [0, 1, 2, 3].map((part) => cases.filter((_, index) => index % 4 === part));
    const tuple = (group: typeof cases, n: number) => group.map(({ rows }) => rows[n % rows.length]![0]).join();
    for (const [part, group] of groups.entries()) {
      const count = Math.max(...group.map(({ rows }) => rows.length));
      await db.run(
        `CREATE TABLE v${part} (id int PRIMARY KEY, ${group.map(({ name, column }) => `\`${name}\` ${column}`).join()})`,
        `INSERT INTO v${part} VALUES ${Array.from({ length: count }, (_, n) => `(${n}, ${tuple(group, n)})`).join()}`,
      );
    }
    const keys = keyCasesFor(server).filter(({ definition }) => definition.includes('PRIMARY KEY'));
    for (const key of keys) await createKeyTable(db, { ...key, name: `k_${key.name}` }, 12);
    await db.run(
      "SET SESSION sql_mode = 'ALLOW_INVALID_DATES'",
      'CREATE TABLE odd (id int PRIMARY KEY, d date NOT NULL, at datetime, stamp timestamp NULL, flag tinyint, code int, raw blob)',
      `INSERT INTO odd VALUES (1, '0000-00-00', '0000-00-00', 0, 1, 1, 'a'), (2, '2023-02-30', '2023-04-31 01:00', NULL, 0, 2, ''),
      (3, '0000-03-01', '2024-00-10', NULL, NULL, NULL, NULL), (4, '2024-02-29', '1969-12-31 23:59:59', NULL, 1, -3, 'é')`,
    );
    const folder = temporaryFolder();
    const types = { flag: 'boolean', code: 'string', raw: 'string' };
    writeFileSync(
      join(folder, 'millrace.yaml'),
      JSON.stringify({ defaults: BY_ROW, tables: { '*': {}, odd: { types } } }),
    );
    const run = async (command: string) => {
      const { code, stdout, stderr } = await millrace([command, '--source', db.url, '--lake', 'lake', '--json'], {
        cwd: folder,
      });
      expect(code, stderr).toBe(0);
      return (JSON.parse(stdout) as RunReport).tables.map(({ table, rowsRead }) => `${table} ${rowsRead}`).sort();
    };
    await run('sync');
    await db.run(...keys.map(({ name }) => `UPDATE k_${name} SET n = -n WHERE n > 2`));
    // The lake has NULL for a zero date, so that table is copied again.
    const expected = [
      ...keys.map(({ name }) => `k_${name} ${name === 'zero_dates' ? 12 : 10}`),
      ...groups.map((_, part) => `v${part} 0`),
      'odd 0',
    ];
    expect(await run('sync')).toEqual(expected.sort());
    await run('verify');
  },
);

test.each(['mysql', 'mariadb'] as const)('%s hashes text of any collation, and sees a value move', async (server) => {
  const { db, sync, rows } = await createScene(
    server,
    { ...BY_ROW, columns: { upper: 'UPPER(a) COLLATE utf8mb4_unicode_ci' } },
    `CREATE TABLE t (id int PRIMARY KEY, a varchar(9) COLLATE utf8mb4_bin, b varchar(9) COLLATE utf8mb4_general_ci,
      c char(9) CHARSET utf8mb3 NOT NULL, d enum('é', 'e') CHARSET latin1, e set('é', 'e') CHARSET utf8mb4 NOT NULL)`,
  );
  await db.fill('t', 5, "n, NULL, 'é', 'ü', 'é', 'é,e'");
  await sync();
  expect(await sync()).toMatchObject({ rowsRead: 0 });
  await db.run(
    'UPDATE t SET a = b, b = NULL WHERE id = 1',
    "UPDATE t SET a = '' WHERE id = 2",
    "UPDATE t SET b = 'éü', c = '' WHERE id = 3",
  );
  expect(await sync()).toMatchObject({ rowsRead: 3, recopied: null });
  expect(await sync()).toMatchObject({ rowsRead: 0 });
  expect(await rows()).toHaveLength(5);
});

test('a row that is too long for the server to hash is fetched in every run', async () => {
  const server = await startServer('mariadb', { args: ['--max-allowed-packet=1M'] });
  onTestFinished(() => server.stop());
  const { db, sync, verify } = await createScene(
    server,
    BY_ROW,
    'CREATE TABLE t (id int PRIMARY KEY, raw longblob, a longtext, b longtext)',
    "INSERT INTO t VALUES (1, NULL, 'a', 'b'), (2, NULL, REPEAT('a', 600000), REPEAT('b', 600000))",
  );
  await sync();
  expect(await sync()).toMatchObject({ rowsRead: 1 });
  // With its length before it, this is just too long, and must not pass for the NULL that it replaces.
  await db.run("UPDATE t SET raw = REPEAT('r', 1048576) WHERE id = 1");
  expect(await sync()).toMatchObject({ rowsRead: 2 });
  expect(await verify()).toMatchObject({ status: 'same' });
});
