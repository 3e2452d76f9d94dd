import { afterAll, expect, test } from 'vitest';
import { AwsReplyError } from '../support/aws-proxy.js';
import { createSharedDatabase, type SharedDatabase } from '../support/database.js';
import { linesOf } from '../support/scene.js';
import { usePipeline } from './harness/pipeline.js';

let db: SharedDatabase;

const pipeline = usePipeline(async (aws) => {
  db = await createSharedDatabase('mysql-gtid');
  await db.run(
    'CREATE TABLE large (id int PRIMARY KEY, v varchar(200))',
    'CREATE TABLE parent (id int PRIMARY KEY)',
    'CREATE TABLE small (id int PRIMARY KEY, v int, FOREIGN KEY (v) REFERENCES parent (id) ON DELETE CASCADE)',
    'INSERT INTO parent VALUES (1), (2)',
    'INSERT INTO small VALUES (1, 1), (2, 2), (3, 2)',
  );
  await aws.createSecret('shop/reader', { username: db.settings.user, password: db.settings.password });
  return {
    source: { url: `mysql://someone@${db.host}:${db.port}/${db.name}`, secret: 'shop/reader', connections: 1 },
    lakeDatabase: 'shop',
    defaults: { mode: 'cdc' },
    tables: { large: {}, small: {} },
    aws: { schedule: 'rate(1 minute)', lambda: { maxTableMb: 0.5 } },
  };
});

afterAll(() => db?.drop());

async function run() {
  const execution = await pipeline.run({ ifRunning: 'skip' });
  expect(execution).toMatchObject({ status: 'SUCCEEDED' });
  for (const table of ['large', 'small']) {
    const { rows } = await pipeline.aws.readTable(`shop.${table}`);
    expect(linesOf(rows)).toEqual(linesOf(await db.rows(`SELECT * FROM ${table}`)));
  }
  return { ...(await pipeline.reportOf(execution)), tasks: execution.tasks };
}

test('follows the log, commits a backlog in parts, and copies a large table again on EMR', async () => {
  await run();
  await db.run('DELETE FROM parent WHERE id = 1', 'UPDATE small SET v = NULL WHERE id = 2');
  expect((await run()).tables).toMatchObject([{ rowsRead: 0 }, { rowsRead: 1, rowsInLake: 2, recopied: null }]);
  expect(pipeline.functions.logged).toContainEqual(
    expect.objectContaining({ Pipeline: 'millrace', Lag: expect.any(Number) }),
  );

  await db.fill('large', 5000, "n, repeat('x', 200)");
  await db.run('DELETE FROM large WHERE id = 7', 'ANALYZE TABLE large');
  // The function's first third of its time ends while it waits for its state to be saved.
  pipeline.aws.proxy.inject({
    when: ({ operation, caller }) => operation === 'PutObject' && caller.includes('Copy'),
    after: () => pipeline.functions.makeLate('copy'),
  });
  const parts = await run();
  expect(parts.tables).toMatchObject([{ rowsRead: 4999, rowsInLake: 4999, recopied: null }, { recopied: null }]);
  expect(parts.tasks.filter((task) => task === 'Plan tables').length).toBeGreaterThan(1);
  expect(pipeline.emr.clusters).toEqual([]);

  await db.run("ALTER TABLE large COMMENT 'altered'", 'INSERT INTO small VALUES (4, 2)');
  expect((await run()).tables).toMatchObject([
    { engine: 'spark', recopied: 'the log has ALTER TABLE on large' },
    { engine: 'node', rowsRead: 1, recopied: null },
  ]);
  await db.run('DELETE FROM large WHERE id = 8');
  expect((await run()).tables[0]).toMatchObject({ engine: 'node', rowsInLake: 4998, recopied: null });
});

test('reads the log again after a bad moment of S3', async () => {
  await run();
  await db.run('INSERT INTO small VALUES (5, 2)');
  pipeline.aws.proxy.inject({
    when: ({ operation, input }) => operation === 'PutObject' && /chunk-0\.json$/.test(input.Key),
    outcome: new AwsReplyError('InternalError', '', 507),
  });
  const { tables, tasks } = await run();
  expect(tables[1]).toMatchObject({ rowsRead: 1, recopied: null });
  expect(tasks.filter((task) => task === 'Copy small tables').length).toBeGreaterThan(1);
});

test('has an alarm on the lag', () => {
  const alarms = pipeline.assembly.ofType('AWS::CloudWatch::Alarm').map(({ properties }) => properties);
  expect(alarms).toContainEqual(expect.objectContaining({ MetricName: 'Lag', Threshold: 15 * 60 }));
});
