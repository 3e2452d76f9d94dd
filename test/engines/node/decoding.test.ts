import { describe, expect, test } from 'vitest';
import type { LakeType } from '../../../lib/model/lake-type.js';
import { createDatabase, SOURCES } from '../../support/database.js';
import { copyAll, copyOne, idRanges, planOf, stagedValues } from './harness.js';

/** A column's type, its lake type, a literal, and the value that must be read back. */
const FITTING: [string, LakeType, string, string][] = [
  ['tinyint', 'int', '-128', '-128'],
  ['smallint', 'int', '-32768', '-32768'],
  ['smallint unsigned', 'int', '65535', '65535'],
  ['mediumint', 'int', '-8388608', '-8388608'],
  ['mediumint unsigned', 'int', '16777215', '16777215'],
  ['int', 'long', '-2147483648', '-2147483648'],
  ['int unsigned', 'long', '4294967295', '4294967295'],
  ['int unsigned', 'int', '2147483647', '2147483647'],
  ['bigint unsigned', 'long', '9223372036854775807', '9223372036854775807'],
  ['bigint unsigned', 'decimal(20, 0)', '18446744073709551615', '18446744073709551615'],
  ['bigint', 'decimal(22, 2)', '-9223372036854775808', '-9223372036854775808.00'],
  ['bigint', 'string', '-9223372036854775808', '-9223372036854775808'],
  ['tinyint(1)', 'boolean', '1', 'true'],
  ['bit(1)', 'boolean', '0', 'false'],
  ['bit(63)', 'long', '0x7fffffffffffffff', '9223372036854775807'],
  ['bit(8)', 'string', '65', '65'],
  ['year', 'int', '2155', '2155'],
  ['decimal(9,2)', 'decimal(9, 2)', '-9999999.99', '-9999999.99'],
  ['decimal(6,2) zerofill', 'decimal(6, 2)', '1.5', '1.50'],
  ['decimal(18,3)', 'decimal(18, 3)', '-999999999999999.999', '-999999999999999.999'],
  ['decimal(18,3)', 'decimal(18, 3)', '-4294967.296', '-4294967.296'],
  ['decimal(19,0)', 'decimal(19, 0)', '-1', '-1'],
  ['decimal(38,30)', 'decimal(38, 30)', `-99999999.${'9'.repeat(30)}`, `-99999999.${'9'.repeat(30)}`],
  ['decimal(10,4)', 'decimal(5, 1)', '-1234.5', '-1234.5'],
  ['decimal(10,2)', 'int', '-7', '-7'],
  ['decimal(50,0)', 'decimal(38, 0)', '9'.repeat(38), '9'.repeat(38)],
  ['float', 'double', '0.1', '0.10000000149011612'],
  ['date', 'date', "'0001-01-01'", '0001-01-01'],
  ['date', 'string', "'2021-02-30'", '2021-02-30'],
  ['datetime(6)', 'timestamp', "'1000-01-01 00:00:00.000001'", '1000-01-01 00:00:00.000001'],
  ['datetime(6)', 'timestamptz', "'9999-12-31 23:59:59.999999'", '9999-12-31 23:59:59.999999Z'],
  ['datetime(3)', 'string', "'0000-00-00 00:00:00'", '0000-00-00 00:00:00.000'],
  ["enum('a', 'b') charset binary", 'string', "'b'", 'b'],
  ['varbinary(9)', 'string', '0xF09F9880', '😀'],
  ['text', 'string', "repeat('é', 200)", 'é'.repeat(200)],
  ['mediumblob', 'binary', 'repeat(0xFF, 70000)', 'ff'.repeat(70_000)],
];

/** A column's type, its lake type, a literal, and what the error says of it. */
const MISFITS: [string, LakeType, string, string][] = [
  ['tinyint(1)', 'boolean', '2', 'holds 2, which does not fit boolean'],
  ['tinyint(1)', 'boolean', '-1', 'holds -1, which does not fit boolean'],
  ['int unsigned', 'int', '2147483648', 'holds 2147483648, which does not fit int'],
  ['bigint unsigned', 'long', '9223372036854775808', 'holds 9223372036854775808, which does not fit long'],
  ['int', 'decimal(4, 2)', '-100', 'holds -100, which does not fit decimal(4, 2)'],
  ['decimal(10,2)', 'decimal(4, 2)', '100', 'holds 100.00, which does not fit decimal(4, 2)'],
  ['decimal(10,3)', 'decimal(10, 2)', '-0.005', 'holds -0.005, which does not fit decimal(10, 2)'],
  ['decimal(10,2)', 'long', '1.5', 'holds 1.50, which does not fit long'],
  ['varbinary(9)', 'string', '0x61C3', 'holds text that is not valid UTF-8'],
  ['blob', 'string', "concat(repeat('a', 999), 0xFF)", 'holds text that is not valid UTF-8'],
];

test('refuses half of a surrogate pair, which MariaDB stores as utf8mb4', async () => {
  const db = await createDatabase('mariadb');
  await db.run('create table t (name varchar(9) charset utf8mb4)', 'insert into t values (0xEDA080)');
  await expect(copyOne(db.settings, await planOf(db, 't'))).rejects.toThrow(
    'column "name" holds text that is not valid',
  );
});

test("refuses a character's first byte, though the next value's length could be taken for its second", async () => {
  const db = await createDatabase('mariadb');
  await db.run('create table t (id int primary key, v blob)', "insert into t values (1, 0xC3), (2, repeat('a', 0xA9))");
  await expect(copyOne(db.settings, await planOf(db, 't', { types: { v: 'string' } }))).rejects.toThrow(
    'column "v" holds text that is not valid UTF-8',
  );
});

