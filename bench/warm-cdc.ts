// `warm-cdc.js UPDATE` does with Millrace what DeliverEvents.java does with Debezium: several rounds in one process, as
// under `sync --every`. It prints what the last cost, from the source's commit to the lake's.

import { sync } from '../lib/api/index.js';
import { connectTo } from '../lib/toolchain/server.js';
import type { Job } from './contenders.js';

const ROUNDS = 4;

const { login, database, connections, output }: Job = JSON.parse(process.env.BENCH_JOB ?? '');
const url = `mysql://${login.user}:${login.password}@${login.host}:${login.port}/${database}`;
const config = { source: { url, connections }, lake: output, defaults: { mode: 'cdc' } } as const;

async function syncOnce(): Promise<void> {
  const [table] = (await sync(config)).tables;
  if (table?.status !== 'ok' || table.recopied) throw new Error(table?.error ?? table?.recopied ?? 'it has no table');
}

await syncOnce();
const connection = await connectTo(login, { database });
for (let round = 1; round <= ROUNDS; round++) {
  await connection.query(process.argv[2] ?? '');
  const [startedAt, cpuBefore] = [performance.now(), process.cpuUsage()];
  await syncOnce();
  const { user, system } = process.cpuUsage(cpuBefore);
  const seconds = (performance.now() - startedAt) / 1000;
  if (round === ROUNDS) console.log(JSON.stringify({ seconds, cpuSeconds: (user + system) / 1e6 }));
}
await connection.end();
