import { Duration, Size } from 'aws-cdk-lib';
import { Peer, Port, SecurityGroup } from 'aws-cdk-lib/aws-ec2';
import { Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import * as lambda from 'aws-cdk-lib/aws-lambda';
import { type LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { Asset } from 'aws-cdk-lib/aws-s3-assets';
import { Construct } from 'constructs';
import type { PipelineSettings } from '../config/deployment/deployment.js';
import { acknowledge } from './acknowledge.js';
import { bundled, grantAssets, textAsset } from './assets.js';
import { allow, grantWarehouse } from './grants.js';
import type { Lake } from './lake.js';
import { addLogGroup, grantLogs } from './logs.js';
import type { Network } from './network.js';
import type { Source } from './source.js';

export interface HandlersProps {
  readonly settings: PipelineSettings;
  readonly lake: Lake;
  readonly network: Network;
  readonly source: Source;
}

export interface HandlerProps {
  /** The name of its file in lambdas/. */
  readonly entry: string;
  readonly description: string;
  /**
   * Whether it runs in the VPC and may read the secret. The others stay outside, where they need no endpoints.
   * @default false
   */
  readonly readsSource?: boolean;
  /**
   * Whether it asks the catalog about tables. A REST catalog is reached from the VPC.
   * @default readsSource
   */
  readonly usesCatalog?: boolean;
  /**
   * Those of other databases that it connects to from the VPC.
   * @default none
   */
  readonly ports?: readonly number[];
  /** @default 1024 */
  readonly memoryMb?: number;
  /**
   * Whether it may compare a table's rows with the lake's, which keeps notes on them in /tmp.
   * @default false
   */
  readonly comparesRows?: boolean;
}

/** Makes the pipeline's Lambda functions, each with a role of its own. */
export class Handlers extends Construct {
  readonly logGroup: LogGroup;
  /** All functions share it, so a deployment uploads it once. */
  private readonly code = lambda.Code.fromAsset(bundled('lambdas'));
  /** A file, since a function's environment holds only 4 KB. */
  private readonly settingsFile: Asset;

  constructor(
    scope: Construct,
    id: string,
    private readonly props: HandlersProps,
  ) {
    super(scope, id);
    this.logGroup = addLogGroup(this, props.lake, { retention: RetentionDays.THREE_MONTHS });
    this.settingsFile = textAsset(this, 'Settings', 'settings.json', JSON.stringify(props.settings));
  }

  add(id: string, props: HandlerProps): lambda.Function {
    const { entry, description, readsSource = false, usesCatalog = readsSource, ports = [], memoryMb = 1024 } = props;
    const { settings, lake, network, source } = this.props;
    const rest = usesCatalog && settings.catalog?.type === 'rest' ? settings.catalog : undefined;
    const isInVpc = readsSource || rest !== undefined;
    const scope = new Construct(this, id);
    const role = new Role(scope, 'Role', { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
    grantLogs(role, this.logGroup, lake);
    grantAssets(role, this.settingsFile);
    acknowledge(role, 'IAM5', 'Wildcards stand for the files, tables, clusters and executions that runs create.');
    if (readsSource) source.grantSecret(role);
    if (isInVpc) grantNetworkInterfaces(role);
    if (rest?.secret) source.grantOtherSecrets(role, [rest.secret]);
    if (rest) grantWarehouse(role, settings.aws);
    const handler = new lambda.Function(scope, 'Function', {
      description,
      role,
      code: this.code,
      handler: `${entry}.handler`,
      runtime: lambda.Runtime.NODEJS_24_X,
      architecture: lambda.Architecture.ARM_64,
      memorySize: memoryMb,
      ...(props.comparesRows && { ephemeralStorageSize: Size.gibibytes(10) }),
      timeout: Duration.minutes(15),
      logGroup: this.logGroup,
      environment: {
        MILLRACE_BUCKET: lake.root,
        MILLRACE_SETTINGS: this.settingsFile.s3ObjectUrl,
        ...source.environment,
      },
      ...(isInVpc && {
        vpc: network.vpc,
        vpcSubnets: { subnets: network.subnets },
        securityGroups: [network.sourceClients, ...(ports.length > 0 ? [groupForPorts(scope, network, ports)] : [])],
      }),
    });
    acknowledge(handler, 'L1', 'The bundle is built for Node 24, a supported LTS release.');
    return handler;
  }
}

function groupForPorts(scope: Construct, { vpc }: Network, ports: readonly number[]): SecurityGroup {
  const description = 'A Millrace function that connects to other databases';
  const group = new SecurityGroup(scope, 'Ports', { vpc, description, allowAllOutbound: false });
  for (const port of new Set(ports)) group.addEgressRule(Peer.anyIpv4(), Port.tcp(port), 'Another database');
  return group;
}

/** Lambda uses the function's role for these, and requires them on every resource. */
export function grantNetworkInterfaces(role: Role): void {
  const actions = [
    'ec2:CreateNetworkInterface',
    'ec2:DescribeNetworkInterfaces',
    'ec2:DescribeSubnets',
    'ec2:DeleteNetworkInterface',
    'ec2:AssignPrivateIpAddresses',
    'ec2:UnassignPrivateIpAddresses',
  ];
  allow(role, actions, ['*']);
}
