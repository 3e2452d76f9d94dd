// Runs Athena's SQL on Trino. Only what Trino has no syntax for is done here: UNLOAD's files.

import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { parse } from 'lossless-json';
import { s3Store } from '../../../lib/store/s3.js';
import type { RunSql } from '../athena.js';
import type { Outcome } from '../athena-engine.js';
import type { Aws } from '../aws.js';
import { CATALOG } from './server.js';

const UNLOAD = /^UNLOAD \((.*)\) TO '([^']*)' WITH \(format = '(\w+)', compression = '\w+'\)$/s;

export function athenaOnTrino(aws: Aws, url: string): RunSql {
  return async (sql, database = 'default') => {
    const run = (statement: string) => query(url, statement, database);
    const [, select, folder = '', format] = UNLOAD.exec(sql) ?? [];
    if (!select) return run(sql);

    const { contents, rows, bytesScanned } = await (format === 'JSON' ? asJson : asParquet)(run, select, aws);
    const files = contents.map(() => `${folder}${randomUUID()}${format === 'JSON' ? '.gz' : ''}`);
    for (const [index, file] of files.entries()) await s3Store(aws.s3).write(file, contents[index]!);
    return { columns: [{ Name: 'rows', Type: 'bigint' }], rows: [], bytesScanned, unloaded: { files, rows } };
  };
}

async function asJson(run: RunSql, select: string) {
  const { columns, rows, bytesScanned } = await run(select);
  const records = rows.map((row) => Object.fromEntries(columns.map(({ Name }, i) => [Name, row[i] ?? undefined])));
  const text = records.map((record) => `${JSON.stringify(record)}\n`).join('');
  return { contents: [gzipSync(text)], rows: rows.length, bytesScanned };
}

/** The files of a table that is made from the rows, so that Trino's own writer makes them. */
async function asParquet(run: RunSql, select: string, aws: Aws) {
  const name = `unload_${randomUUID().replaceAll('-', '')}`;
  await run(`CREATE SCHEMA ${name} WITH (location = 's3://${await aws.createBucket()}/unload')`);
  const { rows, bytesScanned } = await run(`CREATE TABLE ${name}.t AS ${select}`);
  const { rows: files } = await run(`SELECT DISTINCT "$path" FROM ${name}.t`);
  const contents = await Promise.all(files.map(async ([file]) => (await s3Store(aws.s3).read(file!))!));
  return { contents, rows: Number(rows[0]![0]), bytesScanned };
}

/** By Trino's client protocol: each reply names the next. */
async function query(url: string, sql: string, database: string): Promise<Outcome> {
  const headers = {
    'X-Trino-User': 'test',
    'X-Trino-Catalog': CATALOG,
    'X-Trino-Schema': database,
    'X-Trino-Time-Zone': 'UTC',
    // Without it, times are rounded to milliseconds.
    'X-Trino-Client-Capabilities': 'PARAMETRIC_DATETIME',
  };
  const replies: any[] = [];
  let response = await fetch(`${url}/v1/statement`, { method: 'POST', headers, body: sql });
  for (;;) {
    if (!response.ok) throw new Error(`Trino answered ${response.status}: ${await response.text()}`);
    // Numbers stay as Java wrote them, which is how Athena prints them.
    const reply: any = parse(await response.text(), null, (digits) => digits);
    // Trino takes statements a little before it has found its own node.
    if (reply.error?.errorName === 'NO_NODES_AVAILABLE') return sleep(200).then(() => query(url, sql, database));
    if (reply.error) throw new Error(`${reply.error.errorName}: ${reply.error.message}`);
    replies.push(reply);
    if (!reply.nextUri) break;
    response = await fetch(reply.nextUri, { headers });
  }
  const columns: { name: string; type: string }[] = replies.find((reply) => reply.columns)?.columns ?? [];
  const rows: unknown[][] = replies.flatMap((reply) => reply.data ?? []);
  return {
    columns: columns.map(({ name, type }) => ({ Name: name, Type: type })),
    rows: rows.map((row) => row.map((value, index) => asAthenaPrints(value, columns[index]!.type))),
    bytesScanned: Number(replies.at(-1).stats.physicalInputBytes),
    isDdl: /^CREATE/.test(sql),
  };
}

function asAthenaPrints(value: unknown, type: string): string | null {
  if (value === null) return null;
  if (type !== 'varbinary') return typeof value === 'object' ? JSON.stringify(value) : String(value);
  return [...Buffer.from(String(value), 'base64')].map((byte) => byte.toString(16).padStart(2, '0')).join(' ');
}
