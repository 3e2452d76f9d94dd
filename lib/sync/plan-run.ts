import { unusedColumnWarnings } from '../chunking/warnings.js';
import type { Job } from '../config/job.js';
import { noteGoneTables } from '../lake/gone-tables.js';
import { type OpenLake, openLake } from '../lake/lake.js';
import { newRunId } from '../lake/staging/run-folders.js';
import { messageOf, UsageError } from '../model/errors.js';
import type { TablePlan } from '../model/plan.js';
import type { SourceSettings, TableSettings } from '../model/settings.js';
import type { Tso } from '../model/tso.js';
import { stopwatch } from '../model/units.js';
import type { FollowContext } from '../modes/log-mode.js';
import { Control } from '../source/control.js';
import { addressOf } from '../source/errors.js';
import { parallelFingerprinter } from '../source/fingerprint.js';
import { openRelay } from '../source/login/relay.js';
import { Throttle } from '../source/throttle.js';
import type { TsoHold } from '../source/tidb/tso-hold.js';
import { Leftovers } from './leftovers.js';
import type { PlanContext } from './plan-table.js';
import { planEach } from './planners.js';
import { holdRunTso } from './run-tso.js';
import { selectSourceTables } from './selection.js';
import type { Described } from './table-life.js';
import { describeAndPlan, sourceWarnings } from './table-life.js';

export interface JobPlan {
  readonly selected: readonly TableSettings[];
  readonly plans: readonly TablePlan[];
  /** Tables that could not be planned. They do not stop the others. */
  readonly failures: readonly {
    readonly table: string;
    readonly mode: TableSettings['mode'];
    readonly error: string;
  }[];
  /** About the job as a whole. Each plan has its own. */
  readonly warnings: readonly string[];
  /** What planning took, by table. */
  readonly seconds: ReadonlyMap<string, number>;
}

export interface RunPlan extends JobPlan {
  readonly replan: FollowContext['replan'];
}

export interface Run {
  readonly runId: string;
  readonly lake: OpenLake;
  /** The job's, with the run's server or timestamp. Every connection of the run is made from this. */
  readonly source: SourceSettings;
  readonly control: Control;
  readonly signal: AbortSignal;
}

/** Opens what every step of a run shares, and closes it afterwards. */
export async function withRun<T>(
  job: Job,
  signal: AbortSignal,
  work: (run: Run) => Promise<T>,
  runId = newRunId(),
): Promise<T> {
  if (job.source.ssh && !job.source.relay) {
    const relay = await openRelay(job.source, signal);
    return withRun({ ...job, source: { ...job.source, relay: relay.address } }, signal, work, runId).finally(
      relay.close,
    );
  }
  const lake = await openLake(job.lake);
  let run: Run = { runId, lake, source: job.source, control: new Control(job.source, signal), signal };
  let hold: TsoHold | undefined;
  try {
    hold = await holdRunTso(job, run, () => resumedTso(job, run));
    if (hold) {
      await run.control.close();
      const source = { ...job.source, timestamp: hold.timestamp };
      run = { ...run, source, control: new Control(source, signal) };
    } else {
      run = { ...run, source: { ...run.source, pin: run.control.pin } };
    }
    return await work(run);
  } finally {
    await run.control.close();
    await hold?.release();
  }
}

async function resumedTso(job: Job, { runId, lake, control }: Run): Promise<Tso | undefined> {
  if (!job.resume) return undefined;
  const { selected } = await control.use((connection) => selectSourceTables(connection, job, lake));
  const leftovers = await Leftovers.find(lake, runId, addressOf(job.source));
  return leftovers.tsoOf(job.source.database, new Set(selected.map(({ name }) => name)));
}

export function planJob(job: Job, { signal }: { readonly signal: AbortSignal }): Promise<JobPlan> {
  return withRun(job, signal, async (run) => {
    const leftovers = job.resume ? await Leftovers.find(run.lake, run.runId, addressOf(job.source)) : undefined;
    return planRun(job, run, { leftovers, isDryRun: true });
  });
}

export interface PlanOptions {
  /** For `resume`. */
  readonly leftovers?: Leftovers;
  /** Narrows the job's tables to those of these names. */
  readonly only?: Pick<ReadonlySet<string>, 'has'>;
  readonly onNote?: (note: string) => void;
  readonly isDryRun?: boolean;
}

interface Planned {
  readonly settings: TableSettings;
  plan?: TablePlan;
  error?: unknown;
}

/** Plans every table before any is copied, so that a mistake in the config is reported whole and changes nothing. */
export async function planRun(
  job: Job,
  { runId, lake, source, control, signal }: Run,
  { leftovers, only, onNote, isDryRun }: PlanOptions = {},
): Promise<RunPlan> {
  const selection = await control.use((connection) => selectSourceTables(connection, job, lake));
  const { selected, naming } = selection;
  if (!isDryRun) await noteGoneTables(lake, naming, selection.gone);
  const warnings = [...selection.warnings, ...(await sourceWarnings(control, job.source))];
  const throttle = new Throttle(source.throttle, signal, onNote);
  const contextOf = (isSharing = false): PlanContext => ({
    runId,
    lake,
    ...naming,
    connections: job.source.connections,
    history: job.history,
    comparing: { source, signal, throttle, isSharing },
    fingerprinter: parallelFingerprinter({ source, signal, throttle, isSharing }),
    isDryRun,
    isAsOf: job.asOf !== undefined,
    findUnfinished: job.resume && leftovers ? (id) => leftovers.unfinished(id) : undefined,
  });
  const described: Described = new Map();
  const seconds = new Map<string, number>();
  const tables: Planned[] = selected.filter(({ name }) => only?.has(name) ?? true).map((settings) => ({ settings }));
  await planEach(tables, { control, source, signal }, async (table, planner) => {
    const elapsed = stopwatch();
    try {
      table.plan = await describeAndPlan(planner, table.settings, contextOf(planner.isSharing), described);
    } catch (error) {
      signal.throwIfAborted();
      table.error = error;
    }
    seconds.set(table.settings.name, elapsed());
  });
  const plans = tables.flatMap(({ plan }) => plan ?? []);
  const failures = tables
    .filter(({ plan }) => !plan)
    .map(({ settings, error }) => ({ table: settings.name, mode: settings.mode, error: messageOf(error) }));
  const mistakes = new Set(tables.flatMap(({ error }) => (error instanceof UsageError ? error.message : [])));
  if (mistakes.size > 0) throw new UsageError([...mistakes].join('\n'));
  // A run of a few tables says nothing about the names that the others have.
  if (job.tables.requested.length === 0) warnings.push(...unusedColumnWarnings([...described.values()]));
  const replan: RunPlan['replan'] = ({ table }, afresh) => {
    const settings = selected.find(({ name }) => name === table) as TableSettings;
    return describeAndPlan({ control }, settings, { ...contextOf(), afresh }, described);
  };
  return { selected, plans, failures, warnings, seconds, replan };
}
