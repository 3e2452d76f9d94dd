import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runProgram } from '../../lib/toolchain/program.js';
import { temporaryFolder } from '../support/folders.js';

const LOADER = new URL('../../dist/lib/toolchain/code-cache.js', import.meta.url);

/** Each start is a process of its own, since V8 also remembers what it has compiled. */
async function start(file: string, cache: string) {
  const program = `const { loadWithCodeCache } = await import(${JSON.stringify(LOADER)});
    const { exports, wasCached, save } = loadWithCodeCache(process.argv[1], 'test');
    console.log(JSON.stringify({ answer: exports(), wasCached }));
    save();`;
  const { stdout, stderr } = await runProgram(process.execPath, ['--input-type=module', '-e', program, file], {
    env: { MILLRACE_CACHE: cache },
  });
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

function moduleThatAnswers(answer: number, file = join(temporaryFolder(), 'main.cjs')): string {
  writeFileSync(file, `module.exports = () => ${answer};`);
  return file;
}

test('a second start takes the code from the cache, but not after a new build of the same length', async () => {
  const [file, cache] = [moduleThatAnswers(1), temporaryFolder()];
  expect(await start(file, cache)).toEqual({ answer: 1, wasCached: false });
  expect(await start(file, cache)).toEqual({ answer: 1, wasCached: true });
  moduleThatAnswers(2, file);
  expect(await start(file, cache)).toEqual({ answer: 2, wasCached: false });
  expect(await start(file, cache)).toEqual({ answer: 2, wasCached: true });
  expect(readdirSync(join(cache, 'code'))).toHaveLength(1);
});

test('a damaged entry is not run, and is replaced', async () => {
  const [file, cache] = [moduleThatAnswers(1), temporaryFolder()];
  await start(file, cache);
  const entry = join(cache, 'code', readdirSync(join(cache, 'code'))[0]!);
  const bytes = readFileSync(entry);
  bytes[bytes.length - 20]! ^= 1;
  writeFileSync(entry, bytes);
  expect(await start(file, cache)).toEqual({ answer: 1, wasCached: false });
  expect(await start(file, cache)).toEqual({ answer: 1, wasCached: true });
});

test('a cache that cannot be written is no error', async () => {
  const file = moduleThatAnswers(1);
  expect(await start(file, join(file, 'below-a-file'))).toEqual({ answer: 1, wasCached: false });
});

test('an account with no home folder runs without a cache', async () => {
  const program = `const os = await import('node:os');
    os.default.homedir = () => { throw new Error('uv_os_homedir returned ENOENT'); };
    (await import('node:module')).syncBuiltinESMExports();
    const { exports, save } = (await import(${JSON.stringify(LOADER)})).loadWithCodeCache(process.argv[1], 'test');
    save();
    console.log(exports());`;
  const args = ['--input-type=module', '-e', program, moduleThatAnswers(1)];
  const env = { MILLRACE_CACHE: '', XDG_CACHE_HOME: '' };
  expect(await runProgram(process.execPath, args, { env })).toMatchObject({ code: 0, stdout: '1\n' });
});
