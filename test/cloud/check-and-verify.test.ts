import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateSecretCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { afterAll, describe, expect, test } from 'vitest';
import { awsClient } from '../../lib/aws/clients.js';
import { checkDeployment } from '../../lib/cloud/check/check.js';
import { loadDeployment } from '../../lib/config/deployment/deployment.js';
import type { AwsCall } from '../support/aws-call.js';
import { AwsReplyError } from '../support/aws-proxy.js';
import { millrace } from '../support/cli.js';
import { createSharedDatabase, type SharedDatabase } from '../support/database.js';
import { sharedTemporaryFolder } from '../support/folders.js';
import {
  defaultRoute,
  MAIN_TABLE,
  SUBNET_A,
  SUBNET_B,
  TABLE_B,
  useAccount,
  VPC,
  vpcEndpoint,
} from './harness/account.js';
import { usePipeline } from './harness/pipeline.js';
import type { Execution } from './harness/state-machines.js';

let db: SharedDatabase;
let cwd: string;
let config: any;

const pipeline = usePipeline(async (aws) => {
  db = await createSharedDatabase('mariadb');
  for (const name of ['orders', 'users']) {
    await db.run(`CREATE TABLE ${name} (id int PRIMARY KEY, n int)`);
    await db.fill(name, 20, 'n, n');
  }
  const { user, password } = await db.createUser({ grants: 'SELECT, LOCK TABLES' });
  await aws.createSecret('reader', { username: user, password });
  config = {
    source: { url: `mysql://someone@${db.host}:${db.port}/${db.name}`, secret: 'reader', connections: 6 },
    lakeDatabase: 'shop',
    aws: { vpcId: VPC, subnetIds: [SUBNET_A, SUBNET_B], verify: { schedule: 'rate(1 day)', tables: ['users'] } },
  };
  cwd = sharedTemporaryFolder();
  writeFileSync(join(cwd, 'millrace.yaml'), JSON.stringify(config));
  return config;
});
const account = useAccount();

afterAll(() => db?.drop());

const cloud = (...args: string[]) => millrace(['cloud', ...args], { cwd });
const lines = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const denial = new AwsReplyError('AccessDeniedException', 'not authorized');

