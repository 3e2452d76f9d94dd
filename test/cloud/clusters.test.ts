import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DeleteTableCommand } from '@aws-sdk/client-glue';
import { PutSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import type { Connection } from 'mysql2/promise';
import { afterAll, expect, test, vi } from 'vitest';
import { recordChunk } from '../../lib/lake/staging/chunk-records.js';
import { BUCKET_FOLDER } from '../../lib/model/pipeline.js';
import { ALLOW_LONG_SEQUENCES, sequenceTable } from '../../lib/toolchain/sequence.js';
import { connectTo } from '../../lib/toolchain/server.js';
import { AwsReplyError } from '../support/aws-proxy.js';
import { createAuthority, startTlsServer, type TlsServer } from '../support/tls.js';
import type { Cluster } from './harness/emr.js';
import { type Gate, startGate } from './harness/gate.js';
import { isChunkRecord, usePipeline } from './harness/pipeline.js';

const EVENTS = 120_000;

let server: TlsServer;
let source: Connection;
let gate: Gate;

// The source takes only TLS, with a certificate of our own authority: Spark gets in by the installed trust store alone.
const pipeline = usePipeline(async (aws) => {
  const authority = createAuthority();
  server = await startTlsServer('mysql', authority, 'IP:127.0.0.1');
  source = await connectTo(server.login, { database: 'shop', ssl: { ca: readFileSync(authority.certificate) } });
  for (const sql of [
    ALLOW_LONG_SEQUENCES,
    'CREATE TABLE events (id int PRIMARY KEY, note varchar(40))',
    `INSERT INTO events SELECT n, 'first' FROM ${sequenceTable('mysql', EVENTS)}`,
    'CREATE TABLE slow (id int PRIMARY KEY)',
    'INSERT INTO slow VALUES (1), (2)',
    'CREATE TABLE dates (id int PRIMARY KEY, day date)',
    "SET sql_mode = ''",
    "INSERT INTO dates VALUES (1, '0000-00-00')",
    'ANALYZE TABLE events',
  ]) {
    await source.query(sql);
  }
  const { host, port, user, password } = server.login;
  gate = await startGate(port);
  await aws.createSecret('shop/reader', { username: user, password });
  return {
    source: {
      url: `mysql://${user}@${host}:${gate.port}/shop`,
      secret: 'shop/reader',
      ca: authority.certificate,
      connections: 2,
    },
    tables: {
      t: {},
      events: { chunkRows: 30_000 },
      totals: { query: 'SELECT count(*) AS events FROM events' },
      // Sleeps on the node engine alone: a reader's statement starts with a comment, and Spark's has an alias.
      // LIKE would take the alias's underscore for any character, and so match a reader's tag that starts with 0.
      slow: {
        where:
          "sleep((SELECT if(info LIKE '/*%' AND locate(concat('millrace', '_0'), info) = 0, 600, 0) FROM information_schema.processlist WHERE id = connection_id())) = 0",
      },
      dates: { engine: 'spark', invalidDates: 'fail' },
    },
    aws: { lambda: { maxTableMb: 1 }, emr: { replacements: 1 } },
  };
});
const { aws } = pipeline;

afterAll(async () => {
  source?.destroy();
  gate?.close();
  await server?.stop();
});

async function byTable(execution: Parameters<typeof pipeline.reportOf>[0]) {
  return Object.fromEntries((await pipeline.reportOf(execution)).tables.map((table) => [table.table, table]));
}

async function jobOf({ steps }: Cluster) {
  return JSON.parse(String(await pipeline.store.read(steps[0].HadoopJarStep.Args.at(-1))));
}

test('one run mixes the engines, and gets past a bad table, an outage and a rotated password', async () => {
  const rotated = { username: server.login.user, password: `${server.login.password}-2` };
  aws.proxy.inject({
    when: ({ operation, caller }) => operation === 'GetSecretValue' && /RolesInstance/.test(caller),
    async after() {
      await source.query('ALTER USER CURRENT_USER IDENTIFIED BY ?', [rotated.password]);
      const put = new PutSecretValueCommand({ SecretId: 'shop/reader', SecretString: JSON.stringify(rotated) });
      await new SecretsManagerClient({ endpoint: aws.endpoint }).send(put);
      // The source comes back only once the job is waiting for it.
      gate.isDown = () => pipeline.emr.clusters[0]?.node.log.includes('Cannot connect to the source') === false;
    },
  });
  const execution = await pipeline.run({ tables: ['!slow'] });
  gate.isDown = () => false;

  expect(execution).toMatchObject({ status: 'FAILED', error: 'TablesFailed' });
  expect(execution.cause).toMatch(/^1 of 4 tables failed\ndates: .*day/);
  const tables = await byTable(execution);
  expect(tables.t).toMatchObject({ status: 'ok', engine: 'node', consistency: 'snapshot' });
  expect(tables.events).toMatchObject({ status: 'ok', engine: 'spark', rowsInLake: EVENTS });
  expect(tables.totals).toMatchObject({ status: 'ok', engine: 'spark' });

  expect((await aws.readTable('shop.t')).rows).toEqual([{ id: '1' }, { id: '2' }, { id: '3' }]);
  expect((await aws.readTable('shop.totals')).rows).toEqual([{ events: String(EVENTS) }]);
  expect(await pipeline.keysIn('lake/shop/dates')).toEqual([]);

  const [cluster, ...others] = pipeline.emr.clusters;
  expect(others).toEqual([]);
  expect(cluster!.steps).toHaveLength(1);
  expect(cluster!.request.Instances.InstanceFleets[1].TargetSpotCapacity).toBe(4);
  expect(readdirSync(join(cluster!.node.root, 'opt/millrace'))).toEqual(
    expect.arrayContaining(['mysql-connector-j-9.7.0.jar', 'trust-store.jks']),
  );
  expect(execution.tasks).toContain('Terminate cluster');
  const { retry } = await jobOf(cluster!);
  expect(retry.pausesSeconds.reduce((sum: number, pause: number) => sum + pause, retry.outageSeconds)).toBe(8 * 60);
  expect(JSON.stringify([cluster!.request, cluster!.steps, cluster!.node.log])).not.toContain(server.login.password);
});

test('a slow table is handed to EMR; a cluster lost half-way is replaced, and reads only what is left', async () => {
  let records = 0;
  aws.proxy.inject({
    when: (call) => isChunkRecord(call) && call.input.Key.includes('/events/') && ++records > 2,
    async before() {
      aws.proxy.inject({
        when: (call) => isChunkRecord(call) && pipeline.emr.clusters.length === 1,
        times: 9,
        outcome: 'silence',
      });
      await source.query("UPDATE events SET note = 'second'");
      pipeline.emr.reclaim(pipeline.emr.clusters[0]!);
    },
    outcome: 'silence',
  });
  const running = pipeline.run({ tables: ['events', 'slow'] });
  const sleeping = "SELECT 1 FROM information_schema.processlist WHERE state = 'User sleep'";
  await expect.poll(async () => (await source.query(sleeping))[0]).toHaveLength(1);
  await pipeline.functions.useUpTime('copy');
  const execution = await running;

  expect(execution).toMatchObject({ status: 'SUCCEEDED', output: { tablesSynced: 2, rowsRead: EVENTS + 2 } });
  const { slow } = await byTable(execution);
  expect(slow).toMatchObject({ engine: 'spark', warnings: [expect.stringMatching(/too slow/)] });
  expect((await aws.readTable('shop.slow')).rows).toEqual([{ id: '1' }, { id: '2' }]);
  expect(pipeline.emr.clusters.map(({ reason }) => reason?.Code)).toEqual(['INSTANCE_FAILURE', 'USER_REQUEST']);
  const { rows, files } = await aws.readTable('shop.events');
  expect(rows).toHaveLength(EVENTS);
  expect(new Set(rows.map(({ id }) => id)).size).toBe(EVENTS);
  // The rows that still say "first" were read by the lost cluster: two chunks of the four or so.
  const kept = rows.filter(({ note }) => note === 'first').length;
  expect(kept).toBeGreaterThan(EVENTS / 4);
  expect(kept).toBeLessThan((EVENTS * 3) / 4);
  expect(await pipeline.keysIn(`lake/shop/events/data/${execution.output.runId}`)).toHaveLength(files.length);
});

test('a table that keeps killing its function goes to EMR', async () => {
  aws.proxy.inject({
    when: isChunkRecord,
    times: 3,
    after: () => pipeline.functions.kill('copy'),
    outcome: 'lose-reply',
  });
  // The last attempt got as far as recording the table's only chunk, which leaves Spark nothing to read.
  pipeline.emr.scripts.push({ insteadOfStep: () => true });
  const { t } = await byTable(await pipeline.run({ tables: ['t'] }));
  expect(t).toMatchObject({ engine: 'spark', rowsInLake: 3, warnings: [expect.stringMatching(/out of memory/)] });
});

test('lost clusters are replaced only as often as the config says', async () => {
  const losesWorkers = (cluster: Cluster) => {
    cluster.lostWorkers = 1;
    return false;
  };
  pipeline.emr.scripts.push(
    { insteadOfStep: losesWorkers },
    { beforeBootstrap: (cluster) => pipeline.emr.reclaim(cluster) },
  );
  const execution = await pipeline.run({ tables: ['events'] });

  expect(pipeline.emr.clusters).toHaveLength(2);
  expect(execution.cause).toMatch(/events: the cluster j-\d+, the run's cluster number 2, ended with INSTANCE_FAILURE/);
});

/** Of the default 24 hours, less the margin. */
const READING_SECONDS = 23.5 * 3600;

/** Each table's first chunk is said to be empty, which shows later whether it was read again. */
async function recordFirstChunks(cluster: Cluster): Promise<void> {
  for (const { workFolder, batches } of (await jobOf(cluster)).tables) {
    const record = { id: batches[0][0].id, rows: 0, files: [], invalidDates: {}, largestRowBytes: 0 };
    await recordChunk(pipeline.store, { workFolder }, { ...record, hashSum: null });
  }
}

test('a run that is out of time publishes the finished tables, and the next one can resume the others', async () => {
  pipeline.emr.scripts.push({
    beforeBootstrap: () => pipeline.age(execution, READING_SECONDS - 3),
    async insteadOfStep(cluster) {
      await recordFirstChunks(cluster);
      return vi.waitUntil(() => !!cluster.reason, { timeout: 300_000 });
    },
  });
  const execution = pipeline.start({ tables: ['events', 'totals'] });
  await execution.done;

  expect(execution).toMatchObject({ status: 'FAILED', error: 'TablesFailed' });
  expect(execution.cause).toMatch(/^1 of 2 tables failed\nevents: .*aws.timeoutHours is 24.*its 1 finished chunk$/);
  expect((await aws.readTable('shop.totals')).rows).toEqual([]);

  // An empty chunk that the source shows full would be taken for a TRUNCATE.
  await source.query('DELETE FROM events WHERE id BETWEEN 2 AND 25000');
  const resumed = await pipeline.run({ tables: ['events'], engine: 'node', resume: true });
  await source.query(`INSERT IGNORE INTO events SELECT n, 'second' FROM ${sequenceTable('mysql', 25_000)}`);
  expect((await byTable(resumed)).events).toMatchObject({ status: 'ok', consistency: 'chunk' });
  const ids = (await aws.readTable('shop.events', { columns: ['id'] })).rows.map(({ id }) => Number(id));
  const lowest = ids.reduce((a, b) => Math.min(a, b));
  expect(lowest).toBeGreaterThan(1000);
  expect([ids.length, new Set(ids).size]).toEqual([EVENTS - lowest + 1, ids.length]);
  expect(await pipeline.keysIn('lake/_millrace')).toEqual([]);
});

test('chunks that are older than the lake table are not resumed', async () => {
  pipeline.emr.scripts.push({ insteadOfStep: (cluster) => recordFirstChunks(cluster).then(() => false) });
  expect((await pipeline.run({ tables: ['events'] })).cause).toMatch(/its 1 finished chunk$/);
  for (const resume of [false, true]) {
    const { events } = await byTable(await pipeline.run({ tables: ['events'], engine: 'node', resume }));
    expect(events).toMatchObject({ rowsInLake: EVENTS, consistency: 'snapshot' });
  }
});

test('a cluster that fails to start is not tried again, and the small tables are published', async () => {
  const quota =
    'The request to create the EMR cluster failed because the number of vCPUs exceeds the EC2 service quota';
  pipeline.emr.scripts.push({ beforeBootstrap: (cluster) => pipeline.emr.end(cluster, 'VALIDATION_ERROR', quota) });
  await source.query('INSERT INTO t VALUES (4)');
  const execution = await pipeline.run({ tables: ['t', 'events'] });

  expect(execution).toMatchObject({ status: 'FAILED', error: 'TablesFailed' });
  expect(execution.cause).toContain(`ended with VALIDATION_ERROR: ${quota}`);
  expect(pipeline.emr.clusters).toHaveLength(1);
  expect((await aws.readTable('shop.t')).rows).toHaveLength(4);
});

test('a table that was dropped from Glue is made again, also after a run that failed to', async () => {
  await aws.glue.send(new DeleteTableCommand({ DatabaseName: 'shop', Name: 't' }));
  // So that the failed run also cleans the folder that has no table.
  await pipeline.store.remove([`${pipeline.root}/${BUCKET_FOLDER.state}/cleaned.json`]);
  aws.proxy.inject({
    when: ({ operation }) => operation === 'CreateTable',
    outcome: new AwsReplyError('InvalidInputException', 'not today'),
  });
  expect((await pipeline.run({ tables: ['t'] })).cause).toMatch(/t: .*not today/);
  expect(await pipeline.run({ tables: ['t'] })).toMatchObject({ status: 'SUCCEEDED' });
  expect((await aws.readTable('shop.t')).rows).toHaveLength(4);
});

test('a node refuses a Connector/J that is not the pinned one', async () => {
  const jar = `${pipeline.root}/pipeline/tools/mysql-connector-j-9.7.0.jar`;
  await pipeline.store.write(jar, Buffer.from('another jar'));
  const execution = await pipeline.run({ tables: ['events'] });
  await pipeline.store.remove([jar]);

  const { id, node } = pipeline.emr.clusters[0]!;
  expect(node.log).toMatch(/mysql-connector-j-9.7.0.jar has the SHA-256 \w{64}, not the pinned/);
  expect(readdirSync(join(node.root, 'opt/millrace'))).toEqual([]);
  expect(execution.cause).toMatch(new RegExp(`BOOTSTRAP_FAILURE.*logs are in ${pipeline.root}/logs/emr/${id}/`));
});

test('a step that fails ends its cluster, with no help from the rule', async () => {
  pipeline.losesEvents = true;
  pipeline.emr.scripts.push({ insteadOfStep: () => false });
  const execution = await pipeline.run({ tables: ['events'] });

  expect(execution.cause).toMatch(/events: the cluster j-\d+ failed: its step is FAILED/);
  expect(pipeline.emr.clusters.map(({ state }) => state)).toEqual(['TERMINATED']);
});

test('the rule ends a cluster that the run itself could not', async () => {
  pipeline.emr.scripts.push({ insteadOfStep: () => false });
  aws.proxy.inject({
    when: ({ caller, service }) => /Review/.test(caller) && service === 'elasticmapreduce',
    times: 99,
    outcome: new AwsReplyError('AccessDeniedException', 'denied by a service control policy'),
  });
  const execution = await pipeline.run({ tables: ['events'] });

  expect(execution.cause).toMatch(/^cannot list clusters: EMR denies access/);
  expect(pipeline.emr.clusters.map(({ state }) => state)).toEqual(['TERMINATED']);
});

/** A run whose cluster is in its step until it is terminated. */
async function startLongStep() {
  pipeline.emr.scripts.push({
    insteadOfStep: (cluster) => vi.waitUntil(() => !!cluster.reason, { timeout: 300_000 }),
  });
  const execution = pipeline.start({ tables: ['events'] });
  await expect.poll(() => pipeline.emr.clusters[0]?.state).toBe('RUNNING');
  return { execution, cluster: pipeline.emr.clusters[0]! };
}

test.each(['ABORTED', 'TIMED_OUT'] as const)('the rule ends the cluster of a run that is %s', async (status) => {
  const { execution, cluster } = await startLongStep();
  execution.end(status);
  await execution.done;
  expect(cluster.state).toBe('TERMINATED');
});

test("the timer ends a cluster whose event was lost, and never a running run's or someone else's", async () => {
  const { execution, cluster } = await startLongStep();
  const foreign = pipeline.emr.add({ ...cluster.request, Tags: [] });
  expect(await pipeline.run({})).toMatchObject({ status: 'FAILED', error: 'RunInProgress' });
  await pipeline.tick();
  expect(cluster.state).toBe('RUNNING');

  pipeline.losesEvents = true;
  execution.end('ABORTED');
  await pipeline.tick();
  expect([cluster.state, foreign.state]).toEqual(['TERMINATED', 'STARTING']);
  pipeline.emr.end(foreign, 'USER_REQUEST', 'by its owner');
});

// Each test above has checked that its calls were allowed. This is the other direction, and needs their calls.
test('no function or node is granted an action that these runs did not need', () => {
  // check-and-verify.test.ts does the same for the two functions that no copy calls.
  const unused = pipeline.unusedGrants(/Handlers(?!Verify|Check)|RolesInstance/);
  // No snapshot here is old enough to expire, and no table is in cdc. modes.test.ts and cdc.test.ts need these.
  const elsewhere = /Clean\w+ (glue:UpdateTable|s3:DeleteObject)$|Copy\w+ glue:GetTable$/;
  expect(unused.filter((grant) => !elsewhere.test(grant))).toEqual([]);
});
