import type { Consistency, CopiedTable } from '../model/copy.js';
import { lakeTableName } from '../model/lake-table.js';
import type { TablePlan } from '../model/plan.js';
import type { TableReport } from '../model/report.js';
import type { EngineName, ModeSettings } from '../model/settings.js';
import type { Tso } from '../model/tso.js';
import { countOf, formatBytes } from '../model/units.js';
import { modeOf } from '../modes/registry.js';
import { serverWarningTexts } from '../source/sql/warnings.js';
import type { Reused } from './leftovers.js';
import type { Published } from './publish.js';

const ATHENA_ROW_BYTES = 32 * 1024 ** 2;
export function publishedReport(
  plan: TablePlan,
  copied: CopiedTable,
  published: Published,
  seconds: number,
  reused: Reused = { chunks: 0, rows: 0 },
): TableReport {
  const sourceTimestamp = tsoOf(plan, copied);
  const progress = modeOf(plan.mode.kind).log?.progress(plan.mode);
  return {
    ...failedReport(plan, '', seconds),
    status: 'ok',
    consistency: consistencyOf(plan, copied),
    ...(sourceTimestamp && { sourceTimestamp }),
    ...(progress && { asOf: progress.asOf }),
    ...(progress?.isPart && { isPart: true }),
    rowsRead: copied.chunks.reduce((sum, chunk) => sum + chunk.rows, 0) - reused.rows,
    chunksRead: copied.chunks.length - reused.chunks,
    chunksReused: reused.chunks,
    rowsInLake: published.rowsInLake,
    bytesWritten: published.bytesWritten,
    warnings: [...copyWarnings(plan, copied), ...published.warnings],
    error: null,
  };
}

/** What is known of a table whose planning has failed. */
interface Unplanned extends Pick<TablePlan, 'table' | 'sourceName'> {
  readonly sourceDatabase?: string | null;
  readonly mode: ModeSettings;
  readonly engine?: EngineName;
}

export function failedReport(plan: TablePlan | Unplanned, error: string, seconds: number): TableReport {
  const planned = 'chunks' in plan ? plan : undefined;
  return {
    table: plan.table,
    source: plan.sourceName ?? null,
    database: plan.sourceDatabase ?? null,
    status: 'failed',
    lakeTable: planned ? lakeTableName(planned.lakeTable) : null,
    engine: plan.engine ?? null,
    mode: plan.mode.kind,
    consistency: null,
    recopied: planned?.recopied ?? null,
    rowsRead: 0,
    rowsInLake: null,
    chunksRead: 0,
    chunksReused: 0,
    chunksTotal: planned ? chunksTotalOf(planned) : 0,
    bytesWritten: 0,
    seconds,
    warnings: planned?.warnings ?? [],
    error,
  };
}

/** Two syncs of a table, one straight after the other, as one. */
export function combinedReport(first: TableReport, second: TableReport): TableReport {
  const sum = (key: 'rowsRead' | 'chunksRead' | 'chunksReused' | 'chunksTotal' | 'bytesWritten') =>
    first[key] + second[key];
  return {
    ...second,
    consistency: first.consistency,
    recopied: first.recopied ?? second.recopied,
    rowsRead: sum('rowsRead'),
    chunksRead: sum('chunksRead'),
    chunksReused: sum('chunksReused'),
    chunksTotal: sum('chunksTotal'),
    bytesWritten: sum('bytesWritten'),
    seconds: Math.round((first.seconds + second.seconds) * 1000) / 1000,
    warnings: [...new Set([...first.warnings, ...second.warnings])],
  };
}

/** The chunks that stay were compared each at its own instant, unless the plan has a timestamp. */
export function consistencyOf({ mode, timestamp }: TablePlan, { consistency }: CopiedTable): Consistency {
  if (timestamp !== undefined) return consistency;
  return modeOf(mode.kind).keptChunks(mode).length > 0 ? 'chunk' : consistency;
}

/** The timestamp at which the whole table was read, if there is one. */
export function tsoOf(plan: TablePlan, copied: CopiedTable): Tso | undefined {
  return consistencyOf(plan, copied) === 'snapshot' ? (plan.timestamp ?? copied.timestamp) : undefined;
}

/** The chunks that stay unread included. */
export function chunksTotalOf({ mode, chunks }: Pick<TablePlan, 'mode' | 'chunks'>): number {
  return chunks.length + modeOf(mode.kind).keptChunks(mode).length;
}

/** What the user should know of a finished copy, whichever engine made it. */
function copyWarnings(plan: TablePlan, copied: CopiedTable): string[] {
  const { chunks, warnings } = copied;
  const given = Object.fromEntries(chunks.toReversed().flatMap((chunk) => Object.entries(chunk.warnings ?? {})));
  const all = [...plan.warnings, ...warnings, ...serverWarningTexts(given)];
  for (const { sourceName } of plan.columns) {
    const count = chunks.reduce(
      (sum, { invalidDates }) => sum + (Object.hasOwn(invalidDates, sourceName) ? (invalidDates[sourceName] ?? 0) : 0),
      0,
    );
    if (count === 0) continue;
    all.push(
      `${countOf(count, 'zero or impossible date')} in column ${JSON.stringify(sourceName)} became NULL; set invalidDates to text to keep them, or to fail to stop`,
    );
  }
  const largestRowBytes = chunks.reduce((most, chunk) => Math.max(most, chunk.largestRowBytes), 0);
  if (largestRowBytes > ATHENA_ROW_BYTES) {
    all.push(`a row of ${formatBytes(largestRowBytes)} was copied whole, but Athena reads no row over 32 MB`);
  }
  const isKeyFixed = plan.key?.primary || plan.key?.columns[0] === modeOf(plan.mode.kind).fixedColumn(plan.mode);
  if (
    consistencyOf(plan, copied) === 'chunk' &&
    chunks.length > 0 &&
    chunksTotalOf(plan) > 1 &&
    plan.key &&
    !isKeyFixed
  ) {
    all.push(
      `each chunk was read at its own instant, and ${plan.key.columns.join(', ')} is not the primary key: a row whose value there changed meanwhile may be missing or doubled`,
    );
  }
  return all;
}