describe('cloud check before a deployment', () => {
  /** What is amiss, other than that there is no pipeline. */
  async function complaints(aws: object = {}, source: object = {}): Promise<string[]> {
    const file = join(cwd, 'other.yaml');
    const other = { source: { ...config.source, ...source }, aws: { ...config.aws, name: 'other', ...aws } };
    writeFileSync(file, JSON.stringify(other));
    const found: string[] = [];
    for await (const finding of checkDeployment(loadDeployment(file), { signal: new AbortController().signal })) {
      if (finding.status !== 'ok') found.push(`${finding.status}: ${finding.message}`);
    }
    return found.filter((line) => !line.includes('other is not deployed'));
  }

  test('finds nothing in a sound account', async () => {
    expect(await complaints()).toEqual([]);
  });

  test('names a secret that is missing, malformed, or under a key of its own', async () => {
    expect(await complaints({}, { secret: 'nowhere' })).toEqual(lines(/^problem: us-east-1 has no secret nowhere/));
    await pipeline.aws.createSecret('odd', { pass: 'hunter2' });
    expect(await complaints({}, { secret: 'odd' })).toEqual(lines(/^problem: .*has no "password"(?!.*hunter2)/));

    const key = 'arn:aws:kms:us-east-1:000000000000:key/11111111-1111-4111-8111-111111111111';
    const client = awsClient(SecretsManagerClient, {});
    await client.send(new CreateSecretCommand({ Name: 'locked', SecretString: 'x', KmsKeyId: key }));
    expect(await complaints({}, { secret: 'locked' })).toEqual(lines(/^warning: .*set aws.secretKeyArn/));
    expect(await complaints({ secretKeyArn: key }, { secret: 'locked' })).toEqual([]);
  });

  test('the endpoints that it asks for mend a subnet whose NAT is gone', async () => {
    account.routeTableSet[0].routeSet = [defaultRoute({ natGatewayId: 'nat-1' }, 'blackhole')];
    account.vpcEndpointSet = [
      vpcEndpoint('s3', { routeTableIdSet: [TABLE_B] }),
      vpcEndpoint('glue', { privateDnsEnabled: false }),
      vpcEndpoint('secretsmanager', { privateDnsEnabled: true }),
    ];
    expect(await complaints()).toEqual([
      `problem: ${SUBNET_A} has no way to S3 and Glue; add "routeTableIds: [${MAIN_TABLE}]" and "services: [glue]" to aws.endpoints`,
    ]);
    expect(await complaints({ endpoints: { routeTableIds: [MAIN_TABLE], services: ['glue'] } })).toEqual([]);
    const twice = { routeTableIds: [MAIN_TABLE, TABLE_B], services: ['glue', 'secretsmanager'] };
    expect(await complaints({ endpoints: twice })).toEqual(lines(/vpce-s3 already/, /vpce-secretsmanager already/));
  });

  test.each([
    [{ gatewayId: 'igw-1' }, /^problem: subnet-0000000b is public/],
    [{ transitGatewayId: 'tgw-1' }, /^warning: subnet-0000000b sends calls to S3, Glue and Secrets Manager to tgw-1/],
    [{ natGatewayId: 'nat-1' }, /^warning: subnet-0000000b reaches S3 through NAT/],
  ])('judges a default route to %o', async (target, expected) => {
    account.routeTableSet[1].routeSet = [defaultRoute(target)];
    account.vpcEndpointSet[0].routeTableIdSet = [MAIN_TABLE];
    expect(await complaints()).toEqual(lines(expected));
  });

  test('names a subnet of another VPC, and two that one endpoint cannot have', async () => {
    account.subnetSet[1].availabilityZone = 'us-east-1a';
    expect(await complaints({ endpoints: { services: ['glue'] } })).toEqual(lines(/^problem: .*both in us-east-1a/));
    account.subnetSet[1].vpcId = 'vpc-0000000b';
    expect(await complaints()).toEqual(lines(/^problem: us-east-1 has no subnet-0000000b in vpc-0000000a/));
  });

  test("holds the instance types against the region and the subnets' zones", async () => {
    const emr = { workerTypes: ['m5.xlarge', 'm9z.xlarge'] };
    expect(await complaints({ emr })).toEqual(lines(/^problem: .*not offer m9z.xlarge; set aws.emr.workerTypes/));
    for (const offer of account.instanceTypeOfferingSet) offer.location = 'us-east-1c';
    expect(await complaints()).toEqual(lines(/^problem: none of us-east-1a, us-east-1b offers/));
    expect(await complaints({ vpcId: undefined, subnetIds: undefined })).toEqual([]);
  });

  test("holds the cluster's size against the quotas, or their defaults", async () => {
    account.quotas = { 'L-1216C47A': 0 };
    expect(await complaints()).toEqual(
      lines(/8 spot vCPUs.* have 5; .*L-34B43A08 --desired-value 8/, /4 on-demand vCPUs.* have 0; .*L-1216C47A/),
    );
    expect(await complaints({ emr: { allSpot: true } })).toEqual(lines(/^problem: .* 12 spot vCPUs/));
  });

  test('asks for the setting and the administrator that Lake Formation needs', async () => {
    account.DataLakeSettings.CreateTableDefaultPermissions = [];
    expect(await complaints()).toEqual(lines(/^problem: .*set aws.lakeFormation/, /^warning: .*no administrator/));
    const role = 'arn:aws:iam::000000000000:role/cdk-hnb659fds-cfn-exec-role-000000000000-us-east-1';
    account.DataLakeSettings.DataLakeAdmins = [{ DataLakePrincipalIdentifier: role }];
    expect(await complaints({ lakeFormation: true })).toEqual([]);
  });

  test('a call that is not allowed is a warning that names it', async () => {
    account.isDenied = true;
    pipeline.aws.proxy.inject({ when: () => true, times: 10, outcome: denial });
    const found = await complaints();
    expect(found.map((line) => /^warning: not checked, since these credentials lack ([\w:]+)/.exec(line)?.[1])).toEqual(
      [
        'states:ListStateMachines',
        'secretsmanager:DescribeSecret',
        'secretsmanager:GetSecretValue',
        'ec2:DescribeSubnets',
        'ec2:DescribeInstanceTypeOfferings',
        'servicequotas:GetServiceQuota',
        'lakeformation:GetDataLakeSettings',
      ],
    );
  });
});

