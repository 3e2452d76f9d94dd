import { beforeAll, expect, test } from 'vitest';
import { executionKey } from '../../lib/cloud/run-file.js';
import { openLake } from '../../lib/lake/lake.js';
import { usePipeline } from '../cloud/harness/pipeline.js';
import { allowed, arnOf, HARM, LAKE_QUERY, LIVE_QUERY, serveWorkGroup } from '../cloud/harness/serving.js';
import type { Execution } from '../cloud/harness/state-machines.js';
import { fieldsOf, putTable } from '../lake/tables.js';
import type { AthenaStandIn } from '../support/athena.js';
import type { AwsCall } from '../support/aws-call.js';
import { AwsReplyError } from '../support/aws-proxy.js';
import { readExport } from './exported.js';

const OWN_ROWS = {
  sql: 'SELECT * FROM shop.api_log WHERE account = :account ORDER BY id',
  params: { account: 'string' },
};

let athena: AthenaStandIn;

const pipeline = usePipeline(async () => ({
  source: { url: 'mysql://reader@127.0.0.1:1/shop', secret: 'shop/reader' },
  exports: {
    history: OWN_ROWS,
    sheet: { ...OWN_ROWS, format: 'csv', gzip: true },
    everything: { sql: 'SELECT id FROM shop.api_log', format: 'parquet' },
  },
  aws: { exports: { keepDays: 3, linkHours: 2 } },
}));
const { aws } = pipeline;

beforeAll(async () => {
  athena = serveWorkGroup(pipeline);
  const fields = fieldsOf({ id: 'long', account: 'string', at: 'timestamp' });
  const rows = `select range, case range when 0 then 'ACAB' when 1 then '=x'' OR ''a''=''a' else 'ACab' end,
    timestamp '2024-03-01 12:00:00.000001' from range(2502)`;
  await putTable(
    await openLake({ location: `${pipeline.root}/lake` }),
    { database: 'shop', table: 'api_log' },
    fields,
    rows,
  );
});

function run(input: unknown): Promise<Execution> {
  return pipeline.machines.start(arnOf('states', 'stateMachine:millrace-export'), input).done;
}

async function filesOf({ arn }: Execution): Promise<string[]> {
  return (await pipeline.keysIn('exports')).filter((key) => key.includes(executionKey(arn)));
}

