import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { type Connection, createConnection, type SslOptions } from 'mysql2';
import { checksCertificate } from '../../model/settings.js';
import type { Login } from '../connection.js';
import { reusedBuffer } from '../rows/intake.js';
import { certifiedName, tokenRequest, trustedAuthorities } from '../tls.js';
import { ed25519Plugin } from './ed25519.js';
import { CONNECT_TIMEOUT_SECONDS } from './refusals.js';
import { openRelay } from './relay.js';

/** A socket to the source, and the driver that has begun to log in over it. `ip` stands in for the host's name. */
export async function startDriver(
  source: Login,
  ip: string | undefined,
  signal: AbortSignal | undefined,
): Promise<{ driver: Connection; socket: Socket }> {
  const { port, user, database, tls } = source;
  const ssl = await sslOptions(source);
  const password = source.iam
    ? await (await import('../../aws/rds-token.js')).rdsToken(tokenRequest(source))
    : source.password;
  signal?.throwIfAborted();
  const socket = await dial(source, ip, signal);
  const host = certifiedName(source);
  // mysql2 names no server to TLS when the host is an IP address. Node then checks the certificate against this
  // field, or else against "localhost".
  Object.assign(socket, { _host: host });
  const driver = createConnection({
    host,
    port,
    user,
    password,
    database,
    ssl,
    stream: socket,
    // Over a unix socket the server expects the password as it would over TLS.
    socketPath: source.socket,
    charset: 'UTF8MB4_GENERAL_CI',
    connectTimeout: Math.min(CONNECT_TIMEOUT_SECONDS, source.timeoutSeconds) * 1000,
    connectAttributes: { program_name: 'millrace' },
    // IGNORE_SPACE would change the session's sql_mode, and no server needs to ask us for a file.
    flags: ['-IGNORE_SPACE', '-LOCAL_FILES'],
    maxPreparedStatements: 4,
    // caching_sha2_password needs the server's key where there is no TLS, which is on loopback or by the user's choice.
    allowPublicKeyRetrieval: true,
    enableCleartextPlugin: checksCertificate(tls),
    authPlugins: { client_ed25519: ed25519Plugin(password) },
  });
  return { driver, socket };
}

async function sslOptions({ tls, clientKey }: Login): Promise<SslOptions | undefined> {
  if (tls.kind === 'off') return undefined;
  return {
    ...(checksCertificate(tls) && { ca: await trustedAuthorities(tls) }),
    ...(clientKey && { cert: tls.clientCert, key: clientKey }),
    rejectUnauthorized: checksCertificate(tls),
    verifyIdentity: tls.kind === 'verify',
  };
}

async function dial(source: Login, ip: string | undefined, signal: AbortSignal | undefined): Promise<Socket> {
  // Outside a run, a session has a tunnel of its own.
  const own = source.ssh && !source.relay ? await openRelay(source, signal) : undefined;
  const relay = source.relay ?? own?.address;
  if (relay) {
    const socket = openSocket({ host: '127.0.0.1', port: relay.port, noDelay: true });
    socket.write(relay.token);
    return socket.once('close', () => own?.close());
  }
  if (source.socket) return openSocket({ path: source.socket });
  const { host, port } = source;
  return openSocket({ host: ip ?? host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 });
}

function openSocket(options: NetConnectOpts): Socket {
  const socket: Socket = connect({ ...options, onread: reusedBuffer(() => socket) });
  return socket;
}
