import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import type { RunReport } from '../../lib/model/report.js';
import { millrace } from '../support/cli.js';
import { createDatabase, SERVERS, type Server } from '../support/database.js';
import { temporaryFolder } from '../support/folders.js';
import { readWithPyIceberg } from '../support/pyiceberg.js';
import { SourceProxy } from '../support/source-proxy.js';

const NAMES = Array.from({ length: 24 }, (_, index) => `t${String(index).padStart(2, '0')}`);

async function manyTables(server: Server) {
  const db = await createDatabase(server);
  for (const name of NAMES) {
    await db.run(
      `create table ${name} (id int auto_increment primary key, v varchar(9))`,
      `insert into ${name} (v) values ('a'), ('b'), ('${name}')`,
    );
  }
  const lake = join(temporaryFolder(), 'lake');
  const sync = async (url: string, ...flags: string[]): Promise<RunReport> =>
    JSON.parse((await millrace(['sync', '--source', url, '--lake', lake, '--json', ...flags])).stdout);
  return { db, sync, read: async (name: string) => (await readWithPyIceberg(join(lake, db.name, name))).rows };
}

describe.each(SERVERS)('many small tables on %s', (server) => {
  test.each([
    ['mirror', 1],
    ['append', 3],
  ])('an idle %s asks %i questions of each, on no more sessions than allowed', async (mode, questions) => {
    const { db, sync, read } = await manyTables(server);
    const proxy = await SourceProxy.start(db);
    const flags = ['--mode', mode, '--connections', '2'];
    await sync(proxy.url, ...flags);
    const asked = new Map<unknown, string[]>();
    proxy.onRequest = (text, link) => void asked.set(link, [...(asked.get(link) ?? []), text]);

    const { tables } = await sync(proxy.url, ...flags);
    expect(tables.map(({ table, status, rowsRead }) => [table, status, rowsRead])).toEqual(
      NAMES.map((name) => [name, 'ok', 0]),
    );
    const about = (name: string) => [...asked.values()].flat().filter((text) => text.includes(`\`${name}\``));
    expect(NAMES.map((name) => about(name).length)).toEqual(NAMES.map(() => questions));
    expect(asked.size).toBe(2);

    await db.run("insert into t17 (v) values ('new')");
    await sync(proxy.url, ...flags);
    expect((await read('t17')).map(({ v }) => v).sort()).toEqual(['a', 'b', 'new', 't17']);
  });

  test('are all synced where the account may open no further session for planning', async () => {
    const { db, sync } = await manyTables(server);
    const { user, url } = await db.createUser({ grants: 'select' });
    await db.run(`alter user ${user} with max_user_connections 2`);
    const { tables } = await sync(url, '--connections', '4');
    expect(tables.map(({ status, rowsRead }) => [status, rowsRead])).toEqual(NAMES.map(() => ['ok', 3]));
  });

  test('a table that is dropped after the survey fails alone, though it has a filter', async () => {
    const { db, sync } = await manyTables(server);
    const proxy = await SourceProxy.start(db);
    proxy.before('FROM `t00`', () => db.run('drop table t23'));
    const { tables } = await sync(proxy.url, '--where', 'id > 1', '--connections', '1');
    expect(tables.flatMap(({ table, error }) => (error ? [[table, error]] : []))).toEqual([
      ['t23', expect.stringContaining('no longer has this table')],
    ]);
  });

  test('an append notices on any of its sessions that ids have started again', async () => {
    const { db, sync } = await manyTables(server);
    await sync(db.url, '--mode', 'append');
    // MySQL answers with these figures for a day, unless a session asks for fresh ones.
    await db.rows('select auto_increment from information_schema.tables where table_schema = database()');
    for (const name of NAMES) await db.run(`truncate ${name}`, `insert into ${name} (v) values ('a')`);
    const { tables } = await sync(db.url, '--mode', 'append');
    expect(tables.map(({ error }) => error)).toEqual(NAMES.map(() => expect.stringContaining('--history')));
  });
});

test('a table whose key is a matter of the order of its indexes gets the same one as when it is planned alone', async () => {
  const db = await createDatabase('mysql');
  await db.run(
    ...NAMES.slice(0, 4).map((name) => `create table ${name} (id int primary key)`),
    'create table masked (email varchar(9) primary key, z int, a int, key z (z), key a (a))',
    'create table keyless (z int not null, a int not null, unique z (z), unique a (a))',
  );
  const tables = { '*': {}, masked: { columns: { email: 'sha2(email, 256)' } } };
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'millrace.yaml'), JSON.stringify({ source: { url: db.url }, lake: 'lake', tables }));
  const [keyless, masked] = JSON.parse((await millrace(['plan', '--json'], { cwd })).stdout).tables;
  expect([keyless.key.columns, masked.key.columns]).toEqual([['z'], ['z']]);
});
