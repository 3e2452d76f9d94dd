import type { LogListener } from '../../source/binlog/decoder.js';
import { type LogAccess, readLog } from '../../source/binlog/dump.js';
import { UnreadableLog } from '../../source/binlog/event-bytes.js';
import type { FencedReader } from '../../source/binlog/fence.js';
import { hasUnknownWidth, type ReadValue, valueReader } from '../../source/binlog/key-values.js';
import { comparePositions, earliest, type Gtid, type LogPosition } from '../../source/binlog/position.js';
import { LOGGED_NULL, NOT_LOGGED, type OnRow, type RowImage, RowReader } from '../../source/binlog/rows.js';
import { effectOf, type LoggedStatement, type TableName, type XaStep } from '../../source/binlog/statements.js';
import type { LoggedColumn, TableMap } from '../../source/binlog/table-map.js';
import { quoteTableName } from '../../source/foreign-keys.js';
import { keyConditions } from '../../source/sql/key-lists.js';
import { type LoggedTable, pickedColumns } from './state.js';
import { type LoggedXa, type Picked, RECENT_XA_COMMITS, type TableChanges, type Watch } from './table-changes.js';

export interface CollectorOptions {
  readonly access: LogAccess;
  /** Spells a name as the server compares it. */
  readonly comparedName: (name: string) => string;
  /** Asked between transactions, with the number of keys so far: whether to leave the rest for another part. */
  readonly isEnough: (keys: number) => boolean;
}

interface LockedRow {
  readonly table: LoggedTable;
  readonly values: string;
}

/** Between two looks at the limits, which cost a sum over the tables. */
const ROWS_AND_COMMITS_PER_LOOK = 1000;

/** One read of the log, for any number of tables. Each hears only of what comes after its own position. */
export class ChangeCollector implements FencedReader, LogListener {
  readonly xa: LoggedXa[] = [];
  /** Where the read has stopped early, and the time of the last commit before that. */
  cut: { readonly position: LogPosition; readonly at: Date } | undefined;
  private reached: LogPosition | undefined;
  private readonly watches = new Map<string, Watch[]>();
  /** Parents that DDL has named, and whether rows of theirs have come since. */
  private readonly altered = new Map<Watch, boolean>();
  private onGtid: ((gtid: Gtid, start: LogPosition) => void) | undefined;
  private transaction: LogPosition = { file: '', offset: 0 };
  private gtid: Gtid | undefined;
  private touched = new Set<TableChanges>();
  private openRow: LockedRow | undefined;
  private committedRow: LockedRow | undefined;
  /** By xid. */
  private readonly preparedRows = new Map<string, LockedRow | undefined>();
  /** An XA transaction may become visible after later ones, so the last row does not vouch for it. */
  private readonly committedXaRows: LockedRow[] = [];
  private seconds = 0;
  private sinceLook = 0;

  constructor(
    private readonly tables: readonly TableChanges[],
    private readonly options: CollectorOptions,
  ) {
    const [first, ...others] = tables.map(({ start }) => start);
    this.reached = first && earliest(first, ...others);
    for (const watch of tables.flatMap((table) => table.watches())) {
      const name = this.nameOf(watch.table);
      this.watches.set(name, [...(this.watches.get(name) ?? []), watch]);
    }
  }

  async readTo(end: LogPosition, onGtid?: (gtid: Gtid, start: LogPosition) => void): Promise<boolean> {
    if (!this.reached) return false;
    this.onGtid = onGtid;
    try {
      this.reached = await readLog(this.options.access, { from: this.reached, to: end }, this, (position) =>
        this.isEnough(position),
      );
    } catch (error) {
      if (!(error instanceof UnreadableLog)) throw error;
      this.gapFor(this.tables, `the log cannot be read on: ${error.message}`);
      this.reached = undefined;
    }
    return this.isWhole;
  }

  /** It has read as far as it was asked to. */
  get isWhole(): boolean {
    return this.reached !== undefined && this.cut === undefined;
  }

  lastRows(): string[] {
    return [...this.committedXaRows, ...(this.committedRow ? [this.committedRow] : [])].map(
      ({ table, values }) =>
        `${quoteTableName(table)} WHERE ${keyConditions(pickedColumns(table), [values.split(',')]).join()}`,
    );
  }

  begin(start: LogPosition, gtid: Gtid | undefined): void {
    this.transaction = start;
    this.gtid = gtid;
    this.openRow = undefined;
    if (this.touched.size > 0) this.touched = new Set();
    if (gtid) this.onGtid?.(gtid, start);
  }

  commit(_: LogPosition, seconds: number, xa: XaStep | undefined): void {
    this.seconds = seconds;
    this.sinceLook++;
    if (xa) this.noteXa(xa);
    else this.committedRow = this.openRow ?? this.committedRow;
  }

