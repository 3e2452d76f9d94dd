import type { Socket } from 'node:net';
import type { Connection, FieldPacket } from 'mysql2';
import type { ServerPin, SourceAddress, SourceSecrets } from '../model/settings.js';
import { CAPABILITY_PROBE, type Capabilities, capabilitiesFor, MYSQL } from './capabilities.js';
import { ERRNO, errnoOf, explainStatementError, StatementFailed, silenceError } from './errors.js';
import { findPinned, readIdentity } from './identity.js';
import { liftLimits } from './limits.js';
import { startDriver } from './login/driver.js';
import { explainConnectError, needsTlsError } from './login/refusals.js';
import { Intake } from './rows/intake.js';
import { copySession, DRIVER_SESSION, tsoSession } from './session.js';

/** In the capabilities of a server's greeting. */
const OFFERS_TLS = 0x800;

/** Every value as the server prints it, so that none passes through a JavaScript number or date. */
export type Row = Readonly<Record<string, string | null>>;

export type Login = SourceAddress & SourceSecrets;

export interface ConnectOptions {
  /** Aborting destroys the connection, and whatever waits on it throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** @default `copySession`, which is read-only */
  readonly session?: readonly string[];
}

export function connect(source: Login, options: ConnectOptions = {}): Promise<SourceConnection> {
  const open = (ip?: string) => openSession(source, options, ip);
  return source.pin ? findPinned(source, source.pin, open) : open();
}

async function openSession(source: Login, options: ConnectOptions, ip?: string): Promise<SourceConnection> {
  const { signal, session = copySession(source) } = options;
  const { driver, socket } = await startDriver(source, ip, signal);
  const connection = new SourceConnection(source, driver, socket, signal);
  try {
    await connection.logIn();
    await connection.run(liftLimits(source), DRIVER_SESSION, ...session);
    await connection.learnServer();
    await connection.run(...tsoSession(source));
    return connection;
  } catch (error) {
    connection.destroy();
    throw (await isDeniedForWantOfTls(source, connection, error, signal)) ? needsTlsError(source) : error;
  }
}

/** An account with REQUIRE SSL gets the answer of a wrong password, and only a login with TLS tells them apart. */
async function isDeniedForWantOfTls(source: Login, denied: SourceConnection, error: unknown, signal?: AbortSignal) {
  const offersTls = (Reflect.get(denied.driver, 'serverCapabilityFlags') & OFFERS_TLS) !== 0;
  if (source.tls.kind !== 'off' || !offersTls || errnoOf((error as Error)?.cause) !== ERRNO.loginDenied) return false;
  const probe = await openSession({ ...source, tls: { kind: 'required' } }, { signal }).catch(() => undefined);
  await probe?.close();
  return probe !== undefined;
}

/** One session on the source, running one statement at a time. No wait on it is without a limit. */
export class SourceConnection {
  capabilities: Capabilities = MYSQL;
  /** The server that it is on. Absent where there are timestamps, at which all servers have the same rows. */
  pin: ServerPin | undefined;
  readonly intake: Intake;
  private failure: { readonly reason: unknown } | undefined;
  private isLoggedIn = false;
  private readonly waiting = new Set<(reason: unknown) => void>();
  private readonly onAbort = () => this.destroy(this.signal?.reason);

  constructor(
    readonly source: SourceAddress,
    /** For what `rows` cannot do. Use it inside `guard`. */
    readonly driver: Connection,
    private readonly socket: Socket,
    private readonly signal?: AbortSignal,
  ) {
    this.intake = new Intake(driver);
    driver.on('error', (error) => this.destroy(this.explain(error)));
    socket.on('timeout', () => this.destroy(silenceError(source)));
    signal?.addEventListener('abort', this.onAbort, { once: true });
  }

  get isOpen(): boolean {
    return this.failure === undefined;
  }

  /** The session's id on the server. */
  get id(): number {
    return this.driver.threadId;
  }

