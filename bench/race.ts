import { formatBytes, formatCount } from '../lib/model/units.js';
import type { LocalServer } from '../lib/toolchain/server.js';
import type { Contender, Job, Work } from './contenders.js';
import type { Dataset } from './datasets.js';
import { askPython } from './python.js';
import { countRows, startSource } from './source.js';
import { runTrial, tableFolder, type Usage, withJob } from './trial.js';

export const USUAL_RUNS = 5;
/** Unless a number of runs is asked for, a contender starts no more of them once it has had this long. */
export const USUAL_SECONDS = 25;

export interface Scenario {
  readonly name: string;
  dataset(scale: number): Dataset;
  /** The others are compared with the first. */
  readonly contenders: readonly Contender[];
  /** Runs before each timed run, untimed: the place for a first sync, and for changes to the source after it. */
  prepare?(job: Job, contender: Contender): Promise<void>;
  /** For a scenario whose files do not tell: what is wrong with a run's result, if anything. */
  findFault?(job: Job): Promise<string | undefined>;
  /** More figures of what a run has left, by their heading. It is asked once for each contender, and not timed. */
  inspect?(job: Job, fileBytes: number): Promise<Record<string, string>>;
  /** The scenario of which this is a larger one, to say how time and memory grew. */
  readonly grownFrom?: string;
  readonly isCharted?: boolean;
}

export interface Run extends Usage {
  readonly fileBytes: number;
  /** The rows of the largest partition over the mean. */
  readonly skew?: number;
  readonly chunksRead?: string;
  readonly work?: Work;
  readonly figures?: Readonly<Record<string, string>>;
}

export interface Entry {
  readonly contender: Contender;
  readonly runs: Run[];
  failure?: string;
}

export interface Race {
  readonly scenario: Scenario;
  readonly rows: number;
  readonly entries: readonly Entry[];
}

interface OutputFile {
  readonly name: string;
  readonly rows: number;
  readonly bytes: number;
}

/** The contenders take turns, so that a change in the machine's speed falls on all of them. */
export async function race(scenario: Scenario, { scale, runs }: { scale: number; runs?: number }): Promise<Race> {
  const dataset = scenario.dataset(scale);
  const entries: Entry[] = scenario.contenders.map((contender) => ({ contender, runs: [] }));
  const source = await startSource(dataset);
  try {
    const rows = await countRows(source, dataset);
    for (let round = 0; round < (runs ?? USUAL_RUNS); round++) {
      for (const entry of entries) {
        const hasHadItsTime = runs === undefined && sum(entry.runs.map(({ seconds }) => seconds)) > USUAL_SECONDS;
        if (entry.failure || hasHadItsTime) continue;
        const outcome = await runOnce(scenario, entry, source, dataset);
        if ('failure' in outcome) entry.failure = outcome.failure;
        else entry.runs.push(outcome);
        const told = 'failure' in outcome ? outcome.failure : describe(outcome);
        console.error(`${scenario.name}, ${entry.contender.title}: ${told}`);
      }
    }
    return { scenario, rows, entries };
  } finally {
    await source.stop();
  }
}

export function median(runs: readonly Run[], figure: Exclude<keyof Run, 'chunksRead' | 'work' | 'figures'>): number {
  const sorted = runs.map((run) => run[figure] ?? Number.NaN).sort((a, b) => a - b);
  const middle = sorted.slice(Math.ceil(sorted.length / 2) - 1, Math.floor(sorted.length / 2) + 1);
  return sum(middle) / middle.length;
}

function runOnce(
  scenario: Scenario,
  { contender, runs }: Entry,
  source: LocalServer,
  dataset: Dataset,
): Promise<Run | { failure: string }> {
  return withJob(source, dataset, async (job) => {
    await scenario.prepare?.(job, contender);
    const { usage, printed, failure } = await runTrial(await contender.invocation(job), job);
    if (failure) return { failure };
    if (contender.ownUsage) return { ...usage, ...contender.ownUsage(printed), fileBytes: 0 };
    if (scenario.findFault) {
      const fault = await scenario.findFault(job);
      if (fault) return { failure: fault };
      return { ...usage, fileBytes: 0, work: contender.work?.(printed), figures: await scenario.inspect?.(job, 0) };
    }

    const folders = job.tables.map(({ name }) => tableFolder(job, name));
    const [files, wanted] = await Promise.all([
      askPython<OutputFile[]>('output.py', folders),
      countRows(source, dataset),
    ]);
    const rows = sum(files.map((file) => file.rows));
    if (rows !== wanted) return { failure: `wrote ${formatCount(rows)} rows of ${formatCount(wanted)}` };
    const skew = contender.partitions && (largestPartition(files) * contender.partitions(printed)) / rows;
    const fileBytes = sum(files.map((file) => file.bytes));
    return {
      ...usage,
      fileBytes,
      figures: runs.length === 0 ? await scenario.inspect?.(job, fileBytes) : undefined,
      skew,
      chunksRead: contender.chunksRead?.(printed),
    };
  });
}

/** Both Spark and Millrace start a file's name with its partition's number. */
function largestPartition(files: readonly OutputFile[]): number {
  const rows = new Map<string | undefined, number>();
  for (const file of files) {
    const partition = /\d+/.exec(file.name)?.[0];
    rows.set(partition, (rows.get(partition) ?? 0) + file.rows);
  }
  return Math.max(...rows.values());
}

function describe({ seconds, cpuSeconds, peakBytes }: Usage): string {
  return `${seconds.toFixed(2)} s, ${cpuSeconds.toFixed(2)} s of CPU, ${formatBytes(peakBytes)}`;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
