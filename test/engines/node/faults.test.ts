import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../../../lib/toolchain/program.js';
import { createBank, MID_CHUNK_BYTES, TRANSFER, WHOLE } from '../../support/bank.js';
import { MILLRACE } from '../../support/cli.js';
import { SERVERS } from '../../support/database.js';
import { temporaryFolder } from '../../support/folders.js';

const isMetadata = (name: string) => name.endsWith('.metadata.json') || name.endsWith('.avro');

describe.each(SERVERS)('a copy from %s', (server) => {
  test('gives the chunks of lost readers to a survivor of the same snapshot', async () => {
    const { db, proxy, startHeld, totals, files } = await createBank(server);
    const running = await startHeld();
    const [killed, cut] = proxy.held;
    await db.run(TRANSFER, `kill ${killed!.id}`);
    cut!.client.destroy();
    proxy.release();

    const report = await running.report();
    const warning = expect.stringContaining('another one read its chunk again');
    expect(report).toMatchObject({ code: 0, consistency: 'snapshot', rowsRead: WHOLE.rows });
    expect(report.warnings).toContainEqual(warning);
    expect(await totals()).toEqual(WHOLE);
    expect(proxy.links).toHaveLength(4);
    expect(files().filter((name) => name.endsWith('.parquet'))).toHaveLength(report.chunksTotal);
  });

  test('fails when every reader is killed, and leaves the table as it was', async () => {
    const { db, proxy, sync, startHeld, totals, files } = await createBank(server);
    await sync();
    const before = files();
    const running = await startHeld();
    for (const { id } of proxy.held) await db.run(`kill ${id}`);
    proxy.release();

    expect(await running.report()).toMatchObject({ code: 1, error: expect.stringContaining('lost the connection') });
    // Chunks that were finished stay for --resume.
    expect(files()).toEqual(expect.arrayContaining(before));
    expect(files().filter(isMetadata)).toEqual(before.filter(isMetadata));
    expect(await totals()).toEqual(WHOLE);
  });

  test('fails when it stalls past net_write_timeout', async () => {
    const { proxy, startHeld, sessions, files } = await createBank(server);
    proxy.onRequest = (text) => text.replace(/(?<=net_write_timeout = )\d+/, (seconds) => '1'.padEnd(seconds.length));
    // Far more than the sockets' buffers hold.
    const query = "select id, repeat('x', 20000) as filler from accounts";
    const running = await startHeld(1, '--query', query, '--name', 'wide', '--chunk-rows', '100000');
    await expect.poll(() => sessions('/* millrace%')).toEqual([]);
    proxy.release();

    expect(await running.report()).toMatchObject({ code: 1, error: expect.stringContaining('lost the connection') });
    expect(files()).toEqual([]);
  });

  test('fails on a full disk in the middle of a result, and exits', async () => {
    const { sync, syncArguments, sessions, totals, files } = await createBank(server);
    await sync();
    const before = files();
    // 96 MB that do not compress. The first row group is written after a third of them.
    const query = `select id, concat(${Array(16).fill('random_bytes(1024)')}) as noise from accounts`;
    const args = syncArguments('--query', query, '--name', 'wide', '--chunk-rows', '100000');
    const limited = ['-c', 'ulimit -f 40 && exec "$@"', 'sh', process.execPath, MILLRACE, ...args];
    const { code, stdout } = await runProgram('sh', limited, { cwd: temporaryFolder() });

    expect(code).toBe(1);
    expect(JSON.parse(stdout).tables.at(-1)).toMatchObject({
      error: expect.stringMatching(/cannot write .*\.parquet/),
    });
    expect(files()).toEqual(before);
    expect(await totals()).toEqual(WHOLE);
    await expect.poll(() => sessions('/* millrace%')).toEqual([]);
  });

  test('stops on Ctrl-C, with only its finished chunks left, and nothing running on the server', async () => {
    const { proxy, start, sessions, files } = await createBank(server);
    // Each reader's second chunk computes for hours and sends nothing, so the server never sees the socket close.
    proxy.onRequest = (text, link) =>
      link.chunksStarted > 1 ? text.replace('benchmark(0000', 'benchmark(9999') : undefined;
    const { child, result } = start(['--where', 'benchmark(000000000001, md5(id)) = 0', '--connections', '2']);
    await expect.poll(() => sessions('%benchmark(9999%')).toHaveLength(2);
    expect(files().filter((name) => name.endsWith('.parquet'))).toHaveLength(2);
    child.kill('SIGINT');

    expect((await result).code).toBe(130);
    await expect.poll(() => sessions('%benchmark(9999%')).toEqual([]);
    expect(files().filter((name) => name.endsWith('.parquet'))).toHaveLength(2);
  });
});

test('a copy fails when the server falls silent in the middle of a result', async () => {
  const { proxy, start, files } = await createBank('mariadb');
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'millrace.yaml'), 'source: { timeoutSeconds: 3 }');
  proxy.holdReadersAfter(MID_CHUNK_BYTES);
  const report = await start([], { cwd }).report();
  expect(report).toMatchObject({ code: 1, error: expect.stringContaining('sent nothing for 3 s') });
  // On a busy machine the sync may run out of patience before every reader has started.
  expect(proxy.readers.filter((link) => link.chunksStarted > 1)).toEqual([]);
  expect(files()).toEqual([]);
});

test("a lock wait that times out while a query is planned is that table's failure, not the user's mistake", async () => {
  const { db, proxy, sync } = await createBank('mariadb');
  await db.run('lock tables accounts write');
  const patient = 'sql_select_limit = 18446744073709551615';
  proxy.onRequest = (text) => text.replace(patient, 'lock_wait_timeout = 0'.padEnd(patient.length));
  expect(await sync('--query', 'select id from accounts', '--name', 'ids')).toMatchObject({
    code: 1,
    error: expect.stringContaining('Lock wait timeout'),
  });
});
