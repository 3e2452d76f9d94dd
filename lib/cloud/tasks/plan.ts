import { unusedColumnWarnings } from '../../chunking/warnings.js';
import { forgetSparkFailures } from '../../engines/spark/outcome.js';
import { newRunId } from '../../lake/staging/run-folders.js';
import { forgetPlan } from '../../lake/staging/staged-copies.js';
import type { Fingerprint } from '../../model/copy.js';
import { NOTHING_COPIED } from '../../model/copy.js';
import { digestOf } from '../../model/digest.js';
import { messageOf, SourceUnavailable } from '../../model/errors.js';
import type { LakeTableId } from '../../model/lake-table.js';
import type { TablePlan } from '../../model/plan.js';
import type { Afresh } from '../../modes/log-mode.js';
import type { Comparing } from '../../modes/mode.js';
import { type Fingerprinter, parallelFingerprinter } from '../../source/fingerprint.js';
import { Throttle } from '../../source/throttle.js';
import { followsLog } from '../../sync/follow-logs.js';
import type { Leftovers, Reused } from '../../sync/leftovers.js';
import type { PlanContext } from '../../sync/plan-table.js';
import { type Planner, planEach } from '../../sync/planners.js';
import type { Described } from '../../sync/table-life.js';
import { describeAndPlan } from '../../sync/table-life.js';
import { COMPARISON_LIMITS, findLeftovers, type Invocation, postpone, setBack, workThrough } from '../invocation.js';
import { writeJson } from '../pipeline.js';
import {
  advance,
  finish,
  jobKey,
  namingOf,
  type RunTable,
  secondsSince,
  tablesAt,
  unplannedReport,
} from '../run-state.js';
import { chooseTables } from './choose.js';

const TABLES_PER_SAVE = 25;

interface Planning {
  readonly planner: Planner;
  /** One for the whole batch, so that its tables share the throttle. */
  readonly comparing: Comparing;
  readonly described: Described;
  /** Only in a run that resumes. */
  readonly leftovers?: Leftovers;
}

/** Chooses the run's tables, and plans as many of them as fit into the invocation. */
export async function planTables(invocation: Invocation): Promise<{ more: boolean }> {
  const { state } = invocation.run;
  if (!state.tables) await chooseTables(invocation, (table, error) => finish(table, unplannedReport(table, error)));
  const described: Described = new Map();
  const leftovers = new Map<string | undefined, Leftovers>();
  const result = await workThrough(invocation, {
    due: () => tablesAt(state, 'waiting'),
    batchOf: (due) => due.slice(0, TABLES_PER_SAVE),
    async work(batch) {
      const first = batch[0] as RunTable;
      if (state.input.resume && !leftovers.has(first.source)) {
        leftovers.set(first.source, await findLeftovers(invocation, first));
      }
      const { control, source, signal, isEarly } = invocation;
      const comparing = comparingIn(invocation);
      await planEach(batch, { control, source, signal, shouldGoOn: isEarly }, (table, planner) =>
        planOne(invocation, table, { planner, comparing, described, leftovers: leftovers.get(table.source) }),
      );
    },
    giveUp: (table) => finish(table, unplannedReport(table, `it could not be planned: ${table.error}`)),
  });
  // Only all of the file's tables together can show that a column's name matches none of them.
  if (!state.input.tables && described.size === state.tables?.length) {
    state.warnings = [...new Set([...state.warnings, ...unusedColumnWarnings([...described.values()])])];
  }
  return result;
}

function comparingIn({ source, signal }: Invocation): Comparing {
  return { source, signal, throttle: new Throttle(source.throttle, signal), limits: COMPARISON_LIMITS };
}

function contextOf({ pipeline, run, lake, source }: Invocation, table: RunTable, comparing: Comparing): PlanContext {
  return {
    // Each commit to a table needs folders of its own.
    runId: table.resumed ? newRunId() : run.state.runId,
    lake,
    ...namingOf(run.state, table),
    connections: source.connections,
    sparkAboveBytes: pipeline.aws.lambda.maxTableMb * 1024 ** 2,
    history: table.resumed ? undefined : run.state.input.history,
    comparing,
  };
}

/** For a table whose changes the binary log has turned out not to lead to. A large one goes to EMR, as at first. */
export async function planAfresh(invocation: Invocation, table: RunTable, afresh: Afresh): Promise<TablePlan> {
  await invocation.sessions.turnTo(table);
  return describeAndPlan(
    invocation,
    table.settings,
    { ...contextOf(invocation, table, comparingIn(invocation)), afresh },
    new Map(),
  );
}

