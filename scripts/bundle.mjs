// Writes dist/bundle: the command line, and what the stacks deploy, which is the Lambda handlers and the Spark jobs.
// So synthesis needs no bundler and no Docker, and the npm package carries the result.
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { sparkFile, sparkJobFiles } from '../dist/lib/toolchain/spark-files.js';

const LAMBDAS = 'dist/bundle/lambdas';
const SPARK = 'dist/bundle/spark';
/** It finds its .wasm file beside its own code. */
const ZSTD = '@foxglove/wasm-zstd';

rmSync('dist/bundle', { recursive: true, force: true });

const SHARED = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  mainFields: ['module', 'main'],
  logLevel: 'warning',
};

// Loading some hundreds of modules one by one takes longer than copying a small table. The format is CommonJS, since
// only that can start from V8's code cache. Packages that few commands load stay outside.
const { outputFiles } = await build({
  ...SHARED,
  format: 'cjs',
  write: false,
  minifyWhitespace: true,
  lineLimit: 200,
  entryPoints: { main: 'lib/cli/main.ts', reader: 'lib/engines/node/reader-worker.ts' },
  outdir: 'dist/bundle/cli',
  outExtension: { '.js': '.cjs' },
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: "'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;" },
  external: [ZSTD, '@aws-sdk/*', '@duckdb/*', 'aws-ssl-profiles', 'mvn-artifact-url', 'ssh2', 'tar'],
});
mkdirSync('dist/bundle/cli', { recursive: true });
for (const { path, text } of outputFiles) writeFileSync(path, inAscii(text));
await build({
  ...SHARED,
  format: 'esm',
  entryPoints: { 'bin/millrace': 'bin/millrace.ts', 'bundle/cli/reader-worker': 'bin/reader-worker.ts' },
  outdir: 'dist',
});

const handlers = readdirSync('lambdas').map((file) => file.replace(/\.ts$/, ''));
await build({
  ...SHARED,
  format: 'esm',
  // Every file stays in one folder, since some find others by name.
  splitting: true,
  // Bundled CommonJS packages load Node's own modules with it.
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
  entryPoints: {
    ...Object.fromEntries(handlers.map((name) => [name, `dist/lambdas/${name}.js`])),
    'reader-worker': 'dist/lib/engines/node/reader-worker.js',
  },
  outdir: LAMBDAS,
  // No function reaches a bastion.
  external: [ZSTD, 'ssh2'],
});
cpSync(`node_modules/${ZSTD}`, `${LAMBDAS}/node_modules/${ZSTD}`, { recursive: true });
writeFileSync(`${LAMBDAS}/package.json`, '{ "type": "module" }\n');

mkdirSync(SPARK);
for (const script of readdirSync(sparkFile('')).filter((name) => name.endsWith('.py'))) {
  for (const [name, content] of Object.entries(await sparkJobFiles(script))) writeFileSync(`${SPARK}/${name}`, content);
}

/**
 * esbuild leaves characters beyond ASCII in regular expressions, and a single one doubles the memory that the source
 * takes in each thread.
 * @param {string} code
 */
function inAscii(code) {
  return code.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
