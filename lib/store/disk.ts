import { randomUUID } from 'node:crypto';
import { type FileHandle, mkdir, open, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, MillraceError, messageOf } from '../model/errors.js';

const NOT_A_FOLDER = 'a part of that path is a file, not a folder; choose another place';
const NO_PERMISSION = "permission denied; change the folder's permissions or choose another place";
const CAUSES: Readonly<Record<string, string>> = {
  ENOSPC: 'the disk is full; free some space and run again',
  EDQUOT: 'the disk quota is used up; free some space and run again',
  EFBIG: 'the file is larger than the system allows; raise the file size limit and run again',
  EACCES: NO_PERMISSION,
  EPERM: NO_PERMISSION,
  EROFS: 'the file system is read-only; choose another place',
  ENOTDIR: NOT_A_FOLDER,
  EEXIST: NOT_A_FOLDER,
  EISDIR: 'it is a folder, not a file',
  ENOENT: 'it does not exist',
  ENAMETOOLONG: 'the path is too long; choose a shorter one',
  EMFILE: 'too many files are open; raise the limit with ulimit -n',
};

/** Another table's run can prune an empty parent just after it was made. */
const MKDIR_ATTEMPTS = 3;

type Verb = 'read' | 'write' | 'remove';

export function diskError(verb: Verb, path: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  const cause = CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
  return new MillraceError(`cannot ${verb} ${path}: ${cause}`, { cause: error });
}

/** Runs file system calls, and turns their failure into one line that names the path. */
export async function onDisk<T>(verb: Verb, path: string, action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    throw diskError(verb, path, error);
  }
}

export async function unlessMissing<T>(action: Promise<T>): Promise<T | undefined> {
  try {
    return await action;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** A file's name is durable only once its folder is. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } catch (error) {
    // Some network and virtual file systems cannot sync a folder at all.
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error;
  } finally {
    await folder.close();
  }
}

/** Level by level: Node's recursive mkdir loops for ever on a file system that answers ENOENT below a folder. */
export async function makeFolder(path: string): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await mkdir(path);
      return await syncFolder(dirname(path));
    } catch (error) {
      // If it is a file, the write that follows says so.
      if (codeOf(error) === 'EEXIST') return;
      if (codeOf(error) !== 'ENOENT' || attempt === MKDIR_ATTEMPTS) throw error;
    }
    await makeFolder(dirname(path));
  }
}

/** Makes the file's folder if that is missing. */
export async function openToWrite(path: string, flags: 'w' | 'wx'): Promise<FileHandle> {
  const file = await unlessMissing(open(path, flags));
  if (file) return file;
  await makeFolder(dirname(path));
  return open(path, flags);
}

/** Writes a durable file beside `path`, under a hidden name that no reader looks for, and returns that name. */
export async function writeBeside(path: string, bytes: Uint8Array): Promise<string> {
  const temporary = join(dirname(path), `.${randomUUID()}.tmp`);
  const file = await openToWrite(temporary, 'wx');
  try {
    await file.writeFile(bytes);
    await file.sync();
    await file.close();
    return temporary;
  } catch (error) {
    await file.close().catch(() => {});
    await discard(temporary);
    throw error;
  }
}

/** Whether `writeBeside` made the file. */
export function isTemporary(path: string): boolean {
  return /\/\.[0-9a-f-]{36}\.tmp$/.test(path);
}

/** For tidying up after a failure, which a second failure must not hide. */
export async function discard(path: string): Promise<void> {
  await unlink(path).catch(() => {});
}
