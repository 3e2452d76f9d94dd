import zlib from 'node:zlib';

/** On columns of data, higher levels take twice as long and save next to nothing. */
const LEVEL = 1;
const LEVEL_PARAMETER = 100;

export type Compress = (bytes: Uint8Array) => Uint8Array;

type NodeZstd = (bytes: Uint8Array, options: { params: Record<number, number>; chunkSize: number }) => Uint8Array;
type NodeUnzstd = (bytes: Uint8Array, options: { chunkSize: number; maxOutputLength: number }) => Uint8Array;

/**
 * Node has zstd since 22.15. Before that a WebAssembly build stands in, which needs no compiler on any CPU. The add-ons
 * that come prebuilt share one context between threads, or keep every input once a thread has ended.
 */
export async function loadZstd(): Promise<Compress> {
  const native = (zlib as { zstdCompressSync?: NodeZstd }).zstdCompressSync;
  // The result is a slice of a larger buffer, which a copy does not keep alive.
  if (native)
    return (bytes) => Buffer.from(native(bytes, { params: { [LEVEL_PARAMETER]: LEVEL }, chunkSize: 64 * 1024 }));
  const wasm = await loadWasm();
  return (bytes) => wasm.compress(bytes, LEVEL);
}

/** Unpacks bytes that should come to `size`. */
export async function loadUnzstd(): Promise<(bytes: Uint8Array, size: number) => Uint8Array> {
  const native = (zlib as { zstdDecompressSync?: NodeUnzstd }).zstdDecompressSync;
  // One byte to spare, so that the end is seen without a second buffer.
  if (native) return (bytes, size) => native(bytes, { chunkSize: Math.max(size + 1, 64), maxOutputLength: size + 1 });
  const wasm = await loadWasm();
  return (bytes, size) => wasm.decompress(bytes, size);
}

async function loadWasm() {
  const { default: wasm } = await import('@foxglove/wasm-zstd');
  await wasm.isLoaded;
  return wasm;
}

/**
 * The first time that a WebAssembly memory grows, V8 discards every optimized function that uses a typed array. This
 * makes it happen before there are any.
 */
export async function warmUpZstd(): Promise<void> {
  (await loadZstd())(new Uint8Array(1024 ** 2));
}
