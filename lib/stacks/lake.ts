import { Annotations, Duration, RemovalPolicy, Stack } from 'aws-cdk-lib';
import { CfnWorkGroup } from 'aws-cdk-lib/aws-athena';
import { CfnDatabase } from 'aws-cdk-lib/aws-glue';
import type { IGrantable } from 'aws-cdk-lib/aws-iam';
import { type IKey, Key } from 'aws-cdk-lib/aws-kms';
import { BlockPublicAccess, Bucket, BucketEncryption, type IBucket } from 'aws-cdk-lib/aws-s3';
import { Construct } from 'constructs';
import type { PipelineSettings } from '../config/deployment/deployment.js';
import { lakeDatabasePatterns } from '../config/sources.js';
import { BUCKET_FOLDER } from '../model/pipeline.js';
import { countOf } from '../model/units.js';
import { acknowledge } from './acknowledge.js';
import { allow } from './grants.js';
import { LakeFormationGrants } from './lake-formation.js';

export interface LakeProps {
  /** The Glue database: lower-case letters, digits and `_`. */
  readonly databaseName: string;
  /**
   * For a config with `sources`: the Glue databases of each, by name or glob, in place of that one. Runs create a glob's.
   * @default none
   */
  readonly sources?: readonly { readonly name: string; readonly databases: readonly string[] }[];
  /**
   * Whether that database exists already.
   * @default false
   */
  readonly adoptDatabase?: boolean;
  /**
   * The Athena workgroup.
   * @default 'millrace'
   */
  readonly workGroupName?: string;
  /**
   * The days after which the export state machine's files are deleted.
   * @default 7
   */
  readonly exportDays?: number;
  /**
   * One that exists. Its encryption, policy and lifecycle rules are left as they are.
   * @default a new one
   */
  readonly bucket?: IBucket;
  /**
   * The folder of the bucket that holds everything, with no slash at either end.
   * @default the whole bucket
   */
  readonly prefix?: string;
  /**
   * For the bucket, Athena's results and the logs.
   * @default keys that AWS manages
   */
  readonly encryptionKey?: IKey;
  /**
   * Athena cancels a query that scans more.
   * @default no limit
   */
  readonly maxScanGb?: number;
  /**
   * Whether roles get their access in Lake Formation too.
   * @default false
   */
  readonly lakeFormation?: boolean;
}

/** Folders of the bucket, in which `*` stands for any text. */
export interface FolderAccess {
  readonly read?: readonly string[];
  readonly write?: readonly string[];
  readonly remove?: readonly string[];
}

/** What a failed first deployment retained would have the name that the second one needs. */
const RETAIN_ONCE_DEPLOYED = RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE;

type Expiry = readonly [folder: string, days: number];

const EXPIRY_DAYS: readonly Expiry[] = [
  [BUCKET_FOLDER.work, 30],
  [BUCKET_FOLDER.executions, 30],
  [BUCKET_FOLDER.emrLogs, 30],
  [BUCKET_FOLDER.notebookOutput, 7],
  [BUCKET_FOLDER.athenaResults, 7],
  [BUCKET_FOLDER.athenaSpill, 1],
  [BUCKET_FOLDER.exportJobs, 7],
];

/** Everything that holds data: the bucket, the Glue database and the Athena workgroup. They outlive their stack. */
export class Lake extends Construct {
  readonly bucket: IBucket;
  /** The bucket's name, followed by the prefix if there is one. */
  readonly root: string;
  readonly encryptionKey: IKey | undefined;
  readonly databaseName: string;
  readonly workGroupName: string;
  /** What `millrace --lake` takes. */
  readonly location: string;
  /** Empty for a config with `source`. */
  readonly sourceNames: readonly string[];
  /** The folder of all tables, and that of any table's Parquet files. A grant of one holds for every database. */
  readonly folders: { readonly tables: string; readonly data: string };
  private readonly prefix: string;
  /** Names and globs. */
  private readonly databases: readonly string[];
  private readonly lakeFormation: LakeFormationGrants[] = [];

