import { availableParallelism } from 'node:os';
import { ReaderThread } from './reader.js';

/** Of Parquet. A thread takes about as long to start as this takes to work through. */
const MIN_BYTES_PER_THREAD = 4 * 1024 ** 2;
/** Each holds a row group that it reads, and may hold one that it writes and the rows that it sorts. */
const MAX_THREADS = 4;

/**
 * Works through items that together read `bytes` of the lake, on this thread and on reader threads where that pays.
 * `work` gets no thread for this one. Results are in order. When it throws, all work has ended.
 */
export async function shareAmongThreads<Item, Result>(
  items: readonly Item[],
  bytes: number,
  signal: AbortSignal,
  work: (item: Item, thread: ReaderThread | undefined, signal: AbortSignal) => Promise<Result>,
): Promise<Result[]> {
  const count = Math.min(items.length, availableParallelism(), MAX_THREADS, Math.ceil(bytes / MIN_BYTES_PER_THREAD));
  const threads = Array.from({ length: Math.max(count - 1, 0) }, () => new ReaderThread());
  const failed = new AbortController();
  const stop = AbortSignal.any([signal, failed.signal]);
  const cancel = () => {
    for (const thread of threads) if (thread.isRunning) thread.call(0, { kind: 'cancel' }).catch(() => {});
  };
  stop.addEventListener('abort', cancel, { once: true });

  const results: Result[] = [];
  const queue = items.entries();
  const drain = async (thread?: ReaderThread) => {
    for (const [index, item] of queue) {
      stop.throwIfAborted();
      results[index] = await work(item, thread, stop);
    }
  };
  // This thread has nothing else to do, and its code is loaded already.
  await Promise.all([undefined, ...threads].map((thread) => drain(thread).catch((error) => failed.abort(error))));
  stop.removeEventListener('abort', cancel);
  await Promise.all(threads.map((thread) => thread.stop()));
  stop.throwIfAborted();
  return results;
}
