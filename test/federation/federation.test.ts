import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { connectionString } from '../../lib/stacks/serving/federation.js';
import { connectorOf, parseConnectionString } from '../cloud/harness/connector.js';
import { usePipeline } from '../cloud/harness/pipeline.js';
import { allowed, HARM, LAKE_QUERY, LIVE_QUERY, serveWorkGroup } from '../cloud/harness/serving.js';
import type { AthenaStandIn } from '../support/athena.js';
import { execute } from '../support/athena-engine.js';
import { millrace } from '../support/cli.js';
import { createSharedDatabase, type SharedDatabase } from '../support/database.js';
import { VALUE_CASES } from '../support/values/cases.js';

const CASES = VALUE_CASES.filter(({ only }) => only !== 'mariadb');
const VALUE_ROWS = Math.max(...CASES.map(({ rows }) => rows.length));
const CALL = "'é', 1.5, '2024-02-29', '2024-03-10 02:30:00.999', 2, 0.1, x'00ff'";
/** Each test that changes a table has one of its own, so that they run in any order. */
const LOGS = ['api_log', 'purged_log', 'refused_log', 'altered_log'];
const LOG = { mode: 'append', cursor: 'id', exclude: ['token'], where: `NOT account <=> "O'B" # in any case` };

let db: SharedDatabase;
let athena: AthenaStandIn;
/** The statements that reached the source through the connector. */
const received: string[] = [];

const pipeline = usePipeline(async (aws) => {
  db = await createSharedDatabase('mysql');
  await db.run(
    ...LOGS.flatMap((log) => [
      `CREATE TABLE ${log} (id bigint unsigned PRIMARY KEY, account varchar(9), \`Net Price\` decimal(6,2), token text)`,
      `INSERT INTO ${log} VALUES (1, 'ACab', 1.5, 'x'), (2, 'o''b', 2, 'x'), (18446744073709551612, 'ACab', 3, 'x')`,
    ]),
    'CREATE TABLE events (n int PRIMARY KEY, at timestamp(6) NULL, KEY (at))',
    "INSERT INTO events VALUES (1, '2024-03-01 23:59:59.999600'), (2, NULL), (3, '2037-01-01')",
    `CREATE TABLE kinds (id int PRIMARY KEY, ${CASES.map(({ column }, index) => `v${index} ${column}`)})`,
    'CREATE TABLE jobs (id int AUTO_INCREMENT PRIMARY KEY, note text)',
    'CREATE TABLE restarted_jobs LIKE jobs',
    "INSERT INTO restarted_jobs (note) VALUES ('a'), ('b'), ('c')",
    'CREATE TABLE fine_events LIKE events',
    'INSERT INTO fine_events SELECT * FROM events',
    'CREATE TABLE odd_kinds LIKE kinds',
    'CREATE TABLE orders (id int PRIMARY KEY)',
    `CREATE TABLE calls (id int unsigned PRIMARY KEY, Who varchar(9), cost decimal(6,2), day date, at datetime(3),
      ok tinyint(1), share double, body blob, KEY (at))`,
    `INSERT INTO calls VALUES (1, ${CALL}), (2, ${CALL})`,
    'CREATE TABLE visits (n int PRIMARY KEY, at timestamp(3) NULL, KEY (at))',
    "INSERT INTO visits VALUES (1, '2024-03-01 23:59:59.998'), (2, NULL)",
  );
  await insertKinds(0);
  for (const [name, grants] of [
    ['reader', 'SELECT, LOCK TABLES'],
    ['analyst', 'SELECT'],
  ] as const) {
    const { user, password } = await db.createUser({ grants });
    await aws.createSecret(`shop/${name}`, { username: user, password });
  }
  return {
    source: { url: `mysql://reader@${db.host}:${db.port}/${db.name}`, secret: 'shop/reader' },
    lakeDatabase: 'shop',
    tables: {
      orders: {},
      ...Object.fromEntries(LOGS.map((log) => [log, LOG])),
      events: { mode: 'append', cursor: 'at' },
      jobs: { mode: 'append' },
      restarted_jobs: { mode: 'append' },
      fine_events: { mode: 'append', cursor: 'at' },
      odd_kinds: { mode: 'append', cursor: 'id' },
      calls: { mode: 'append', cursor: 'id' },
      visits: { mode: 'append', cursor: 'at' },
      kinds: { mode: 'append', cursor: 'id' },
    },
    aws: { federation: { replica: 'localhost', replicaSecurityGroupId: 'sg-0aaaaaaa', secret: 'shop/analyst' } },
  };
});

