import { isDeepStrictEqual } from 'node:util';
import type { Fence } from '../../source/binlog/fence.js';
import { comparePositions, earliest, type LogPosition } from '../../source/binlog/position.js';
import type { ChangeCollector } from './collector.js';
import type { SourceLog } from './source-log.js';
import type { CdcState } from './state.js';
import type { TableChanges } from './table-changes.js';

/** Until an idle table's position is stored, every run reads the log again from there. */
const MAX_IDLE_BYTES = 16 * 1024 ** 2;
const MAX_IDLE_MS = 5 * 60_000;

/** One run's read of the log. */
export interface LogReading {
  readonly log: SourceLog;
  readonly fence: Fence;
  readonly collector: ChangeCollector;
}

/** A state without its recipe, which is the plan's. */
export type LogPlace = Omit<CdcState, 'recipe'>;

/** Where a table stands once the rows of its changed keys are fetched. */
export async function placeAfterChanges(
  { log, fence, collector }: LogReading,
  changes: TableChanges,
): Promise<LogPlace> {
  const { cut, xa } = collector;
  const reached = earliest(fence.low, cut?.position ?? fence.low);
  const position = fence.isProven && comparePositions(reached, changes.from) > 0 ? reached : changes.from;
  const { applied, seen } = fence.gtids ?? {};
  // A part that ends before the table's own position may not have come to its XA transactions.
  const isUnreached = cut !== undefined && comparePositions(cut.position, changes.from) < 0;
  return {
    ...(await placeAt(log, position)),
    ...(applied && seen && { gtids: { applied: String(applied), seen: String(seen) } }),
    xa: isUnreached ? changes.pendingXa : changes.followXa(xa, position),
    asOf: (cut?.at ?? fence.at).toISOString(),
  };
}

/** Where a table stands after a copy that starts now. Nobody knows which GTIDs that copy will see. */
export async function placeBeforeCopy(
  { log, fence, collector }: LogReading,
  changes: TableChanges,
  position: LogPosition,
): Promise<LogPlace> {
  return {
    ...(await placeAt(log, position)),
    // An xid may have been used again in what was not read. The commit of one that is unknown has the table copied.
    xa: collector.isWhole ? changes.followXa(collector.xa, position) : [],
    asOf: fence.at.toISOString(),
  };
}

/** Whether the state of a table without changes is worth a commit, which makes no snapshot. */
export function isWorthStoring(before: CdcState, after: CdcState): boolean {
  const kept = ({ server, position, xa, gtids }: CdcState) => [server, position.file, xa, gtids === undefined];
  return (
    !isDeepStrictEqual(kept(before), kept(after)) ||
    after.position.offset - before.position.offset > MAX_IDLE_BYTES ||
    Date.parse(after.asOf) - Date.parse(before.asOf) > MAX_IDLE_MS
  );
}

async function placeAt(log: SourceLog, position: LogPosition) {
  return { ...log.server, position, fileCreatedAt: await log.createdAt(position.file) };
}
