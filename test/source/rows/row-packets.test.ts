import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../lib/source/connection.js';
import { readRowPackets } from '../../../lib/source/rows/row-packets.js';
import { createDatabase } from '../../support/database.js';

const LARGE_RESULT = "SELECT repeat('x', 100000) FROM seq_1_to_2000";

async function openReader(timeoutSeconds = 120) {
  const db = await createDatabase('mariadb');
  const connection = await connect({ ...db.settings, timeoutSeconds });
  onTestFinished(() => connection.destroy());
  return { db, connection };
}

test('yields raw rows, and leaves the driver in step with the server', async () => {
  const { connection } = await openReader();
  const warnings: unknown[] = [];
  connection.driver.on('warn', (warning) => warnings.push(warning));
  const kept = [];
  for await (const packets of readRowPackets(connection, "SELECT seq, NULL, 'ab' FROM seq_1_to_50000"))
    kept.push({ ...packets, bytes: Buffer.from(packets.bytes) });

  expect(kept[0]!.columns).toMatchObject([{ type: 8, unsigned: true }, { type: 6 }, { binary: false }]);
  const rows = kept.flatMap(({ bytes, starts }) => starts.map((start) => bytes.subarray(start, start + 13)));
  expect(rows[0]!.toString('hex')).toBe('0008' + '0100000000000000' + '026162');
  expect(rows).toHaveLength(50_000);
  expect(rows.every((row, i) => row.readInt32LE(2) === i + 1)).toBe(true);
  expect([await connection.rows('SELECT 1 AS one'), warnings]).toEqual([[{ one: '1' }], []]);
});

test('a slow consumer holds the server back, and that does not count as silence', async () => {
  const { db, connection } = await openReader(3);
  let rows = 0;
  for await (const { starts } of readRowPackets(connection, LARGE_RESULT)) {
    if (rows === 0) {
      await sleep(4000);
      expect(
        await db.rows(`select info as info from information_schema.processlist where id = ${connection.id}`),
      ).toEqual([{ info: LARGE_RESULT }]);
    }
    rows += starts.length;
  }
  expect(rows).toBe(2000);
  expect(await connection.rows('SELECT 1 AS one')).toEqual([{ one: '1' }]);
});

test('a consumer that throws takes the connection with it', async () => {
  const { connection } = await openReader();
  const consume = async () => {
    for await (const _ of readRowPackets(connection, LARGE_RESULT)) throw new Error('the sink is full');
  };
  await expect(consume()).rejects.toThrow('the sink is full');
  expect(connection.isOpen).toBe(false);
});

test('an error after some rows is not taken for the end of the result', async () => {
  const { connection } = await openReader();
  let rows = 0;
  const consume = async () => {
    const sql = 'SELECT if(seq < 500000, seq, 18446744073709551615 + seq) FROM seq_1_to_600000';
    for await (const { starts } of readRowPackets(connection, sql)) rows += starts.length;
  };
  await expect(consume()).rejects.toThrow('out of range');
  expect(rows).toBeGreaterThan(0);
  const [prepared, closed] = await Promise.all(
    ['prepare', 'close'].map(async (name) => (await connection.rows(`SHOW STATUS LIKE 'Com_stmt_${name}'`))[0]!.Value),
  );
  expect([prepared, closed]).toEqual(['1', '1']);
});
