#!/usr/bin/env node
import type * as Main from '../lib/cli/main.js';
import { loadWithCodeCache } from '../lib/toolchain/code-cache.js';
import { packageFile } from '../lib/toolchain/package-files.js';

const args = process.argv.slice(2);
const cli = loadWithCodeCache(packageFile('dist/bundle/cli/main.cjs'), args[0] ?? '');

process.exitCode = await (cli.exports as typeof Main).main(args);
// Help, or a mistake, runs too little of a command to be worth keeping.
if (process.exitCode === 0 && !args.some((arg) => arg === '--help' || arg === '-h')) cli.save();
