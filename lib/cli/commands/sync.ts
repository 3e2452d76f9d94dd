import { Command, InvalidArgumentError } from 'commander';
import type { RunReport } from '../../model/report.js';
import { parseDuration } from '../../model/units.js';
import { interruptSignal } from '../interrupt.js';
import { type JobFlags, jobCall, jobOptions, withOptions } from '../options.js';
import { note, print, printJson, printJsonFailure } from '../output/print.js';
import { showPlan } from './plan.js';

const LONGEST_INTERVAL_MS = 7 * 86_400_000;

interface SyncFlags extends JobFlags {
  readonly json?: boolean;
  readonly dryRun?: boolean;
  readonly quiet?: boolean;
  /** In milliseconds. */
  readonly every?: number;
}

export function syncCommand(): Command {
  return withOptions(new Command('sync').description('copy tables into the lake'), jobOptions)
    .option('--dry-run', 'show the plan, as "millrace plan" does, and write nothing')
    .option('--every <interval>', 'sync again and again, such as every 10s, until it is stopped', interval)
    .option('-q, --quiet', 'print only warnings and errors')
    .option('--json', 'print the report as JSON')
    .action(async (patterns: string[], flags: SyncFlags) => {
      if (flags.dryRun) {
        (await import('../idle-flags.js')).warnOfIdleFlags(flags, ['every', 'quiet'], '--dry-run shows the plan once');
        return showPlan(patterns, flags);
      }
      if (flags.every !== undefined) return (await import('../sync-every.js')).syncEvery(flags.every, patterns, flags);
      const { report, lake } = await syncWithProgress(patterns, flags);
      if (report.tables.some(({ status }) => status === 'failed')) process.exitCode = 1;
      await warnOfIdleSyncFlags(report, flags);
      if (flags.json) return printJson(report);
      if (flags.quiet) return;
      const { syncSummary } = await import('../output/sync.js');
      print(syncSummary(report, lake));
    });
}

function interval(text: string): number {
  const milliseconds = /^\d+ms$/.test(text) ? Number.parseInt(text, 10) : (parseDuration(text) ?? Number.NaN) * 1000;
  if (milliseconds <= LONGEST_INTERVAL_MS) return milliseconds;
  throw new InvalidArgumentError('It must be a duration of up to 7d, such as 10s, 5m or 1h.');
}

async function warnOfIdleSyncFlags({ tables }: RunReport, flags: SyncFlags): Promise<void> {
  const { warnOfIdleFlags, warnOfIdleSparkFlags } = await import('../idle-flags.js');
  warnOfIdleSparkFlags(flags, tables);
  if (tables.every(({ status, chunksReused }) => status === 'ok' && chunksReused === 0)) {
    warnOfIdleFlags(flags, ['resume'], 'no earlier run left chunks that this one could use');
  }
}

async function syncWithProgress(patterns: string[], flags: SyncFlags): Promise<{ report: RunReport; lake: string }> {
  const [{ sync }, { SyncProgress }] = await Promise.all([
    import('../../api/jobs.js'),
    import('../output/progress.js'),
  ]);
  const signal = interruptSignal();
  const progress = new SyncProgress(signal, { logsTables: true, isQuiet: flags.quiet });
  const { onProgress, onTableDone, onWarning, onNote, published } = progress;
  const startedAt = Date.now();
  let lake = '';
  const onStart = (run: { lake: string }) => {
    lake = run.lake;
  };
  try {
    const events = { onStart, onProgress, onTableDone, onWarning, onNote };
    const report = await sync(flags.config, { ...jobCall(patterns, flags), ...events });
    return { report, lake };
  } catch (error) {
    const empty = { runId: null, seconds: (Date.now() - startedAt) / 1000, tables: [] };
    if (flags.json && !signal.aborted) printJsonFailure(empty, error);
    throw error;
  } finally {
    progress.close();
    if (signal.aborted && published.length > 0) note(`Synced before the stop: ${published.join(', ')}.`);
  }
}
