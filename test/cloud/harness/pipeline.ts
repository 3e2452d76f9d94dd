import { readFileSync, statSync } from 'node:fs';
import { CreateDatabaseCommand } from '@aws-sdk/client-glue';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { executionKey } from '../../../lib/cloud/run-file.js';
import type { RunReport } from '../../../lib/model/report.js';
import { s3Store } from '../../../lib/store/s3.js';
import type { Store } from '../../../lib/store/store.js';
import { type Aws, useAws } from '../../support/aws.js';
import type { AwsCall } from '../../support/aws-call.js';
import { type Assembly, synthesize } from './assembly.js';
import { Emr } from './emr.js';
import { Functions } from './functions.js';
import { isAllowed, type Request, statementsOf } from './policies.js';
import { requestsOfCall, requestsOfKey, requestsOfTask } from './requests.js';
import { type Execution, StateMachines } from './state-machines.js';

/** The synthesized stacks, deployed to stand-ins. */
export class DeployedPipeline {
  assembly!: Assembly;
  functions!: Functions;
  emr!: Emr;
  machines!: StateMachines;
  /** Reaches S3 past the proxy. */
  store!: Store;
  /** `s3://<bucket>`, with its prefix if any. */
  root!: string;
  /** All that the template's roles have asked of IAM, in this file's finished tests. */
  readonly requests: Request[] = [];
  /** Set it to have EventBridge lose the events of this test. */
  losesEvents = false;
  /** The bucket's default key. */
  private keyArn?: string;
  private machineArn!: string;
  private pending: Request[] = [];

  constructor(readonly aws: Aws) {}

  async deploy(config: any): Promise<void> {
    const { aws } = this;
    const assembly = await synthesize(config);
    const store = s3Store(aws.s3);
    const root: string = config.aws?.bucket ?? `s3://${assembly.ofType('AWS::S3::Bucket')[0]!.name}`;
    await aws.createBucket(root.split('/')[2]);
    await aws.createBucket([...assembly.assets.keys()][0]!.split('/')[2]);
    for (const [uri, path] of assembly.assets) if (statSync(path).isFile()) await store.write(uri, readFileSync(path));
    for (const { properties } of assembly.ofType('AWS::Glue::Database')) {
      await aws.glue.send(new CreateDatabaseCommand({ DatabaseInput: properties.DatabaseInput }));
    }

    const functions = new Functions(assembly, aws.env);
    const emr = new Emr(assembly, aws);
    const machines = new StateMachines(assembly, {
      call: (machine, resource, input) => {
        this.pending.push(...requestsOfTask(assembly, emr, machine, resource, input));
        const task = emr.tasks[resource.replace('arn:aws:states:::elasticmapreduce:', '')];
        return task ? task(input) : functions.invoke(resource, input);
      },
      onEnd: (execution) => this.announceEnd(execution),
    });
    aws.proxy.serve('elasticmapreduce', emr.api);
    aws.proxy.serve('states', machines.api);
    const name = config.aws?.name ?? 'millrace';
    this.machineArn = assembly.resources.find(({ arn }) => arn.endsWith(`:stateMachine:${name}`))!.arn;
    Object.assign(this, { assembly, store, functions, emr, machines, root, keyArn: config.aws?.kmsKeyArn });
  }

  start(input: unknown = {}): Execution {
    return this.machines.start(this.machineArn, input);
  }

  run(input: unknown = {}): Promise<Execution> {
    return this.start(input).done;
  }

  /** One turn of the template's first schedule. */
  startOnSchedule(): Execution {
    const { Arn, Input } = this.assembly.ofType('AWS::Scheduler::Schedule')[0]!.properties.Target;
    return this.machines.start(Arn, JSON.parse(Input));
  }

  /** One tick of each rule that has a timer. */
  tick(): Promise<unknown> {
    return this.fire(({ ScheduleExpression }) => ScheduleExpression, { source: 'aws.events', detail: {} });
  }

  async reportOf({ arn }: Execution): Promise<RunReport> {
    return JSON.parse(
      String(await this.store.read(`${this.root}/pipeline/executions/${executionKey(arn)}/report.json`)),
    );
  }

  /** Makes a run as old as this, between two of its steps. */
  async age({ arn }: Execution, seconds: number): Promise<void> {
    const file = `${this.root}/pipeline/executions/${executionKey(arn)}/run.json`;
    const startedAt = new Date(Date.now() - seconds * 1000).toISOString();
    const state = JSON.parse(String(await this.store.read(file)));
    await this.store.write(file, Buffer.from(JSON.stringify({ ...state, startedAt })));
  }