  constructor(scope: Construct, id: string, props: LakeProps) {
    super(scope, id);
    this.databaseName = props.databaseName;
    this.sourceNames = props.sources?.map(({ name }) => name) ?? [];
    this.databases = [...new Set(props.sources?.flatMap(({ databases }) => databases) ?? [this.databaseName])];
    this.workGroupName = props.workGroupName ?? 'millrace';
    this.encryptionKey = props.encryptionKey;
    this.prefix = props.prefix ? `${props.prefix}/` : '';
    const tables = `${BUCKET_FOLDER.lake}/${this.databaseName}`;
    this.folders = { tables, data: `${tables}/*/data` };

    const expiries = [...EXPIRY_DAYS, [BUCKET_FOLDER.exports, props.exportDays ?? 7] as const];
    this.bucket = props.bucket ?? this.addBucket(expiries);
    if (props.bucket) this.warnOfBucketSettings(expiries);
    this.root = props.prefix ? `${this.bucket.bucketName}/${props.prefix}` : this.bucket.bucketName;
    this.location = this.urlOf(BUCKET_FOLDER.lake);

    const workGroup = this.addWorkGroup(props.maxScanGb);
    for (const name of this.databases.filter((pattern) => !/[*?]/.test(pattern))) {
      const database = props.adoptDatabase
        ? undefined
        : new CfnDatabase(this, props.sources ? `Database-${name}` : 'Database', {
            catalogId: Stack.of(this).account,
            databaseInput: { name, locationUri: this.urlOf(`${BUCKET_FOLDER.lake}/${name}`) },
          });
      // No rollback may delete a database, for its tables would go too. It comes last, so that none leaves it behind.
      database?.applyRemovalPolicy(RemovalPolicy.RETAIN);
      database?.node.addDependency(workGroup, ...(!props.bucket && this.bucket.policy ? [this.bucket.policy] : []));
      if (props.lakeFormation) this.lakeFormation.push(new LakeFormationGrants(name, database));
    }
  }

  /** The key in the bucket of a path that starts with one of `BUCKET_FOLDER`. */
  keyOf(path: string): string {
    return this.prefix + path;
  }

  urlOf(path: string): string {
    return this.bucket.s3UrlForObject(this.keyOf(path));
  }

  grantFolders(grantee: IGrantable, { read = [], write = [], remove = [] }: FolderAccess): void {
    const inside = (folders: readonly string[]) =>
      folders
        .flatMap((folder) => this.inEveryDatabase(folder))
        .map((folder) => this.bucket.arnForObjects(this.keyOf(`${folder}/*`)));
    // Without the right to list the whole bucket, S3 answers "access denied" for a file that is merely missing.
    allow(grantee, ['s3:ListBucket'], [this.bucket.bucketArn]);
    allow(grantee, ['s3:GetObject'], inside(read));
    allow(grantee, ['s3:PutObject', 's3:AbortMultipartUpload'], inside(write));
    allow(grantee, ['s3:DeleteObject'], inside(remove));
    // An upload in parts decrypts too.
    if (write.length > 0) this.grantKey(grantee, 'Decrypt', 'GenerateDataKey');
    else if (read.length > 0) this.grantKey(grantee, 'Decrypt');
  }

  /** KMS actions on the lake's key, if it has one. */
  grantKey(grantee: IGrantable, ...actions: readonly string[]): void {
    allow(
      grantee,
      actions.map((action) => `kms:${action}`),
      this.encryptionKey ? [this.encryptionKey.keyArn] : [],
    );
  }

  /** Glue actions, such as `GetTable`, on the lake's databases and their tables. */
  grantTables(grantee: IGrantable, ...actions: readonly string[]): void {
    this.grantTablesLike(grantee, '*', ...actions);
  }

  /** The same for the tables whose names fit a pattern, in which `*` stands for any text. */
  grantTablesLike(grantee: IGrantable, pattern: string, ...actions: readonly string[]): void {
    const resources = [
      'catalog',
      ...this.databases.flatMap((name) => [`database/${name}`, `table/${name}/${pattern}`]),
    ];
    allow(
      grantee,
      actions.map((action) => `glue:${action}`),
      resources.map((resource) => Stack.of(this).formatArn({ service: 'glue', resource })),
    );
    for (const grants of this.lakeFormation) grants.add(grantee, actions);
  }

