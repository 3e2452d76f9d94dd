// Parsing and compiling the command line takes longer than syncing a small change, and each reader thread does it again.
// Node keeps compiled code by itself only from version 22.8.

import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Script } from 'node:vm';
import { cacheFolder, entryName } from './cache.js';

/** By now most of what a run needs has been compiled, and V8 has not yet dropped what ran only at the start. */
const SAVE_AFTER_MS = 1000;
const CHECKSUM_BYTES = 32;

export interface CachedModule {
  readonly exports: unknown;
  readonly wasCached: boolean;
  /** Keeps what has been compiled so far, unless the cache has it. It never throws, and soon runs by itself. */
  save(): void;
}

/** Runs a CommonJS file. V8 compiles a function only when it is called, so each `use` has a cache of its own. */
export function loadWithCodeCache(file: string, use: string): CachedModule {
  const source = readFileSync(file);
  // It throws for an account with no home folder.
  const entry = () => join(cacheFolder(), 'code', entryName('v8', file, use, process.version, process.arch));
  const cachedData = readEntry(entry, source);
  const script = new Script(`(function (module, require, __filename) {${source}\n})`, { filename: file, cachedData });
  const wasCached = cachedData !== undefined && !script.cachedDataRejected;
  let isSaved = wasCached;
  const save = () => {
    if (!isSaved) writeEntry(entry, source, script);
    isSaved = true;
  };
  setTimeout(save, SAVE_AFTER_MS).unref();
  const module = { exports: {} };
  script.runInThisContext()(module, createRequire(file), file);
  return { exports: module.exports, wasCached, save };
}

/** V8 compares only the source's length, and would run damaged code, or that of an older build. */
function checksumOf(source: Buffer, code: Buffer): Buffer {
  return createHash('sha256').update(source).update(code).digest();
}

function readEntry(entry: () => string, source: Buffer): Buffer | undefined {
  try {
    const bytes = readFileSync(entry());
    const code = bytes.subarray(CHECKSUM_BYTES);
    return checksumOf(source, code).equals(bytes.subarray(0, CHECKSUM_BYTES)) ? code : undefined;
  } catch {
    return undefined;
  }
}

/** It is written in place: to a reader, a half-written entry is a damaged one. */
function writeEntry(entry: () => string, source: Buffer, script: Script): void {
  try {
    mkdirSync(dirname(entry()), { recursive: true, mode: 0o700 });
    // Asked first, so that a cache that cannot be written costs nothing more.
    writeFileSync(entry(), '');
    const code = script.createCachedData();
    writeFileSync(entry(), Buffer.concat([checksumOf(source, code), code]));
  } catch {
    // The next start is only slower.
  }
}
