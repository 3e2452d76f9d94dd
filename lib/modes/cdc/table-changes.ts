import { formatCount } from '../../model/units.js';
import { comparePositions, earliest, type Gtid, type LogPosition } from '../../source/binlog/position.js';
import type { XaStep } from '../../source/binlog/statements.js';
import type { LogStart } from './source-log.js';
import type { Cascade, LoggedTable, PendingXa, Watched } from './state.js';

/** The picked columns of a row, joined with commas. Null if one is NULL, and undefined if one is not logged. */
export type Picked = string | null | undefined;

/** Wants to hear of one table's rows. It returns the picked values of a row that has changed something for it. */
export interface Watch {
  readonly table: LoggedTable;
  readonly owner: TableChanges;
  /** `update` is one that leaves the picked columns as they were, and `move` one that may not. */
  onRow(change: 'insert' | 'update' | 'move' | 'delete', before: Picked, after: Picked): Picked;
}

/** What has happened to the parent of a cascade. */
export interface ParentChanges {
  readonly cascade: Cascade;
  /** The referenced values whose rows the server may have changed. */
  readonly values: Set<string>;
  /** A cascade from further up has deleted some of the parent's rows, and the log does not say which. */
  hasUnloggedDeletes: boolean;
}

export interface LoggedXa extends XaStep {
  readonly start: LogPosition;
  readonly touched: ReadonlySet<TableChanges>;
}

/** So many commits may be under way at once, between the log and the rows. */
export const RECENT_XA_COMMITS = 32;

/** What the log says of one table since its position. */
export class TableChanges {
  readonly keys = new Set<string>();
  readonly parents: readonly ParentChanges[];
  /** The plan's position, as this server has it. */
  readonly from: LogPosition;
  /** Why the table must be copied again. */
  lost: string | undefined;

  constructor(
    readonly plan: Watched,
    private readonly located: LogStart,
    readonly pendingXa: readonly PendingXa[],
  ) {
    this.from = located.position;
    this.parents = plan.cascades.map((cascade) => ({ cascade, values: new Set(), hasUnloggedDeletes: false }));
  }

  /** The first transaction that it needs to hear of. */
  get start(): LogPosition {
    return earliest(this.from, ...this.pendingXa.flatMap(({ start }) => start ?? []));
  }

  get size(): number {
    return this.parents.reduce((sum, { values }) => sum + values.size, this.keys.size);
  }

  /** Whether the transaction that starts here is news to the table. */
  needs(transaction: LogPosition, gtid: Gtid | undefined): boolean {
    if (this.lost !== undefined || (gtid && this.located.applied?.has(gtid))) return false;
    if (comparePositions(transaction, this.from) >= 0) return true;
    return this.pendingXa.some(({ start }) => start && comparePositions(start, transaction) === 0);
  }

  lose(reason: string): undefined {
    this.lost ??= reason;
    this.keys.clear();
    for (const { values } of this.parents) values.clear();
  }

  watches(): Watch[] {
    const own: Watch['onRow'] = (change, before, after) => {
      const old = change === 'insert' ? undefined : this.note(this.keys, before);
      return change === 'insert' || change === 'move' ? this.note(this.keys, after) : old;
    };
    return [
      { table: this.plan.source, owner: this, onRow: own },
      ...this.parents.flatMap((each) => this.watchesOf(each)),
    ];
  }

  /**
   * XA logs its rows when it is prepared, and nothing but its name when it commits. So this returns those that are
   * still open at `position`, and those that have only just committed, whose rows the next run reads again.
   */
  followXa(logged: readonly LoggedXa[], position: LogPosition): PendingXa[] {
    const open = new Map(this.pendingXa.filter((xa) => !xa.isCommitted).map((xa) => [xa.xid, xa]));
    const committed: PendingXa[] = [];
    const pending = () => [...open.values(), ...committed.slice(-RECENT_XA_COMMITS)];
    let atPosition: PendingXa[] | undefined;
    for (const { step, xid, start, touched } of logged.filter((xa) => comparePositions(xa.start, this.from) >= 0)) {
      if (comparePositions(start, position) >= 0) atPosition ??= pending();
      const prepared = open.get(xid);
      open.delete(xid);
      if (step === 'prepare') open.set(xid, { xid, ...((touched.has(this) || this.lost !== undefined) && { start }) });
      else if (step === 'commit' && prepared?.start) committed.push({ ...prepared, isCommitted: true });
      else if (step === 'commit' && !prepared) this.lose('an XA transaction from before the last copy has committed');
    }
    return atPosition ?? pending();
  }

  private note(set: Set<string>, values: Picked): Picked {
    if (values === undefined) return this.lose('a row was logged without its key, as binlog_row_image=MINIMAL allows');
    if (values === null || this.lost !== undefined) return undefined;
    if (set.add(values).size <= this.plan.maxKeys) return values;
    return this.lose(`over ${formatCount(this.plan.maxKeys)} rows have changed, so that a copy is cheaper`);
  }

  private watchesOf(changes: ParentChanges): Watch[] {
    const { cascade, values } = changes;
    const { parent, onDelete, onUpdate, hidesMoves, ancestors } = cascade;
    const loseTo = ({ table }: LoggedTable) =>
      this.lose(`a change to ${table} has cascaded to rows that the lake cannot find`);
    const isHidden = (change: string) => hidesMoves && (change !== 'delete' || onDelete === 'set null');
    const onParentRow: Watch['onRow'] = (change, before, after) => {
      // A row that takes the place of one that went unlogged would make that one's children seem to be still there.
      if (changes.hasUnloggedDeletes && (change === 'insert' || change === 'move')) this.note(values, after);
      if (!(change === 'delete' ? onDelete : change === 'move' && onUpdate)) return undefined;
      return isHidden(change) ? loseTo(parent) : this.note(values, before);
    };
    const above = ancestors.map(
      ({ table, on, effect }): Watch => ({
        table,
        owner: this,
        onRow: (change, before) => {
          if (change !== (on === 'update' ? 'move' : 'delete') || before === null) return undefined;
          // Without its values, there would be no row to wait for at the fence.
          if (effect === 'update' || isHidden('delete') || before === undefined) return loseTo(table);
          changes.hasUnloggedDeletes = true;
          return before;
        },
      }),
    );
    return [{ table: parent, owner: this, onRow: onParentRow }, ...above];
  }
}
