import { setTimeout as sleep } from 'node:timers/promises';
import { consoleLink } from '../../aws/step-functions.js';
import { type RemotePipeline, type RunStatus, runStatus } from '../../cloud/remote.js';
import { BUCKET_FOLDER } from '../../model/pipeline.js';
import { tableLabel } from '../../model/report.js';
import { countOf, formatSeconds } from '../../model/units.js';
import type { Verdict } from '../../verify/verdict.js';
import { flowSummary } from '../commands/flow.js';
import { interruptSignal } from '../interrupt.js';
import { aboutTable, note, print, printable, printJson } from './print.js';
import { SyncProgress } from './progress.js';
import { syncSummary } from './sync.js';
import { textTable } from './text-table.js';
import { verdictText } from './verify.js';

const FIRST_POLL_MS = 500;
const LONGEST_POLL_MS = 5000;

/** Prints a run as it stands, or with `wait` as it ends. Whoever waited learns from the exit code whether it failed. */
export async function showRun(
  pipeline: RemotePipeline,
  arn: string,
  { wait, json }: { readonly wait?: boolean; readonly json?: boolean },
): Promise<void> {
  const status = wait ? await follow(pipeline, arn) : await runStatus(pipeline, arn);
  const isUnverified = status.verdicts?.some((verdict) => verdict.status !== 'same');
  if (wait && (status.execution.status !== 'SUCCEEDED' || isUnverified)) process.exitCode = 1;
  if (json) return printJson(statusJson(status));
  print(statusText(status, `${pipeline.root}/${BUCKET_FOLDER.lake}`));
}

async function follow(pipeline: RemotePipeline, arn: string): Promise<RunStatus> {
  const signal = interruptSignal();
  note(`Following ${consoleLink(arn)}`);
  const progress = new SyncProgress(signal);
  const told = new Set<string>();
  let task: string | undefined;
  try {
    for (let pause = FIRST_POLL_MS; ; pause = Math.min(pause * 1.5, LONGEST_POLL_MS)) {
      const status = await runStatus(pipeline, arn);
      if (status.task && status.task !== task) progress.onNote(status.task);
      task = status.task;
      status.copying.forEach(progress.onProgress);
      for (const report of status.finished.filter((each) => !told.has(tableLabel(each)))) {
        told.add(tableLabel(report));
        progress.onTableDone(report);
      }
      if (status.execution.status !== 'RUNNING') {
        status.warnings.forEach(progress.onWarning);
        return status;
      }
      await sleep(pause, undefined, { signal });
    }
  } catch (error) {
    progress.onNote('The run goes on: "millrace cloud status --wait" follows it, and "millrace cloud stop" ends it.');
    signal.throwIfAborted();
    throw error;
  } finally {
    progress.close();
  }
}

function secondsOf({ execution }: RunStatus): number {
  return ((execution.stoppedAt ?? new Date()).getTime() - execution.startedAt.getTime()) / 1000;
}

/** `sync --json` or `verify --json`, and more. */
function statusJson(status: RunStatus): object {
  const { execution, task, runId, report, finished, copying, tablesTotal } = status;
  return {
    runId: runId ?? null,
    seconds: report?.seconds ?? secondsOf(status),
    tables: status.verdicts ?? report?.tables ?? finished,
    flows: status.flows,
    tablesTotal,
    copying,
    execution: execution.name,
    status: execution.status,
    task: task ?? null,
    error: execution.error ?? null,
    cause: execution.cause ?? null,
    link: consoleLink(execution.arn),
  };
}

function statusText(status: RunStatus, lake: string): string {
  const { execution, task, report, finished, verdicts, copying, tablesTotal } = status;
  const state = execution.status.toLowerCase().replace('_', ' ');
  const facts = [
    ['run', execution.name],
    ['status', task ? `${state}: ${task}` : state],
    ['started', `${execution.startedAt.toISOString().slice(0, 19).replace('T', ' ')} UTC`],
    ['time', formatSeconds(secondsOf(status))],
    ...(tablesTotal > 0 && !report
      ? [['done', `${(verdicts ?? finished).length} of ${countOf(tablesTotal, 'table')}`]]
      : []),
    ...copying.map(({ chunksRead, chunksTotal, ...origin }) => [
      'copying',
      `${tableLabel(origin)}: ${chunksRead} of ${countOf(chunksTotal, 'chunk')}`,
    ]),
    ['console', consoleLink(execution.arn)],
  ];
  // A turn that was skipped says why in its output.
  const cause: string | undefined = execution.cause ?? JSON.parse(execution.output ?? '{}').cause;
  const summary = report && report.tables.length > 0 && syncSummary(report, lake);
  const flows = status.flows.map((flow) =>
    'targets' in flow
      ? printable(flowSummary(flow, flow.flow))
      : `The flow ${flow.flow} was ${flow.status === 'skipped' ? 'skipped' : 'not finished'}.`,
  );
  return [textTable(facts), summary, verdicts?.flatMap(verdictLines).join('\n'), ...flows, cause && printable(cause)]
    .filter(Boolean)
    .join('\n\n');
}

function verdictLines(verdict: Verdict): string[] {
  const { error, warnings } = verdict;
  return [
    error === null ? verdictText(verdict) : printable(`error: ${aboutTable(tableLabel(verdict), error)}`),
    ...warnings.map((warning) => printable(`  warning: ${warning}`)),
  ];
}
