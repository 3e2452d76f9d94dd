import { join } from 'node:path';
import { mavenJar } from '../lib/toolchain/maven.js';
import type { ServerLogin } from '../lib/toolchain/server.js';
import { installSpark } from '../lib/toolchain/spark-install.js';
import { CONNECTOR_J } from '../lib/toolchain/spark-jars.js';
import type { SourceTable } from './datasets.js';
import { projectFile, pythonCommand } from './python.js';

/** One run's work: copy `tables` so that each is in the folder `<output>/<database>/<table>`. */
export interface Job {
  readonly login: ServerLogin;
  readonly database: string;
  readonly tables: readonly SourceTable[];
  readonly connections: number;
  /** Empty at first, and the program's working folder. */
  readonly output: string;
}

export interface Invocation {
  readonly words: readonly string[];
  readonly env: NodeJS.ProcessEnv;
}

export interface Contender {
  /** For `--contenders`. */
  readonly name: string;
  readonly title: string;
  /** Installs whatever the program needs. That is not timed. */
  invocation(job: Job): Promise<Invocation>;
  /** Set where the spread of rows over partitions is of interest. An empty partition leaves no file to count. */
  partitions?(printed: string): number;
  /** Set where it may read only some of its chunks: `1 of 16`. */
  chunksRead?(printed: string): string;
  /** Set where it fetches and writes only what has changed. */
  work?(printed: string): Work | undefined;
  /** Set where only a part of its run counts, which it times itself. */
  ownUsage?(printed: string): { readonly seconds: number; readonly cpuSeconds: number };
}

export interface Work {
  readonly rowsRead: number;
  readonly bytesWritten: number;
}

const STOCK_SPARK_PARTITIONS = 8;

export const printedUsage: Contender['ownUsage'] = (printed) => JSON.parse(/^\{"seconds".*/m.exec(printed)?.[0] ?? '');

/** `millrace sync` of the job's tables, with more arguments. */
export function millraceSync(job: Job, ...args: string[]): Invocation {
  return millraceCommand(job, ['sync'], ...args);
}

export function millraceCommand(job: Job, command: readonly string[], ...args: string[]): Invocation {
  const { login, database, connections, output } = job;
  const source = `mysql://${login.user}@${login.host}:${login.port}/${database}`;
  const flags = ['--source', source, '--lake', output, '--connections', String(connections), '--json'];
  return {
    words: [process.execPath, projectFile('dist/bin/millrace.js'), ...command, ...flags, ...args],
    env: { MILLRACE_PASSWORD: login.password },
  };
}

async function pythonPeer(script: string, job: Job, env: NodeJS.ProcessEnv = {}): Promise<Invocation> {
  return { words: await pythonCommand(script), env: { ...env, BENCH_JOB: JSON.stringify(job) } };
}

export const MILLRACE: Contender = {
  name: 'millrace',
  title: 'Millrace',
  invocation: async (job) => millraceSync(job, '--engine', 'node'),
};

export const CONNECTORX: Contender = {
  name: 'connectorx',
  title: 'ConnectorX',
  invocation: (job) => pythonPeer('copy_with_connectorx.py', job),
};

export const DUCKDB: Contender = {
  name: 'duckdb',
  title: 'DuckDB',
  invocation: (job) => pythonPeer('copy_with_duckdb.py', job),
};

export const DLT: Contender = {
  name: 'dlt',
  title: 'dlt',
  invocation: (job) =>
    pythonPeer('copy_with_dlt.py', job, {
      RUNTIME__DLTHUB_TELEMETRY: 'false',
      DLT_DATA_DIR: join(job.output, 'dlt'),
      DATA_WRITER__COMPRESSION: 'zstd',
    }),
};

export const MILLRACE_ON_SPARK: Contender = {
  name: 'millrace-spark',
  title: 'Millrace on Spark',
  async invocation(job) {
    await Promise.all([installSpark(console.error), mavenJar(CONNECTOR_J, console.error)]);
    return millraceSync(job, '--engine', 'spark', '--conf', 'spark.driver.memory=1g');
  },
  partitions: (printed) => Number(/"chunksTotal": (\d+)/.exec(printed)?.[1]),
};

export const STOCK_SPARK: Contender = {
  name: 'spark',
  title: 'Spark JDBC',
  invocation: (job) => stockSpark(job, 'copy_with_spark.py', String(STOCK_SPARK_PARTITIONS)),
  partitions: () => STOCK_SPARK_PARTITIONS,
};

export async function stockSpark(job: Job, script: string, argument: string): Promise<Invocation> {
  const { home, python } = await installSpark(console.error);
  return {
    words: [
      join(home, 'bin', 'spark-submit'),
      ...['--master', `local[${job.connections}]`, '--driver-memory', '6g'],
      ...['--jars', await mavenJar(CONNECTOR_J, console.error)],
      ...['--conf', 'spark.ui.enabled=false', '--conf', 'spark.driver.host=127.0.0.1'],
      projectFile(`bench/python/${script}`),
      argument,
    ],
    env: { SPARK_HOME: home, SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python, BENCH_JOB: JSON.stringify(job) },
  };
}
