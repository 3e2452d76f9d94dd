import { ManagedPolicy } from 'aws-cdk-lib/aws-iam';
import { Construct } from 'constructs';
import { acknowledge } from '../acknowledge.js';
import { grantCatalogs, grantQueries, grantWorkGroup } from '../athena-access.js';
import { allow } from '../grants.js';
import { Exports } from './exports.js';
import { Federation } from './federation.js';
import { Notebooks } from './notebooks.js';
import type { ServingProps } from './props.js';

/** What Athena's console and its JDBC and ODBC drivers call besides. */
const WORKGROUP_READS = [
  'BatchGetNamedQuery',
  'BatchGetQueryExecution',
  'GetNamedQuery',
  'GetQueryResultsStream',
  'GetQueryRuntimeStatistics',
  'ListNamedQueries',
  'ListQueryExecutions',
];
const CATALOG_READS = ['GetDatabase', 'GetTableMetadata', 'ListDatabases', 'ListTableMetadata'];

/** The ways into a lake that its config asks for. */
export class Serving extends Construct {
  readonly analysts: Analysts;
  /** With `aws.federation`, one for each source. */
  readonly federations: readonly Federation[];
  /** The first of those. */
  readonly federation?: Federation;
  /** With one named export at least. */
  readonly exports?: Exports;
  /** With `aws.notebooks`. */
  readonly notebooks?: Notebooks;

  constructor(scope: Construct, id: string, props: ServingProps) {
    super(scope, id);
    const { config, settings } = props.deployment;
    this.analysts = new Analysts(this, 'Analysts', props);
    const federated = settings.aws.federation ? (props.deployment.sources ?? [props.deployment]) : [];
    this.federations = federated.map((deployment) => {
      const { name } = deployment.settings.source;
      return new Federation(this, name ? `Federation-${name}` : 'Federation', { ...props, deployment });
    });
    this.federation = this.federations[0];
    if (Object.keys(config.values.exports ?? {}).length > 0) this.exports = new Exports(this, 'Exports', props);
    if (settings.aws.notebooks) this.notebooks = new Notebooks(this, 'Notebooks', props);
  }
}

/** A managed policy for people who query in the lake's workgroup. It changes no table, and reads no secret or export. */
export class Analysts extends Construct {
  readonly policy: ManagedPolicy;

  constructor(scope: Construct, id: string, { deployment, lake }: Pick<ServingProps, 'deployment' | 'lake'>) {
    super(scope, id);
    const { aws } = deployment.settings;
    // A new description would replace the policy, which fails while it is attached. So it holds no setting.
    this.policy = new ManagedPolicy(this, 'Policy', { description: 'Queries a Millrace lake with Athena' });
    grantQueries(this.policy, lake, aws);
    grantWorkGroup(this.policy, lake, ...WORKGROUP_READS);
    grantCatalogs(this.policy, lake, aws, ...CATALOG_READS);
    lake.grantTables(this.policy, 'GetDatabases');
    allow(this.policy, ['athena:ListDataCatalogs', 'athena:ListWorkGroups'], ['*']);
    acknowledge(this.policy, 'IAM5', "Wildcards stand for the lake's tables and files; two listings take no resource.");
  }
}
