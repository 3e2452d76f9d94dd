// What Millrace does with a table that it has copied, each beside the copy itself.

import { type Contender, type Invocation, type Job, MILLRACE, millraceCommand, millraceSync } from './contenders.js';
import { apiLog } from './datasets.js';
import { projectFile } from './python.js';
import type { Scenario } from './race.js';
import { runFirstSync } from './trial.js';

/** It exits with 1 if it finds a difference, which fails the run. */
const VERIFY: Contender = {
  name: 'millrace-verify',
  title: 'Millrace verify',
  invocation: async (job) => millraceCommand(job, ['verify']),
};

const CLEAN: Contender = {
  name: 'millrace-clean',
  title: 'Millrace clean',
  invocation: async ({ output }) => ({
    words: [process.execPath, projectFile('dist/bin/millrace.js'), 'clean', '--lake', output, '--json'],
    env: {},
  }),
};

function afterCopy(name: string, contender: Contender, copy: (job: Job) => Invocation): Scenario {
  return {
    name,
    dataset: apiLog,
    contenders: [contender, MILLRACE],
    async prepare(job, runner) {
      if (runner === contender) await runFirstSync(copy(job), job);
    },
  };
}

export const READING_SCENARIOS: readonly Scenario[] = [
  afterCopy('verify', VERIFY, (job) => millraceSync(job, '--engine', 'node')),
  // Files of under 1 MB, all of which compaction joins.
  afterCopy('rewrite', CLEAN, (job) =>
    millraceSync(job, '--engine', 'node', '--mode', 'append', '--cursor', 'id', '--chunk-rows', '25000'),
  ),
];
