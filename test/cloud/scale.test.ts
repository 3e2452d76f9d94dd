import { afterAll, expect, test } from 'vitest';
import { createSharedDatabase, type SharedDatabase } from '../support/database.js';
import { usePipeline } from './harness/pipeline.js';

const TABLES = 1000;
const CHUNKS = 100_000;

let db: SharedDatabase;

const pipeline = usePipeline(async (aws) => {
  db = await createSharedDatabase('mariadb');
  await db.run('CREATE TABLE wide (id int PRIMARY KEY)');
  for (let n = 1; n < TABLES; n++) await db.run(`CREATE TABLE t${n}_${'x'.repeat(50)} (id int) ENGINE = MEMORY`);
  await aws.createSecret('reader', db.settings.password);
  return {
    source: { url: `mysql://${db.settings.user}@${db.host}:${db.port}/${db.name}`, secret: 'reader', connections: 10 },
    tables: { '*': {}, wide: { partitionColumn: 'id', lowerBound: 0, upperBound: 1e9, numPartitions: CHUNKS } },
  };
});

afterAll(() => db?.drop());

test('1,000 tables and 100,000 chunks are planned over several calls, and break no limit', async () => {
  pipeline.aws.proxy.inject({
    when: ({ operation, input }) => operation === 'PutObject' && input.Key.includes('/t100_'),
    after: () => pipeline.functions.makeLate('plan'),
  });
  let job: any;
  pipeline.emr.scripts.push({
    async insteadOfStep({ steps }) {
      job = JSON.parse(String(await pipeline.store.read(steps[0].HadoopJarStep.Args.at(-1))));
      // What follows passes on nothing new, and would take the emulator a minute.
      execution.end('ABORTED');
      return false;
    },
  });
  const execution = pipeline.start({ engine: 'spark' });
  await execution.done;

  expect(execution.tasks.filter((task) => task === 'Plan tables')).toHaveLength(2);
  expect(execution.tasks.length).toBeLessThan(20);
  expect(execution.largestPayloadBytes).toBeLessThan(32_768);
  expect(job.tables).toHaveLength(TABLES);
  expect(job.tables.find(({ name }: any) => name === 'wide').batches.flat()).toHaveLength(CHUNKS);
  expect(job.connections).toBe(10);
  const { Instances, Configurations } = pipeline.emr.clusters[0]!.request;
  expect(Instances.InstanceFleets[1].TargetSpotCapacity).toBe(12);
  expect(Configurations[0].Properties['spark.executor.instances']).toBe('3');
});

test('the cause of a run in which many tables fail names the first, and points to the report', async () => {
  const execution = await pipeline.run({ tables: ['t1*'], mode: 'append' });
  expect(execution.cause).toMatch(/^111 of 111 tables failed\n(t1.*\n){20}and 91 more, which s3:\S+report.json lists$/);
  expect((await pipeline.reportOf(execution)).tables).toHaveLength(111);
});
