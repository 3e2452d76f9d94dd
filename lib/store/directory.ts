import { open, readdir, readFile, rename, rmdir, stat, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, MillraceError } from '../model/errors.js';
import { discard, onDisk, openToWrite, syncFolder, unlessMissing, writeBeside } from './disk.js';
import { locationOf, pathOf } from './location.js';
import type { FileSink, Store, StoredFile } from './store.js';

export const directoryStore: Store = {
  async read(location) {
    const path = pathOf(location);
    return onDisk('read', path, () => unlessMissing(readFile(path)));
  },

  async readRange(location, start, end) {
    const path = pathOf(location);
    return onDisk('read', path, () => readRange(path, start, end));
  },

  async size(location) {
    const path = pathOf(location);
    return (await onDisk('read', path, () => stat(path))).size;
  },

  async write(location, bytes) {
    const path = pathOf(location);
    await onDisk('write', path, () => replaceFile(path, bytes));
  },

  async writeNew(location, bytes) {
    const path = pathOf(location);
    return onDisk('write', path, () => addFile(path, bytes));
  },

  async create(location) {
    const path = pathOf(location);
    return onDisk('write', path, () => createFile(path));
  },

  list: (folder) => listFiles(pathOf(folder)),

  async remove(locations) {
    for (const path of locations.map(pathOf)) await onDisk('remove', path, () => unlessMissing(unlink(path)));
  },

  async prune(folder, top = folder) {
    await removeEmptyFolders(pathOf(folder));
    for (let path = dirname(pathOf(folder)); `${path}/`.startsWith(`${pathOf(top)}/`); path = dirname(path)) {
      await rmdir(path).catch(() => {});
    }
  },
};

async function readRange(path: string, start: number, end: number): Promise<Buffer> {
  const file = await open(path, 'r');
  try {
    const bytes = Buffer.alloc(end - start);
    for (let filled = 0; filled < bytes.length; ) {
      const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, start + filled);
      if (bytesRead === 0) throw new MillraceError(`cannot read ${path}: it ends before byte ${end}`);
      filled += bytesRead;
    }
    return bytes;
  } finally {
    await file.close();
  }
}

async function replaceFile(path: string, bytes: Uint8Array): Promise<void> {
  const temporary = await writeBeside(path, bytes);
  try {
    await rename(temporary, path);
  } catch (error) {
    await discard(temporary);
    throw error;
  }
  await syncFolder(dirname(path));
}

/** Exports use this, and may go to a file system with no hard links. So the file can be seen while it is empty. */
async function addFile(path: string, bytes: Uint8Array): Promise<boolean> {
  try {
    await (await openToWrite(path, 'wx')).close();
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
  await replaceFile(path, bytes).catch(async (error: unknown) => {
    await discard(path);
    throw error;
  });
  return true;
}

async function removeEmptyFolders(path: string): Promise<void> {
  for (const entry of await readdir(path, { withFileTypes: true }).catch(() => [])) {
    if (entry.isDirectory()) await removeEmptyFolders(join(path, entry.name));
  }
  await rmdir(path).catch(() => {});
}

async function createFile(path: string): Promise<FileSink> {
  const file = await openToWrite(path, 'w');
  return {
    // Unlike write, writeFile carries on after a short write, which is how a disk begins to be full.
    write: (bytes) => onDisk('write', path, () => file.writeFile(bytes)),
    finish: () =>
      onDisk('write', path, async () => {
        await file.sync();
        await file.close();
        await syncFolder(dirname(path));
      }),
    async abandon() {
      await file.close().catch(() => {});
      await discard(path);
    },
  };
}

async function* listFiles(folder: string): AsyncIterable<StoredFile> {
  const entries = await onDisk('read', folder, () => unlessMissing(readdir(folder, { withFileTypes: true })));
  for (const entry of entries ?? []) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) {
      yield* listFiles(path);
      continue;
    }
    const found = await onDisk('read', path, () => unlessMissing(stat(path)));
    if (found?.isFile()) yield { location: locationOf(path), bytes: found.size, modifiedAt: found.mtime };
  }
}
