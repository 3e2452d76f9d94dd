import { keepUp } from '../clean/upkeep.js';
import type { Job } from '../config/job.js';
import type { CopyOutcome } from '../engines/engine.js';
import { loadEngine } from '../engines/load.js';
import { type CopiedTable, type CopyProgress, NOTHING_COPIED } from '../model/copy.js';
import { messageOf } from '../model/errors.js';
import type { TablePlan } from '../model/plan.js';
import { planLabel, type TableReport } from '../model/report.js';
import { countOf, stopwatch } from '../model/units.js';
import type { Followed } from '../modes/log-mode.js';
import { hasWork, modeOf } from '../modes/registry.js';
import type { Leftovers, Reused } from './leftovers.js';
import type { Run } from './plan-run.js';
import type { Published } from './publish.js';
import { finishTable } from './publish.js';
import { checkAndPublish, remainsOf, settleRemains, TABLES_PUBLISHED_AT_ONCE } from './table-life.js';
import { failedReport, publishedReport } from './table-report.js';

export interface SyncEvents {
  readonly signal: AbortSignal;
  readonly onProgress?: (progress: CopyProgress) => void;
  readonly onTableDone?: (report: TableReport) => void;
  /** About the job as a whole. A table's warnings are in its report. */
  readonly onWarning?: (warning: string) => void;
  /** What is no part of a table's report, such as that Spark is being set up. */
  readonly onNote?: (note: string) => void;
}

interface Sync {
  readonly job: Job;
  readonly run: Run;
  readonly events: SyncEvents;
  readonly leftovers: Leftovers;
  readonly planningSeconds: ReadonlyMap<string, number>;
  readonly report: (table: TableReport) => void;
}

/** Copies and publishes planned tables. What a failure or a stop leaves finished is kept for `--resume`. */
export async function syncPlans(sync: Sync, followed: readonly Followed[]): Promise<void> {
  const { run, events, leftovers, report } = sync;
  /** With what each takes over from an earlier run. */
  const unfinished = new Map<TablePlan, Reused>();
  /** One that throws, which only a stop makes it do, stays in the set. */
  const settling = new Set<Promise<unknown>>();
  try {
    const staged = new Map<TablePlan, CopiedTable>();
    for (const each of followed) {
      if ('error' in each) {
        report(failedReport(each.given, messageOf(each.error), 0));
        continue;
      }
      const { plan, copied = plan.chunks.length === 0 ? NOTHING_COPIED : undefined } = each;
      if (copied) staged.set(plan, copied);
      await leftovers.begin(plan).then(
        (reused) => unfinished.set(plan, reused),
        (error: unknown) => report(failedReport(plan, messageOf(error), 0)),
      );
    }
    for await (const outcome of copyAll(sync, [...unfinished.keys()], staged)) {
      const reused = unfinished.get(outcome.plan);
      unfinished.delete(outcome.plan);
      const settled: Promise<unknown> = settle(sync, outcome, reused)
        .then(report)
        .then(() => settling.delete(settled));
      settled.catch(() => {});
      settling.add(settled);
      // It may go on to compact its table, which takes memory.
      if (modeOf(outcome.plan.mode.kind).needsCompaction && hasWork(outcome.plan)) await settled;
      else if (settling.size >= TABLES_PUBLISHED_AT_ONCE) await Promise.race(settling);
    }
    await Promise.all(settling);
  } finally {
    await Promise.allSettled(settling);
    for (const plan of unfinished.keys()) {
      const advice = await keepOrDiscard(sync, plan);
      if (advice && run.signal.aborted) events.onNote?.(`${planLabel(plan)}: ${advice}`);
    }
  }
}

/** A table with nothing left to read needs no engine, so an unchanged one starts no Spark. */
async function* copyAll(
  { job, run, events }: Sync,
  plans: readonly TablePlan[],
  staged: ReadonlyMap<TablePlan, CopiedTable>,
): AsyncIterable<CopyOutcome> {
  const { control, signal } = run;
  const { onProgress = () => {} } = events;
  for (const plan of plans) {
    const copied = staged.get(plan);
    if (copied) yield { plan, copied };
  }
  const due = plans.filter((plan) => !staged.has(plan));
  for (const name of new Set(due.map((plan) => plan.engine))) {
    const engine = await loadEngine(name, job, events.onNote);
    const own = due.filter((plan) => plan.engine === name);
    yield* engine(own, {
      source: run.source,
      access: run.lake.access,
      control,
      signal,
      onProgress,
      onNote: events.onNote,
    });
  }
}

async function settle(sync: Sync, outcome: CopyOutcome, reused: Reused | undefined): Promise<TableReport> {
  const { plan } = outcome;
  const seconds = stopwatch((sync.planningSeconds.get(plan.table) ?? 0) + (outcome.seconds ?? 0));
  try {
    if ('error' in outcome) throw outcome.error;
    return publishedReport(plan, outcome.copied, await publish(sync, plan, outcome.copied), seconds(), reused);
  } catch (error) {
    const advice = await keepOrDiscard(sync, plan, error);
    sync.run.signal.throwIfAborted();
    const report = failedReport(plan, messageOf(error), seconds());
    return advice ? { ...report, warnings: [...report.warnings, advice] } : report;
  }
}

async function publish({ job, run, leftovers }: Sync, plan: TablePlan, copied: CopiedTable): Promise<Published> {
  const published = await checkAndPublish(run, plan, copied);
  await finishTable(run.lake, plan, published);
  await leftovers.supersede(plan);
  const warnings = await keepUp(run.lake, published.table, { keepLast: job.keepLast, signal: run.signal });
  return { ...published, warnings: [...published.warnings, ...warnings] };
}

/** Returns the advice to resume, if anything was kept. */
async function keepOrDiscard(
  { run: { lake }, leftovers }: Sync,
  plan: TablePlan,
  error?: unknown,
): Promise<string | undefined> {
  const remains = await remainsOf(lake, plan, error);
  await settleRemains(lake, () => leftovers, plan, remains);
  if (remains.keptChunks === 0) return undefined;
  return `${remains.keptChunks} of ${countOf(plan.chunks.length, 'chunk')} finished, which the same command with --resume reuses`;
}
