import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { IGrantable } from 'aws-cdk-lib/aws-iam';
import { Asset } from 'aws-cdk-lib/aws-s3-assets';
import type { Construct } from 'constructs';
import { packageFile } from '../toolchain/package-files.js';
import { allow } from './grants.js';

/** A path in what scripts/bundle.mjs writes. */
export function bundled(path: string): string {
  return packageFile(`dist/bundle/${path}`);
}

export function textAsset(scope: Construct, id: string, name: string, content: string | Uint8Array): Asset {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-asset-'));
  try {
    writeFileSync(join(folder, name), content);
    // The asset copies its file into the cloud assembly at once.
    return new Asset(scope, id, { path: join(folder, name) });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** An asset's own `grantRead` opens the CDK's whole bucket, with the assets of every other app in the account. */
export function grantAssets(grantee: IGrantable, ...assets: readonly Asset[]): void {
  const resources = assets.map((asset) => asset.bucket.arnForObjects(asset.s3ObjectKey));
  allow(grantee, ['s3:GetObject'], resources);
}
