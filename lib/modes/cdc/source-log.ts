import { setTimeout as sleep } from 'node:timers/promises';
import { digestOf } from '../../model/digest.js';
import { MillraceError } from '../../model/errors.js';
import { fileCreationTime, findFirstMissing, type LogAccess } from '../../source/binlog/dump.js';
import { UnreadableLog } from '../../source/binlog/event-bytes.js';
import { GtidSet, type LogPosition } from '../../source/binlog/position.js';
import {
  executedGtids,
  explainDumpError,
  type LogSettings,
  logEnd,
  logFiles,
  logProblems,
  NO_LOG_IN_TIDB,
  readLogSettings,
} from '../../source/binlog/settings.js';
import type { SourceConnection } from '../../source/connection.js';
import { CopyAgain } from './lake-keys.js';
import type { CdcState } from './state.js';

/** The position's file is gone, which a longer retention would have prevented. */
export class LogPurged extends CopyAgain {}

/** Where the changes start that a table lacks. */
export interface LogStart {
  readonly position: LogPosition;
  /** The table has these already. A server that has taken over may have them after transactions of its own. */
  readonly applied?: GtidSet;
}

/** Throws unless the server's log holds every change to these databases. */
export async function usableLogSettings(
  connection: SourceConnection,
  databases: readonly string[],
): Promise<LogSettings> {
  if (connection.capabilities.timestamps) {
    throw new MillraceError(NO_LOG_IN_TIDB);
  }
  const settings = await readLogSettings(connection, databases);
  const problems = logProblems(settings, databases);
  if (problems.length > 0) throw new MillraceError(`mode cdc cannot follow this server: ${problems.join('\n')}`);
  return settings;
}

/** A server's log as one run finds it, and whether stored positions still mean something in it. */
export class SourceLog {
  /** As a state names it. A standby that takes over the same disk has another host name and the same log. */
  readonly server: Pick<CdcState, 'server' | 'serverUuid'>;
  private readonly creationTimes = new Map<string, number>();
  private readonly resumed = new Map<string, Promise<LogPosition>>();

  private constructor(
    private readonly connection: SourceConnection,
    readonly access: LogAccess,
    readonly settings: LogSettings,
    private readonly files: ReadonlyMap<string, number>,
    private readonly end: LogPosition,
  ) {
    const { server_uuid: serverUuid, server_id: id, port, datadir } = connection.pin?.identity ?? {};
    this.server = { server: digestOf([serverUuid, id, port, datadir]), serverUuid };
  }

  static async open(connection: SourceConnection, access: LogAccess, databases: readonly string[]): Promise<SourceLog> {
    const settings = await usableLogSettings(connection, databases);
    const end = await logEnd(connection);
    const log = new SourceLog(connection, access, settings, await logFiles(connection), end);
    const createdAt = await log.createdAt(end.file).catch((error: unknown) => {
      throw explainDumpError(error, settings);
    });
    // A log that was reset within this same second would look like the one before it.
    const [clock] = await connection.rows('SELECT UNIX_TIMESTAMP() AS now');
    if (Number(clock?.now) === createdAt) await sleep(1000, undefined, { signal: access.signal });
    return log;
  }

  async createdAt(file: string): Promise<number> {
    const time = this.creationTimes.get(file) ?? (await fileCreationTime(this.access, file, this.end));
    this.creationTimes.set(file, time);
    return time;
  }

  /** It throws `CopyAgain` if the state means nothing in this log. */
  async locate(state: CdcState): Promise<LogStart> {
    try {
      return await (state.server === this.server.server ? this.check(state) : this.afterFailover(state));
    } catch (error) {
      throw error instanceof UnreadableLog ? new CopyAgain(`the log cannot be read: ${error.message}`) : error;
    }
  }

  private async check({ position, fileCreatedAt, xa }: CdcState): Promise<LogStart> {
    const gone = [position, ...xa.flatMap(({ start }) => start ?? [])].find(({ file }) => !this.files.has(file));
    if (gone) throw new LogPurged(`the server no longer has ${gone.file} of its binary log`);
    const isLongEnough = position.offset <= (this.files.get(position.file) ?? 0);
    if (isLongEnough && (await this.createdAt(position.file)) === fileCreatedAt) return { position };
    throw new CopyAgain("the server's binary log was reset, or restored from a backup");
  }

  /** A clone with its original's UUID gives the same GTIDs to other transactions. */
  private async afterFailover({ gtids, serverUuid, xa }: CdcState): Promise<LogStart> {
    const [applied, seen] = [gtids?.applied, gtids?.seen].map((text) =>
      text === undefined ? text : GtidSet.parse(text),
    );
    const hasGtids = this.settings.fence === 'gtids' && serverUuid !== this.server.serverUuid;
    if (!hasGtids || !applied || !seen || xa.some(({ start }) => start)) {
      throw new CopyAgain('the source is another server than at the last run, and no GTIDs say where to go on');
    }
    if (!(await executedGtids(this.connection))?.contains(seen)) {
      throw new CopyAgain(
        'the source is another server than at the last run, and lacks transactions that the last one had',
      );
    }
    const found = this.resumed.get(String(applied)) ?? findFirstMissing(this.access, applied);
    this.resumed.set(String(applied), found);
    return { position: await found, applied };
  }
}
