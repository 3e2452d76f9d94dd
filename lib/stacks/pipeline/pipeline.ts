import { ArnFormat, Duration, Stack, Tags } from 'aws-cdk-lib';
import type { IGrantable } from 'aws-cdk-lib/aws-iam';
import { Schedule, ScheduleExpression, ScheduleTargetInput } from 'aws-cdk-lib/aws-scheduler';
import { StepFunctionsStartExecution } from 'aws-cdk-lib/aws-scheduler-targets';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import type { StateMachine } from 'aws-cdk-lib/aws-stepfunctions';
import { Construct } from 'constructs';
import type { Deployment } from '../../config/deployment/deployment.js';
import type { RunInput } from '../../config/deployment/run-input.js';
import { UsageError } from '../../model/errors.js';
import { TAG } from '../../model/pipeline.js';
import { modeOf } from '../../modes/registry.js';
import { missingRdsAuthority } from '../../source/login/rds-authorities.js';
import { Cluster } from '../emr/cluster.js';
import { allow } from '../grants.js';
import { Handlers } from '../handlers.js';
import type { Lake } from '../lake.js';
import type { Network } from '../network.js';
import { Source, type SourceOverrides } from '../source.js';
import { addStateMachine } from '../state-machine.js';
import { Flows } from './flows.js';
import { Monitoring, Watchdog } from './monitoring.js';
import { addLiveViewHandler, addStepHandlers } from './step-handlers.js';
import { Workflow } from './workflow.js';

export interface PipelineProps {
  /** From `loadDeployment('millrace.yaml')`. */
  readonly deployment: Deployment;
  readonly lake: Lake;
  readonly network: Network;
  /** @default as the config says */
  readonly source?: SourceOverrides;
}

/** The state machine with its functions, cluster, schedule and alarms. It holds no data. */
export class Pipeline extends Construct {
  readonly stateMachine: StateMachine;
  readonly alarmTopic: ITopic;
  readonly cluster: Cluster;

  constructor(scope: Construct, id: string, { deployment, lake, network, source: overrides }: PipelineProps) {
    super(scope, id);
    const flows = new Flows(this, 'Flows', deployment);
    const settings = { ...deployment.settings, database: lake.databaseName, flows: flows.deployed };
    const { aws } = settings;
    const source = new Source(this, 'Source', deployment, overrides);
    for (const each of deployment.sources ?? [deployment]) {
      const untrusted = missingRdsAuthority(deployment.sources ? each.settings.source : source.address);
      if (untrusted) throw new UsageError(`${each.config.origin('source', 'url')}: ${untrusted}`);
    }
    const handlers = new Handlers(this, 'Handlers', { settings, lake, network, source });
    this.cluster = new Cluster(this, 'Cluster', { settings, lake, network, source });
    const { watch, ...steps } = addStepHandlers(handlers, { aws, lake, cluster: this.cluster });

    if (settings.webhookSecret) source.grantOtherSecrets(steps.report, [settings.webhookSecret]);

    const liveViews = addLiveViewHandler(handlers, lake, aws);
    const flowHandlers = flows.addHandlers(handlers, { lake, cluster: this.cluster, source });
    const workflow = new Workflow(this, 'Workflow', {
      steps,
      liveViews,
      flows: flowHandlers,
      cluster: this.cluster,
    });
    this.stateMachine = addStateMachine(this, {
      name: aws.name,
      comment: 'Copies MySQL tables into the lake. Start it with {} as input.',
      start: workflow.start,
      timeout: Duration.hours(aws.timeoutHours),
      lake,
    });
    Tags.of(this.stateMachine).add(TAG.bucket, lake.root, {
      includeResourceTypes: ['AWS::StepFunctions::StateMachine'],
    });
    this.cluster.grantRun(this.stateMachine);
    for (const handler of [steps.start, watch]) this.grantDescribeExecutions(handler, aws.name);

    new Watchdog(this, 'Watchdog', { stateMachine: this.stateMachine, handler: watch });
    if (aws.schedule) this.addSchedule('Schedule', aws.schedule, { ifRunning: 'skip' });
    if (aws.verify) {
      const { schedule, tables } = aws.verify;
      this.addSchedule('VerifySchedule', schedule, { verify: true, ...(tables && { tables }), ifRunning: 'skip' });
    }
    for (const { name, schedule } of flows.deployed) {
      if (schedule) this.addSchedule(`FlowSchedule-${name}`, schedule, { flow: name, ifRunning: 'skip' });
    }
    const rules = settings.sources?.map(({ scope }) => scope.tables) ?? [settings.tables];
    const layers = rules.flatMap(({ defaults, sourceDefaults = defaults, entries }) => [
      sourceDefaults,
      defaults,
      ...entries,
    ]);
    const hasLag = layers.some(({ values }) => values.mode && modeOf(values.mode).log);
    const monitored = { aws, hasLag, stateMachine: this.stateMachine, watchdog: watch, logGroup: handlers.logGroup };
    this.alarmTopic = new Monitoring(this, 'Monitoring', monitored).topic;
  }

  /** Starts a run with this input at every turn of a `rate(…)` or `cron(…)` expression. */
  addSchedule(id: string, expression: string, input: RunInput): Schedule {
    return new Schedule(this, id, {
      schedule: ScheduleExpression.expression(expression),
      target: new StepFunctionsStartExecution(this.stateMachine, {
        input: ScheduleTargetInput.fromObject(input),
        // By default a missed turn is tried for a day, and could land on the source at its busiest.
        maxEventAge: Duration.minutes(15),
        retryAttempts: 5,
      }),
    });
  }

  /** By name, since the state machine depends on the functions. */
  private grantDescribeExecutions(grantee: IGrantable, name: string): void {
    const executions = Stack.of(this).formatArn({
      service: 'states',
      resource: 'execution',
      resourceName: `${name}:*`,
      arnFormat: ArnFormat.COLON_RESOURCE_NAME,
    });
    allow(grantee, ['states:DescribeExecution'], [executions]);
  }
}
