import type { ReadSubject } from '../chunking/plan-read.js';
import type { OpenLake } from '../lake/lake.js';
import type { CopiedTable } from '../model/copy.js';
import type { ModePlan, TablePlan } from '../model/plan.js';
import type { SourceSettings } from '../model/settings.js';
import type { Control } from '../source/control.js';

/** What a mode adds whose tables follow the server's binary log. */
export interface LogMode<Plan extends ModePlan = ModePlan> {
  /**
   * The step between planning and copying, taken once for all such tables of a run. They may be of several databases of
   * one server. It gives an outcome for every plan, and throws only the signal's reason.
   */
  follow(plans: readonly TablePlan[], context: FollowContext): Promise<Followed[]>;
  /** The warnings of `check` that take a look at the source. It throws what would fail a sync. */
  check(subject: ReadSubject): Promise<string[]>;
  /** How far a plan that has been followed takes its table. */
  progress(plan: Plan): LogProgress | undefined;
  /** The time up to which a lake table with these properties has the source's changes. */
  asOf(properties: Readonly<Record<string, string | undefined>>): string | undefined;
}

export interface LogProgress {
  readonly asOf: string;
  /** The backlog was too large for one commit, so another run must follow at once. */
  readonly isPart: boolean;
}

export interface FollowContext {
  readonly source: SourceSettings;
  readonly control: Control;
  readonly lake: OpenLake;
  readonly signal: AbortSignal;
  readonly onNote?: (note: string) => void;
  /** Plans the table anew, with `ModeRequest.afresh`. */
  replan(plan: TablePlan, afresh: Afresh): Promise<TablePlan>;
  /** False once what has been read of the log should be committed, however much is left. */
  hasTime?(): boolean;
  /** Set to have the tables copied again without a look at their changes: the reason. */
  readonly giveUp?: string;
}

/** The table's position in the log has been taken, and it is to be planned without the one that it had. */
export interface Afresh {
  /** Why the log would not do. Null for a table that had no position. */
  readonly reason: string | null;
}

/** `plan` takes the place of `given`. With `copied` it is ready to be published, and without, it goes to an engine. */
export type Followed = { readonly given: TablePlan } & (
  | { readonly plan: TablePlan; readonly copied?: CopiedTable }
  | { readonly error: unknown }
);
