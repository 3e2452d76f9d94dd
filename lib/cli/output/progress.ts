import type { CopyProgress } from '../../model/copy.js';
import { type TableReport, tableLabel } from '../../model/report.js';
import { countOf, formatCount, formatSeconds } from '../../model/units.js';
import { aboutTable, note, warn } from './print.js';

const REDRAW_MILLISECONDS = 100;
const LOG_MILLISECONDS = 30_000;
const BAR_WIDTH = 20;
const MOST_BARS = 8;

interface Running {
  readonly progress: CopyProgress;
  readonly startedAt: number;
}

/** A run's progress on standard error: bars on a terminal, and a few plain lines anywhere else. */
export class SyncProgress {
  /** The tables that were committed so far. */
  readonly published: string[] = [];
  private readonly running = new Map<string, Running>();
  private readonly isTerminal = process.stderr.isTTY && process.env.TERM !== 'dumb';
  private readonly startedAt = performance.now();
  private readonly timer: NodeJS.Timeout | undefined;
  private drawnLines = 0;
  private isClosed = false;

  constructor(
    private readonly signal: AbortSignal,
    private readonly options: { readonly logsTables: boolean; readonly isQuiet?: boolean } = { logsTables: true },
  ) {
    if (options.isQuiet) return;
    this.timer = this.isTerminal
      ? setInterval(() => this.draw(), REDRAW_MILLISECONDS)
      : setInterval(() => this.log(), LOG_MILLISECONDS);
    this.timer.unref();
  }

  readonly onProgress = (progress: CopyProgress): void => {
    const startedAt = this.running.get(tableLabel(progress))?.startedAt ?? performance.now();
    this.running.set(tableLabel(progress), { progress, startedAt });
  };

  readonly onWarning = (warning: string): void => {
    this.erase();
    warn(warning);
  };

  readonly onNote = (text: string): void => {
    this.erase();
    if (!this.options.isQuiet) note(text);
  };

  readonly onTableDone = (report: TableReport): void => {
    const name = tableLabel(report);
    this.running.delete(name);
    this.erase();
    for (const warning of report.warnings) warn(aboutTable(name, warning));
    if (report.status === 'failed') {
      note(`error: ${aboutTable(name, report.error ?? 'failed')}`);
      return;
    }
    this.published.push(name);
    if (this.options.isQuiet) return;
    if (report.recopied) note(aboutTable(name, `every row was read again: ${report.recopied}`));
    if (this.isTerminal || !this.options.logsTables) return;
    note(`${name}: read ${countOf(report.rowsRead, 'row')} in ${formatSeconds(report.seconds)}`);
  };

  close(): void {
    this.isClosed = true;
    clearInterval(this.timer);
    this.erase();
  }

  private log(): void {
    for (const running of this.running.values()) {
      note(`${tableLabel(running.progress)}: ${figuresOf(running).filter(Boolean).join(', ')}`);
    }
  }

  private async draw(): Promise<void> {
    // Measuring text takes 30 ms to load, which a run without a terminal is spared.
    const { clipped, textTable } = await import('./text-table.js');
    if (this.signal.aborted || this.isClosed) return;
    const bars = [...this.running.values()]
      .slice(0, MOST_BARS)
      .map((running) => [tableLabel(running.progress), barOf(running.progress), ...figuresOf(running)]);
    const elapsed = formatSeconds((performance.now() - this.startedAt) / 1000);
    const state =
      bars.length + this.published.length > 0 ? `${countOf(this.published.length, 'table')} done` : 'Planning';
    const lines = [`${state}, ${elapsed}`, ...(bars.length > 0 ? textTable(bars).split('\n') : [])];
    // The cursor rests at the top of the bars, so that whoever writes next can clear them without knowing their height.
    // A line that wraps would throw off the count of lines to move up by.
    const text = lines.map((line) => `${clipped(line, (process.stderr.columns || 80) - 1)}\x1b[K\n`).join('');
    process.stderr.write(`\r${text}\x1b[J\x1b[${lines.length}A`);
    this.drawnLines = lines.length;
  }

  private erase(): void {
    if (this.drawnLines > 0) process.stderr.write('\r\x1b[J');
    this.drawnLines = 0;
  }
}

/** Estimates can be far off, so only finished chunks fill the bar. */
function fractionOf({ rowsRead, estimatedRows, chunksRead, chunksTotal }: CopyProgress): number {
  const ofChunks = chunksTotal > 0 ? chunksRead / chunksTotal : 0;
  return Math.max(ofChunks, estimatedRows ? Math.min(rowsRead / estimatedRows, 0.99) : 0);
}

function barOf(progress: CopyProgress): string {
  const filled = Math.floor(fractionOf(progress) * BAR_WIDTH);
  return '█'.repeat(filled).padEnd(BAR_WIDTH, '░');
}

function figuresOf({ progress, startedAt }: Running): string[] {
  const seconds = (performance.now() - startedAt) / 1000;
  const fraction = fractionOf(progress);
  const canPredict = seconds >= 1 && fraction > 0 && fraction < 0.99;
  return [
    `${Math.floor(fraction * 100)}%`,
    countOf(progress.rowsRead, 'row'),
    seconds >= 0.5 && progress.rowsRead > 0 ? `${formatCount(progress.rowsRead / seconds)}/s` : '',
    canPredict ? `${formatSeconds(seconds / fraction - seconds)} left` : '',
  ];
}
