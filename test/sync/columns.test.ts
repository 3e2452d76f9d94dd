import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { liveSelect } from '../../lib/federation/live-select.js';
import { whyNoPlainView } from '../../lib/federation/plain-live-rows.js';
import type { TableReport } from '../../lib/model/report.js';
import { millrace } from '../support/cli.js';
import { createDatabase, SERVERS } from '../support/database.js';
import { temporaryFolder } from '../support/folders.js';
import { readWithPyIceberg } from '../support/pyiceberg.js';
import { readableTextsIn } from '../support/readable-texts.js';
import { linesOf } from '../support/scene.js';
import { SPARK_ENV } from '../support/spark.js';

const sha2 = (text: string) => createHash('sha256').update(text).digest('hex');

async function project(server: Parameters<typeof createDatabase>[0], ...setUp: string[]) {
  const db = await createDatabase(server);
  await db.run(...setUp);
  const cwd = temporaryFolder();
  const run = (...args: string[]) => millrace([...args, '--source', db.url, '--lake', 'lake'], { cwd, env: SPARK_ENV });
  const json = async (...args: string[]): Promise<Record<string, TableReport>> => {
    const { stdout, stderr } = await run(...args, '--json');
    expect(stdout, stderr).toContain('"table"');
    return Object.fromEntries(JSON.parse(stdout).tables.map((report: TableReport) => [report.table, report]));
  };
  return {
    ...{ db, cwd, run, json },
    configure: (config: object | string) =>
      writeFileSync(join(cwd, 'millrace.yaml'), typeof config === 'string' ? config : JSON.stringify(config)),
    read: (table: string) => readWithPyIceberg(join(cwd, 'lake', db.name, table)),
  };
}

describe.each([
  ['mysql-gtid', 'node'],
  ['mariadb-log', 'node'],
  ['mysql-gtid', 'spark'],
] as const)('from %s on %s', (server, engine) => {
  test('every mode keeps the table in step, and no masked value is found anywhere', async () => {
    const modes = ['full', 'mirror', 'append', 'upsert', 'cdc'];
    const { db, cwd, run, configure, read } = await project(server);
    const row = "UNHEX(MD5(n)), CONCAT('Hushed', n, '@x.org'), CONCAT('hushed', n), NOW() - INTERVAL n SECOND";
    const create = (name: string, keys: string) =>
      db.run(`CREATE TABLE ${name} (id BINARY(16), email VARCHAR(40), phone VARCHAR(20), at DATETIME, ${keys})`);
    for (const mode of modes) await create(`t_${mode}`, 'PRIMARY KEY (id), UNIQUE (email), KEY (at)');
    await create('by_email', 'PRIMARY KEY (email), KEY (phone)');
    const names = [...modes.map((mode) => `t_${mode}`), 'by_email'];
    for (const name of names) await db.fill(name, 40, row);
    const cursor = (mode: string) => (['append', 'upsert'].includes(mode) ? { cursor: 'at' } : {});
    configure({
      defaults: {
        chunkRows: 20,
        exclude: ['ph*'],
        columns: {
          id: "LOWER(CONCAT_WS('-', LEFT(HEX(id), 8), SUBSTR(HEX(id), 9)))",
          email: 'SHA2(LOWER(email), 256) -- salted elsewhere',
          // The server's warning quotes the value.
          phone_number: 'CAST(phone AS SIGNED)',
        },
      },
      tables: {
        ...Object.fromEntries(modes.map((mode) => [`t_${mode}`, { mode, ...cursor(mode) }])),
        by_email: { mode: 'cdc' },
      },
    });
    const said: string[] = [];
    const succeed = async (...args: string[]) => {
      const { code, stdout, stderr } = await run(...args);
      expect(code, stdout + stderr).toBe(0);
      said.push(stdout, stderr);
      return stdout;
    };
    const { tables } = JSON.parse(await succeed('plan', '--json'));
    expect(tables.map(({ key }: any) => key?.columns)).toEqual([undefined, ...modes.map(() => ['id'])]);
    await succeed('sync', '--engine', engine);
    for (const name of names) {
      await db.run(`INSERT INTO ${name} VALUES (UNHEX(MD5(0)), 'Hushed0@x.org', NULL, NOW())`);
      if (name !== 't_append')
        await db.run(`UPDATE ${name} SET email = 'Hushed@y.org', at = NOW() WHERE phone = 'hushed7'`);
      if (/mirror|cdc|by_/.test(name)) await db.run(`DELETE FROM ${name} WHERE phone = 'hushed9'`);
    }
    for (const args of [['check'], ['plan', '--json'], ['sync', '--json'], ['verify']]) await succeed(...args);
    expect(JSON.parse(said.at(-4)!).tables).toContainEqual(expect.objectContaining({ mode: 'cdc', rowsRead: 2 }));

    for (const name of names) {
      const expected = (await db.rows(`SELECT LOWER(HEX(id)) AS id, email, phone FROM ${name}`)).map(
        ({ id, email, phone }) => `${id.slice(0, 8)}-${id.slice(8)} ${sha2(email.toLowerCase())} ${phone && 0}`,
      );
      const { rows, fields } = await read(name);
      expect(fields.map((field) => field.name)).toEqual(['id', 'email', 'at', 'phone_number']);
      expect(linesOf(rows.map(({ at: _, ...others }) => others)).sort(), name).toEqual(expected.sort());
    }
    const texts = [...said, ...(await readableTextsIn(join(cwd, 'lake')))].join('\n');
    expect(texts).toContain(sha2('hushed1@x.org'));
    expect(texts).toMatch(/server warned/);
    expect(texts.match(/hushed|[46]87573686564/i)).toBeNull();
  }, 600_000);
});

