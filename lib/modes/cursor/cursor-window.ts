import { type ChunkPlan, planChunks, splitKeyFor } from '../../chunking/plan-chunks.js';
import type { Fingerprint } from '../../model/copy.js';
import { digestOf } from '../../model/digest.js';
import { formatCount } from '../../model/units.js';
import { definitionDigest } from '../../schema/columns.js';
import { higherOf, ordinalOf, secondsBefore, valueAt } from '../../schema/ordinals.js';
import { fingerprintSql, takeFingerprint } from '../../source/fingerprint.js';
import { allOf } from '../../source/sql/keys.js';
import { rowHashSql } from '../../source/sql/row-hash.js';
import type { ModeRequest } from '../mode.js';
import { type Cursor, isIndexed } from './cursor.js';
import { clockShift, cursorExtent, type Extent, recentIds, serverClock, windowSql } from './cursor-probe.js';
import { farJump, idFloor, withPurgedIds } from './id-window.js';

/** No zone sets its clock by more, so a change of the clock that is further off cannot touch a window. */
const CLOCK_CHANGE_SECONDS = 3 * 3600;

/** How far a cursor has been followed. Its values are text, as the server prints them in UTC. */
export interface CursorProgress {
  /** The highest cursor value when the run was planned; null while there has been none. */
  readonly watermark: string | null;
  /** Where the look-back window starts. Rows below it are not read again. Null: it has no lower end. */
  readonly floor: string | null;
  /** Stands for the source's rows in the window just before they were read. While it holds, nothing is new. */
  readonly windowDigest: string | null;
}

export function isSameWindow(previous: CursorProgress | null, next: CursorProgress): boolean {
  return previous?.windowDigest === next.windowDigest && previous.floor === next.floor;
}

/** Where the source's cursor stands at the start of a run, and what that run must read. */
export class CursorWindow {
  readonly rowHash: string;
  private readonly definition: string;

  private constructor(
    private readonly request: ModeRequest,
    readonly cursor: Cursor,
    /** No time watermark passes it. */
    readonly clock: string | undefined,
    readonly extent: Extent | undefined,
  ) {
    const { table, columns } = request;
    this.rowHash = rowHashSql(table, columns);
    const names = columns.map(({ sourceName }) => sourceName);
    this.definition = digestOf([definitionDigest(table.columns, names), this.rowHash]);
  }

  static async of(request: ModeRequest, cursor: Cursor): Promise<CursorWindow> {
    const { connection, table } = request;
    const clock = cursor.kind === 'id' ? undefined : await serverClock(connection, cursor.column);
    return new CursorWindow(request, cursor, clock, await cursorExtent(connection, table, cursor, clock));
  }

  async floorBelow(watermark: string | null): Promise<string | null> {
    return watermark === null ? null : (await this.below(watermark, null, async () => [])).floor;
  }

  /** `arrivedIds` are those in the last window, for a mode that keeps them. `recent` are the highest ids now, unless nothing has changed. */
  async advance(
    previous: CursorProgress | null,
    arrivedIds: () => Promise<number[]> = async () => [],
  ): Promise<{ next: CursorProgress; recent?: bigint[]; warnings: string[] }> {
    const { cursor, request } = this;
    const watermark = higherOf(cursor.kind, previous?.watermark ?? null, this.highest);
    const digestFrom = (floor: string | null) =>
      this.digestOf(allOf([windowSql(cursor, floor, watermark), request.filter]));
    // Most runs of most tables find the window as it was, and then its floor stays too.
    if (previous?.windowDigest && previous.watermark === watermark) {
      const { floor, windowDigest } = previous;
      if ((await digestFrom(floor)) === windowDigest) return { next: { watermark, floor, windowDigest }, warnings: [] };
    }
    const window = watermark === null ? undefined : await this.below(watermark, previous?.floor ?? null, arrivedIds);
    // The floor never falls, since nothing is remembered of the rows below it.
    const floor = higherOf(cursor.kind, previous?.floor ?? null, window?.floor ?? null);
    const recent = window?.recent ?? [];
    const windowDigest = await digestFrom(floor);
    return { next: { watermark, floor, windowDigest }, recent, warnings: this.jumpWarnings(recent, previous) };
  }

