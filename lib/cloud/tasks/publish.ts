import type { CopyOutcome } from '../../engines/engine.js';
import { sparkOutcome } from '../../engines/spark/outcome.js';
import { recordedChunks } from '../../lake/staging/chunk-records.js';
import { CommitUnknown, MillraceError, messageOf } from '../../model/errors.js';
import type { TablePlan } from '../../model/plan.js';
import { countOf } from '../../model/units.js';
import { isTransient } from '../../source/errors.js';
import { finishTable } from '../../sync/publish.js';
import {
  checkAndPublish,
  isBehind,
  remainsOf,
  settleRemains,
  TABLES_PUBLISHED_AT_ONCE,
} from '../../sync/table-life.js';
import { combinedReport, failedReport, publishedReport } from '../../sync/table-report.js';
import { killClusterStatements } from '../cluster-statements.js';
import { findLeftovers, type Invocation, postpone, setBack, workThrough } from '../invocation.js';
import { recordSyncs } from '../metrics.js';
import { advance, finish, type RunTable, secondsSince, tablesAt, unplannedReport } from '../run-state.js';
import { hasTimeForCluster } from '../time-limit.js';
import { stageLiveView } from './live-views.js';

/** A table's manifest is built in memory. */
const CHUNKS_AT_ONCE = 10_000;

/** What removes a table's plan and records. It waits until the table's report is saved, for a retry would need them. */
type Tidy = () => Promise<void>;

/** Commits each table that has all of its chunks, and decides what becomes of those that have not. */
export async function publishTables(invocation: Invocation): Promise<{ more: boolean; hasTablesToPlan: boolean }> {
  const { pipeline, run } = invocation;
  const tidied = new Set<string | undefined>();
  const { more } = await workThrough(invocation, {
    due: () => tablesAt(run.state, 'copied', 'on-cluster', 'failed'),
    batchOf(due) {
      let chunks = 0;
      return due.slice(0, TABLES_PUBLISHED_AT_ONCE).filter(({ plan }, index) => {
        chunks += plan?.chunks ?? 0;
        return index === 0 || chunks <= CHUNKS_AT_ONCE;
      });
    },
    async work(batch) {
      // This is the first step after a cluster that reaches the source, and it comes before the next cluster.
      if (!tidied.has(invocation.source.name)) await killClusterStatements(invocation);
      tidied.add(invocation.source.name);
      const tidying = await Promise.all(batch.map((table) => settle(invocation, table)));
      await run.save();
      await Promise.all(tidying.map((tidy) => tidy?.()));
    },
    async giveUp(table) {
      const error = new MillraceError(`it could not be published: ${table.error}`);
      const plan = await run.readPlan(table).catch(() => undefined);
      if (!plan) return finish(table, unplannedReport(table, error.message));
      const tidy = await fail(invocation, table, { plan, error }, table.seconds);
      await run.save();
      await tidy();
    },
  });
  await recordSyncs(pipeline, run.state);
  return { more, hasTablesToPlan: tablesAt(run.state, 'waiting').length > 0 };
}

async function settle(invocation: Invocation, table: RunTable): Promise<Tidy | undefined> {
  const { run, lake, signal } = invocation;
  const startedAt = Date.now();
  let outcome: CopyOutcome;
  const seconds = () => Math.round((table.seconds + (outcome.seconds ?? 0) + secondsSince(startedAt)) * 1000) / 1000;
  try {
    outcome = await outcomeOf(invocation, table, await run.readPlan(table));
  } catch (error) {
    if (!postpone(invocation, table, error)) setBack(table, error);
    return undefined;
  }

  if ('error' in outcome) {
    if (!deservesAnotherCluster(invocation, table, outcome.error)) return fail(invocation, table, outcome, seconds());
    advance(table, 'planned', { seconds: seconds() });
    return undefined;
  }
  const { plan, copied } = outcome;
  try {
    const published = await checkAndPublish(invocation, plan, copied);
    const report = publishedReport(plan, copied, published, seconds(), table.reused);
    if (isBehind(report, plan.timestamp)) {
      const afresh = { plan: undefined, reused: undefined, progress: undefined, copied: undefined, seconds: 0 };
      advance(table, 'waiting', { ...afresh, resumed: table.resumed ? combinedReport(table.resumed, report) : report });
    } else {
      finish(table, report);
      await stageLiveView(invocation, table, plan);
    }
    return () => finishTable(lake, plan, published);
  } catch (error) {
    if (postpone(invocation, table, error)) return undefined;
    // Publishing again finds out whether an unclear commit has landed.
    const mayClearUp = signal.aborted || isTransient(error) || error instanceof CommitUnknown;
    if (!mayClearUp) return fail(invocation, table, { plan, error }, seconds());
    setBack(table, error);
    return undefined;
  }
}

async function fail(
  invocation: Invocation,
  table: RunTable,
  { plan, error }: { readonly plan: TablePlan; readonly error: unknown },
  seconds: number,
): Promise<Tidy> {
  const { keptChunks } = await remainsOf(invocation.lake, plan, error);
  // In an earlier attempt, a commit that names its files may have been sent.
  const mayBeCommitted = table.setbacks > 0 || table.waits !== undefined;
  const advice =
    keptChunks > 0 ? `; a run with {"resume": true} reuses its ${countOf(keptChunks, 'finished chunk')}` : '';
  finish(table, failedReport(plan, messageOf(error) + advice, seconds));
  return () =>
    settleRemains(invocation.lake, () => findLeftovers(invocation, table), plan, { keptChunks, mayBeCommitted });
}

async function outcomeOf({ run, lake, source }: Invocation, table: RunTable, plan: TablePlan): Promise<CopyOutcome> {
  if (table.stage === 'failed') return { plan, error: new MillraceError(table.error) };
  if (table.stage === 'copied' && table.copied) {
    return { plan, copied: { ...table.copied, chunks: [...(await recordedChunks(lake.store, plan)).values()] } };
  }
  const outcome = await sparkOutcome(lake.store, plan, source);
  const failure = run.state.cluster?.failure;
  // What Spark says of a table while its cluster goes away is not the cause.
  if (outcome && ('copied' in outcome || !failure?.isLost)) return outcome;
  return { plan, error: new MillraceError(failure?.cause ?? 'Spark ended without recording every chunk') };
}

function deservesAnotherCluster({ pipeline, run }: Invocation, { stage }: RunTable, error: unknown): boolean {
  const { cluster } = run.state;
  if (stage !== 'on-cluster' || !cluster) return false;
  if ((cluster.job?.replaced ?? cluster.number - 1) >= pipeline.aws.emr.replacements) return false;
  if (!hasTimeForCluster(pipeline.aws, run.state)) return false;
  // The step itself succeeds when workers are reclaimed under one table, again and again.
  return cluster.failure?.isLost === true || /ExecutorLostFailure/.test(messageOf(error));
}
