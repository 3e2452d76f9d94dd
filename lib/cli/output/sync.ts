import { type RunReport, type TableReport, tableLabel } from '../../model/report.js';
import { countOf, formatBytes, formatCount, formatSeconds } from '../../model/units.js';
import { textTable } from './text-table.js';

/** A run's result for people: a line for each table, then the totals. */
export function syncSummary({ tables, seconds }: RunReport, lake: string): string {
  const header = ['lake table', 'mode', 'rows read', 'rows in lake', 'written', 'time'];
  const done = tables.filter(({ status }) => status === 'ok');
  const failed = tables.length - done.length;
  const rows = done.reduce((sum, { rowsRead }) => sum + rowsRead, 0);
  const totals = `Synced ${countOf(done.length, 'table')} to ${lake}: ${countOf(rows, 'row')} in ${formatSeconds(seconds)}.`;
  if (done.length === 0) return `Nothing was synced to ${lake}: ${countOf(failed, 'table')} failed.`;
  return [
    textTable([header, ...tables.map(rowOf)], { alignRight: [2, 3, 4, 5] }),
    '',
    failed > 0 ? `${totals} ${countOf(failed, 'table')} failed.` : totals,
  ].join('\n');
}

function rowOf(report: TableReport): string[] {
  const start = [report.lakeTable ?? tableLabel(report), report.mode];
  if (report.status === 'failed') return [...start, 'failed'];
  return [
    ...start,
    formatCount(report.rowsRead),
    report.rowsInLake === null ? '' : formatCount(report.rowsInLake),
    formatBytes(report.bytesWritten),
    formatSeconds(report.seconds),
  ];
}