  fingerprintOf(where: string): Promise<Fingerprint> {
    return takeFingerprint(this.request.connection, this.fingerprintSql(where));
  }

  async digestOf(where: string): Promise<string> {
    return digestOf([this.fingerprintSql(where), this.definition, await this.fingerprintOf(where)]);
  }

  /** The rows from the old window's floor on. After the first run the chunks follow the cursor's index. */
  async planChunks(previous: CursorProgress | null, watermark: string | null): Promise<ChunkPlan> {
    const { cursor, request } = this;
    const { connection, table, filter, connections } = request;
    const splitBy = { value: cursor.column.name, origin: 'cursor' };
    const settings =
      previous && isIndexed(table, cursor) ? { ...request.settings, splitBy, strides: undefined } : request.settings;
    const window = windowSql(cursor, previous?.floor ?? null, watermark);
    const isKeyRange = splitKeyFor(table, settings)?.columns[0]?.column === cursor.column;
    const scope = isKeyRange
      ? { range: window, filter }
      : { filter: window === 'TRUE' ? filter : allOf([window, filter]) };
    return planChunks(connection, { table, settings, scope, connections });
  }

  private fingerprintSql(where: string): string {
    return fingerprintSql(this.rowHash, `${this.request.table.from} WHERE ${where}`);
  }

  /** An impossible date stands for the start of its month. */
  private get highest(): string | null {
    const { kind } = this.cursor;
    const text = this.extent?.highest;
    const ordinal =
      text === undefined ? undefined : (ordinalOf(kind, text) ?? ordinalOf(kind, `${text.slice(0, 8)}01`));
    return ordinal === undefined ? null : valueAt(kind, ordinal);
  }

  private async below(
    watermark: string,
    previousFloor: string | null,
    arrivedIds: () => Promise<number[]>,
  ): Promise<{ floor: string; recent: bigint[] }> {
    const { cursor, request } = this;
    if (cursor.kind !== 'id') return { floor: await this.timeFloor(watermark), recent: [] };
    const top = BigInt(watermark);
    const recent = await recentIds(request.connection, request.table, cursor, watermark);
    if (recent.length === cursor.lookBack || previousFloor === null) {
      return { floor: String(idFloor(top, recent, cursor.lookBack)), recent };
    }
    // Purged rows still count, or a purge would lift the floor to just below a stray high id.
    const ids = withPurgedIds(recent, await arrivedIds(), top).slice(0, cursor.lookBack);
    return { floor: ids.length < cursor.lookBack ? previousFloor : String(idFloor(top, ids, cursor.lookBack)), recent };
  }

  /** A DATETIME may hold local time, which repeats an hour when daylight saving ends and skips one when it begins. */
  private async timeFloor(watermark: string): Promise<string> {
    const { kind, lookBack, column } = this.cursor;
    const before = (seconds: number) => secondsBefore(kind, watermark, seconds);
    if (column.type.kind !== 'datetime') return before(lookBack);
    const [from, to] = [before(lookBack + CLOCK_CHANGE_SECONDS), before(-CLOCK_CHANGE_SECONDS)];
    return before(lookBack + (await clockShift(this.request.connection, from, to)));
  }

  private jumpWarnings(recent: readonly bigint[], previous: CursorProgress | null): string[] {
    const { column, kind, lookBack } = this.cursor;
    const known = kind === 'id' && previous?.watermark ? BigInt(previous.watermark) : undefined;
    // Where the rows below a jump were purged, the old watermark still shows it.
    const isPurged = known !== undefined && recent.length < lookBack && (recent.at(-1) ?? known) > known;
    const jump = farJump(isPurged ? [...recent, known] : recent, known, lookBack);
    if (!jump) return [];
    return [
      `${column.name} jumps from ${jump.from} to ${jump.to}; a row that takes an id in between will arrive only while it is among the ${formatCount(lookBack)} highest`,
    ];
  }
}