describe.each(SOURCES)('decoding on %s', (server) => {
  test('gives each type and override its exact value, with NULLs around it', async () => {
    const db = await createDatabase(server);
    await db.run(
      `create table t (id int primary key, ${FITTING.map(([column], i) => `c${i} ${column}`)})`,
      'insert into t (id) values (1), (3)',
      `insert into t values (2, ${FITTING.map(([, , literal]) => literal)})`,
    );
    const types = Object.fromEntries(FITTING.map(([, type], i) => [`c${i}`, type]));
    const values = await stagedValues(await copyOne(db.settings, await planOf(db, 't', { types })));
    expect(FITTING.map(([column, type], i) => [column, type, values[`c${i}`]])).toEqual(
      FITTING.map(([column, type, , value]) => [column, type, [null, value, null]]),
    );
  });

  test('fails a table, and no other, on a value that its lake type cannot hold', async () => {
    const db = await createDatabase(server);
    const plans = [];
    for (const [i, [column, type, literal]] of MISFITS.entries()) {
      await db.run(`create table t${i} (price ${column})`, `insert into t${i} values (${literal})`);
      plans.push(await planOf(db, `t${i}`, { types: { price: type } }));
    }
    await db.run('create table good (n int)', 'insert into good values (1)');
    const outcomes = await copyAll(db.settings, [...plans, await planOf(db, 'good')]);
    const outcomeOf = (table: string) => outcomes.find(({ plan }) => plan.table === table);
    for (const [i, [, , , message]] of MISFITS.entries()) {
      expect(outcomeOf(`t${i}`)).toMatchObject({
        error: { name: 'MillraceError', message: expect.stringContaining(`column "price" ${message}`) },
      });
    }
    expect(outcomeOf('good')).toMatchObject({ copied: { chunks: [{ rows: 1 }] } });
  });

  test('counts every day of four centuries as the server does', async () => {
    const db = await createDatabase(server);
    await db.run('create table t (id int primary key, day date, at datetime(6))');
    await db.fill(
      't',
      146_100,
      "n, '1700-01-01' + interval n day, '0001-01-01' + interval n * 2150999999999 microsecond",
    );
    const values = await stagedValues(await copyOne(db.settings, await planOf(db, 't')));
    const rows = await db.rows('select day, cast(at as char) as at from t order by id');
    expect(rows.filter(({ day, at }, i) => values.day![i] !== day || values.at![i] !== at || !at)).toEqual([]);
    expect(values.id).toHaveLength(146_100);
  });

  test('counts zero and impossible dates, or fails on the first', async () => {
    const db = await createDatabase(server);
    const impossible = ['0000-00-00', '2021-00-07', '2021-07-00', '1900-02-29', '2021-04-31', '0000-01-01'];
    await db.run(
      'create table t (day date, at datetime)',
      `insert into t values ('2000-02-29', '2021-02-30 10:00:00'), (null, null), ${impossible.map((day) => `('${day}', null)`)}`,
    );
    const copied = await copyOne(db.settings, await planOf(db, 't'));
    expect(copied.chunks[0]!.invalidDates).toEqual({ day: 6, at: 1 });
    expect((await stagedValues(copied)).day).toEqual(['2000-02-29', ...Array(7).fill(null)]);

    const strict = await planOf(db, 't', { invalidDates: 'fail', wheres: ['at is not null'] });
    await expect(copyOne(db.settings, strict)).rejects.toThrow(
      'column "at" holds 2021-02-30 10:00:00, which is no date',
    );
  });

  test('sums the row hash exactly, and refuses a NULL one', async () => {
    const db = await createDatabase(server);
    await db.run('create table t (id int primary key)');
    await db.fill('t', 30_000, 'n');
    const rowHash = 'CAST(CONV(LEFT(SHA2(id, 256), 15), 16, 10) AS UNSIGNED)';
    const wheres = [...idRanges(30_000, 2), 'id < 0'];
    const copied = await copyOne(db.settings, await planOf(db, 't', { rowHash, wheres }));
    for (const [i, where] of wheres.entries()) {
      const [expected] = await db.rows(
        `select cast(coalesce(sum(${rowHash}), 0) as char) as total from t where ${where}`,
      );
      expect(copied.chunks[i]!.hashSum).toBe(expected!.total);
    }
    expect(copied.chunks[2]!.files).toEqual([]);
    expect(Object.keys(await stagedValues(copied))).toEqual(['id']);

    const withNull = await planOf(db, 't', { rowHash: 'CAST(NULLIF(id, 29999) AS UNSIGNED)' });
    await expect(copyOne(db.settings, withNull)).rejects.toThrow('the row hash is NULL for some row');
  });

  test.each([
    ['int', 'bigint', '64-bit integers'],
    ['int', 'int unsigned', '32-bit unsigned integers'],
    ['varchar(9)', 'int', '32-bit integers'],
    ['varbinary(9)', 'varchar(9)', 'text'],
    ['date', 'datetime', 'datetime'],
  ])('notices that %s became %s after planning', async (before, after, arrival) => {
    const db = await createDatabase(server);
    await db.run(`create table t (c ${before})`, "insert into t values ('20210101')");
    const plan = await planOf(db, 't');
    await db.run(`alter table t modify c ${after}`);
    await expect(copyOne(db.settings, plan)).rejects.toThrow(
      new RegExp(`column "c" was \\w+.* when the copy was planned, but now arrives as ${arrival}; it was altered`),
    );
  });
});
