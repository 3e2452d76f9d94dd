// One run over the jobs of one server: it plans them all, reads the log once, and then copies and publishes each.

import type { Job } from '../config/job.js';
import { startHeartbeat } from '../lake/staging/heartbeat.js';
import { SourceUnavailable } from '../model/errors.js';
import type { TablePlan } from '../model/plan.js';
import type { TableReport } from '../model/report.js';
import { stopwatch } from '../model/units.js';
import type { FollowContext, Followed } from '../modes/log-mode.js';
import { hasWork } from '../modes/registry.js';
import { Control } from '../source/control.js';
import { addressOf } from '../source/errors.js';
import { followLogs, followsLog } from './follow-logs.js';
import { Leftovers } from './leftovers.js';
import { type PlanOptions, planRun, type Run, type RunPlan } from './plan-run.js';
import { type SyncEvents, syncPlans } from './sync-plans.js';
import { failedReport } from './table-report.js';

export interface JobInRun extends Pick<PlanOptions, 'only'> {
  readonly job: Job;
  readonly events: SyncEvents;
  report(table: TableReport): void;
  /** Hears what has ended this job early. Unless it throws, the others go on. */
  onFailure(error: unknown): void;
}

interface PlannedJob extends JobInRun, RunPlan {
  /** The run, on this job's database. */
  readonly run: Run;
}

type Attempt = (job: JobInRun, run: Run, step: () => Promise<void>) => Promise<void>;

/** `shared` is on the first job's database. */
export async function syncRun(jobs: readonly JobInRun[], shared: Run): Promise<void> {
  const leftovers = await Leftovers.find(shared.lake, shared.runId, addressOf(shared.source));
  const attempt = attemptsOf(jobs, shared);
  const planned: PlannedJob[] = [];
  for (const job of jobs) {
    const source = { ...shared.source, database: job.job.source.database };
    const run = job === jobs[0] ? shared : { ...shared, source, control: new Control(source, shared.signal) };
    await attempt(job, run, async () => void planned.push(await planAndReport(job, run, leftovers)));
  }

  // A lake that cannot be written fails each table soon enough, with a better message.
  const isCopying = planned.some(({ plans }) => plans.some(hasWork));
  const stopHeartbeat = isCopying ? await startHeartbeat(shared.lake, shared.runId).catch(() => undefined) : undefined;
  try {
    const following = stopwatch();
    const followed = await followAll(planned, shared, jobs[0]?.events.onNote);
    const followingSeconds = following();
    if (jobs.length > 1) await shared.control.close();
    for (const job of planned) {
      const spent = (plan: TablePlan) => (job.seconds.get(plan.table) ?? 0) + (followsLog(plan) ? followingSeconds : 0);
      const planningSeconds = new Map(job.plans.map((plan) => [plan.table, spent(plan)]));
      const own = followed.filter(({ given }) => given.sourceDatabase === job.run.source.database);
      await attempt(job, job.run, () => syncPlans({ ...job, leftovers, planningSeconds }, own));
    }
  } finally {
    await stopHeartbeat?.();
  }
}

/** Runs one job's step. After an outage no other job waits for the server, and only the job at work keeps a connection. */
function attemptsOf(jobs: readonly JobInRun[], { signal }: Run): Attempt {
  let outage: SourceUnavailable | undefined;
  return async (job, run, step) => {
    try {
      if (outage) throw outage;
      await step();
    } catch (error) {
      if (signal.aborted) throw error;
      if (error instanceof SourceUnavailable) outage = error;
      job.onFailure(error);
    } finally {
      if (jobs.length > 1) await run.control.close();
    }
  };
}

async function planAndReport(given: JobInRun, run: Run, leftovers: Leftovers): Promise<PlannedJob> {
  const { job, events, only } = given;
  const plan = await planRun(job, run, { leftovers, only, onNote: events.onNote });
  for (const warning of plan.warnings) events.onWarning?.(warning);
  for (const failure of plan.failures) {
    const table = { ...failure, sourceName: run.source.name, sourceDatabase: run.source.database };
    given.report(failedReport(table, failure.error, plan.seconds.get(failure.table) ?? 0));
  }
  return { ...given, ...plan, run };
}

function followAll(planned: readonly PlannedJob[], shared: Run, onNote: SyncEvents['onNote']): Promise<Followed[]> {
  const replan: FollowContext['replan'] = async (plan, afresh) => {
    const job = planned.find(({ run }) => run.source.database === plan.sourceDatabase) as PlannedJob;
    if (job.run === shared) return job.replan(plan, afresh);
    // Planning may compare rows on as many connections as the source allows.
    await shared.control.close();
    return job.replan(plan, afresh).finally(() => job.run.control.close());
  };
  return followLogs(
    planned.flatMap(({ plans }) => plans),
    { ...shared, replan, onNote },
  );
}
