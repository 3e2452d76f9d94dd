import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowFramer, SPARE_BYTES } from '../../../lib/source/rows/row-framer.js';
import { seeded } from '../../support/seed.js';

const FULL = 0xffffff;
const EOF = Buffer.from([0xfe, 0, 0, 2, 0]);

function packetsOf(body: Buffer): Buffer[] {
  return Array.from({ length: Math.floor(body.length / FULL) + 1 }, (_, index) => {
    const part = body.subarray(index * FULL, (index + 1) * FULL);
    const header = Buffer.alloc(4);
    header.writeUIntLE(part.length, 0, 3);
    return Buffer.concat([header, part]);
  });
}

/** Feeds a prepared statement's OK, the columns' end, the rows and their end, in pieces of these sizes in turn. */
function frame(rows: readonly Buffer[], pieces: readonly number[], takesEvery = 1) {
  const others: { first: number; skipped: number }[] = [];
  const framer = new RowFramer((packet, skipped) => {
    others.push({ first: packet[4]!, skipped });
    framer.expectsRows = packet[4] === EOF[0];
  });
  const stream = Buffer.concat([Buffer.from([0, 1, 2]), EOF, ...rows, EOF].flatMap(packetsOf));
  const found: Buffer[] = [];
  let largest = 0;
  let held: ReturnType<RowFramer['take']>;
  // What was taken is read only after more has arrived, as by a consumer that waits for the disk.
  const take = () => {
    for (const start of held?.starts ?? []) {
      const end = start + rows[found.length]!.length;
      expect(held!.bytes.length).toBeGreaterThanOrEqual(end + SPARE_BYTES);
      found.push(Buffer.from(held!.bytes.subarray(start, end)));
    }
    held = framer.take();
    largest = Math.max(largest, held?.largestRowBytes ?? 0);
  };
  for (let at = 0, piece = 0; at < stream.length; piece++) {
    const size = pieces[piece % pieces.length]!;
    framer.add(stream.subarray(at, at + size));
    at += size;
    if (piece % takesEvery === 0) take();
  }
  take();
  take();
  return { found, others, largest };
}

test('finds the same rows wherever the stream is cut, and passes the other packets on', () => {
  const row = fc.uint8Array({ maxLength: 300, size: 'max' }).map((bytes) => Buffer.from([0, ...bytes]));
  const pieces = fc.array(fc.integer({ min: 1, max: 700 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(row), pieces, fc.integer({ min: 1, max: 4 }), (rows, sizes, takesEvery) => {
      expect(frame(rows, sizes, takesEvery)).toEqual({
        found: rows,
        others: [
          { first: 0, skipped: 0 },
          { first: 0xfe, skipped: 0 },
          { first: 0xfe, skipped: rows.length },
        ],
        largest: Math.max(0, ...rows.map(({ length }) => length)),
      });
    }),
    seeded(200),
  );
});

test.each([
  [FULL - 1, 1],
  [FULL, 2],
  [FULL + 1, 2],
  [2 * FULL + 5, 3],
])('joins a row of %i bytes from its %i packets', (length, packets) => {
  const rows = [Buffer.from([0, 7]), Buffer.alloc(length, '\0seven!'), Buffer.from([0, 9])];
  const { found, others, largest } = frame(rows, [999_983]);
  expect(found.map((row, index) => row.equals(rows[index]!))).toEqual([true, true, true]);
  expect([others.at(-1)!.skipped, largest]).toEqual([packets + 2, length]);
});

test('refuses a row past the limit before all of it has come', () => {
  const framer = new RowFramer(() => {}, 20 * 1024 ** 2);
  framer.expectsRows = true;
  const [first, second] = packetsOf(Buffer.alloc(30 * 1024 ** 2));
  framer.add(first!);
  expect(() => framer.add(second!.subarray(0, 10))).toThrow(
    /a row has more than 20(\.0)? MB, which is the limit; exclude/,
  );
});
