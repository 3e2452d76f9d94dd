import { readFile } from 'node:fs/promises';
import { delimiter } from 'node:path';
import { mavenJar } from '../lib/toolchain/maven.js';
import { type Contender, type Job, printedUsage } from './contenders.js';
import { projectFile } from './python.js';

/** It runs the UPDATE itself, once it has started and is warm, and leaves all before that out of its time and CPU. */
export function debezium(updateOf: (job: Job) => Promise<string>): Contender {
  return {
    name: 'debezium',
    title: 'Debezium, warm, delivering only',
    async invocation(job) {
      const { host, port, user, password } = job.login;
      const program = ['java', '-cp', await classPath(), projectFile('bench/debezium/DeliverEvents.java')];
      const args = [host, String(port), user, job.database, await updateOf(job)];
      return { words: [...program, ...args], env: { SOURCE_PASSWORD: password } };
    },
    ownUsage: printedUsage,
  };
}

async function classPath(): Promise<string> {
  const pins = await readFile(projectFile('bench/debezium/jars.txt'), 'utf8');
  const jars: string[] = [];
  for (const [, groupId = '', artifactId = '', version = '', sha256] of pins.matchAll(/^(\S+):(\S+):(\S+) (\w+)$/gm)) {
    jars.push(await mavenJar({ groupId, artifactId, version, sha256 }, console.error));
  }
  return jars.join(delimiter);
}
