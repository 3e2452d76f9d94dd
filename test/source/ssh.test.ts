import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openRelay } from '../../lib/source/login/relay.js';
import { connectTo } from '../../lib/toolchain/server.js';
import { freePort } from '../../lib/toolchain/server-process.js';
import { startAgent, startBastion, type TestBastion } from '../support/bastion.js';
import { projectFor } from '../support/project.js';
import { createAuthority, startTlsServer, type TlsServer } from '../support/tls.js';

const authority = createAuthority();
let bastion: TestBastion;
let server: TlsServer;
let socket: string;

beforeAll(async () => {
  [bastion, server] = await Promise.all([startBastion(), startTlsServer('mariadb', authority, 'DNS:db.test')]);
  const admin = await connectTo(server.login, { ssl: { rejectUnauthorized: false } });
  socket = (await admin.query<any[]>("SELECT CONCAT(@@datadir, 'server.sock') AS path"))[0][0].path;
  await admin.end();
});
afterAll(() => Promise.all([bastion?.stop(), server?.stop()]));

const entry = () => `[127.0.0.1]:${bastion.port}`;

/** `known` is the text of ~/.ssh/known_hosts. */
function behindBastion(options: { ssh?: object; source?: object; known?: string; agent?: string } = {}) {
  const { ssh = { key: bastion.file('user') }, known = `${entry()} ${bastion.publicKey('host_ed25519')}\n` } = options;
  const source = { url: server.url('db.test'), ca: authority.certificate, ...options.source };
  const host = `jump@127.0.0.1:${bastion.port}`;
  const project = projectFor({ ...source, ssh: { host, ...ssh } }, { SSH_AUTH_SOCK: options.agent });
  mkdirSync(join(project.home, '.ssh'));
  writeFileSync(join(project.home, '.ssh/known_hosts'), known);
  return project;
}

test.each(['node', 'spark'])('%s copies through one login, to a name that only the bastion knows', async (engine) => {
  const before = bastion.logins();
  await behindBastion().expectCopied('--engine', engine, '--chunk-rows', '1');
  expect(bastion.logins() - before).toBe(1);
});

test('check, verify and Spark SQL go the same way', async () => {
  const project = behindBastion();
  await project.expectCopied();
  expect((await project.run('check')).stdout).toMatch(/logged in to db.test:\d+ via 127.0.0.1/);
  expect(await project.run('verify')).toMatchObject({ code: 0 });
  const live = await project.run('query', '--engine', 'spark', 'SELECT sum(id) * 111 AS n FROM source.shop.t');
  expect(live.stdout, live.stderr).toContain('666');
  expect(await project.refusal('--engine', 'spark', '--master', 'yarn')).toMatch(/cluster cannot reach .* SSH/);
});

test('a flow reads and writes through it', async () => {
  const project = behindBastion();
  const flow = {
    sources: [{ type: 'mysql', table_name: 't' }],
    targets: [{ type: 'mysql', table_name: 't', target_table_name: 'copied', savemode: 'overwrite' }],
  };
  writeFileSync(join(project.home, 'flow.yaml'), JSON.stringify(flow));
  const { code, stderr } = await project.run('flow', 'run', '-f', 'flow.yaml');
  expect(code, stderr).toBe(0);
  const admin = await connectTo(server.login, { ssl: { rejectUnauthorized: false } });
  onTestFinished(() => admin.end());
  expect((await admin.query('SELECT id FROM shop.copied ORDER BY id'))[0]).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
  await admin.query('DROP TABLE shop.copied');
});

