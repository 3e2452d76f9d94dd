import fc from 'fast-check';
import { expect, test } from 'vitest';
import { plainDecoded } from '../../lib/parquet/encodings.js';
import { seeded } from '../support/seed.js';

test('a long decimal keeps its value and sign at every stored length', () => {
  const stored = (bytes: number) => fc.array(fc.uint8Array({ minLength: bytes, maxLength: bytes }), { minLength: 1 });
  fc.assert(
    fc.property(fc.integer({ min: 4, max: 16 }).chain(stored), (values) => {
      const bytes = values[0]!.length;
      const decoded = Buffer.from(plainDecoded('decimal(38, 0)', Buffer.concat(values), values.length, bytes));
      const read = (at: number) => (decoded.readBigInt64LE(at * 16 + 8) << 64n) + decoded.readBigUInt64LE(at * 16);
      expect(values.map((_, at) => read(at))).toEqual(
        values.map((value) => BigInt.asIntN(bytes * 8, BigInt(`0x${Buffer.from(value).toString('hex')}`))),
      );
    }),
    seeded(300),
  );
});
