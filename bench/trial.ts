import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MillraceError } from '../lib/model/errors.js';
import { failureIn, runProgram } from '../lib/toolchain/program.js';
import { removeAtExit } from '../lib/toolchain/scratch.js';
import type { LocalServer } from '../lib/toolchain/server.js';
import type { Invocation, Job } from './contenders.js';
import type { Dataset } from './datasets.js';
import { pythonCommand } from './python.js';
import { DATABASE } from './source.js';

export const CONNECTIONS = 2;
const LIMIT_SECONDS = 600;

/** What a program and all of its children used. */
export interface Usage {
  readonly seconds: number;
  readonly cpuSeconds: number;
  readonly peakBytes: number;
}

export interface Trial {
  readonly usage: Usage;
  /** Standard output and standard error together. */
  readonly printed: string;
  readonly failure?: string;
}

/** Gives `use` a job whose output is removed afterwards. */
export async function withJob<T>(source: LocalServer, { tables }: Dataset, use: (job: Job) => Promise<T>): Promise<T> {
  const output = await mkdtemp(join(tmpdir(), 'millrace-bench-'));
  const forget = removeAtExit(output);
  try {
    return await use({ login: source.login, database: DATABASE, tables, connections: CONNECTIONS, output });
  } finally {
    await rm(output, { recursive: true, force: true }).finally(forget);
  }
}

export async function runTrial({ words, env }: Invocation, job: Job): Promise<Trial> {
  const [python, ...measure] = await pythonCommand('measure.py');
  const { code, stdout, stderr } = await runProgram(python, [...measure, String(LIMIT_SECONDS), ...words], {
    cwd: job.output,
    // Node parses extra authorities at every start, which a machine behind a proxy would have count against it alone.
    env: { TZ: 'UTC', AWS_EC2_METADATA_DISABLED: 'true', NODE_EXTRA_CA_CERTS: undefined, ...env },
  });
  const printed = stderr.replaceAll(job.login.password, '***');
  if (code !== 0) throw new MillraceError(`cannot measure ${words[0]}: ${failureIn(printed)}`);
  const { exitCode, timedOut, ...usage }: Usage & { exitCode: number; timedOut: boolean } = JSON.parse(stdout);
  if (timedOut) return { usage, printed, failure: `stopped after ${LIMIT_SECONDS} s` };
  return { usage, printed, failure: exitCode === 0 ? undefined : `exit code ${exitCode}: ${failureIn(printed)}` };
}

export function tableFolder(job: Job, table: string): string {
  return join(job.output, job.database, table);
}

/** For what a scenario does before its timed run. */
export async function runFirstSync(invocation: Invocation, job: Job): Promise<void> {
  const { failure } = await runTrial(invocation, job);
  if (failure) throw new MillraceError(`the first sync failed with ${failure}`);
}