function insertKinds(firstId: number): Promise<void> {
  const row = (n: number) => `(${firstId + n}, ${CASES.map(({ rows }) => rows[n]?.[0] ?? 'NULL')})`;
  return db.run(`INSERT INTO kinds VALUES ${Array.from({ length: VALUE_ROWS }, (_, n) => row(n))}`);
}

async function rowsOf(sql: string) {
  return (await execute(pipeline.aws, athena, sql)).rows;
}

async function sync(input: object) {
  const execution = await pipeline.run(input);
  expect(execution.status).toBe('SUCCEEDED');
  return (await pipeline.reportOf(execution)).tables.flatMap(({ warnings }) => warnings.filter((w) => /view/.test(w)));
}

/** Purges a synced row, and adds two of which the filter takes one. */
function changeLog(log: string): Promise<void> {
  return db.run(
    `DELETE FROM ${log} WHERE id = 1`,
    `INSERT INTO ${log} VALUES (18446744073709551613, 'ACAB', 4, 'x'), (18446744073709551614, 'o''b', 5, 'x')`,
  );
}

let firstWarnings: string[];

beforeAll(async () => {
  athena = serveWorkGroup(pipeline);
  athena.passthrough = connectorOf(pipeline.assembly, received);
  firstWarnings = await sync({});
  await pipeline.checkAndReset();
});
afterEach(() => {
  athena.fails = undefined;
  athena.setUp.length = 0;
});
afterAll(() => db?.drop());

test('a run gives each append table a view, and no other', async () => {
  expect(firstWarnings).toEqual([]);
  const tables = [...LOGS, 'calls', 'events', 'fine_events', 'jobs', 'restarted_jobs', 'kinds', 'odd_kinds', 'visits'];
  expect([...athena.views.keys()].sort()).toEqual(tables.map((table) => `shop.${table}_live`).sort());
  expect((await pipeline.keysIn('pipeline/executions')).filter((key) => key.includes('views'))).toEqual([]);
});

test("a view has purged and unsynced rows once each, by the table's where and with the lake's columns", async () => {
  await changeLog('purged_log');
  const { columns, rows } = await execute(pipeline.aws, athena, 'SELECT * FROM shop.purged_log_live ORDER BY id');
  expect(columns.map(({ Name }) => Name)).toEqual(['id', 'account', 'net_price']);
  expect(rows).toEqual([
    ['1', 'ACab', '1.50'],
    ['18446744073709551612', 'ACab', '3.00'],
    ['18446744073709551613', 'ACAB', '4.00'],
  ]);
  expect(await db.rows(`EXPLAIN ${received.at(-1)}`)).toMatchObject([{ type: 'range', key: 'PRIMARY' }]);
  expect(await rowsOf("SELECT count(*) FROM shop.purged_log_live WHERE account = 'ACab'")).toEqual([['2']]);
});

test('with a time cursor, rows with no time or a future one are there once, in UTC and cut to milliseconds', async () => {
  await db.run("INSERT INTO events VALUES (4, '2024-03-01 23:59:59.999601')");
  expect(await rowsOf('SELECT * FROM shop.events_live ORDER BY n')).toEqual([
    ['1', '2024-03-01 23:59:59.999000'],
    ['2', null],
    ['3', '2037-01-01 00:00:00.000000'],
    ['4', '2024-03-01 23:59:59.999000'],
  ]);
});

test('the view of a table that was empty shows its first rows', async () => {
  await db.run("INSERT INTO jobs (note) VALUES ('a'), ('b'), ('c')");
  expect(await rowsOf('SELECT count(*) FROM shop.jobs_live')).toEqual([['3']]);
});

test('every kind of value is the same from the source as from the lake', async () => {
  await insertKinds(1000);
  const rows = await rowsOf('SELECT * FROM shop.kinds_live ORDER BY id');
  const named = (row: unknown[]) => Object.fromEntries(CASES.map(({ name }, index) => [name, row[index + 1]]));
  expect(rows).toHaveLength(2 * VALUE_ROWS);
  expect(rows.slice(VALUE_ROWS).map(named)).toEqual(rows.slice(0, VALUE_ROWS).map(named));
});