  /** The keys below a folder of the bucket. */
  async keysIn(folder: string): Promise<string[]> {
    const keys: string[] = [];
    for await (const file of this.store.list(`${this.root}/${folder}`))
      keys.push(file.location.slice(this.root.length + 1));
    return keys;
  }

  /** `<role> <action>` for all that those roles may do, and that this file's finished tests have not needed. */
  unusedGrants(roles: RegExp): string[] {
    // Lambda itself logs and makes network interfaces, only a large file that fails leaves an upload to abort, and S3
    // consults ListBucket to tell a missing file from a forbidden one.
    const unseen = /^(logs|ec2):|^s3:(AbortMultipartUpload|ListBucket)$/;
    const names = this.assembly.ofType('AWS::IAM::Role').flatMap(({ name }) => (roles.test(name) ? name : []));
    expect(names).not.toEqual([]);
    return names.flatMap((name) => {
      const used = new Set(this.requests.filter(({ role }) => role === name).map(({ action }) => action));
      const granted: string[] = statementsOf(this.assembly, name).flatMap(({ Action }) => Action);
      return granted.filter((action) => !used.has(action) && !unseen.test(action)).map((action) => `${name} ${action}`);
    });
  }

  /** What must hold after any test, whatever went wrong in it. */
  async checkAndReset(): Promise<void> {
    for (const execution of this.machines.executions) execution.end('ABORTED');
    const roles = new Set(this.assembly.ofType('AWS::IAM::Role').map(({ name }) => name));
    const calls = this.aws.proxy.calls.filter(({ caller }) => roles.has(caller));
    const requests = [...this.pending, ...calls.flatMap((call) => requestsOfCall(call, this.emr, this.assembly))];
    if (this.keyArn) requests.push(...requestsOfKey(requests, this.root, this.keyArn));
    const running = this.emr.active().map(({ request }) => request.Name);
    await Promise.all(this.machines.executions.map(({ done }) => done));
    this.requests.push(...requests);
    this.pending = [];
    this.losesEvents = false;
    this.emr.reset();
    this.functions.logged.length = 0;
    expect(running, 'clusters left running').toEqual([]);
    const denied = requests.filter((request) => !isAllowed(this.assembly, request));
    expect(denied.slice(0, 10), 'calls that IAM would deny').toEqual([]);
  }

  private async announceEnd({ arn, machineArn, status }: Execution): Promise<void> {
    if (this.losesEvents) return;
    const detail = { executionArn: arn, stateMachineArn: machineArn, status };
    const event = { source: 'aws.states', 'detail-type': 'Step Functions Execution Status Change', detail };
    await this.fire(({ EventPattern }) => EventPattern && fits(EventPattern, event), event);
  }

  private fire(isMatch: (rule: any) => unknown, event: unknown): Promise<unknown> {
    const rules = this.assembly.ofType('AWS::Events::Rule').filter(({ properties }) => isMatch(properties));
    const targets = rules.flatMap(({ properties }) => properties.Targets);
    return Promise.all(targets.map(({ Arn }) => this.functions.invoke(Arn, event)));
  }
}

/** Whether a call is an engine's word that a chunk is finished. */
export function isChunkRecord({ operation, input }: AwsCall): boolean {
  return operation === 'PutObject' && /chunk-\d+\.json$/.test(input.Key);
}

function fits(pattern: any, value: any): boolean {
  if (Array.isArray(pattern)) return pattern.includes(value);
  return Object.entries(pattern).every(([key, part]) => fits(part, value?.[key]));
}

/**
 * One deployment for all tests of a file. `configure` returns the content of millrace.yaml. After each test, no
 * cluster may be running, and every call that a role made must be one that its policy allows.
 */
export function usePipeline(configure: (aws: Aws) => Promise<object>, aws = useAws()): DeployedPipeline {
  const pipeline = new DeployedPipeline(aws);
  beforeAll(async () => pipeline.deploy(await configure(pipeline.aws)));
  afterEach(({ task }) => {
    if (task.result?.state === 'fail') {
      const { tasks, error, cause } = pipeline.machines.executions.at(-1) ?? {};
      console.error({ tasks, error, cause }, ...pipeline.emr.clusters.map(({ node }) => node.log.slice(-5000)));
    }
    return pipeline.checkAndReset();
  });
  afterAll(() => pipeline.functions?.stop());
  return pipeline;
}
