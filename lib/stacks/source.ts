import { ArnFormat, Stack, Token, Tokenization } from 'aws-cdk-lib';
import { type IGrantable, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { Construct } from 'constructs';
import type { Deployment } from '../config/deployment/deployment.js';
import { UsageError } from '../model/errors.js';
import type { SourceAddress } from '../model/settings.js';
import { tokenRequest } from '../source/tls.js';
import { allow } from './grants.js';

/** For a database that the same CDK app defines, whose address is not known until it is deployed. */
export interface SourceOverrides {
  /** @default the host in `source.url` */
  readonly host?: string;
  /** @default the port in `source.url` */
  readonly port?: number;
  /** @default `source.secret` */
  readonly secret?: ISecret;
}

/** How functions and nodes find the source and its password. */
export class Source extends Construct {
  /** Its host and port may be tokens. */
  readonly address: SourceAddress;
  /** The secret's name or ARN. Empty if the source logs in with IAM. */
  readonly secretId: string;
  readonly environment: Readonly<Record<string, string>>;
  private readonly secretArns: string[];
  /** The database's account, if it logs in with IAM. */
  private readonly accountArn: string | undefined;
  private readonly keyArn: string | undefined;
  /** With `sources` this is the first, and its grant holds for these too. */
  private readonly others: Source[];

  constructor(scope: Construct, id: string, deployment: Deployment, overrides: SourceOverrides = {}) {
    super(scope, id);
    if (Object.values(overrides).some((value) => value !== undefined) && deployment.sources) {
      throw new UsageError(`${deployment.config.origin('sources')}: the prop "source" cannot go with sources`);
    }
    const [{ config, settings, secret } = deployment, ...others] = deployment.sources ?? [];
    this.others = others.map((other) => new Source(this, `Source-${other.settings.source.name}`, other));
    const given = overrides.secret ? (overrides.secret.secretFullArn ?? overrides.secret.secretName) : secret;
    const { iam, user } = settings.source;
    const secretId = iam ? '' : given;
    if (secretId === undefined) {
      throw new UsageError(
        `${config.origin('source')}: source.secret is missing, and the pipeline takes its password only from ` +
          'Secrets Manager; store {"username": "…", "password": "…"} there, and give that secret\'s name',
      );
    }
    this.secretArns = overrides.secret?.secretFullArn ? [secretId] : this.arnsOf(secretId);
    const resourceName = `${config.values.source?.resourceId ?? '*'}/${user}`;
    const { region } = tokenRequest(settings.source);
    const parts = { service: 'rds-db', region, resource: 'dbuser', arnFormat: ArnFormat.COLON_RESOURCE_NAME };
    this.accountArn = iam && Stack.of(this).formatArn({ ...parts, resourceName });
    this.keyArn = overrides.secret?.encryptionKey?.keyArn ?? settings.aws.secretKeyArn;
    const port = overrides.port ?? settings.source.port;
    this.address = { ...settings.source, host: overrides.host ?? settings.source.host, port };
    this.secretId = secretId;
    this.environment = {
      MILLRACE_SOURCE_HOST: this.address.host,
      MILLRACE_SOURCE_PORT: Token.isUnresolved(port) ? Tokenization.stringifyNumber(port) : String(port),
      ...(secretId && { MILLRACE_SOURCE_SECRET: secretId }),
    };
  }

  /** To log in: by the secret, or by IAM. */
  grantSecret(grantee: IGrantable): void {
    for (const other of this.others) other.grantSecret(grantee);
    if (this.accountArn) {
      allow(grantee, ['rds-db:connect'], [this.accountArn]);
      return;
    }
    allow(grantee, ['secretsmanager:GetSecretValue'], this.secretArns);
    if (this.keyArn === undefined) return;
    const conditions = { StringLike: { 'kms:ViaService': 'secretsmanager.*.amazonaws.com' } };
    grantee.grantPrincipal.addToPrincipalPolicy(
      new PolicyStatement({ actions: ['kms:Decrypt'], resources: [this.keyArn], conditions }),
    );
  }

  /** For the further accounts that flows log in with, and the webhook. */
  grantOtherSecrets(grantee: IGrantable, secretIds: readonly string[]): void {
    const resources = secretIds.flatMap((id) => this.arnsOf(id));
    allow(grantee, ['secretsmanager:GetSecretValue'], resources);
  }

  /** A secret's ARN ends in six random characters, which people may or may not have copied. */
  private arnsOf(secretId: string): string[] {
    if (secretId.startsWith('arn:')) return [secretId, `${secretId}-??????`];
    const parts = { service: 'secretsmanager', resource: 'secret', arnFormat: ArnFormat.COLON_RESOURCE_NAME };
    return [Stack.of(this).formatArn({ ...parts, resourceName: `${secretId}-??????` })];
  }
}