  async logIn(): Promise<void> {
    await this.guard<void>((resolve, reject) => this.driver.connect((error) => (error ? reject(error) : resolve())));
    this.isLoggedIn = true;
  }

  async learnServer(): Promise<void> {
    this.capabilities = capabilitiesFor((await this.rows(CAPABILITY_PROBE))[0]);
    if (this.capabilities.timestamps) return;
    const ip = this.source.ssh ? undefined : this.socket.remoteAddress;
    this.pin = { identity: await readIdentity(this), ...(ip && ip !== this.source.host && { ip }) };
  }

  async run(...statements: readonly string[]): Promise<void> {
    for (const sql of statements) await this.forEachRow(sql, () => {});
  }

  async rows(sql: string): Promise<Row[]> {
    const rows: Row[] = [];
    await this.forEachRow(sql, (row) => rows.push(row));
    return rows;
  }

  /** Holds no row in memory. Resolves to the result's columns. */
  forEachRow(sql: string, onRow: (row: Row) => void): Promise<FieldPacket[]> {
    return this.guard((resolve, reject) => {
      let columns: FieldPacket[] | undefined;
      this.driver
        .query({ sql, typeCast: (field) => field.string('utf8') })
        .on('fields', (fields: FieldPacket[] | undefined) => {
          columns = fields;
        })
        .on('result', (row) => {
          try {
            if (columns) onRow(row as Row);
          } catch (error) {
            this.destroy(error);
          }
        })
        .on('error', reject)
        .on('end', () => resolve(columns ?? []));
    });
  }

  /**
   * Runs one exchange with the server. It fails, with one of our errors, if the connection breaks or the server
   * stays silent for too long, neither of which the driver tells a streaming command.
   */
  guard<T>(start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void): Promise<T> {
    if (this.failure) return Promise.reject(this.failure.reason);
    const { promise, resolve, reject } = withResolvers<T>();
    this.waiting.add(reject);
    this.expectData(true);
    const fail = (error: unknown) => {
      const explained = this.explain(error);
      if (explained instanceof StatementFailed) reject(explained);
      else this.destroy(explained);
    };
    try {
      start(resolve, fail);
    } catch (error) {
      this.destroy(error);
    }
    return promise.finally(() => {
      this.waiting.delete(reject);
      if (this.waiting.size === 0) this.expectData(false);
    });
  }

  /** Starts or stops the clock on the server's silence. A reader stops it while it has paused the socket. */
  expectData(isExpected: boolean): void {
    this.socket.setTimeout(isExpected ? this.source.timeoutSeconds * 1000 : 0);
  }

  /** Says goodbye if it can, so that the server logs no aborted connection. It never throws. */
  async close(): Promise<void> {
    if (this.isOpen && this.waiting.size === 0) {
      const patience = setTimeout(() => this.destroy(), 2000);
      // The server counts the session against its limits until it has closed its own end.
      await this.guard<void>((resolve) => {
        this.socket.once('close', () => resolve());
        this.driver.end();
      }).catch(() => {});
      clearTimeout(patience);
    }
    this.destroy();
  }

  /** Drops the connection at once. Whatever waits on it throws `reason`. */
  destroy(reason: unknown = this.explain(new Error('it was closed'))): void {
    if (this.failure) return;
    this.failure = { reason };
    this.signal?.removeEventListener('abort', this.onAbort);
    // The driver's own destroy only half-closes, and the server would go on sending.
    this.driver.destroy();
    this.socket.destroy();
    for (const reject of this.waiting) reject(reason);
  }

  private explain(error: unknown): Error {
    return (this.isLoggedIn ? explainStatementError : explainConnectError)(error, this.source);
  }
}

/** `Promise.withResolvers` needs Node 22. */
function withResolvers<T>(): { promise: Promise<T>; resolve: (value: T) => void; reject: (reason: unknown) => void } {
  let resolve!: (value: T) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<T>((...settlers) => {
    [resolve, reject] = settlers;
  });
  return { promise, resolve, reject };
}