test('a bastion that goes away in the middle of a copy fails the table', async () => {
  const own = await startBastion();
  onTestFinished(own.stop);
  const ssh = { host: `jump@127.0.0.1:${own.port}`, key: own.file('user') };
  const project = behindBastion({ ssh, known: `* ${own.publicKey('host_ed25519')}` });
  const query = 'SELECT seq AS id, SHA2(seq, 512) AS v FROM seq_1_to_100000000';
  const refusal = project.refusal('--query', query, '--name', 'endless');
  const files = () => readdirSync(project.home, { recursive: true, encoding: 'utf8' });
  await expect.poll(() => files().some((name) => name.includes('.parquet'))).toBe(true);
  await own.stop();
  expect(await refusal).toMatch(/lost the connection to db.test/);
  expect(files().filter((name) => name.endsWith('.metadata.json'))).toEqual([]);
});

test("TLS still checks the database's name", async () => {
  const project = behindBastion({ source: { url: server.url('127.0.0.1') } });
  expect(await project.refusal()).toMatch(/a name that is in the certificate/);
});

test("the bastion's own socket is reached", () =>
  behindBastion({ source: { url: `${server.url('localhost')}?socket=${socket}`, ca: undefined } }).expectCopied());

test('the key may be in the agent, in ~/.ssh, or have a passphrase', async () => {
  await behindBastion({ ssh: {}, agent: await startAgent(bastion.file('user')) }).expectCopied();
  const project = behindBastion({ ssh: {}, agent: await startAgent(bastion.file('stranger')) });
  expect(await project.refusal()).toMatch(/it refuses the agent's keys/);
  copyFileSync(bastion.file('user'), join(project.home, '.ssh/id_ed25519'));
  await project.expectCopied();
  const key = bastion.file('locked');
  await behindBastion({ ssh: { key, passphrase: 'open sesame' } }).expectCopied();
  expect(await behindBastion({ ssh: { key } }).refusal()).toMatch(/set source.ssh.passphrase/);
});

test('known_hosts may be hashed, have patterns, or hold only one of the host keys', async () => {
  const salt = Buffer.alloc(20, 7);
  const hashed = `|1|${salt.toString('base64')}|${createHmac('sha1', salt).update(entry()).digest('base64')}`;
  for (const hosts of [hashed, 'other,[127.0.0.?]:*']) {
    const known = `# mine\r\n\r\n${hosts} ${bastion.publicKey('host_rsa')} a comment\r\n`;
    expect(await behindBastion({ known }).run('check')).toMatchObject({ code: 0 });
  }
});

test('an unknown, changed or revoked host key is refused before any login, with the fix', async () => {
  const [before, own] = [bastion.logins(), bastion.publicKey('host_ed25519')];
  const cases: [string, RegExp][] = [
    ['', /host key SHA256:\S+ is not in .*known_hosts.*ssh-keyscan -p \d+ 127.0.0.1 >> /],
    [`127.0.0.1 ${own}\n*,!${entry()} ${own}`, /is not in /],
    [`${entry()} ${bastion.publicKey('stranger')}`, /is not the one in .*ssh-keygen -R "\[127.0.0.1\]:\d+"/],
    [`${entry()} ${own}\n@revoked * ${own}`, /is revoked/],
  ];
  for (const [known, cause] of cases) expect(await behindBastion({ known }).refusal()).toMatch(cause);
  expect(bastion.logins()).toBe(before);
});

test('a source that the bastion cannot or may not reach is named', async () => {
  const to = (address: string) => behindBastion({ source: { url: `mysql://u@${address}/shop` } }).refusal();
  expect(await to(`db.test:${await freePort()}`)).toMatch(/the bastion cannot reach it/);
  expect(await to(`localhost:${server.login.port}`)).toMatch(/AllowTcpForwarding/);
});

test('the local port leads nowhere without its token', async () => {
  const login = { ...server.login, database: 'shop', socket, tls: { kind: 'off' }, timeoutSeconds: 60 } as const;
  const relay = await openRelay(login);
  onTestFinished(relay.close);
  const dial = (token: string) => {
    const client = connect(relay.address.port, '127.0.0.1');
    client.write(token);
    return client;
  };
  expect(await buffer(dial('0'.repeat(32)))).toHaveLength(0);
  expect(String(await once(dial(relay.address.token), 'data'))).toContain('MariaDB');
});
