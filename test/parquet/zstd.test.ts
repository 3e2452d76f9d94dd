import { compressors } from 'hyparquet-compressors';
import { expect, test } from 'vitest';
import { addOnUnzstd, addOnZstd, wasmUnzstd, wasmZstd } from '../../lib/parquet/zstd.js';

// Whichever of them a machine prefers, the other must work too.
test.each([addOnZstd, wasmZstd])('%o packs only the bytes in view, for another reader to unpack', async (load) => {
  const compress = await load();
  const text = Buffer.from(Array.from({ length: 50_000 }, (_, n) => `row ${n * n}`).join());
  for (const bytes of [text.subarray(7, -7), text.subarray(7, 8), text.subarray(7, 7)]) {
    expect(bytes.equals(compressors.ZSTD!(compress(bytes), bytes.length))).toBe(true);
  }
  expect(compress(text).length).toBeLessThan(text.length / 2);
});

test.each([addOnUnzstd, wasmUnzstd])(
  '%o unpacks the bytes in view, and refuses a frame that is cut short',
  async (load) => {
    const decompress = await load();
    const text = Buffer.from(Array.from({ length: 50_000 }, (_, n) => `row ${n * n}`).join());
    const packed = Buffer.concat([Buffer.alloc(3), (await wasmZstd())(text)]).subarray(3);
    expect(text.equals(decompress(packed, text.length))).toBe(true);
    expect(() => decompress(packed.subarray(0, -9), text.length)).toThrow();
  },
);
