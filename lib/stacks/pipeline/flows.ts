import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { Asset } from 'aws-cdk-lib/aws-s3-assets';
import { Construct } from 'constructs';
import type { Deployment } from '../../config/deployment/deployment.js';
import { configuredFlows } from '../../config/deployment/deployment.js';
import { type DeployedFlow, type FlowAccess, flowAccess } from '../../flow/deployed.js';
import { BUCKET_FOLDER } from '../../model/pipeline.js';
import { grantAssets } from '../assets.js';
import type { Cluster } from '../emr/cluster.js';
import { grantPrefixes, READ_AND_WRITE } from '../grants.js';
import type { Handlers } from '../handlers.js';
import type { Lake } from '../lake.js';
import type { Source } from '../source.js';

export interface FlowHandlers {
  readonly advance: IFunction;
  readonly order: IFunction;
}

/** The config's flows: their files, their functions, and what those and the cluster may touch for them. */
export class Flows extends Construct {
  readonly deployed: readonly DeployedFlow[];
  private readonly assets: Asset[] = [];
  private readonly access: readonly FlowAccess[];

  constructor(scope: Construct, id: string, { config, settings }: Deployment) {
    super(scope, id);
    const flows = configuredFlows(config, settings.source);
    this.access = flows.map((flow) => flowAccess(flow, settings.source));
    this.deployed = flows.map(({ localFiles, ...flow }) => {
      const keys = Object.entries(localFiles).map(([location, path], index) => {
        const asset = new Asset(this, `${flow.name}-${index}`, { path });
        this.assets.push(asset);
        return [location, asset.s3ObjectKey];
      });
      return { ...flow, assets: Object.fromEntries(keys) };
    });
  }

  /** Undefined if there are no flows. */
  addHandlers(
    handlers: Handlers,
    { lake, cluster, source }: { lake: Lake; cluster: Cluster; source: Source },
  ): FlowHandlers | undefined {
    if (this.deployed.length === 0) return undefined;
    const { work, executions } = BUCKET_FOLDER;
    const tables = this.access.some(({ usesLake }) => usesLake) ? [lake.folders.tables] : [];
    const nodes = cluster.roles.instance;

    const description = "Runs flows' rounds, and checks and publishes their targets";
    const ports = this.access.flatMap((access) => access.ports);
    const advance = handlers.add('Flow', { entry: 'flow', description, readsSource: true, ports });
    const own = [work, ...tables];
    lake.grantFolders(advance, { read: [executions, ...own], write: [executions, ...own], remove: own });
    if (tables.length > 0) lake.grantTables(advance, 'GetTable', 'GetTables', 'CreateTable', 'UpdateTable');
    grantAssets(nodes, ...this.assets);
    for (const grantee of [advance, nodes]) {
      grantPrefixes(
        grantee,
        ['s3:GetObject'],
        this.access.flatMap(({ reads }) => reads),
      );
      grantPrefixes(
        grantee,
        READ_AND_WRITE,
        this.access.flatMap(({ writes }) => writes),
      );
      source.grantOtherSecrets(
        grantee,
        this.access.flatMap(({ secrets }) => secrets),
      );
    }

    const order = handlers.add('FlowCluster', {
      entry: 'flow-cluster',
      description: "Stages a flow's jars, and sizes its cluster",
    });
    lake.grantFolders(order, { read: [executions], write: [executions] });
    cluster.grantStageTools(order);
    return { advance, order };
  }
}
