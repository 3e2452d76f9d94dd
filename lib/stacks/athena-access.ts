import { ArnFormat, Stack } from 'aws-cdk-lib';
import type { IGrantable } from 'aws-cdk-lib/aws-iam';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import type { AwsSettings } from '../config/deployment/aws.js';
import { BUCKET_FOLDER, servingNames } from '../model/pipeline.js';
import { allow } from './grants.js';
import type { Lake } from './lake.js';

const QUERY_ACTIONS = [
  'GetWorkGroup',
  'StartQueryExecution',
  'GetQueryExecution',
  'GetQueryResults',
  'StopQueryExecution',
];

/**
 * To run queries that read the lake and, with federation, the source. Athena acts with its caller's rights, so those
 * cover Glue, S3 and the connector too. Everything is named, not referred to, so no stack comes to depend on another.
 */
export function grantQueries(grantee: IGrantable, lake: Lake, aws: AwsSettings): void {
  const { athenaResults, athenaSpill } = BUCKET_FOLDER;
  const spill = aws.federation ? [athenaSpill] : [];
  grantWorkGroup(grantee, lake, ...QUERY_ACTIONS);
  lake.grantTables(grantee, 'GetDatabase', 'GetTable', 'GetTables', 'GetPartition', 'GetPartitions');
  lake.grantFolders(grantee, { read: [lake.folders.tables, athenaResults, ...spill], write: [athenaResults] });
  allow(grantee, ['s3:GetBucketLocation'], [lake.bucket.bucketArn]);
  allow(grantee, ['s3:ListMultipartUploadParts'], [lake.bucket.arnForObjects(lake.keyOf(`${athenaResults}/*`))]);
  // Athena reads a location that is registered there with Lake Formation's credentials. The action takes no resource.
  if (aws.lakeFormation) allow(grantee, ['lakeformation:GetDataAccess'], ['*']);
  grantCatalogs(grantee, lake, aws, 'GetDataCatalog');
  if (!aws.federation) return;
  const connectors = federationNames(lake, aws).map(({ connector }) =>
    Stack.of(lake).formatArn({
      service: 'lambda',
      resource: 'function',
      resourceName: connector,
      arnFormat: ArnFormat.COLON_RESOURCE_NAME,
    }),
  );
  allow(grantee, ['lambda:InvokeFunction'], connectors);
}

function federationNames({ sourceNames }: Lake, { name }: AwsSettings) {
  return sourceNames.length > 0 ? sourceNames.map((source) => servingNames(name, source)) : [servingNames(name)];
}

/** The same for one of the pipeline's functions, which is also told the workgroup. */
export function connectToAthena(handler: LambdaFunction, lake: Lake, aws: AwsSettings): void {
  grantQueries(handler, lake, aws);
  handler.addEnvironment('MILLRACE_WORKGROUP', lake.workGroupName);
}

/** Athena actions on the lake's workgroup. */
export function grantWorkGroup(grantee: IGrantable, lake: Lake, ...actions: readonly string[]): void {
  grantAthena(grantee, lake, actions, [`workgroup/${lake.workGroupName}`]);
}

/** Athena actions on Glue's catalog and, with federation, on the source's. */
export function grantCatalogs(grantee: IGrantable, lake: Lake, aws: AwsSettings, ...actions: readonly string[]): void {
  const source = aws.federation ? federationNames(lake, aws).map(({ catalog }) => `datacatalog/${catalog}`) : [];
  grantAthena(grantee, lake, actions, ['datacatalog/AwsDataCatalog', ...source]);
}

function grantAthena(grantee: IGrantable, lake: Lake, actions: readonly string[], resources: readonly string[]): void {
  allow(
    grantee,
    actions.map((action) => `athena:${action}`),
    resources.map((resource) => Stack.of(lake).formatArn({ service: 'athena', resource })),
  );
}