test('the saved queries that need no plain federated table run', async () => {
  await changeLog('api_log');
  const saved = pipeline.assembly.ofType('AWS::Athena::NamedQuery').map(({ properties }) => properties);
  expect(saved.map(({ WorkGroup }) => WorkGroup)).toEqual(Array(4).fill('millrace'));
  const [lake, live, join, view] = saved.map(({ QueryString }) => QueryString);
  expect(live).toBe(`SELECT * FROM "millrace_source"."${db.name}"."api_log" LIMIT 10`);
  expect(await rowsOf(lake)).toHaveLength(2);
  expect(await rowsOf(view)).toEqual([['3']]);
  expect((await rowsOf(join)).map(([liveId, id]) => [liveId, id])).toEqual([
    ['18446744073709551614', null],
    ['18446744073709551613', null],
    ['18446744073709551612', '18446744073709551612'],
    ['2', null],
  ]);
});

test('a view that Athena refuses is a warning, and the older one still shows each row once', async () => {
  await changeLog('refused_log');
  athena.fails = { when: /refused_log_live/, reason: 'The connector does not answer' };
  expect(await sync({ tables: ['refused_log'] })).toEqual([
    expect.stringMatching(
      /^the view shop.refused_log_live was left as it was: .*The connector does not answer; .*it has a "where"$/,
    ),
  ]);
  athena.fails = undefined;
  expect(await rowsOf('SELECT count(*), count(DISTINCT id) FROM shop.refused_log_live')).toEqual([['3', '3']]);
});

/** Gives the stand-in a copy of these source tables as they are now, in the connector's types. */
async function showConnectorTables(...tables: string[]): Promise<void> {
  athena.setUp.length = 0;
  athena.setUp.push(`attach ':memory:' as millrace_source; create schema millrace_source.${db.name}`);
  athena.setUp.push('create macro to_utf8(text) as encode(text)');
  for (const table of tables) {
    const rows = await athena.passthrough!('millrace_source', `SELECT * FROM ${table}`);
    athena.setUp.push(`create table millrace_source.${db.name}.${table} as ${rows}`);
  }
}

test("if Athena takes no passthrough in a view, a table gets one over the connector's table where that is exact", async () => {
  await showConnectorTables('calls', 'visits');
  athena.fails = { when: /system\.query/, reason: 'Passthrough queries are not supported for views' };
  expect(await sync({ tables: ['calls', 'fine_events', 'odd_kinds', 'visits'] })).toEqual([
    expect.stringMatching(/^the view shop.calls_live is a plain one.*not supported for views$/),
    expect.stringMatching(/^the view shop.fine_events_live was left as it was.*cursor is finer than a millisecond$/),
    expect.stringMatching(/^the view shop.odd_kinds_live was left as it was.*cannot read "v\d+" .* exactly$/),
    expect.stringMatching(/^the view shop.visits_live is a plain one/),
  ]);
  athena.fails = undefined;
  expect(athena.views.get('shop.calls_live')).toMatch(/FROM "millrace_source"."\w+"."calls" WHERE "id" > 2$/);

  await db.run(
    'DELETE FROM calls WHERE id = 1',
    `INSERT INTO calls VALUES (3, ${CALL})`,
    "INSERT INTO visits VALUES (3, '2024-03-01 23:59:59.999')",
  );
  await showConnectorTables('calls', 'visits');
  const call = ['é', '1.50', '2024-02-29', '2024-03-10 02:30:00.999000', '2', '0.1', '00 ff'];
  expect(await rowsOf('SELECT * FROM shop.calls_live ORDER BY id')).toEqual(['1', '2', '3'].map((id) => [id, ...call]));
  expect(await rowsOf('SELECT * FROM shop.visits_live ORDER BY n')).toEqual([
    ['1', '2024-03-01 23:59:59.998000'],
    ['2', null],
    ['3', '2024-03-01 23:59:59.999000'],
  ]);
});

