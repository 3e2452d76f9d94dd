import { setTimeout as sleep } from 'node:timers/promises';
import { type SyncOptions, sync } from '../api/jobs.js';
import { keepThreadsWarm } from '../engines/node/reader.js';
import { messageOf, UsageError } from '../model/errors.js';
import { type RunReport, type TableReport, tableLabel } from '../model/report.js';
import { countOf, formatBytes, formatSeconds } from '../model/units.js';
import { type JobFlags, jobCall } from './options.js';
import { note, print, withoutPasswords } from './output/print.js';
import { SyncProgress } from './output/progress.js';

/** While every run fails, the pause doubles between these, so that a source which is coming back is not crowded. */
const RETRY_MS = { least: 1000, most: 60_000 } as const;

/** As `--json` prints it. A run that failed as a whole has an error, and no id. */
type RunOutcome = Omit<RunReport, 'runId'> & { readonly runId: string | null; readonly error?: string };

type EveryFlags = JobFlags & { readonly json?: boolean; readonly quiet?: boolean };

/**
 * Starts a sync every so often until it is told to stop, and prints a line for each. Only a mistake in the settings at
 * the start ends it.
 */
export async function syncEvery(intervalMs: number, patterns: readonly string[], flags: EveryFlags): Promise<void> {
  if (flags.asOf !== undefined) throw new UsageError('--as-of names one instant, so it cannot go with --every');
  const { signal: stop = new AbortController().signal, ...call } = jobCall(patterns, flags);
  const warnings = new FreshWarnings();
  const coolDown = keepThreadsWarm();
  let [hasRun, retryMs] = [false, 0];
  try {
    while (!stop.aborted) {
      const startedAt = performance.now();
      // The user answered the question that was asked, and not one that may come up next week.
      const options = hasRun ? { ...call, history: undefined } : call;
      const outcome: RunOutcome = await runOnce(flags, options, warnings, stop).catch((error: unknown) => {
        if (error instanceof UsageError && !hasRun) throw error;
        if (!stop.aborted) note(`error: ${messageOf(error)}`);
        const seconds = Math.round(performance.now() - startedAt) / 1000;
        return { runId: null, seconds, tables: [], error: withoutPasswords(messageOf(error)) };
      });
      if (stop.aborted && outcome.error !== undefined) break;
      if (flags.json || !flags.quiet) print(flags.json ? JSON.stringify(outcome) : runLine(outcome));
      hasRun ||= outcome.error === undefined;
      const hasFailed = outcome.error !== undefined || (outcome.tables.length > 0 && !outcome.tables.some(isOk));
      retryMs = hasFailed ? Math.min(Math.max(2 * retryMs, RETRY_MS.least), RETRY_MS.most) : 0;
      const pauseMs = Math.max(startedAt + intervalMs - performance.now(), retryMs);
      await sleep(pauseMs, undefined, { signal: stop }).catch(() => {});
    }
  } finally {
    coolDown();
  }
}

async function runOnce(flags: EveryFlags, options: SyncOptions, warnings: FreshWarnings, stop: AbortSignal) {
  // A signal holds on to what has listened to it, so the one that lasts for months is not handed down.
  const run = new AbortController();
  const forward = () => run.abort(stop.reason);
  stop.addEventListener('abort', forward);
  const progress = new SyncProgress(run.signal, { logsTables: false, isQuiet: flags.quiet });
  warnings.nextRun();
  try {
    return await sync(flags.config, {
      ...options,
      signal: run.signal,
      onProgress: progress.onProgress,
      onNote: progress.onNote,
      onWarning: (warning) => warnings.isFresh(warning) && progress.onWarning(warning),
      onTableDone(report) {
        const fresh = report.warnings.filter((warning) => warnings.isFresh(`${tableLabel(report)} ${warning}`));
        progress.onTableDone({ ...report, warnings: fresh });
      },
    });
  } finally {
    progress.close();
    stop.removeEventListener('abort', forward);
  }
}

/** A warning that holds run after run is printed once. */
class FreshWarnings {
  private last = new Set<string>();
  private current = new Set<string>();

  nextRun(): void {
    [this.last, this.current] = [this.current, new Set()];
  }

  isFresh(warning: string): boolean {
    this.current.add(warning);
    return !this.last.has(warning);
  }
}

function isOk({ status }: TableReport): boolean {
  return status === 'ok';
}

function runLine({ tables, seconds, error }: RunOutcome): string {
  const time = `${new Date().toISOString().slice(0, 19)}Z`;
  if (error !== undefined) return `${time} failed after ${formatSeconds(seconds)}`;
  const done = tables.filter(isOk);
  const sum = (key: 'rowsRead' | 'bytesWritten') => done.reduce((total, table) => total + table[key], 0);
  const work = `${countOf(sum('rowsRead'), 'row')} read, ${formatBytes(sum('bytesWritten'))} written`;
  const failed = done.length < tables.length ? `; ${countOf(tables.length - done.length, 'table')} failed` : '';
  return `${time} synced ${countOf(done.length, 'table')} in ${formatSeconds(seconds)}: ${work}${failed}`;
}