describe('cloud check after a deployment', () => {
  test('a function logs in to the source', async () => {
    const { code, stdout, stderr } = await cloud('check');
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toMatch(/ok +catalog +Glue answers\nok +network +logged in to .*No problem found/s);
    expect(pipeline.machines.executions.at(-1)?.tasks).toEqual(['Start run', 'Check the source']);
  });

  test("the function's trouble is a finding, and no failed run", async () => {
    const when = ({ caller, service }: AwsCall) => service === 'secretsmanager' && caller !== 'testing';
    pipeline.aws.proxy.inject({ when, outcome: denial });
    const { code, stdout } = await cloud('check', '--json');
    expect(code).toBe(1);
    expect(JSON.parse(stdout).findings.at(-1)).toMatchObject({ status: 'problem', topic: 'secret' });
    expect(pipeline.machines.executions.at(-1)?.status).toBe('SUCCEEDED');
  });
});

describe('a run that verifies', () => {
  const metrics = () => pipeline.functions.logged.filter((line) => 'DifferingTables' in line);
  const verdictsOf = async ({ output }: Execution) =>
    JSON.parse(String(await pipeline.store.read(output.report))).tables;

  test("gives the laptop's verdicts, and the metric that the alarm watches", async () => {
    await pipeline.run({});
    await db.run('UPDATE orders SET n = -1 WHERE id = 4');
    const { code, stdout } = await cloud('verify');
    expect(code).toBe(1);
    expect(stdout).toMatch(/orders: different: 1 changed.*id = 4\nusers: same \(20 rows/s);
    const local = await millrace(['verify', '--json', '--lake', `${pipeline.root}/lake`], { cwd });
    expect(JSON.parse((await cloud('status', '--json')).stdout).tables).toEqual(JSON.parse(local.stdout).tables);

    expect(metrics()).toMatchObject([{ Pipeline: 'millrace', DifferingTables: 1, UnverifiedTables: 0 }]);
    const watched = pipeline.assembly.ofType('AWS::CloudWatch::Alarm').map(({ properties }) => properties.MetricName);
    expect(watched).toEqual(expect.arrayContaining(['DifferingTables', 'UnverifiedTables']));
  });

  test('the schedule verifies its own tables', async () => {
    expect((await pipeline.startOnSchedule().done).output).toMatchObject({ tablesSame: 1, tablesDifferent: 0 });
  });

  test('a table that outlasts a call is reported, and the next one is compared', async () => {
    // The call's time ends while the first table's file is on its way.
    const when = ({ operation, input }: AwsCall) => operation === 'GetObject' && /orders.*\.parquet$/.test(input.Key);
    pipeline.aws.proxy.inject({ when, before: () => pipeline.functions.useUpTime('verify') });
    expect(await verdictsOf(await pipeline.run({ verify: true }))).toMatchObject([
      { table: 'orders', status: 'failed', error: expect.stringMatching(/too large .* "millrace verify --lake s3:/) },
      { table: 'users', status: 'same' },
    ]);
    expect(metrics()).toMatchObject([{ DifferingTables: 0, UnverifiedTables: 1 }]);
  });

  test('bad input fails the run, and reports no clean result', async () => {
    expect(await pipeline.run({ verify: true, mode: 'full' })).toMatchObject({ error: 'InvalidInput' });
    const { status, cause } = await pipeline.run({ verify: true, tables: ['odrers'] });
    expect([status, cause, metrics()]).toEqual(['FAILED', expect.stringContaining('odrers'), []]);
  });
});

test('neither function is granted an action that these runs did not need', () => {
  expect(pipeline.unusedGrants(/Handlers(Verify|Check)/)).toEqual([]);
});
