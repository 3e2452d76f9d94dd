// A server logs a transaction before its rows are visible. Whoever reads the log to its end, fetches the rows and
// stores that end, fetches some rows as they were before, and never hears of them again. So the position that is stored
// lies behind a fence: every transaction before it was visible when the snapshot began.

import type { SourceConnection } from '../connection.js';
import { ERRNO, errnoOf } from '../errors.js';
import { START_SNAPSHOT, whileLocked } from '../snapshot.js';
import { findFirstMissing, type LogAccess } from './dump.js';
import { FIRST_EVENT_OFFSET, type Gtid, type GtidSet, type LogPosition } from './position.js';
import { executedGtids, type FenceKind, logEnd } from './settings.js';

const ROW_WAIT_SECONDS = 2;

/** Reads the log for its keys. It may stop short of where it is asked to go. */
export interface FencedReader {
  /** Resolves to whether it has read all up to `end`. `onGtid` hears of each transaction that has one. */
  readTo(end: LogPosition, onGtid?: (gtid: Gtid, start: LogPosition) => void): Promise<boolean>;
  /** `table WHERE …` for rows that finished transactions have locked. Once these are visible, all that it has read is. */
  lastRows(): string[];
}

export interface Fence {
  readonly low: LogPosition;
  /** Without GTIDs, the wait for the last row may time out. `low` then holds for no table, until `fenceTable`. */
  readonly isProven: boolean;
  /** `applied` are the transactions before the fence. The snapshot has none but those in `seen`, if that is known. */
  readonly gtids?: { readonly applied: GtidSet; readonly seen?: GtidSet };
  /** When the snapshot began. */
  readonly at: Date;
}

/** Opens a snapshot on the connection, and has the reader read every transaction that may be visible in it. */
export async function openFencedSnapshot(
  connection: SourceConnection,
  access: LogAccess,
  kind: FenceKind,
  reader: FencedReader,
): Promise<Fence> {
  const begin = async () => {
    const at = new Date();
    await connection.run(START_SNAPSHOT);
    return { at, high: await logEnd(connection) };
  };
  if (kind === 'snapshot') {
    const { at, high } = await begin();
    const status = await connection.rows("SHOW SESSION STATUS LIKE 'binlog_snapshot_%'");
    const value = (suffix: string) => status.find((row) => row.Variable_name?.endsWith(suffix))?.Value ?? '';
    await reader.readTo(high);
    return { low: { file: value('_file'), offset: Number(value('_position')) }, isProven: true, at };
  }

  const applied = kind === 'gtids' ? await executedGtids(connection) : undefined;
  if (applied) {
    const { at, high } = await begin();
    const later: Gtid[] = [];
    let low = high;
    const isWhole = await reader.readTo(high, (gtid, start) => {
      if (!applied.has(gtid) && later.push(gtid) === 1) low = start;
    });
    if (isWhole) return { low, isProven: true, gtids: { applied, seen: applied.with(later) }, at };
    return { low: await findFirstMissing(access, applied), isProven: true, gtids: { applied }, at };
  }

  const low = await logEnd(connection);
  const isWhole = await reader.readTo(low);
  const isProven = await waitForRows(connection, reader.lastRows());
  const { at, high } = await begin();
  if (isWhole) await reader.readTo(high);
  return { low, isProven, at };
}

/**
 * The position from which a copy that starts now must be followed. Without GTIDs, it takes a wait for the table's
 * writers. Failing that, the start of the file will do, since a server begins one only when all before it is committed.
 */
export async function fenceTable(
  connection: SourceConnection,
  kind: FenceKind,
  { low, gtids }: Fence,
  from: string,
): Promise<LogPosition> {
  if (kind === 'snapshot' || gtids) return low;
  const obstacle = await whileLocked(connection, { from }, async () => {});
  return obstacle === undefined ? low : { file: low.file, offset: FIRST_EVENT_OFFSET };
}

/** A row's lock is held until its transaction is visible, and transactions become visible in the order of the log. */
async function waitForRows(connection: SourceConnection, rows: readonly string[]): Promise<boolean> {
  if (rows.length === 0) return true;
  try {
    await connection.run(
      `SET innodb_lock_wait_timeout = ${ROW_WAIT_SECONDS}, lock_wait_timeout = ${ROW_WAIT_SECONDS}`,
      // This level locks no gap, and so holds up no insert.
      'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
      ...rows.map((row) => `SELECT 1 FROM ${row} LOCK IN SHARE MODE`),
    );
    return true;
  } catch (error) {
    const errno = errnoOf(error);
    const obstacles: unknown[] = [ERRNO.lockWaitTimeout, ERRNO.deadlock, ERRNO.unknownTable, ERRNO.unknownColumn];
    if (obstacles.includes(errno)) return false;
    throw error;
  } finally {
    await connection.run(
      'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ',
      'SET innodb_lock_wait_timeout = DEFAULT, lock_wait_timeout = DEFAULT',
    );
  }
}