test('the next run moves the watermark, and a column dropped at the source is NULL in new rows', async () => {
  await changeLog('altered_log');
  await sync({ tables: ['altered_log'] });
  await db.run('ALTER TABLE altered_log DROP `Net Price`');
  expect(await sync({ tables: ['altered_log'] })).toEqual([]);
  await db.run('TRUNCATE altered_log', "INSERT INTO altered_log VALUES (18446744073709551615, 'new', 'x')");
  expect(await rowsOf('SELECT net_price FROM shop.altered_log_live ORDER BY id')).toEqual([
    ['1.50'],
    ['3.00'],
    ['4.00'],
    [null],
  ]);
});

test('after ids have started again, the old rows above the watermark are still there', async () => {
  await db.run('TRUNCATE restarted_jobs', "INSERT INTO restarted_jobs (note) VALUES ('d')");
  const lake = ['--lake', `${pipeline.root}/lake`, '--lake-database', 'shop'];
  const restart = ['sync', 'restarted_jobs', '--source', db.url, ...lake, '--mode', 'append', '--history', 'restart'];
  expect(await millrace(restart, { env: pipeline.aws.env })).toMatchObject({ code: 0 });
  await sync({ tables: ['restarted_jobs'] });
  await db.run("INSERT INTO restarted_jobs (note) VALUES ('e')");
  expect((await rowsOf('SELECT note FROM shop.restarted_jobs_live ORDER BY note')).join('')).toBe('abcde');
});

test('the connector is in the VPC, has a way into the replica, and spills to a folder that expires', () => {
  const { assembly } = pipeline;
  const { properties } = assembly.ofType('AWS::Lambda::Function').find(({ id }) => id.includes('Connector'))!;
  const { spill_prefix, default: text } = properties.Environment.Variables;
  expect(parseConnectionString(text)).toMatchObject({ url: { hostname: 'localhost' }, secret: 'shop/analyst' });
  expect(assembly.ofType('AWS::EC2::SecurityGroupIngress').map((rule) => rule.properties)).toContainEqual(
    expect.objectContaining({
      GroupId: 'sg-0aaaaaaa',
      SourceSecurityGroupId: properties.VpcConfig.SecurityGroupIds[0],
      ToPort: db.port,
    }),
  );
  expect(assembly.ofType('AWS::S3::Bucket')[0]!.properties.LifecycleConfiguration.Rules).toContainEqual(
    expect.objectContaining({ Prefix: `${spill_prefix}/`, ExpirationInDays: 1 }),
  );
});

test('analysts, the connector and the view step each have what they need, and no more', () => {
  const [reader, analyst] = ['reader', 'analyst'].map((n) => `secretsmanager:GetSecretValue secret:shop/${n}-AbCdEf`);
  const [spill, view] = ['s3:PutObject athena/spill/query/0', 'glue:UpdateTable table/shop/api_log_live'];
  const queries = [...LAKE_QUERY, ...LIVE_QUERY];
  const all = [...queries, ...HARM, reader!, analyst!, spill, view, 's3:GetObject exports/history/1/part-00000.csv'];
  expect(allowed(pipeline, 'ServingAnalysts', all)).toEqual(queries);
  expect(allowed(pipeline, 'ServingFederationRole', all)).toEqual(['s3:ListBucket', analyst, spill]);
  expect(allowed(pipeline, 'PipelineHandlersLiveViews', all)).toEqual([...queries, view]);
});

test.each([
  ['rds!db-0a1b-2c3d4e5f6a7b', 'rds!db-0a1b-2c3d4e5f6a7b'],
  ['arn:aws:secretsmanager:eu-west-1:111122223333:secret:rds!db-0a1b-2c3d4e5f6a7b-AbCdEf', 'rds!db-0a1b-2c3d4e5f6a7b'],
  ['arn:aws:secretsmanager:eu-west-1:111122223333:secret:a/b-AbCdEf', undefined],
])('the connection string has TLS, and names %s as the connector can read it', (id, name) => {
  const source = {
    host: 'db',
    port: 3306,
    user: 'u',
    database: 'a&b',
    tls: { kind: 'verify' },
    timeoutSeconds: 9,
  } as const;
  const { url, secret } = parseConnectionString(connectionString(source, id));
  expect([secret, url.pathname, url.searchParams.get('sslMode')]).toEqual([name ?? id, '/a%26b', 'REQUIRED']);
});
