import type { ServerPin } from '../model/settings.js';
import { connect, type Login, type SourceConnection } from './connection.js';

/** After this long unused, a firewall or a restart may have dropped the session without our hearing of it. */
const TRUSTED_IDLE_MS = 5000;

/**
 * A run's one connection that reads no chunks: it plans, locks and checks. It is opened on demand, and reopened on the
 * same server.
 */
export class Control {
  private connection: SourceConnection | undefined;
  private lastUsedAt = 0;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private source: Login,
    private readonly signal?: AbortSignal,
  ) {}

  /** The run's server, once it has connected. */
  get pin(): ServerPin | undefined {
    return this.source.pin;
  }

  /** `work` has the session to itself until it ends, so it must not call `use` again. */
  use<T>(work: (connection: SourceConnection) => Promise<T>): Promise<T> {
    const result = this.queue.then(async () => {
      const connection = await this.open();
      try {
        return await work(connection);
      } finally {
        this.lastUsedAt = performance.now();
      }
    });
    this.queue = result.catch(() => {});
    return result;
  }

  /** Another such connection, to the same server. */
  sibling(): Control {
    return new Control(this.source, this.signal);
  }

  async close(): Promise<void> {
    await this.connection?.close();
  }

  private async open(): Promise<SourceConnection> {
    if (this.connection?.isOpen && performance.now() - this.lastUsedAt > TRUSTED_IDLE_MS) {
      await this.connection.run('DO 0').catch(() => {});
    }
    if (!this.connection?.isOpen) this.connection = await connect(this.source, { signal: this.signal });
    this.source = { ...this.source, pin: this.pin ?? this.connection.pin };
    return this.connection;
  }
}
