// What happens to a table between being chosen and being reported. The command line and the state machine schedule
// these steps differently, and neither has rules of its own for them.

import type { OpenLake } from '../lake/lake.js';
import { countRecordedChunks } from '../lake/staging/chunk-records.js';
import type { CopiedTable } from '../model/copy.js';
import { CommitConflict, CommitUnknown, MillraceError, messageOf } from '../model/errors.js';
import type { TablePlan } from '../model/plan.js';
import type { TableReport } from '../model/report.js';
import type { SourceSettings, TableSettings } from '../model/settings.js';
import type { SourceTable } from '../model/source-table.js';
import type { Tso } from '../model/tso.js';
import { hasWork, modeOf } from '../modes/registry.js';
import { definitionDigest } from '../schema/columns.js';
import type { SourceConnection } from '../source/connection.js';
import type { Control } from '../source/control.js';
import { describeColumns } from '../source/describe.js';
import { ERRNO, errnoOf, isTransient } from '../source/errors.js';
import { withoutValues } from '../source/sql/warnings.js';
import { idleLimitWarnings } from '../source/throttle.js';
import type { Leftovers } from './leftovers.js';
import type { PlanContext } from './plan-table.js';
import { planTable } from './plan-table.js';
import type { Planner } from './planners.js';
import type { Published } from './publish.js';
import { discardTable, publishTable } from './publish.js';
import { describeSelected, describeSurveyed } from './selection.js';
import { refuseTruncatedTable } from './truncation.js';

/** Publishing a small table is nearly all waiting for the disk or for AWS. */
export const TABLES_PUBLISHED_AT_ONCE = 8;

/** The source's tables as planning has found them, by name. */
export type Described = Map<string, { table: SourceTable; settings: TableSettings }>;

/** What a failure leaves of a table's staged copy. */
export interface Remains {
  /** The finished chunks that a later run may resume. With none, nothing is worth keeping. */
  readonly keptChunks: number;
  /** A commit that names its files has been sent, and may yet land. */
  readonly mayBeCommitted: boolean;
}

/** The source table is no longer what the chunks were read from, so none of them is of any use. */
class SpoiledCopy extends MillraceError {}

/** What a run says before it plans: the limits on the source's load that cannot work there. */
export function sourceWarnings(control: Control, { throttle }: SourceSettings): Promise<string[]> {
  return control.use((connection) => idleLimitWarnings(connection, throttle));
}

/** Describes a table and plans it. `described` gets the description even if planning then fails. */
export function describeAndPlan(
  { control, surveyed }: Pick<Planner, 'control' | 'surveyed'>,
  settings: TableSettings,
  context: PlanContext,
  described: Described,
): Promise<TablePlan> {
  const attempt = async (connection: SourceConnection, known?: SourceTable) => {
    const table =
      (known && (await describeSurveyed(connection, known, settings))) ??
      (await describeSelected(connection, settings, context.lake, context));
    described.set(settings.name, { table, settings });
    return planTable(connection, table, settings, context).catch((error: unknown) => {
      throw withoutValues(error, table.columns);
    });
  };
  return control.use((connection) =>
    attempt(connection, surveyed).catch((error: unknown) => {
      // DDL since the survey must not be taken for a mistake in the config.
      if (surveyed && isAboutMissingName(error)) return attempt(connection);
      throw error;
    }),
  );
}

function isAboutMissingName(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const errno = errnoOf(error);
  return errno === ERRNO.unknownTable || errno === ERRNO.unknownColumn || isAboutMissingName(error.cause);
}

/** Publishes a finished copy, unless something has happened to the source table that spoils it. */
export async function checkAndPublish(
  { lake, control, signal }: { readonly lake: OpenLake; readonly control: Control; readonly signal: AbortSignal },
  plan: TablePlan,
  copied: CopiedTable,
): Promise<Published> {
  const check = async (connection: SourceConnection) => {
    try {
      await checkDefinition(connection, plan);
      await refuseTruncatedTable(connection, plan, copied);
    } catch (error) {
      throw isTransient(error) || signal.aborted ? error : new SpoiledCopy(messageOf(error), { cause: error });
    }
  };
  // An unchanged table has no copy to spoil, and the next run sees whatever has happened to it.
  if (hasWork(plan)) await control.use(check);
  signal.throwIfAborted();
  return publishTable(lake, plan, copied);
}

/** Throws if a column that the plan relies on was altered since, for its chunks may then hold anything. */
async function checkDefinition(connection: SourceConnection, plan: TablePlan): Promise<void> {
  const used = [...plan.columns.map((column) => column.sourceName), ...(plan.key?.columns ?? [])];
  if (definitionDigest(await describeColumns(connection, plan), used) === plan.definition) return;
  throw new MillraceError('its columns were altered during the copy, so nothing was published; run the sync again');
}

/** Whether the table needs one more run, straight away, to reach the present. */
export function isBehind({ status, mode, chunksReused, isPart }: TableReport, runTso: Tso | undefined): boolean {
  if (isPart) return true;
  // Catching up would take a table past the instant that it shares with the others.
  return status === 'ok' && chunksReused > 0 && modeOf(mode).catchesUpAfterResume && runTso === undefined;
}

/**
 * Decides what stays after `error`, or after a stop, and changes nothing. Finished chunks stay unless they can never
 * be published: a lake that refuses a commit today may take it tomorrow.
 */
export async function remainsOf({ store }: OpenLake, plan: TablePlan, error?: unknown): Promise<Remains> {
  if (error instanceof CommitUnknown) return { keptChunks: 0, mayBeCommitted: true };
  const isUseless = error instanceof SpoiledCopy || error instanceof CommitConflict;
  // The node engine reads one chunk again quickly enough. On Spark it may be a whole large table.
  const isWorthResuming = plan.chunks.length > 1 || plan.engine === 'spark';
  const recorded = isWorthResuming && !isUseless ? await countRecordedChunks(store, plan).catch(() => 0) : 0;
  return { keptChunks: Math.min(recorded, plan.chunks.length), mayBeCommitted: false };
}

/** Carries that decision out. What it fails to do is left to `clean`, so it never throws. */
export async function settleRemains(
  lake: OpenLake,
  leftovers: () => Promise<Leftovers> | Leftovers,
  plan: TablePlan,
  { keptChunks, mayBeCommitted }: Remains,
): Promise<void> {
  try {
    if (keptChunks > 0) await (await leftovers()).keep(plan);
    else if (!mayBeCommitted) await discardTable(lake, plan);
  } catch {
    // No snapshot names these files.
  }
}
