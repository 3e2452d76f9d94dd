import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { loadZstd } from '../../../lib/parquet/zstd.js';
import { UnreadableLog } from '../../../lib/source/binlog/event-bytes.js';
import { comparePositions, GtidSet } from '../../../lib/source/binlog/position.js';
import { effectOf } from '../../../lib/source/binlog/statements.js';
import { startServer } from '../../../lib/toolchain/server.js';
import { createSharedDatabase } from '../../support/database.js';
import { kindOf, LOG_ARGS } from '../../support/log-servers.js';
import { seeded } from '../../support/seed.js';
import { decodeAll, event, gtid, insert, query, tableMap, uint, xid } from './events.js';

const BARE = { hasChecksum: false };

describe.each(['mysql-gtid', 'mariadb-log'] as const)('a log file of %s', (name) => {
  /** With checksums, and without. */
  const files: Buffer[][] = [];

  beforeAll(async () => {
    const compressing = name === 'mariadb-log' ? ['--log-bin-compress', '--log-bin-compress-min-len=60'] : [];
    const server = await startServer(kindOf(name), { args: [...LOG_ARGS[name], ...compressing] });
    try {
      const db = await createSharedDatabase(server);
      await db.run(
        `CREATE TABLE t (a VARCHAR(300), id INT PRIMARY KEY, b DECIMAL(20, 5), c JSON, d TIME(3), e BIT(11), f CHAR(100),
          g ENUM('x'), h SET('x'), i POINT, j MEDIUMBLOB, k DOUBLE, l TIMESTAMP(6) NULL, m YEAR)`,
      );
      for (const checksum of ['CRC32', 'NONE']) {
        await db.run(`SET GLOBAL binlog_checksum = ${checksum}`, 'FLUSH BINARY LOGS');
        const [status] = await db.rows('SHOW MASTER STATUS');
        await db.fill(
          't',
          2,
          `'é', n, 1.5, '{"a": "${'a'.repeat(60)}"}', '1:2:3', 5, 'f', 'x', 'x', POINT(1, 2), 'j', 1, NOW(), 2020`,
        );
        await db.run(
          "/*!80000 SET binlog_row_value_options = 'PARTIAL_JSON' */",
          "UPDATE t SET c = JSON_SET(c, '$.a', 'b') WHERE id = 1",
          'SET binlog_row_image = MINIMAL',
          'UPDATE t SET id = -3, a = NULL WHERE id = 2',
          'DELETE FROM t',
          'SET binlog_row_image = FULL',
          'TRUNCATE t',
          'FLUSH BINARY LOGS',
        );
        const [{ folder }] = (await db.rows('SELECT @@datadir AS folder')) as any;
        const bytes = readFileSync(join(folder, status!.File));
        const events: Buffer[] = [];
        for (let at = 4; at < bytes.length; at += events.at(-1)!.length) {
          events.push(bytes.subarray(at, at + bytes.readUInt32LE(at + 9)));
        }
        files.push(events);
      }
      await db.drop();
    } finally {
      await server.stop();
    }
  });

  test('gives the keys of full, minimal, partial and compressed rows', () => {
    for (const events of files) {
      const heard = decodeAll(events).map((entry) => entry.replace(/ at \d+/, ''));
      expect(heard.join()).toBe('1,2,commit,1,1,commit,2,-3,commit,-3,1,commit,TRUNCATE t,commit');
    }
  });

  const damage = fc.record({
    event: fc.nat(),
    changes: fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), { minLength: 1, maxLength: 3 }),
    cut: fc.oneof(fc.constant(0), fc.nat(30)),
  });
  const damaged = (events: Buffer[], { event: which, changes, cut }: any) => {
    // The first event says whether there are checksums, so nothing guards it in full.
    const at = 1 + (which % (events.length - 1));
    const bytes = Buffer.from(events[at]!.subarray(0, Math.max(1, events[at]!.length - cut)));
    for (const [place, bits] of changes) bytes[place % bytes.length]! ^= bits;
    if (cut > 0 && bytes.length >= 13) bytes.writeUInt32LE(bytes.length, 9);
    fc.pre(!bytes.equals(events[at]!));
    return events.with(at, bytes);
  };

  test('with checksums, any damage is an error before any wrong key', () => {
    const whole = decodeAll(files[0]!);
    fc.assert(
      fc.property(damage, (how) => {
        const [events, heard] = [damaged(files[0]!, how), [] as string[]];
        expect(() => decodeAll(events, { heard })).toThrow(UnreadableLog);
        expect(heard).toEqual(whole.slice(0, heard.length));
      }),
      seeded(3000),
    );
  });

  test('without checksums, damage causes neither a hang nor any other kind of error', () => {
    let refused = 0;
    fc.assert(
      fc.property(damage, (how) => {
        const events = damaged(files[1]!, how);
        try {
          decodeAll(events);
        } catch (error) {
          expect(error).toBeInstanceOf(UnreadableLog);
          refused++;
        }
      }),
      seeded(6000),
    );
    expect(refused).toBeGreaterThan(1000);
  });
});

