import { randomUUID } from 'node:crypto';
import type { SourceSettings } from '../model/settings.js';
import { connect, type SourceConnection } from './connection.js';
import { killAfterAbort, tagged } from './kill.js';
import type { Throttle } from './throttle.js';

export interface Readers {
  readonly source: SourceSettings;
  /** It is the first of the readers, so that a small table opens no connection. */
  readonly control: SourceConnection;
  readonly signal: AbortSignal;
  readonly throttle: Throttle;
  /** Other tables are using the source's other connections, so `control` must do all of the reading. */
  readonly isSharing?: boolean;
}

/** `tag` marks a statement, so that it can be ended on the server if the work is broken off. */
type Work<Item, Result> = (connection: SourceConnection, item: Item, tag: (sql: string) => string) => Promise<Result>;

/** Works through the items on up to `source.connections` sessions, which share no snapshot. Results are in order. */
export async function inParallel<Item, Result>(
  { source, control, signal, throttle, isSharing }: Readers,
  items: readonly Item[],
  work: Work<Item, Result>,
): Promise<Result[]> {
  const tag = randomUUID();
  const stop = new AbortController();
  const results: Result[] = [];
  const queue = items.entries();
  const drain = async (connection: SourceConnection) => {
    for (const [index, item] of queue) {
      await throttle.waitForCalm((ask) => ask(connection));
      stop.signal.throwIfAborted();
      results[index] = await work(connection, item, (sql) => tagged(tag, sql));
    }
  };
  const help = async () => {
    // A server that admits fewer sessions only makes it slower.
    const connection = await connect(source, { signal: AbortSignal.any([signal, stop.signal]) }).catch(() => undefined);
    if (connection) await drain(connection).finally(() => connection.close());
  };
  const helpers = Array.from({ length: Math.min(isSharing ? 1 : source.connections, items.length) - 1 }, help);
  await Promise.all([drain(control), ...helpers].map((reader) => reader.catch((error) => stop.abort(error))));
  if (!stop.signal.aborted) return results;
  await killAfterAbort(source, tag);
  throw stop.signal.reason;
}
