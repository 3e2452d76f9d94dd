// The entry of a worker thread: it hosts readers' connections and answers the main thread's calls.
import { parentPort } from 'node:worker_threads';
import { SourceUnavailable } from '../../model/errors.js';
import { warmUpZstd } from '../../parquet/zstd.js';
import { connect, type Login, type SourceConnection } from '../../source/connection.js';
import { grantedStore } from '../../store/routed.js';
import { copyChunk } from './chunk-copy.js';
import type { OnBlock } from './compare/note-rows.js';
import { packError, type ReaderCall, type Reply, type Request } from './messages.js';

const PROGRESS_INTERVAL_MS = 100;

interface HostedReader {
  readonly cancel: AbortController;
  connection?: SourceConnection;
}

// Whoever needs it will hear if it has failed.
warmUpZstd().catch(() => {});

const readers = new Map<number, HostedReader>();
const reply = (message: Reply, handedOver?: ArrayBuffer[]) => parentPort?.postMessage(message, handedOver);

parentPort?.on('message', (call: ReaderCall) => {
  answer(call).then(
    (value) => reply({ callId: call.callId, kind: 'done', value }),
    (error) => reply({ callId: call.callId, kind: 'failed', error: packError(error) }),
  );
});

async function answer({ callId, readerId, request }: ReaderCall): Promise<unknown> {
  const onBlock: OnBlock = (progress) =>
    reply({ callId, kind: 'progress', progress }, [progress.bytes.buffer as ArrayBuffer]);
  switch (request.kind) {
    case 'open':
      return open(readerId, request.source);
    case 'run':
      return connectionOf(readerId).run(...request.statements);
    case 'copy':
      return copyChunk(connectionOf(readerId), request.task, progressReporter(callId));
    case 'note-source':
      return (await import('./compare/note-rows.js')).noteSourceRows(connectionOf(readerId), request.task, onBlock);
    case 'note-lake':
    case 'digest':
    case 'rewrite':
      return workOnLake(request, onBlock, signalOf(readerId));
    case 'cancel':
      return readers.get(readerId)?.cancel.abort();
    case 'close':
      return readers.get(readerId)?.connection?.close();
  }
}

/** Its modules are loaded only now, so that a copy starts sooner. */
async function workOnLake(
  request: Extract<Request, { kind: 'note-lake' | 'digest' | 'rewrite' }>,
  onBlock: OnBlock,
  signal: AbortSignal,
): Promise<unknown> {
  const store = grantedStore(request.grants);
  switch (request.kind) {
    case 'note-lake':
      return (await import('./compare/note-rows.js')).noteLakeRows(store, request.task, onBlock, signal);
    case 'digest':
      return (await import('./compare/stored-digests.js')).storeDigests(store, request.task, signal);
    case 'rewrite':
      return (await import('../../lake/rewrite-files.js')).rewriteFiles(store, request.inputs, request.target, signal);
  }
}

async function open(readerId: number, source: Login): Promise<void> {
  const earlier = readers.get(readerId);
  if (earlier?.connection?.isOpen) {
    await earlier.connection.run('DO 0').catch(() => {});
    earlier.cancel.signal.throwIfAborted();
    if (earlier.connection.isOpen) return;
  }
  const reader: HostedReader = { cancel: new AbortController() };
  readers.set(readerId, reader);
  reader.connection = await connect(source, { signal: reader.cancel.signal });
}

function connectionOf(readerId: number): SourceConnection {
  const connection = readers.get(readerId)?.connection;
  if (!connection) throw new SourceUnavailable('lost the connection together with its thread');
  return connection;
}

/** A reader that only works on the lake's files need not have connected. */
function signalOf(readerId: number): AbortSignal {
  const reader = readers.get(readerId) ?? { cancel: new AbortController() };
  readers.set(readerId, reader);
  return reader.cancel.signal;
}

function progressReporter(callId: number): (rows: number) => void {
  let reportedAt = performance.now();
  return (rows) => {
    if (performance.now() - reportedAt < PROGRESS_INTERVAL_MS) return;
    reportedAt = performance.now();
    reply({ callId, kind: 'progress', progress: rows });
  };
}
