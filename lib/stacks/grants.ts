import { Aws } from 'aws-cdk-lib';
import { type IGrantable, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { AwsSettings } from '../config/deployment/aws.js';

export const READ_AND_WRITE = ['s3:GetObject', 's3:PutObject', 's3:AbortMultipartUpload', 's3:DeleteObject'];

/** IAM refuses a statement with no resources. */
export function allow({ grantPrincipal }: IGrantable, actions: string[], resources: string[]): void {
  if (resources.length > 0) grantPrincipal.addToPrincipalPolicy(new PolicyStatement({ actions, resources }));
}

/** For folders outside the pipeline's own bucket. Each is `bucket/` or `bucket/prefix/`. */
export function grantPrefixes(grantee: IGrantable, actions: string[], folders: readonly string[]): void {
  const arn = (name: string) => `arn:${Aws.PARTITION}:s3:::${name}`;
  const buckets = [...new Set(folders.map((folder) => arn(folder.split('/')[0] ?? '')))];
  // Hadoop asks whether a folder is a file before it lists it.
  const objects = folders.flatMap((folder) => [
    arn(`${folder}*`),
    ...(/\/./.test(folder) ? [arn(folder.slice(0, -1))] : []),
  ]);
  allow(grantee, ['s3:ListBucket'], buckets);
  allow(grantee, actions, objects);
}

export function grantWarehouse(grantee: IGrantable, { warehouse }: AwsSettings): void {
  if (warehouse) grantPrefixes(grantee, READ_AND_WRITE, [warehouse.slice('s3://'.length).replace(/\/*$/, '/')]);
}