test('reads a transaction that MySQL has compressed, and refuses a damaged one', async () => {
  const inner = Buffer.concat([query('BEGIN', BARE), tableMap(BARE), insert([5, 6], BARE), xid(BARE)]);
  const packed = Buffer.from((await loadZstd())(inner));
  const payload = (bytes: Buffer, size = inner.length, compression = 0) => [
    gtid({ next: 100 }),
    event(40, [[2, 1, compression, 3, 1, size, 1, 1, bytes.length, 0], bytes], { next: 300 }),
  ];
  expect(decodeAll(payload(packed))).toEqual(['5', '6', 'commit at 300']);
  expect(() => decodeAll(payload(packed.subarray(0, -5)))).toThrow(UnreadableLog);
  expect(() => decodeAll(payload(packed, 10))).toThrow('not as long as it says');
  expect(() => decodeAll(payload(packed, inner.length, 1))).toThrow('compression 1');
});

test('counts past 4 GB, and takes no position from events that have none', () => {
  const start = 2 ** 32 - 200;
  const transaction = (from: number, rowsEnd: number, end: number) => [
    gtid({ next: from + 65 }),
    query('BEGIN', { next: from + 110 }),
    tableMap(),
    insert([1], { next: rowsEnd }),
    xid({ next: end }),
  ];
  const events = [...transaction(start, start + 900, start + 931), ...transaction(start + 931, 0, start + 2000)];
  expect(decodeAll(events, { offset: start })).toEqual([
    '1',
    `commit at ${start + 931}`,
    '1',
    `commit at ${start + 2000}`,
  ]);
});

test('tells of an incident and of an unknown event, unless the server marks it as one to ignore', () => {
  expect(decodeAll([event(26, [uint(1, 3)]), event(99, []), event(98, [], { flags: 0x80 })])).toEqual([
    'the server has noted that changes are missing from its log',
    'the log has an event of type 99, which Millrace does not know',
  ]);
  expect(() => decodeAll([gtid(), insert([1])])).toThrow('lacks its table map');
});

test.each([
  ['TRUNCATE t', true],
  ['alter table `D`.`T` truncate partition p0', true],
  ['RENAME TABLE t TO _t_del, _t_gho TO t', true],
  ['ALTER TABLE other EXCHANGE PARTITION p WITH TABLE t', true],
  ['/*!40000 ALTER TABLE "t" DISABLE KEYS */', true],
  ['SET STATEMENT lock_wait_timeout = 1 FOR DROP TABLE IF EXISTS a, d . t', true],
  ['CREATE OR REPLACE TABLE t (id INT)', true],
  ['TRUNCATE TABLE .t', true],
  ['TRUNCATE `table`.t', false],
  ['TRUNCATE elsewhere.t', false],
  ['TRUNCATE t.other', false],
  ["ALTER TABLE tt ADD COLUMN t INT COMMENT 'drop t' /* t */ -- t", false],
  ['CREATE TABLE other (t INT, FOREIGN KEY (t) REFERENCES t (id))', false],
  ['CREATE TABLE _t_gho LIKE d.t', false],
  ['ANALYZE TABLE t', false],
  ['ALTER NEWFANGLED §§ \' "', false],
])('%s names d.t: %s', (sql, isNamed) => {
  const effect = effectOf({ database: 'd', sql });
  expect([effect.names({ database: 'd', table: 't' }), effect.mayReachAny]).toEqual([isNamed, false]);
});

test.each([
  ['UPDATE other SET a = 1', true],
  ['SELECT `d`.`f`()', true],
  ['/* app */ DELETE FROM heartbeat_archive', true],
  ['INSERT INTO mysql.rds_heartbeat2(id, value) values (1, 2) ON DUPLICATE KEY UPDATE value = 2', false],
  ['REPLACE INTO `percona`.`heartbeat` (ts) VALUES (1)', false],
  ['update low_priority heartbeat set ts = 1', false],
])('%s may reach any table: %s', (sql, mayReachAny) => {
  expect(effectOf({ database: 'd', sql }).mayReachAny).toBe(mayReachAny);
});

test.each(['TRUNCATE तालिका', 'TRUNCATE \ufffd\ufffd'])('%s may name a table beyond ASCII', (sql) => {
  expect(effectOf({ database: 'd', sql }).names({ database: 'd', table: 'तालिका' })).toBe(true);
});

test('orders files by their number, and compares sets of GTIDs', () => {
  expect(comparePositions({ file: 'a.b.999999', offset: 9 }, { file: 'a.b.1000000', offset: 4 })).toBeLessThan(0);
  const uuid = '3e11fa47-71ca-11e1-9e33-c80aa9429562';
  const set = GtidSet.parse(`${uuid.toUpperCase()}:1-3:5,\n${'0'.repeat(8)}${uuid.slice(8)}:1`)!;
  const filled = set.with([{ source: uuid.replaceAll('-', ''), number: 4 }]);
  expect(String(filled)).toBe(`${uuid}:1-5,00000000${uuid.slice(8)}:1`);
  expect([filled.contains(set), set.contains(filled)]).toEqual([true, false]);
  expect(GtidSet.parse(`${uuid}:1-3:tag:1`)).toBeUndefined();
});
