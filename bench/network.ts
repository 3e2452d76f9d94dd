// A source that is not on loopback: behind a slow link, or behind TLS.

import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { ServerLogin } from '../lib/toolchain/server.js';
import { type Contender, MILLRACE, millraceSync } from './contenders.js';
import { apiLog, smallTables } from './datasets.js';
import type { Scenario } from './race.js';
import { runFirstSync } from './trial.js';

const ROUND_TRIP_MS = 20;

const links = new Map<string, Promise<ServerLogin>>();

/** The login of a proxy that holds each answer back. It lasts as long as this process. */
function behindLink(login: ServerLogin, delayMs: number): Promise<ServerLogin> {
  const key = `${login.port} ${login.password} ${delayMs}`;
  const link = links.get(key) ?? startLink(login, delayMs);
  links.set(key, link);
  return link;
}

async function startLink(login: ServerLogin, delayMs: number): Promise<ServerLogin> {
  const later = (pass: () => void) => (delayMs > 0 ? setTimeout(pass, delayMs) : pass());
  const listener = createServer({ noDelay: true }, (client: Socket) => {
    const server = connect({ host: login.host, port: login.port, noDelay: true });
    client.on('error', () => server.destroy()).pipe(server);
    server.on('data', (bytes) => later(() => client.write(bytes)));
    server.on('error', () => {}).on('close', () => later(() => client.end()));
  });
  await once(listener.listen(0, login.host).unref(), 'listening');
  return { ...login, port: (listener.address() as AddressInfo).port };
}

/** An idle run over 100 small tables. Both contenders go through a proxy, so that they differ only in its delay. */
function distant(mode: string, ...args: string[]): Scenario {
  const over = (name: string, title: string, delayMs: number): Contender => ({
    name,
    title,
    invocation: async (job) =>
      millraceSync({ ...job, login: await behindLink(job.login, delayMs) }, '--mode', mode, ...args),
  });
  return {
    name: `latency_${mode}`,
    dataset: (scale) => smallTables(scale / 5),
    contenders: [
      over('millrace-distant', `Millrace ${mode}, ${ROUND_TRIP_MS} ms away`, ROUND_TRIP_MS),
      over(MILLRACE.name, `Millrace ${mode}`, 0),
    ],
    prepare: async (job, contender) => runFirstSync(await contender.invocation(job), job),
  };
}

const OVER_TLS: Contender = {
  name: 'millrace-tls',
  title: 'Millrace over TLS',
  invocation: async (job) => millraceSync(job, '--engine', 'node', '--tls', 'required'),
};

export const NETWORK_SCENARIOS: readonly Scenario[] = [
  distant('mirror'),
  distant('append', '--cursor', 'id'),
  // The server makes a certificate for itself.
  { name: 'tls', dataset: (scale) => ({ ...apiLog(scale), serverArgs: ['--ssl'] }), contenders: [OVER_TLS, MILLRACE] },
];
