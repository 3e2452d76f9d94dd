import { afterAll, expect, test } from 'vitest';
import { AwsReplyError } from '../support/aws-proxy.js';
import { millrace } from '../support/cli.js';
import { createSharedDatabase, type SharedDatabase } from '../support/database.js';
import { linesOf } from '../support/scene.js';
import { usePipeline } from './harness/pipeline.js';

let db: SharedDatabase;

const tables = {
  log: { mode: 'append', partitionBy: ['bucket(2, id)'], sortBy: ['v'] },
  stock: { mode: 'mirror', chunkRows: 50, splitBy: 'id', sortBy: ['v'] },
};

const pipeline = usePipeline(async (aws) => {
  db = await createSharedDatabase('mysql');
  const lock = `'${db.name}'`;
  await db.run(
    'CREATE TABLE log (id int AUTO_INCREMENT PRIMARY KEY, v int)',
    'CREATE TABLE items (id int PRIMARY KEY, v int)',
    // Reading the row with id 230 waits for as long as a test holds this lock.
    `CREATE VIEW stock AS SELECT id, v + IF(id = 230, GET_LOCK(${lock}, 300) - RELEASE_LOCK(${lock}), 0) AS v FROM items`,
  );
  await db.fill('log', 100, 'n, n');
  await db.fill('items', 300, 'n, n');
  const { user, password } = await db.createUser({ grants: 'SELECT, SHOW VIEW, LOCK TABLES' });
  await aws.createSecret('shop/reader', { username: user, password });
  return {
    source: { url: `mysql://someone@${db.host}:${db.port}/${db.name}`, secret: 'shop/reader', connections: 1 },
    lakeDatabase: 'shop',
    clean: { olderThan: '0s' },
    tables,
  };
});
const { aws } = pipeline;

afterAll(() => db?.drop());

async function run(input: object = {}) {
  const execution = await pipeline.run(input);
  expect(execution).toMatchObject({ status: 'SUCCEEDED' });
  return { ...(await pipeline.reportOf(execution)), tasks: execution.tasks };
}

const lakeRows = async (table: string) => linesOf((await aws.readTable(`shop.${table}`)).rows);
const sourceRows = async (table: string) => linesOf(await db.rows(`SELECT * FROM ${table}`));

test('the pipeline appends, mirrors, compacts and cleans on S3 and Glue', async () => {
  await run();
  await db.fill('log (v)', 5, 'n');
  const history = await sourceRows('log');
  await db.run('DELETE FROM log WHERE id < 50', 'UPDATE items SET v = 0 WHERE id = 1');
  // The reply to one commit is lost, and it must still count once.
  aws.proxy.inject({ when: 'UpdateTable', outcome: 'lose-reply' });
  expect(await run()).toMatchObject({
    warnings: [],
    tables: [{ rowsInLake: 105 }, { chunksRead: 1, rowsInLake: 300 }],
  });
  expect(await lakeRows('log')).toEqual(history);
  expect(await lakeRows('stock')).toEqual(await sourceRows('items'));

  expect((await aws.readTable('shop.log')).snapshots).toMatchObject([
    { summary: { operation: 'replace', 'total-data-files': '2' } },
  ]);
  for (const table of ['log', 'stock']) {
    const { files } = await aws.readTable(`shop.${table}`);
    expect((await pipeline.keysIn(`lake/shop/${table}/data`)).map((key) => `${pipeline.root}/${key}`)).toEqual(
      files.toSorted(),
    );
    expect(await pipeline.keysIn(`lake/shop/${table}/_millrace`)).toHaveLength(1);
  }
  const flags = ['--source', db.url, '--lake', `${pipeline.root}/lake`, '--lake-database', 'shop'];
  expect(await millrace(['verify', 'log', 'stock', ...flags], { env: aws.env })).toMatchObject({ code: 0 });
});

test('unchanged tables start no cluster, though their fingerprints take more than one call', async () => {
  await run({ tables: ['log'] });
  const before = await Promise.all(['log', 'stock'].map((table) => aws.readTable(`shop.${table}`)));
  await db.run(`DO GET_LOCK('${db.name}', 1)`);
  let saved: unknown[] = [];
  aws.proxy.inject({
    when: ({ operation, input }) => operation === 'PutObject' && input.Key.includes('/fingerprints/'),
    async after() {
      const [key] = (await pipeline.keysIn('pipeline/executions')).filter((each) => each.includes('/fingerprints/'));
      saved = JSON.parse(String(await pipeline.store.read(`${pipeline.root}/${key}`)));
      // A range that is not fingerprinted again does not show this until the next run.
      await db.run('UPDATE items SET v = -1 WHERE id = 1', `DO RELEASE_LOCK('${db.name}')`);
    },
  });
  const running = run({ engine: 'spark' });
  const waiting = "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User lock'";
  await expect.poll(() => db.rows(waiting)).toHaveLength(1);
  await pipeline.functions.useUpTime('plan');
  const { tables: reports, tasks } = await running;

  expect(saved.length).toBeGreaterThan(2);
  expect(tasks.filter((task) => task === 'Plan tables').length).toBeGreaterThan(1);
  expect(reports).toMatchObject([{ chunksRead: 0 }, { chunksRead: 0 }]);
  expect(pipeline.emr.clusters).toEqual([]);
  expect(await Promise.all(['log', 'stock'].map((table) => aws.readTable(`shop.${table}`)))).toEqual(before);
});

test('a table that cannot be cleaned is a warning, and history is dropped only on request', async () => {
  const refused = await pipeline.run({ tables: ['log'], mode: 'full' });
  expect(refused).toMatchObject({ status: 'FAILED', cause: expect.stringContaining('--history drop') });

  const outcome = new AwsReplyError('AccessDeniedException', 'no');
  aws.proxy.inject({
    when: ({ operation, caller }) => operation === 'UpdateTable' && caller.includes('Clean'),
    outcome,
  });
  expect(await run({ tables: ['log'], mode: 'full', history: 'drop' })).toMatchObject({
    warnings: [expect.stringContaining('shop.log: it could not be cleaned')],
  });
  expect(await lakeRows('log')).toEqual(await sourceRows('log'));
});
