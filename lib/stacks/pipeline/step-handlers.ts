import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { AwsSettings } from '../../config/deployment/aws.js';
import { BUCKET_FOLDER, LIVE_VIEW_FOLDER, LIVE_VIEW_SUFFIX } from '../../model/pipeline.js';
import { connectToAthena } from '../athena-access.js';
import type { Cluster } from '../emr/cluster.js';
import { grantWarehouse } from '../grants.js';
import type { HandlerProps, Handlers } from '../handlers.js';
import type { FolderAccess, Lake } from '../lake.js';
import type { StepName } from './workflow.js';

/** The function behind each step, with all that it may touch. */
export function addStepHandlers(
  handlers: Handlers,
  { aws, lake, cluster }: { aws: AwsSettings; lake: Lake; cluster: Cluster },
): Record<StepName | 'watch', IFunction> {
  const { work, gone, state, executions, monitoring } = BUCKET_FOLDER;
  const { tables, data } = lake.folders;
  const add = (id: string, props: HandlerProps, { read = [], write = [], remove }: FolderAccess = {}) => {
    const handler = handlers.add(id, props);
    lake.grantFolders(handler, { read: [executions, ...read], write: [executions, ...write], remove });
    return handler;
  };

  const start = add(
    'Start',
    { entry: 'start', description: "Checks a run's input, and that no other run is going" },
    { read: [state], write: [state] },
  );

  const plan = add(
    'Plan',
    {
      entry: 'plan',
      description: 'Chooses the tables, their chunks and their engines',
      readsSource: true,
      comparesRows: true,
    },
    { read: [work, tables, gone], write: [work, gone], remove: [work, gone] },
  );
  lake.grantTables(plan, 'GetTable', 'GetTables');

  const copy = add(
    'Copy',
    {
      entry: 'copy',
      description: 'Follows the binary log, and copies small tables',
      readsSource: true,
      memoryMb: aws.lambda.memoryMb,
      comparesRows: true,
    },
    { read: [work, tables], write: [work, data], remove: [work, data] },
  );
  // To find the rows that a foreign key has changed, and to plan a table that must be copied again.
  lake.grantTables(copy, 'GetTable');

  const publish = add(
    'Publish',
    { entry: 'publish', description: 'Commits copied tables to the lake', readsSource: true, memoryMb: 2048 },
    {
      read: [work, tables, state, monitoring],
      write: [work, tables, state, monitoring],
      remove: [work, tables, monitoring],
    },
  );
  lake.grantTables(publish, 'GetTable', 'GetTables', 'CreateTable', 'UpdateTable');
  // A new tenant needs no deployment.
  if (lake.sourceNames.length > 0) lake.grantTables(publish, 'CreateDatabase');

  const prepareCluster = add(
    'PrepareCluster',
    { entry: 'prepare-cluster', description: 'Sizes the cluster, and stages its job and its JDBC driver' },
    { read: [work], remove: [work] },
  );
  cluster.grantStageTools(prepareCluster);
  // Nodes stage files, and have no say in what a table holds: they can change neither its metadata nor Glue.
  // They may read all of the lake, since Hadoop looks at each parent of a folder that it makes.
  lake.grantFolders(cluster.roles.instance, {
    read: [BUCKET_FOLDER.lake, executions],
    write: [work, data],
    remove: [work, data],
  });

  grantWarehouse(cluster.roles.instance, aws);

  const timeStep = handlers.add('TimeStep', { entry: 'time-step', description: 'Says how long an EMR step may take' });
  lake.grantFolders(timeStep, { read: [executions] });

  const reviewCluster = add('ReviewCluster', {
    entry: 'review-cluster',
    description: 'Finds out why a cluster failed, and terminates it',
  });
  cluster.grantTerminate(reviewCluster, 'ListInstances');

  const clean = add(
    'Clean',
    {
      entry: 'clean',
      description: 'Compacts tables, and removes their old snapshots and files',
      usesCatalog: true,
      memoryMb: 2048,
    },
    { read: [work, tables, state], write: [work, tables, state], remove: [work, tables] },
  );
  lake.grantTables(clean, 'GetTable', 'GetTables', 'UpdateTable');

  const report = add(
    'Report',
    { entry: 'report', description: "Writes a run's report and metrics" },
    { read: [state, monitoring], write: [state, monitoring], remove: [monitoring] },
  );

  const verify = add(
    'Verify',
    {
      entry: 'verify',
      description: "Compares the lake's tables with the source",
      readsSource: true,
      memoryMb: aws.lambda.memoryMb,
      comparesRows: true,
    },
    { read: [tables] },
  );
  lake.grantTables(verify, 'GetTable', 'GetTables');

  const check = handlers.add('Check', {
    entry: 'check',
    description: 'Checks the source from the VPC',
    readsSource: true,
  });
  lake.grantTables(check, 'GetTable');

  const watch = add(
    'Watch',
    { entry: 'watch', description: "Terminates clusters that outlive their run, and reports the tables' age" },
    { read: [state, monitoring] },
  );
  cluster.grantTerminate(watch, 'ListInstances');

  return { start, plan, copy, publish, prepareCluster, timeStep, reviewCluster, clean, report, verify, check, watch };
}

/** The pipeline's step that replaces the views of append tables, if Athena has a way to the source. */
export function addLiveViewHandler(handlers: Handlers, lake: Lake, aws: AwsSettings): IFunction | undefined {
  if (!aws.federation) return undefined;
  const handler = handlers.add('LiveViews', {
    entry: 'live-views',
    description: 'Replaces the views that join append tables with the source',
    memoryMb: 512,
  });
  const { executions, liveViews } = BUCKET_FOLDER;
  connectToAthena(handler, lake, aws);
  lake.grantFolders(handler, {
    read: [executions, liveViews],
    write: [executions, liveViews],
    remove: [`${executions}/*/${LIVE_VIEW_FOLDER}`],
  });
  const actions = ['CreateTable', 'UpdateTable', 'GetTableVersions', 'BatchDeleteTableVersion'];
  lake.grantTablesLike(handler, `*${LIVE_VIEW_SUFFIX}`, ...actions);
  return handler;
}
