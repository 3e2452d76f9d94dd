import type { Job } from '../config/job.js';
import { openLake } from '../lake/lake.js';
import { newRunId } from '../lake/staging/run-folders.js';
import { messageOf } from '../model/errors.js';
import { byTableLabel, type RunReport, type TableReport } from '../model/report.js';
import { stopwatch } from '../model/units.js';
import { type EndedRun, recordSyncTimes } from '../monitoring/sync-times.js';
import { plainLakeName } from '../schema/names.js';
import { type Run, withRun } from './plan-run.js';
import type { SyncEvents } from './sync-plans.js';
import { type JobInRun, syncRun } from './sync-run.js';
import { isBehind } from './table-life.js';
import { combinedReport } from './table-report.js';

export interface JobSync {
  readonly job: Job;
  readonly events: SyncEvents;
  /** Hears what has ended this job early, such as a mistake in its settings. Unless it throws, the others go on. */
  onFailure(error: unknown): void;
}

interface Syncing extends JobSync {
  readonly done: TableReport[];
  /** The tables that need another run at once, each with its report so far. */
  readonly behind: Map<string, TableReport>;
  /** Set for such a run: the only tables that it is for. */
  readonly due?: ReadonlyMap<string, TableReport>;
}

/** Plans, copies and publishes each of the job's tables. One that fails is reported, and the others go on. */
export async function syncJob(job: Job, events: SyncEvents): Promise<RunReport> {
  const [runId, seconds] = [newRunId(), stopwatch()];
  const onFailure = (error: unknown) => {
    throw error;
  };
  const tables = await syncTogether([{ job, events, onFailure }], runId);
  return { runId, seconds: seconds(), tables: tables.sort(byTableLabel) };
}

/** Syncs jobs on several databases of one server, one after another, with one read of its binary log for all. */
export async function syncTogether(jobs: readonly JobSync[], runId: string): Promise<TableReport[]> {
  const startedAt = new Date().toISOString();
  const failed = new Set<Job>();
  const all = jobs.map(
    (sync): Syncing => ({
      ...sync,
      done: [],
      behind: new Map(),
      onFailure(error) {
        failed.add(sync.job);
        sync.onFailure(error);
      },
    }),
  );
  let hasEnded = false;
  try {
    await syncUntilCaughtUp(all, runId);
    hasEnded = true;
    return all.flatMap(({ done }) => done);
  } finally {
    for (const { job, events, done: tables } of all) {
      const isWhole = hasEnded && !failed.has(job) && job.tables.requested.length === 0;
      // A run that synced nothing leaves the lake as it was.
      if (tables.some(({ status }) => status === 'ok')) await recordRun(job, { startedAt, tables, isWhole }, events);
    }
  }
}

async function recordRun({ lake, source }: Job, run: EndedRun, { onWarning }: SyncEvents): Promise<void> {
  try {
    await recordSyncTimes(await openLake(lake), lake.database ?? plainLakeName(source.database), run);
  } catch (error) {
    onWarning?.(`the time of this sync was not recorded, so status shows an earlier one: ${messageOf(error)}`);
  }
}

async function syncUntilCaughtUp(all: readonly Syncing[], firstRunId: string): Promise<void> {
  let [round, runId] = [all, firstRunId];
  for (let [first] = round; first; [first] = round) {
    const { job, events } = first;
    const work = async (run: Run) => {
      await syncRun(
        round.map((sync) => inRun(sync, run)),
        run,
      );
      return run.source;
    };
    const { pin } = await withRun(job, events.signal, work, runId);
    // A table that has been dropped meanwhile is in no later run.
    for (const sync of round) {
      for (const [name, report] of sync.due ?? []) if (sync.behind.get(name) === report) finish(sync, report);
    }
    runId = newRunId();
    round = round
      .filter(({ behind }) => behind.size > 0)
      .map((sync) => ({
        ...sync,
        job: { ...sync.job, source: { ...sync.job.source, pin }, resume: false, history: undefined },
        events: { ...sync.events, onWarning: undefined },
        due: new Map(sync.behind),
      }));
  }
}

function finish({ done, behind, events }: Syncing, report: TableReport): void {
  behind.delete(report.table);
  done.push(report);
  events.onTableDone?.(report);
}

function settle(sync: Syncing, report: TableReport, { source }: Run): void {
  const earlier = sync.behind.get(report.table);
  const whole = earlier ? combinedReport(earlier, report) : report;
  if (isBehind(report, source.timestamp)) sync.behind.set(report.table, whole);
  else finish(sync, whole);
}

function inRun(sync: Syncing, run: Run): JobInRun {
  return {
    job: sync.job,
    events: sync.events,
    only: sync.due,
    report: (table) => settle(sync, table, run),
    onFailure(error) {
      sync.behind.clear();
      sync.onFailure(error);
    },
  };
}
