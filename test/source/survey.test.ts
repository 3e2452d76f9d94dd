import { describe, expect, onTestFinished, test } from 'vitest';
import type { SourceTable } from '../../lib/model/source-table.js';
import { connect } from '../../lib/source/connection.js';
import { describeTable } from '../../lib/source/describe.js';
import { surveyTables } from '../../lib/source/survey.js';
import { createDatabase, SERVERS } from '../support/database.js';

const TABLES = {
  kinds: `(id bigint unsigned auto_increment primary key, flag tinyint(1), price decimal(10,2) zerofill, ratio float(7,3),
    bits bit(9), born year, seen timestamp(3) null on update current_timestamp(3), day date not null, span time(6),
    kind enum('a,b', 'it''s'), tags set('x', 'y'), body json, raw varbinary(9), place point,
    name varchar(9) charset latin1 collate latin1_bin, note mediumtext, twice int as (flag * 2) virtual)`,
  indexed: `(a int, b varchar(40), c int, d text, primary key (c, a), key down (a desc), key part (b(3), c),
    unique key whole (b), fulltext key words (d))`,
  hashed: '(a int, key (a) using hash) engine = memory',
  "it's `odd`": '(`a b` int) engine = myisam',
  Twin: '(upper_case int)',
  twin: '(lower_case int)',
};

function byIndexName(table: SourceTable): SourceTable {
  return { ...table, indexes: table.indexes.toSorted((a, b) => a.name.localeCompare(b.name)) };
}

async function open(settings: Parameters<typeof connect>[0]) {
  const connection = await connect(settings);
  onTestFinished(() => connection.close());
  return connection;
}

describe.each(SERVERS)('a survey on %s', (server) => {
  test('describes each table as asking about it alone does, and leaves views to that', async () => {
    const db = await createDatabase(server);
    await db.run(
      ...Object.entries(TABLES).map(([name, rest]) => `create table \`${name.replaceAll('`', '``')}\` ${rest}`),
      `alter table indexed alter index whole ${server === 'mysql' ? 'invisible' : 'ignored'}`,
      'create view seen as select id from kinds',
    );
    const connection = await open(db.settings);
    const survey = await surveyTables(connection, [...Object.keys(TABLES), 'seen', 'missing']);

    for (const name of Object.keys(TABLES)) {
      const alone = await describeTable(connection, name);
      expect(byIndexName(survey.get(name)!.table!)).toEqual({ ...byIndexName(alone), isWhollyGranted: true });
    }
    const [first, ...others] = survey.get('indexed')!.table!.indexes.map(({ name }) => name);
    expect([first, others.sort()]).toEqual(['PRIMARY', ['down', 'part']]);
    expect(['seen', 'missing'].map((name) => survey.get(name))).toEqual([undefined, undefined]);
  });

  test.each(['select (a)', 'select'])('describes nothing for an account with only %s on a table', async (privilege) => {
    const db = await createDatabase(server);
    const { user, password } = await db.createUser({ grants: 'lock tables' });
    await db.run('create table t (a int, secret int)', `grant ${privilege} on t to ${user}`);
    const connection = await open({ ...db.settings, user, password });
    expect((await surveyTables(connection, ['t'])).get('t')).toEqual({ bytes: expect.any(Number) });
  });
});