  /** A prepared transaction keeps its locks, for however long, so its row is waited for only after its commit. */
  private noteXa(xa: XaStep): void {
    this.xa.push({ ...xa, start: this.transaction, touched: this.touched });
    const row = this.preparedRows.get(xa.xid);
    if (xa.step === 'prepare') this.preparedRows.set(xa.xid, this.openRow);
    else this.preparedRows.delete(xa.xid);
    if (xa.step === 'commit' && row && this.committedXaRows.push(row) > RECENT_XA_COMMITS) this.committedXaRows.shift();
  }

  gap(what: string): void {
    this.gapFor(this.concerned(), what);
  }

  statement(statement: LoggedStatement): void {
    const { mayReachAny, mayRename, label, names } = effectOf(statement);
    if (mayReachAny) this.gap(`a session has logged a statement (${label}) in place of its rows`);
    for (const watch of [...this.watches.values()].flat()) {
      const { table, owner } = watch;
      if (!owner.needs(this.transaction, this.gtid) || !names(table)) continue;
      // A parent's columns were at the planned places before the first such statement and after the last.
      // Under another name, its rows would go unheard.
      if (table === owner.plan.source || mayRename || this.altered.get(watch))
        owner.lose(`the log has ${label} on ${table.table}`);
      else this.altered.set(watch, false);
    }
  }

  table(map: TableMap): RowReader | undefined {
    const watches = this.watches.get(this.nameOf(map));
    if (!watches) return undefined;
    const columns = map.columns();
    if (
      watches.some(({ table }) => table.columns.some((own, at) => columns[at] && hasUnknownWidth(own, columns[at])))
    ) {
      throw new UnreadableLog(`${map.table} has times in an old format; rebuild it with ALTER TABLE … FORCE`);
    }
    const listeners = watches.map((watch) => this.listenerFor(watch, columns));
    return new RowReader(columns, (bytes, before, after) => {
      this.sinceLook++;
      for (const listener of listeners) listener(bytes, before, after);
    });
  }

  private listenerFor(watch: Watch, columns: readonly LoggedColumn[]): OnRow {
    const { table, owner } = watch;
    const { picked } = table;
    const readers = pickedColumns(table).flatMap((column, index) => {
      const logged = columns[picked[index] as number];
      return (logged && valueReader(column, logged)) ?? [];
    });
    // The log may have hidden columns after the others, such as those of functional indexes.
    const fits =
      readers.length === picked.length && (table !== owner.plan.source || columns.length >= table.columns.length);
    return (bytes, before, after) => {
      if (!owner.needs(this.transaction, this.gtid)) return;
      if (!fits) return owner.lose(`the log has other columns for ${table.table} than the table has`);
      if (this.altered.has(watch)) this.altered.set(watch, true);
      const old = before && pick(bytes, picked, readers, before);
      const isSet = after && (!before || picked.some((place) => after[place] !== NOT_LOGGED));
      const now = isSet ? pick(bytes, picked, readers, after, before) : old;
      const update = isSet && (old !== now || old === undefined) ? 'move' : 'update';
      const values = watch.onRow(before ? (after ? update : 'delete') : 'insert', old, now);
      this.touched.add(owner);
      if (typeof values === 'string' && table.transactional) this.openRow = { table, values };
    };
  }

  private isEnough(position: LogPosition): boolean {
    if (this.cut || this.sinceLook < ROWS_AND_COMMITS_PER_LOOK) return this.cut !== undefined;
    this.sinceLook = 0;
    // A part must take some table further.
    const hasAdvanced = this.tables.some(({ from }) => comparePositions(from, position) < 0);
    if (hasAdvanced && this.options.isEnough(this.tables.reduce((sum, { size }) => sum + size, this.xa.length))) {
      this.cut = { position, at: new Date(this.seconds * 1000) };
    }
    return this.cut !== undefined;
  }

  private concerned(): TableChanges[] {
    return this.tables.filter((table) => table.needs(this.transaction, this.gtid));
  }

  private gapFor(tables: readonly TableChanges[], reason: string): void {
    for (const table of tables) table.lose(reason);
  }

  private nameOf({ database, table }: TableName): string {
    return this.options.comparedName(`${database}\0${table}`);
  }
}

/** What an update's second image leaves out is as in its first. */
function pick(
  bytes: Buffer,
  places: readonly number[],
  readers: readonly ReadValue[],
  image: RowImage,
  earlier?: RowImage,
): Picked {
  let values = '';
  for (let index = 0; index < places.length; index++) {
    const place = places[index] as number;
    const at = (image[place] === NOT_LOGGED && earlier ? earlier[place] : image[place]) as number;
    if (at < 0) return at === LOGGED_NULL ? null : undefined;
    const value = (readers[index] as ReadValue)(bytes, at);
    values = index === 0 ? value : `${values},${value}`;
  }
  return values;
}