async function planOne(invocation: Invocation, table: RunTable, planning: Planning): Promise<void> {
  const { run, signal } = invocation;
  const { settings } = table;
  const { planner, described } = planning;
  const comparing = { ...planning.comparing, isSharing: planner.isSharing };
  // Catching up is an ordinary run: the user's answers were for the copy that it follows.
  const leftovers = table.resumed ? undefined : planning.leftovers;
  // Two tenants' tables have the same name and the same queries, and other rows.
  const fingerprints = new SpreadFingerprints(invocation, `${jobKey(table)}/${settings.name}`, comparing);
  const context = {
    ...contextOf(invocation, table, comparing),
    fingerprinter: fingerprints.take,
    findUnfinished: leftovers && ((id: LakeTableId) => leftovers.unfinished(id)),
  };
  const startedAt = Date.now();
  try {
    const plan = await describeAndPlan(planner, settings, context, described);
    if (leftovers && plan.runId !== run.state.runId) table.reused = await takeUp(invocation, leftovers, plan);
    await run.writePlan(table, plan);
    const seconds = table.seconds + secondsSince(startedAt);
    if (followsLog(plan)) advance(table, 'following', { seconds });
    // With nothing to read it needs no engine, so an unchanged table starts no cluster.
    else if (plan.chunks.length === 0) advance(table, 'copied', { seconds, copied: NOTHING_COPIED });
    else advance(table, 'planned', { seconds });
  } catch (error) {
    if (signal.aborted && fingerprints.hasAdvanced)
      advance(table, 'waiting', { seconds: table.seconds + secondsSince(startedAt) });
    else if (signal.aborted) setBack(table, signal.reason);
    else if (error instanceof SourceUnavailable) setBack(table, error);
    // Unlike at a terminal, nobody is there to mend the config, so one table's mistake does not hold up the rest.
    else if (!postpone(invocation, table, error)) finish(table, unplannedReport(table, messageOf(error)));
  }
}

/**
 * A mirror's fingerprints, over as many invocations as they take. One that runs out of time saves those that it has,
 * and the next plans the table again and asks only for the rest.
 */
export class SpreadFingerprints {
  /** Whether this invocation has brought the table closer to a plan. */
  hasAdvanced = false;

  constructor(
    private readonly invocation: Invocation,
    private readonly table: string,
    private readonly comparing = comparingIn(invocation),
  ) {}

  readonly take: Fingerprinter = async (connection, queries) => {
    const { run, lake, source, signal } = this.invocation;
    const file = `${run.folder}/fingerprints/${digestOf(this.table)}.json`;
    const known = new Map<string, Fingerprint | null>(JSON.parse((await lake.store.read(file))?.toString() ?? '[]'));
    const open = queries.filter((sql) => !known.has(digestOf(sql)));
    const hasWholeInvocation = this.invocation.isEarly();
    const onTaken = (sql: string, fingerprint: Fingerprint) => {
      known.set(digestOf(sql), fingerprint);
      this.hasAdvanced = true;
    };
    try {
      await parallelFingerprinter(this.comparing, onTaken)(connection, open);
    } catch (error) {
      // These ranges take longer than any invocation. They count as changed, so that a cluster reads them.
      const tooSlow =
        signal.aborted && hasWholeInvocation && !this.hasAdvanced ? open.slice(0, source.connections) : [];
      for (const sql of tooSlow) known.set(digestOf(sql), null);
      await writeJson(lake.store, file, [...known]);
      throw error;
    }
    // What follows the fingerprints may yet run out of time.
    if (this.hasAdvanced && !this.invocation.isEarly()) await writeJson(lake.store, file, [...known]);
    return queries.map((sql) => known.get(digestOf(sql)) ?? undefined);
  };
}

/** Makes the earlier run's copy that `plan` continues this run's own. */
async function takeUp({ lake: { store } }: Invocation, leftovers: Leftovers, plan: TablePlan): Promise<Reused> {
  const reused = await leftovers.begin(plan);
  await forgetSparkFailures(store, [plan]);
  // The pipeline keeps no heartbeat, so with a saved plan the copy would look abandoned to a sync and to `clean`.
  await forgetPlan(store, plan);
  return reused;
}
