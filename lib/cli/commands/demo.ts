import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { codeOf, MillraceError, UsageError } from '../../model/errors.js';
import { packageFile } from '../../toolchain/package-files.js';
import { shellWord } from '../../toolchain/program.js';
import { removeAtExit } from '../../toolchain/scratch.js';
import { interruptSignal } from '../interrupt.js';
import { wholeNumber } from '../options.js';
import { note } from '../output/print.js';

const MILLRACE = packageFile('dist/bin/millrace.js');
const MAX_ROWS = 100_000_000;

interface DemoFlags {
  readonly rows: number;
  readonly lake: string;
}

export function demoCommand(): Command {
  return new Command('demo')
    .description('start a throw-away MySQL, copy it into a lake, query that, and follow its changes')
    .option('--rows <count>', 'rows of API log', parseRows, 1_000_000)
    .option('--lake <directory>', 'where to leave the lake', 'demo-lake')
    .action(runDemo);
}

async function runDemo({ rows, lake }: DemoFlags): Promise<void> {
  const keepLake = await createLake(lake);
  const { startDemoSource, changeDemoRows, CHANGES_QUERY, CUSTOMER_QUERY, DEMO_DATABASE, DEMO_QUERY, LOG_LAYOUT } =
    await import('../../demo/database.js');
  // Until the sync starts, Ctrl-C ends the process at once, and the server goes with it.
  const server = await startDemoSource(rows, note);
  try {
    const { user, password, host, port } = server.login;
    const source = `mysql://${user}@${host}:${port}/${DEMO_DATABASE}`;
    const sync = (...args: string[]) =>
      showAndRun(['sync', ...args, '--source', source], lake, { MILLRACE_PASSWORD: password });
    const syncShop = () => sync('customers', 'orders', 'products', '--mode', 'cdc');
    await syncShop();
    await sync('api_log', ...LOG_LAYOUT);
    for (const query of [DEMO_QUERY, CUSTOMER_QUERY, CHANGES_QUERY]) await showAndRun(['query', query], lake);
    note('\nNow rows change. The next sync learns which from the binary log, and fetches only those.');
    await changeDemoRows(server, note);
    await syncShop();
  } finally {
    await server.stop();
  }
  await showAndRun(['query', CHANGES_QUERY], lake);
  keepLake();
  const next = commandLine(['query', 'select * from demo.orders limit 5'], lake);
  note(`\nThe server is gone, and the lake is yours to explore:\n  ${next}`);
}

/** A folder that the demo made goes again, unless the returned function is called. One that was there always stays. */
async function createLake(lake: string): Promise<() => void> {
  if (lake === '' || lake.includes('://')) throw new UsageError('--lake: the demo needs the path of a local directory');
  const created = await mkdir(resolve(lake), { recursive: true }).catch((error: unknown) => {
    throw new UsageError(`--lake: cannot make the directory ${lake} (${codeOf(error)}); name another`);
  });
  return created === undefined ? () => {} : removeAtExit(resolve(lake));
}

/** The demo runs the real commands, so what it shows is what typing them gives. */
async function showAndRun(args: readonly string[], lake: string, env: NodeJS.ProcessEnv = {}): Promise<void> {
  const signal = interruptSignal();
  signal.throwIfAborted();
  note(`\n$ ${commandLine(args, lake)}`);
  const child = spawn(process.execPath, [MILLRACE, ...args, '--lake', resolve(lake)], {
    // Away from the user's own millrace.yaml.
    cwd: lake,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'inherit', 'inherit'],
    // Out of the terminal's reach, so that it hears of one Ctrl-C once, from us, and has time to tidy the lake.
    detached: true,
  });
  signal.addEventListener('abort', () => child.kill('SIGINT'));
  const kill = (): boolean => child.kill('SIGKILL');
  process.prependOnceListener('exit', kill);
  const [code] = await once(child, 'exit').finally(() => process.off('exit', kill));
  signal.throwIfAborted();
  if (code !== 0) throw new MillraceError(`the demo stopped, because its ${args[0]} failed`);
}

function commandLine(args: readonly string[], lake: string): string {
  // Under `npm run` or `npx`, the user's own shell may have no `millrace` on its path.
  const program = process.env.npm_lifecycle_event ? 'npx millrace' : 'millrace';
  return [program, ...[...args, '--lake', lake].map(shellWord)].join(' ');
}

function parseRows(text: string): number {
  const rows = wholeNumber(text);
  if (rows < 1 || rows > MAX_ROWS) throw new InvalidArgumentError(`It must be from 1 to ${MAX_ROWS}.`);
  return rows;
}
