// For the programs that stay warm over many runs. Their job comes in the environment, because it holds a password.

import { sync } from '../lib/api/index.js';
import type { Job } from './contenders.js';

export const JOB: Job = JSON.parse(process.env.BENCH_JOB ?? '');

/** One run in mode cdc. It throws if the table fails or is copied again. */
export async function syncChanges(): Promise<void> {
  const { login, database, connections, output } = JOB;
  const url = `mysql://${login.user}:${login.password}@${login.host}:${login.port}/${database}`;
  const [table] = (await sync({ source: { url, connections }, lake: output, defaults: { mode: 'cdc' } })).tables;
  if (table?.status !== 'ok' || table.recopied) throw new Error(table?.error ?? table?.recopied ?? 'it has no table');
}
