import { compressors } from 'hyparquet-compressors';
import { expect, test } from 'vitest';
import { loadUnzstd, loadZstd } from '../../lib/parquet/zstd.js';

const text = Buffer.from(Array.from({ length: 50_000 }, (_, n) => `row ${n * n}`).join());

test('only the bytes in view are packed, for another reader to unpack', async () => {
  const compress = await loadZstd();
  for (const bytes of [text.subarray(7, -7), text.subarray(7, 8), text.subarray(7, 7)]) {
    expect(bytes.equals(compressors.ZSTD!(compress(bytes), bytes.length))).toBe(true);
  }
  expect(compress(text).length).toBeLessThan(text.length / 2);
});

test('the bytes in view are unpacked, and a frame that is cut short is refused', async () => {
  const decompress = await loadUnzstd();
  const packed = Buffer.concat([Buffer.alloc(3), (await loadZstd())(text)]).subarray(3);
  expect(text.equals(decompress(packed, text.length))).toBe(true);
  expect(() => decompress(packed.subarray(0, -9), text.length)).toThrow();
});
