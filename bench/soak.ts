// `soak.js COMMITS FILE` follows one change after another in one process, as `sync --every` does, and writes to the file
// what its first and its last commits cost.

import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatBytes } from '../lib/model/units.js';
import { connectTo } from '../lib/toolchain/server.js';
import { JOB, syncChanges } from './follower.js';

const [commits, file = ''] = [Number(process.argv[2]), process.argv[3]];
const [table] = JOB.tables;
const tenth = Math.ceil(commits / 10);

await syncChanges();
const connection = await connectTo(JOB.login, { database: JOB.database });
const tenths: string[] = [];
for (let done = 0; done < commits; done += tenth) {
  const [startedAt, cpuBefore] = [performance.now(), process.cpuUsage()];
  for (let commit = done; commit < done + tenth; commit++) {
    await connection.query(
      `UPDATE ${table?.name} SET status = status + 1 WHERE id = ${1 + ((commit * 7919) % 10_000)}`,
    );
    await syncChanges();
  }
  const { user, system } = process.cpuUsage(cpuBefore);
  const [ms, cpuMs] = [performance.now() - startedAt, (user + system) / 1000].map((sum) => Math.round(sum / tenth));
  tenths.push(`${ms} ms, ${cpuMs} ms of CPU, ${formatBytes(process.memoryUsage.rss())}`);
}
await connection.end();

const metadata = join(JOB.output, JOB.database, table?.name ?? '', 'metadata');
const bytes = readdirSync(metadata, { recursive: true, encoding: 'utf8' })
  .map((name) => statSync(join(metadata, name)))
  .reduce((sum, stats) => sum + (stats.isFile() ? stats.size : 0), 0);
// The first tenth also pays for compiling the code.
const figures = {
  'a commit in the second tenth': tenths[1],
  'in the last': tenths.at(-1),
  metadata: formatBytes(bytes),
};
writeFileSync(file, JSON.stringify(figures));
console.error(tenths.join('\n'));
