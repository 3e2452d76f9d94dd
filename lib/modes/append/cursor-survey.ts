import { higherOf, isBelow } from '../../schema/ordinals.js';
import { addressOf } from '../../source/errors.js';
import { type Cursor, keyCounterOf } from '../cursor/cursor.js';
import { cursorExtent, type Extent, nextId, recentIds } from '../cursor/cursor-probe.js';
import { CursorWindow } from '../cursor/cursor-window.js';
import type { ModeRequest } from '../mode.js';
import { findSampleRows, noteSampleRows, sharesValues } from './sample-rows.js';
import { readWindow } from './seen-rows.js';
import type { AppendProgress, AppendState, SampleRows } from './state.js';
import type { Counter, TruncateEvidence } from './truncate-evidence.js';

/** The column by which landmarks are found. `extent` is undefined if it has no values. */
interface Finder {
  readonly cursor: Cursor;
  readonly extent: Extent | undefined;
}

/** The cursor's window, with the sample rows by which an append recognises its table. */
export class CursorSurvey {
  private foundRows: SampleRows['rows'] | undefined;

  private constructor(
    private readonly request: ModeRequest,
    readonly window: CursorWindow,
    private readonly finder: Finder,
  ) {}

  static async of(request: ModeRequest, cursor: Cursor): Promise<CursorSurvey> {
    const { connection, table } = request;
    const window = await CursorWindow.of(request, cursor);
    const key = keyCounterOf(table, request.columns, cursor);
    const finder = key ? { cursor: key, extent: await cursorExtent(connection, table, key, undefined) } : window;
    return new CursorSurvey(request, window, finder);
  }

  /** Undefined if the source is empty, which says only that it was purged. */
  async evidenceFor({ landmarks, watermark }: AppendState): Promise<TruncateEvidence | undefined> {
    const { request, finder } = this;
    const { cursor, extent } = this.window;
    if (!finder.extent) return undefined;
    const noted = landmarks?.fieldId === finder.cursor.field.id ? landmarks : undefined;
    const counters: Counter[] = [];
    if (noted && finder.cursor !== cursor)
      counters.push(await this.counterOf(finder.cursor, finder.extent, noted.highest));
    if (extent && cursor.kind === 'id') counters.push(await this.counterOf(cursor, extent, watermark));
    const rows = await findSampleRows(request, finder.cursor, noted?.rows ?? {});
    this.foundRows = rows;
    const isShared = sharesValues(request, finder.cursor, noted?.rows ?? {});
    return { counters, server: addressOf(request.connection.source), rows, isShared };
  }

  async progressFrom(previous: AppendState | null): Promise<{ next: AppendProgress; warnings: string[] }> {
    const { next, recent, warnings } = await this.window.advance(previous, () => this.arrivedIds(previous?.window));
    return { next: { ...next, landmarks: await this.samplesAfter(previous?.landmarks ?? null, recent) }, warnings };
  }

  private async counterOf(counter: Cursor, extent: Extent, reached: string | null): Promise<Counter> {
    const { connection, table } = this.request;
    const next = isBelow('id', extent.highest, reached) ? await nextId(connection, table, counter) : undefined;
    return { name: counter.column.name, fieldId: counter.field.id, reached, ...extent, nextId: next };
  }

  /** Publishing reads the window again, from the version that it commits on and perhaps in another process. */
  private async arrivedIds(window: AppendState['window'] | undefined): Promise<number[]> {
    const ids: number[] = [];
    const arrived = window ? await readWindow(this.request.lake.store, window.file) : undefined;
    arrived?.forEach((_, ordinal) => void ids.push(ordinal));
    return ids;
  }

  /** The oldest row, the newest, and one between that is new enough to outlast a purge. */
  private async samplesAfter(before: SampleRows | null, cursorIds?: readonly bigint[]): Promise<SampleRows | null> {
    const { connection, table } = this.request;
    const { cursor: finder, extent } = this.finder;
    if (!extent) return before;
    const recent =
      finder === this.window.cursor ? cursorIds : await recentIds(connection, table, finder, extent.highest);
    const isBetween = (value: string) => value !== extent.lowest && value !== extent.highest;
    const middle = recent
      ? recent.slice(recent.length >> 1).slice(0, 1)
      : Object.keys(this.foundRows ?? {})
          .filter(isBetween)
          .slice(-1);
    const reached = before?.fieldId === finder.field.id ? before.highest : null;
    return {
      server: addressOf(connection.source),
      fieldId: finder.field.id,
      highest: higherOf(finder.kind, extent.highest, reached) as string,
      rows: await noteSampleRows(
        this.request,
        finder,
        [extent.lowest, ...middle.map(String), extent.highest],
        this.foundRows,
      ),
    };
  }
}