test("each execution gets its own customer's rows, in a fresh folder, with links", async () => {
  const executions = await Promise.all([
    run({ export: 'history', params: { account: 'ACAB' } }),
    run({ export: 'sheet', params: { account: "=x' OR 'a'='a" } }),
    run({ export: 'everything' }),
  ]);
  expect(executions.map(({ status, cause }) => cause ?? status)).toEqual(Array(3).fill('SUCCEEDED'));
  const [json, csv, parquet] = executions.map(({ output }) => output);

  expect(json.location).toMatch(new RegExp(`^${pipeline.root}/exports/history/\\w+$`));
  expect(JSON.parse((await readExport(json.location)).text)).toEqual({
    id: 0,
    account: 'ACAB',
    at: expect.stringMatching(/\.000001$/),
  });
  // ministack refuses links that a key of another's has signed, so this checks what S3 would.
  const links = [json.files[0].url, json.manifestUrl].map((url) => new URL(url));
  const paths = ['part-00000.jsonl', 'manifest.json'].map((name) => `${json.location.slice('s3:/'.length)}/${name}`);
  expect(links.map(({ pathname }) => pathname)).toEqual(paths);
  for (const { pathname, searchParams } of links) {
    const download = [`s3:GetObject ${pathname.split('/').slice(2).join('/')}`];
    expect(allowed(pipeline, searchParams.get('X-Amz-Credential')!.split('/')[0]!, download)).toEqual(download);
    expect(searchParams.get('X-Amz-Expires')).toBe('7200');
  }
  expect((await readExport(csv.location)).text.split(/\r?\n/)).toEqual([
    'id,account,at',
    expect.stringMatching(/^1,"?'=x' OR/),
    '',
  ]);
  expect(parquet).toMatchObject({ rows: 2502, files: (await readExport(parquet.location)).manifest.files });
});

test('a large export goes on in the next call, and after a failed one, with each row once', async () => {
  const isPart = (number: number) => (call: AwsCall) =>
    call.operation === 'PutObject' && call.input.Key.includes(`part-0000${number}`);
  // The call that writes the first part has then used up the third of its time in which it starts others.
  aws.proxy.inject({ when: isPart(0), times: 1, before: () => pipeline.functions.makeLate('export') });
  aws.proxy.inject({ when: isPart(1), times: 1, outcome: new AwsReplyError('AccessDenied', 'Not just now', 403) });
  const execution = await run({ export: 'history', params: { account: 'ACab' } });

  const { manifest, text } = await readExport(execution.output.location);
  expect(manifest.files.map(({ rows }) => rows).sort()).toEqual([1000, 1000, 500]);
  expect(new Set(text.trim().split('\n')).size).toBe(2500);
  expect(aws.proxy.calls.filter(isPart(1)).length).toBeGreaterThan(1);
});

test.each([
  [[], /^the input must be/],
  [{ export: 'history', params: { account: 'a' }, to: 's3://mine' }, /^the input must be/],
  [{ export: 'histroy' }, /no export "histroy".*history/],
  [{ export: 'history' }, /account has no value/],
  [{ export: 'history', params: { account: 5 } }, /account has the type string/],
])('the input %j is refused before any query', async (input, cause) => {
  const queries = athena.executions.length;
  expect(await run(input)).toMatchObject({
    status: 'FAILED',
    error: 'InvalidInput',
    cause: expect.stringMatching(cause),
  });
  expect(athena.executions).toHaveLength(queries);
});

test('a query or a write that fails ends the execution with its cause, and leaves no file', async () => {
  athena.fails = { when: /^UNLOAD.*PARQUET/s, reason: 'Query exhausted resources at this scale factor' };
  const isManifest = ({ operation, input }: any) => operation === 'PutObject' && input.Key.endsWith('manifest.json');
  aws.proxy.inject({ when: isManifest, times: 6, outcome: new AwsReplyError('AccessDenied', 'No manifests', 403) });
  const executions = await Promise.all([
    run({ export: 'everything' }),
    run({ export: 'sheet', params: { account: 'ACab' } }),
  ]);
  athena.fails = undefined;

  expect(executions).toMatchObject([
    { status: 'FAILED', error: 'QueryFailed', cause: expect.stringMatching(/exhausted resources/) },
    { status: 'FAILED', error: 'MillraceError', cause: expect.stringMatching(/S3 denies access/) },
  ]);
  for (const execution of executions) expect(await filesOf(execution)).toEqual([]);
});

test('a query that can no longer be followed is stopped', async () => {
  athena.holds = /ORDER BY id$/;
  aws.proxy.inject({ when: 'GetQueryExecution', times: 6, outcome: new AwsReplyError('AccessDeniedException', 'No') });
  const execution = await run({ export: 'sheet', params: { account: 'ACab' } });
  athena.holds = undefined;
  expect([execution.status, athena.executions.at(-1)!.state, await filesOf(execution)]).toEqual([
    'FAILED',
    'CANCELLED',
    [],
  ]);
});

test('the role may query and unload, and nothing else; the files expire; links reach no log', () => {
  const { assembly } = pipeline;
  const needed = [...LAKE_QUERY, 's3:PutObject exports/history/1/_staging-1/0.gz'];
  const others = [...LIVE_QUERY, ...HARM, 'secretsmanager:GetSecretValue secret:shop/reader-AbCdEf'];
  expect(allowed(pipeline, 'ServingExportsHandlersExport', [...needed, ...others])).toEqual(needed);
  expect(assembly.ofType('AWS::S3::Bucket')[0]!.properties.LifecycleConfiguration.Rules).toContainEqual(
    expect.objectContaining({ Prefix: 'exports/', ExpirationInDays: 3 }),
  );
  for (const { properties } of assembly.ofType('AWS::StepFunctions::StateMachine')) {
    expect(properties.LoggingConfiguration.IncludeExecutionData).toBeFalsy();
  }
});
