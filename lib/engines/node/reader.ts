import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { CopiedChunk } from '../../model/copy.js';
import type { TablePlan } from '../../model/plan.js';
import type { Login } from '../../source/connection.js';
import type { Session } from '../../source/snapshot.js';
import type { OnBlock } from './compare/note-rows.js';
import {
  type ChunkTask,
  type NoteRequest,
  type ReaderCall,
  type Reply,
  type Request,
  unpackError,
} from './messages.js';

/** The main thread's handle on one connection that a worker thread hosts. */
export class Reader implements Session {
  constructor(
    private readonly id: number,
    private readonly source: Login,
    private readonly thread: ReaderThread,
    private readonly signal: AbortSignal,
  ) {}

  /** Connects, unless the last table's connection still answers. Nothing else ever reconnects. */
  async open(): Promise<void> {
    await this.call({ kind: 'open', source: this.source });
  }

  async run(...statements: readonly string[]): Promise<void> {
    await this.call({ kind: 'run', statements });
  }

  /** `onRows` is told how many rows have been read so far. */
  async copy(task: ChunkTask, onRows: (rows: number) => void): Promise<CopiedChunk> {
    return (await this.call({ kind: 'copy', task }, onRows)) as CopiedChunk;
  }

  async note(request: NoteRequest, onBlock: OnBlock): Promise<void> {
    await this.call(request, onBlock);
  }

  /** Drops the connection. A call that is under way fails once it has removed its files. */
  cancel(): void {
    if (this.thread.isRunning) this.thread.call(this.id, { kind: 'cancel' }).catch(() => {});
  }

  async close(): Promise<void> {
    if (this.thread.isRunning) await this.thread.call(this.id, { kind: 'close' });
  }

  private call(request: Request, onProgress?: OnProgress): Promise<unknown> {
    this.signal.throwIfAborted();
    return this.thread.call(this.id, request, onProgress);
  }
}

/** It takes the kind of `Progress` that its request gives. */
type OnProgress = (progress: never) => void;

interface Caller {
  resolve(value: unknown): void;
  reject(error: unknown): void;
  readonly onProgress?: OnProgress;
}

/** A worker thread. It starts on the first call, and again after a crash. */
export class ReaderThread {
  private worker: Worker | undefined;
  private readonly callers = new Map<number, Caller>();
  private lastCallId = 0;
  private crash: unknown;
  /** A cancelled reader stays so until it connects again, and work on the lake's files never connects. */
  private wasCancelled = false;

  get isRunning(): boolean {
    return this.worker !== undefined;
  }

  call(readerId: number, request: Request, onProgress?: OnProgress): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const callId = ++this.lastCallId;
      this.worker ??= this.start();
      this.wasCancelled ||= request.kind === 'cancel';
      this.worker.postMessage({ callId, readerId, request } satisfies ReaderCall);
      this.callers.set(callId, { resolve, reject, onProgress });
    });
  }

  async stop(): Promise<void> {
    const { worker } = this;
    if (worker && isKeptWarm && this.callers.size === 0 && !this.wasCancelled && !this.crash) {
      this.worker = undefined;
      addSpare(worker.off('message', this.receive).off('error', this.onError).off('exit', this.onExit));
    } else {
      await worker?.terminate();
    }
  }

  private start(): Worker {
    this.crash = undefined;
    this.wasCancelled = false;
    return takeThread().on('message', this.receive).on('error', this.onError).on('exit', this.onExit);
  }

  private readonly onError = (error: unknown): void => {
    this.crash = error;
  };

  private readonly onExit = (): void => {
    this.worker = undefined;
    const cause = this.crash ?? new Error('a reader thread stopped before it had answered');
    for (const caller of this.callers.values()) caller.reject(cause);
    this.callers.clear();
  };

  private readonly receive = (reply: Reply): void => {
    const caller = this.callers.get(reply.callId);
    if (reply.kind !== 'progress') this.callers.delete(reply.callId);
    if (reply.kind === 'progress') caller?.onProgress?.(reply.progress as never);
    else if (reply.kind === 'done') caller?.resolve(reply.value);
    else caller?.reject(unpackError(reply.error));
  };
}

/** A bundle of this module needs a bundle of that entry beside it. */
const WORKER_FILE = './reader-worker.js';

/** Each thread loads and optimizes its own code, which takes as long as copying about this much. */
const MIN_BYTES_PER_THREAD = 16 * 1024 ** 2;

const spares = new Set<Worker>();
let isKeptWarm = false;

/** Where there are fewer threads than connections, a thread hosts several. */
export function usefulThreads(plans: readonly Pick<TablePlan, 'estimatedBytes'>[], connections: number): number {
  const bytes = plans.reduce((sum, { estimatedBytes }) => sum + (estimatedBytes ?? Infinity), 0);
  return Math.min(connections, availableParallelism(), Math.floor(bytes / MIN_BYTES_PER_THREAD) + 1);
}

/**
 * Until the returned function is called, a thread that has done its work is left to the next, with its code loaded and
 * optimized. The `early` ones start now, since a thread takes about as long to load as a run takes to plan.
 */
export function keepThreadsWarm(early = 0): () => void {
  while (spares.size < Math.min(early, availableParallelism())) addSpare(newWorker());
  if (isKeptWarm) return () => {};
  isKeptWarm = true;
  return () => {
    isKeptWarm = false;
    for (const worker of spares) void worker.terminate();
    spares.clear();
  };
}

function addSpare(worker: Worker): void {
  worker.unref();
  spares.add(worker);
}

function takeThread(): Worker {
  const [worker = newWorker()] = spares;
  spares.delete(worker);
  worker.ref();
  return worker;
}

function newWorker(): Worker {
  // The options of a program that calls us are not meant for this thread, and some, like --input-type, would stop it.
  const worker = new Worker(new URL(WORKER_FILE, import.meta.url), { execArgv: [] });
  // A spare's replacement will fail in the same way, with someone to tell.
  return worker.on('error', () => spares.delete(worker));
}