const USERS = [
  'CREATE TABLE users (id INT AUTO_INCREMENT PRIMARY KEY, tenantId INT, email VARCHAR(40), api_token TEXT, KEY (email))',
  "INSERT INTO users VALUES (1, 7, 'hushed@x.org', 't')",
];

test.each(SERVERS)('on %s, an expression that cannot work fails its table alone, with its line', async (server) => {
  const bad = ['SHA2(emial, 256)', 'COUNT(*)', 'id) OR (id', 'id, id', 'id AS x', 'id FROM users; --'];
  const { db, json, configure } = await project(server, ...USERS);
  await db.run(...bad.map((_, at) => `CREATE TABLE t${at} LIKE users`));
  const lines = bad.map((sql, at) => `  t${at}: { columns: { email: "${sql}" } }`);
  configure(['tables:', '  users: {}', ...lines].join('\n'));
  const reports = await json('sync');
  expect(reports.users!.error).toBeNull();
  for (const at of bad.keys()) {
    expect(reports[`t${at}`]!.error).toContain(
      `millrace.yaml:${at + 3}: the server refused the expression for t${at}.email`,
    );
  }
});

test('what would record a masked value is refused, and an error does not quote one', async () => {
  const { run, configure } = await project('mysql', ...USERS);
  for (const [users, message] of [
    [{ mode: 'append', columns: { id: 'SHA2(id, 256)' } }, /cursor users.id is masked/],
    [{ splitBy: 'email', columns: { email: 'MD5(email)' } }, /cannot be split by "email", since it is masked/],
    [{ splitBy: 'email', exclude: ['email'], columns: { hash: 'MD5(email)' } }, /since it is masked/],
    [{ columns: { email: 'UUID_TO_BIN(email)' } }, /Incorrect string value/],
    [{ mode: 'mirror', columns: { email: 'CAST(email AS JSON)' } }, /Invalid JSON text/],
    [{ mode: 'append', columns: { email: 'UUID_TO_BIN(email)' } }, /Incorrect string value/],
    [{ mode: 'upsert', cursor: 'tenantId', columns: { id: 'id % 10' } }, /id is masked and in the table's key/],
    [{ mode: 'cdc', columns: { seen: 'NOW()' } }, /cannot follow users with NOW/],
    [{ mode: 'append', columns: { seen: 'NOW()' }, exclude: ['id'], cursor: 'tenantId' }, /would add that row again/],
    [{ rename: { tenantId: 'email' } }, /cannot be renamed to email/],
    [{ rename: { tenantId: 'Tenant Id' } }, /must be letters in lower case/],
  ] as const) {
    configure({ tables: { users } });
    const { code, stderr } = await run('sync');
    expect([code > 0, stderr.includes('hushed')]).toEqual([true, false]);
    expect(stderr).toMatch(message);
  }
});

test("a default is skipped where its columns are not, and a mask's misspelled name is warned of", async () => {
  const { json, configure, read } = await project('mariadb', ...USERS, 'CREATE TABLE other AS SELECT 1 AS id');
  configure({
    defaults: { columns: { emai: 'MD5(email)' } },
    tables: { other: {}, users: { include: ['*id', 'EM?IL'] } },
  });
  expect((await json('sync')).users!.warnings).toEqual([expect.stringMatching(/emai is added.*"email"/)]);
  expect((await read('other')).rows).toEqual([{ id: '1' }]);
  expect((await read('users')).fields.map(({ name }) => name)).toEqual(['id', 'tenantid', 'email', 'emai']);
});

test('a mask that comes later is not taken to cover the rows and snapshots before it', async () => {
  const { json, configure, read } = await project('mysql', ...USERS);
  configure({ defaults: { mode: 'append' } });
  await json('sync');
  configure({ defaults: { mode: 'append', columns: { email: 'SHA2(email, 256)' } } });
  expect((await json('sync')).users!.error).toMatch(/"email" in columns is not what it was/);
  expect((await json('sync', '--history', 'drop')).users!.warnings).toEqual([
    expect.stringMatching(/earlier snapshots/),
  ]);
  expect((await read('users')).rows).toMatchObject([{ email: sha2('hushed@x.org') }]);
});

test.each(['append', 'mirror'])('in a %s table, a renamed column keeps its field and its rows', async (mode) => {
  const { db, cwd, json, configure, read } = await project('mysql', ...USERS);
  const settings = { mode, lakeTable: 'customers', exclude: ['*_TOKEN', 'email'] };
  configure({ tables: { users: settings } });
  await json('sync');
  const ids = (await read('customers')).fields.map(({ id }) => id);
  configure({ tables: { users: { ...settings, rename: { tenantId: 'tenant_id' } } } });
  expect((await json('sync')).users).toMatchObject({ rowsRead: 0, lakeTable: `${db.name}.customers` });
  expect((await read('customers')).rows).toEqual([{ id: '1', tenant_id: '7' }]);
  const queried = await millrace(['query', 'SELECT tenant_id FROM customers', '--lake', 'lake', '--json'], { cwd });
  expect(queried.stdout).toMatch(/"tenant_id": ?7/);

  await db.run('ALTER TABLE users RENAME COLUMN tenantId TO org', 'INSERT INTO users (org) VALUES (8)');
  configure({ tables: { users: { ...settings, rename: { org: 'tenant_id' } } } });
  expect((await json('sync')).users!.error).toBeNull();
  const { fields, rows } = await read('customers');
  expect([fields.map(({ id }) => id), linesOf(rows)]).toEqual([ids, ['1 7', '2 8']]);
  expect((await json('verify')).users).toMatchObject({ status: 'same' });
});

test('two tables cannot share a lakeTable, and the table that one leaves behind is mentioned', async () => {
  const { run, configure } = await project('mariadb', ...USERS, 'CREATE TABLE customers (id INT)');
  await run('sync');
  configure({ tables: { '*': {}, users: { lakeTable: 'customers' } } });
  expect(await run('sync')).toMatchObject({ code: 2, stderr: expect.stringContaining('would both be customers') });
  expect(await run('sync', 'users')).toMatchObject({ code: 1, stderr: expect.stringContaining('no copy of users') });
  configure({ tables: { users: { lakeTable: 'people' } } });
  expect(await run('sync')).toMatchObject({ code: 0, stderr: expect.stringMatching(/\.users holds its earlier/) });
});

test("a live view's half from the source is masked too, and has no form that would read the bare table", async () => {
  const { db, run, configure } = await project('mysql', ...USERS);
  configure({ defaults: { mode: 'append', columns: { email: 'SHA2(email, 256)' } } });
  const [plan] = JSON.parse((await run('plan', '--json')).stdout).tables;
  const rows = { plan, cursor: plan.columns[0], watermark: '0' };
  expect(await db.rows(liveSelect(rows))).toEqual([{ c1: '1', c2: '7', c3: sha2('hushed@x.org'), c4: 't' }]);
  expect(whyNoPlainView(rows)).toBe('it has "columns"');
});

test('init offers masks for personal data, and they work', async () => {
  const { db, cwd, json, read } = await project(
    'mysql',
    'CREATE TABLE t (id INT PRIMARY KEY, contactEmail TEXT, email_verified BOOL, `mobile no` BIGINT, dob DATE, iban TEXT, headphones TEXT)',
    "INSERT INTO t VALUES (1, 'A@x.org', 1, 555, '1990-05-06', 'DE02', 'yes')",
  );
  await millrace(['init', '--source', db.url, '--lake', 'lake'], { cwd });
  const file = join(cwd, 'millrace.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace('# columns:', 'columns:'));
  await json('sync');
  expect(linesOf((await read('t')).rows)).toEqual([`1 ${sha2('a@x.org')} 1 ${sha2('555')} 1990 ${sha2('DE02')} yes`]);
});
