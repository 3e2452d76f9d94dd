// `warm-cdc.js UPDATE` does with Millrace what DeliverEvents.java does with Debezium: several rounds in one process, as
// under `sync --every`. It prints what the last cost, from the source's commit to the lake's.

import { connectTo } from '../lib/toolchain/server.js';
import { JOB, syncChanges } from './follower.js';

const ROUNDS = 4;

await syncChanges();
const connection = await connectTo(JOB.login, { database: JOB.database });
for (let round = 1; round <= ROUNDS; round++) {
  await connection.query(process.argv[2] ?? '');
  const [startedAt, cpuBefore] = [performance.now(), process.cpuUsage()];
  await syncChanges();
  const { user, system } = process.cpuUsage(cpuBefore);
  const seconds = (performance.now() - startedAt) / 1000;
  if (round === ROUNDS) console.log(JSON.stringify({ seconds, cpuSeconds: (user + system) / 1e6 }));
}
await connection.end();
