import zlib from 'node:zlib';

/** On columns of data, higher levels take twice as long and save next to nothing. */
const LEVEL = 1;
const LEVEL_PARAMETER = 100;

export type Compress = (bytes: Uint8Array) => Uint8Array;
/** Unpacks bytes that should come to `size`. */
export type Decompress = (bytes: Uint8Array, size: number) => Uint8Array;

type NodeZstd = (bytes: Uint8Array, options: { params: Record<number, number>; chunkSize: number }) => Uint8Array;
type NodeUnzstd = (bytes: Uint8Array, options: { chunkSize: number; maxOutputLength: number }) => Uint8Array;

let compressor: Promise<Compress> | undefined;

/** Node has zstd since 22.15. Before that a prebuilt add-on stands in, or where there is none, WebAssembly. */
export function loadZstd(): Promise<Compress> {
  compressor ??= Promise.resolve(nodeZstd() ?? addOnZstd().catch(wasmZstd));
  return compressor;
}

function nodeZstd(): Compress | undefined {
  const native = (zlib as { zstdCompressSync?: NodeZstd }).zstdCompressSync;
  const options = { params: { [LEVEL_PARAMETER]: LEVEL }, chunkSize: 64 * 1024 };
  // The result is a slice of a larger buffer, which a copy does not keep alive.
  return native && ((bytes) => Buffer.from(native(bytes, options)));
}

export async function addOnZstd(): Promise<Compress> {
  const { Encoder } = await import('@toondepauw/node-zstd');
  const encoder = new Encoder(LEVEL);
  return (bytes) => encoder.encodeSync(bufferOf(bytes));
}

function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** It takes half as long again as native code, but runs on any CPU. */
export async function wasmZstd(): Promise<Compress> {
  const wasm = await loadWasm();
  return (bytes) => wasm.compress(bytes, LEVEL);
}

/** From the same three, in the same order. */
export async function loadUnzstd(): Promise<Decompress> {
  const native = (zlib as { zstdDecompressSync?: NodeUnzstd }).zstdDecompressSync;
  // One byte to spare, so that the end is seen without a second buffer.
  if (native) return (bytes, size) => native(bytes, { chunkSize: Math.max(size + 1, 64), maxOutputLength: size + 1 });
  return addOnUnzstd().catch(wasmUnzstd);
}

export async function addOnUnzstd(): Promise<Decompress> {
  const { Decoder } = await import('@toondepauw/node-zstd');
  const decoder = new Decoder();
  return (bytes) => decoder.decodeSync(bufferOf(bytes));
}

export async function wasmUnzstd(): Promise<Decompress> {
  const wasm = await loadWasm();
  return (bytes, size) => wasm.decompress(bytes, size);
}

let wasmModule: ReturnType<typeof startWasm> | undefined;

function loadWasm(): ReturnType<typeof startWasm> {
  wasmModule ??= startWasm();
  return wasmModule;
}

async function startWasm() {
  const { default: wasm } = await import('@foxglove/wasm-zstd');
  await wasm.isLoaded;
  // The first time that a WebAssembly memory grows, V8 discards every optimized function that uses a typed array. This
  // makes it happen before there are many.
  wasm.compress(new Uint8Array(1024 ** 2), LEVEL);
  return wasm;
}
