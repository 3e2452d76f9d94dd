import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { FieldPacket } from 'mysql2';
import { wireTraitsOf } from '../column-types.js';
import type { SourceConnection } from '../connection.js';
import { type FramedRows, RowFramer } from './row-framer.js';

/** The socket is paused while this much waits for the consumer. */
const MAX_WAITING_BYTES = 1024 ** 2;

/** A column of a result, as the server announced it. */
export interface WireColumn {
  /** One of the protocol's `MYSQL_TYPE_*` numbers. */
  readonly type: number;
  readonly unsigned: boolean;
  /** Its bytes were not converted to the session's character set. */
  readonly binary: boolean;
}

export interface RowPackets extends FramedRows {
  readonly columns: readonly WireColumn[];
}

/** What this file needs of mysql2's internals. It asks for a parser when the rows are about to come. */
interface Execution extends EventEmitter {
  buildParserFromFields(fields: FieldPacket[]): new () => unknown;
}

/**
 * Runs a SELECT and yields its rows undecoded, in bytes that last until the loop's next turn. A slow consumer slows the
 * server down. Leaving the loop early destroys the connection, which is the only way to be rid of the rest of a result.
 */
export async function* readRowPackets(connection: SourceConnection, sql: string): AsyncGenerator<RowPackets> {
  const { intake } = connection;
  const socket = (connection.driver as unknown as { stream: Duplex }).stream;
  const framer = new RowFramer((packet, skipped) => intake.handOver(packet, skipped));
  let columns: readonly WireColumn[] = [];
  let isRunning = true;
  let isPaused = false;
  let failure: { reason: unknown } | undefined;
  let wake = () => {};

  const setPaused = (shouldPause: boolean) => {
    if (shouldPause === isPaused) return;
    isPaused = shouldPause;
    if (isPaused) socket.pause();
    else socket.resume();
    connection.expectData(!isPaused && isRunning);
  };
  const onColumns = (announced: readonly WireColumn[]) => {
    columns = announced;
    framer.expectsRows = true;
  };
  const onEnd = (outcome?: { reason: unknown }) => {
    failure = outcome;
    isRunning = false;
    intake.diversion = undefined;
    wake();
  };
  intake.diversion = (bytes) => {
    try {
      framer.add(bytes);
    } catch (error) {
      connection.destroy(error);
    }
    if (framer.waitingBytes >= MAX_WAITING_BYTES) setPaused(true);
    wake();
  };
  execute(connection, sql, onColumns).then(
    () => onEnd(),
    (reason) => onEnd({ reason }),
  );

  try {
    while (!failure && (isRunning || framer.waitingBytes > 0)) {
      const rows = framer.take();
      if (rows) {
        yield { columns, bytes: rows.bytes, starts: rows.starts, largestRowBytes: rows.largestRowBytes };
      } else {
        setPaused(false);
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
    if (failure) throw failure.reason;
  } finally {
    if (isRunning) connection.destroy();
    else setPaused(false);
  }
}

function execute(
  connection: SourceConnection,
  sql: string,
  onColumns: (columns: readonly WireColumn[]) => void,
): Promise<void> {
  return connection.guard((resolve, reject) => {
    const execution = connection.driver.execute(sql) as unknown as Execution;
    if (typeof execution.buildParserFromFields !== 'function') throw new Error('mysql2 has moved its row parser');
    execution.buildParserFromFields = (fields) => {
      onColumns(fields.map(resultColumn));
      // The driver gets no row, so any class will do.
      return Object;
    };
    execution.on('error', reject).once('end', () => {
      // The server has a limit on prepared statements that all of its clients share.
      if (connection.isOpen) connection.driver.unprepare(sql);
      resolve();
    });
  });
}

function resultColumn(field: FieldPacket): WireColumn {
  return { type: Number(field.columnType), ...wireTraitsOf(field) };
}