  private inEveryDatabase(folder: string): string[] {
    const { tables } = this.folders;
    if (!`${folder}/`.startsWith(`${tables}/`)) return [folder];
    return this.databases.map((name) => `${BUCKET_FOLDER.lake}/${name}${folder.slice(tables.length)}`);
  }

  private addBucket(expiries: readonly Expiry[]): Bucket {
    const { encryptionKey } = this;
    // Not versioned: Iceberg keeps the history, and rows that it has let go must really be gone.
    const bucket = new Bucket(this, 'Bucket', {
      // Without a bucket key, each read of a file is a billed call to KMS.
      ...(encryptionKey
        ? { encryption: BucketEncryption.KMS, encryptionKey, bucketKeyEnabled: true }
        : { encryption: BucketEncryption.S3_MANAGED }),
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      enforceSSL: true,
      removalPolicy: RETAIN_ONCE_DEPLOYED,
      lifecycleRules: [
        // A reclaimed node or a killed function leaves parts that no listing shows, and that are billed.
        { id: 'unfinished uploads', abortIncompleteMultipartUploadAfter: Duration.days(2) },
        ...expiries.map(([id, days]) => ({ id, prefix: this.keyOf(`${id}/`), expiration: Duration.days(days) })),
      ],
    });
    // Otherwise the retained bucket would accept plain HTTP once its stack is gone.
    bucket.policy?.applyRemovalPolicy(RETAIN_ONCE_DEPLOYED);
    acknowledge(bucket, 'S1', 'Access logs need a second bucket that grows with every query; CloudTrail can audit.');
    return bucket;
  }

  private warnOfBucketSettings(expiries: readonly Expiry[]): void {
    const rules = expiries.map(([folder, days]) => `${this.keyOf(folder)}/ after ${countOf(days, 'day')}`);
    const key = this.encryptionKey ? ' Files get its default encryption, so set that to the KMS key.' : '';
    Annotations.of(this).addWarningV2(
      'millrace:existingBucket',
      `Millrace does not change a bucket that exists.${key} Give it lifecycle rules that abort unfinished uploads, and expire ${rules.join(', ')}`,
    );
  }

  private addWorkGroup(maxScanGb: number | undefined): CfnWorkGroup {
    const kmsKey = this.encryptionKey?.keyArn;
    const workGroup = new CfnWorkGroup(this, 'WorkGroup', {
      name: this.workGroupName,
      description: `Queries on the lake database ${this.databaseName}`,
      workGroupConfiguration: {
        enforceWorkGroupConfiguration: true,
        bytesScannedCutoffPerQuery: maxScanGb && Math.round(maxScanGb * 1024 ** 3),
        engineVersion: { selectedEngineVersion: 'Athena engine version 3' },
        resultConfiguration: {
          outputLocation: this.urlOf(`${BUCKET_FOLDER.athenaResults}/`),
          encryptionConfiguration: { encryptionOption: kmsKey ? 'SSE_KMS' : 'SSE_S3', kmsKey },
        },
      },
    });
    workGroup.applyRemovalPolicy(RETAIN_ONCE_DEPLOYED);
    return workGroup;
  }
}

/** The lake that the config describes. */
export function configuredLake(scope: Construct, { aws, database, sources }: PipelineSettings): LakeProps {
  const [bucketName, ...folders] = aws.bucket?.slice('s3://'.length).split('/').filter(Boolean) ?? [];
  return {
    databaseName: database,
    sources: sources?.map(({ scope }) => ({ name: scope.name, databases: lakeDatabasePatterns(scope) })),
    adoptDatabase: aws.adoptDatabase,
    workGroupName: aws.name,
    exportDays: aws.exports.keepDays,
    bucket: bucketName ? Bucket.fromBucketName(scope, 'Bucket', bucketName) : undefined,
    prefix: folders.join('/'),
    encryptionKey: aws.kmsKeyArn ? Key.fromKeyArn(scope, 'Key', aws.kmsKeyArn) : undefined,
    maxScanGb: aws.maxScanGb,
    lakeFormation: aws.lakeFormation,
  };
}
