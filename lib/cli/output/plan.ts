import type { CloudEstimate, MonthlyEstimate } from '../../inspect/cloud-estimate.js';
import { lakeTableName } from '../../model/lake-table.js';
import { layoutField, NO_LAYOUT, termText } from '../../model/layout.js';
import type { Chunk, TablePlan } from '../../model/plan.js';
import { planLabel } from '../../model/report.js';
import { countOf, formatBytes, formatCount, formatSeconds } from '../../model/units.js';
import { hasWork, modeOf } from '../../modes/registry.js';
import { chunkQueryStart } from '../../source/sql/select.js';
import { chunksTotalOf } from '../../sync/table-report.js';
import { printable } from './print.js';
import { textTable } from './text-table.js';

const INDENT = '  ';
const CHUNKS_AT_EACH_END = 3;
const MOST_IN_FULL = 3;

/** The plans for people: a few in full, and a line for each where there are several. */
export function plansText(plans: readonly TablePlan[], showsAllChunks: boolean): string {
  const isBrief = plans.length > MOST_IN_FULL && !showsAllChunks;
  return [
    ...(isBrief ? [] : plans.map((plan) => planText(plan, showsAllChunks))),
    ...(plans.length > 1 ? [overview(plans)] : []),
    planTotals(plans) + (isBrief ? '\n"millrace plan TABLE" shows the columns, SQL and chunks of one.' : ''),
  ].join('\n\n');
}

function overview(plans: readonly TablePlan[]): string {
  const rows = plans.map((plan) => [
    planLabel(plan),
    lakeTableName(plan.lakeTable),
    plan.mode.kind + (plan.dropsHistory ? ', drops history' : ''),
    plan.engine,
    plan.estimatedRows === null || awaitsLog(plan) ? '?' : formatCount(plan.estimatedRows),
    plan.estimatedBytes === null || awaitsLog(plan) ? '?' : formatBytes(plan.estimatedBytes),
    formatCount(plan.chunks.length),
    plan.chunks.length > 0 ? keyOf(plan) : '',
  ]);
  const header = ['table', 'lake table', 'mode', 'engine', 'rows', 'size', 'chunks', 'key'];
  return textTable([header, ...rows], { alignRight: [4, 5, 6] });
}

function planText(plan: TablePlan, showsAllChunks: boolean): string {
  const facts = [['mode', `${plan.mode.kind}, on the ${plan.engine} engine`], ...modeFacts(plan), ...layoutFacts(plan)];
  const title = printable(
    `${planLabel(plan)}${plan.kind === 'table' ? '' : ` (${plan.kind})`} -> ${lakeTableName(plan.lakeTable)}`,
  );
  if (plan.chunks.length === 0)
    return `${title}\n${textTable([...facts, ['chunks', hasWork(plan) ? 'none' : 'none: nothing has changed']], { indent: INDENT })}`;
  const total = chunksTotalOf(plan);
  facts.push(
    ['size', sizeOf(plan.estimatedRows, plan.estimatedBytes)],
    ['key', keyOf(plan)],
    [
      'chunks',
      `${formatCount(plan.chunks.length)}${total > plan.chunks.length ? ` of ${formatCount(total)}; the others are unchanged` : ''}`,
    ],
  );
  const columns = plan.columns.map(({ sourceName, declared, name, type }) => [
    sourceName,
    shortened(declared),
    name,
    type,
  ]);
  return [
    title,
    textTable(facts, { indent: INDENT }),
    '',
    textTable([['column', 'source type', 'lake column', 'lake type'], ...columns], { indent: INDENT }),
    '',
    printable(`${chunkQueryStart(plan)} <chunk>`).replace(/^/gm, INDENT),
    '',
    textTable([['chunk', 'rows', 'where'], ...chunkRows(plan.chunks, showsAllChunks)], {
      indent: INDENT,
      alignRight: [0, 1],
    }),
  ].join('\n');
}

function planTotals(plans: readonly TablePlan[]): string {
  const sum = (figure: (plan: TablePlan) => number | null): number =>
    plans.reduce((total, plan) => total + (figure(plan) ?? 0), 0);
  const unknown = plans.filter((plan) => plan.estimatedRows === null || awaitsLog(plan)).length;
  const size = sizeOf(
    unknown === plans.length ? null : sum((plan) => plan.estimatedRows),
    sum((plan) => plan.estimatedBytes),
  );
  const besides = unknown > 0 && unknown < plans.length ? `, besides ${unknown} of unknown size` : '';
  const chunks = sum((plan) => plan.chunks.length);
  return `${countOf(plans.length, 'table')} in ${countOf(chunks, 'chunk')}: ${size}${besides}. Nothing was written.`;
}

/** Only a sync reads the binary log, and so learns how many rows have changed. */
function awaitsLog({ mode, chunks }: TablePlan): boolean {
  return chunks.length === 0 && modeOf(mode.kind).log !== undefined;
}

function modeFacts({ mode, dropsHistory, recopied }: TablePlan): string[][] {
  const history = dropsHistory ? [['history', "dropped: the source's rows replace the lake's"]] : [];
  return [...modeOf(mode.kind).describe(mode), ...history, ...(recopied ? [['copied again', recopied]] : [])];
}

function layoutFacts({ layout = NO_LAYOUT, columns }: TablePlan): string[][] {
  const nameOf = (id: number) => layoutField(columns, id).name;
  const terms = layout.partitionBy.map(({ sourceId, transform }) => termText({ column: nameOf(sourceId), transform }));
  const facts = [
    ['partitions', terms.join(', ')],
    ['sorted by', layout.sortBy.map(nameOf).join(', ')],
  ];
  return facts.filter(([, text]) => text);
}

function sizeOf(rows: number | null, bytes: number | null): string {
  if (rows === null) return 'an unknown number of rows';
  return `about ${countOf(rows, 'row')}${bytes === null ? '' : `, ${formatBytes(bytes)}`}`;
}

function keyOf({ key }: TablePlan): string {
  if (!key) return 'none';
  const index = key.index === undefined ? 'no index' : `index ${key.index}`;
  return `${key.columns.join(', ')} (${key.primary ? 'primary key' : index})`;
}

/** An ENUM's type lists all its labels. */
function shortened(declared: string): string {
  return declared.length > 40 ? `${[...declared].slice(0, 37).join('')}...` : declared;
}

function chunkRows(chunks: readonly Chunk[], showsAll: boolean): string[][] {
  const rowOf = ({ id, estimatedRows, where }: Chunk): string[] => [
    String(id),
    estimatedRows === null ? '?' : formatCount(estimatedRows),
    where,
  ];
  const hidden = chunks.length - 2 * CHUNKS_AT_EACH_END;
  if (showsAll || hidden < 3) return chunks.map(rowOf);
  return [
    ...chunks.slice(0, CHUNKS_AT_EACH_END).map(rowOf),
    ['', '', `... ${formatCount(hidden)} more, which --all-chunks shows`],
    ...chunks.slice(-CHUNKS_AT_EACH_END).map(rowOf),
  ];
}

/** The estimate for people, with every figure that it rests on. */
export function cloudEstimateText(estimate: CloudEstimate): string {
  const { seconds, dollars, lambda, cluster, natDollars, retained, tablesOfUnknownSize, assumptions: given } = estimate;
  const rows = [['Lambda', countOf(lambda.tables, 'table'), formatSeconds(lambda.seconds), money(lambda.dollars)]];
  const assumed = [`${given.megabytesPerSecond} MB/s on each connection`, `$${given.lambdaGbSecond} a GB-second`];
  if (cluster) {
    const size = `${cluster.workerVcpus} worker vCPUs; ${money(cluster.dollarsOnDemand)} if there is no spot capacity`;
    rows.push(['EMR', countOf(cluster.tables, 'table'), formatSeconds(cluster.seconds), money(cluster.dollars), size]);
    assumed.push(
      `${given.clusterStartMinutes} min to start a cluster`,
      `a vCPU-hour at $${given.spotVcpuHour} spot or $${given.onDemandVcpuHour} on-demand, and $${given.emrVcpuHour} for EMR`,
    );
  }
  if (natDollars > 0) {
    rows.push(['NAT', '', '', money(natDollars)]);
    assumed.push(`$${given.natGb} a GB through NAT`);
  }
  const storage: string[] = [];
  if (retained && retained.copies > 1) {
    const { tables, copies, bytes, dollarsPerMonth } = retained;
    storage.push(
      `  On its schedule the lake keeps up to ${formatCount(copies)} copies of ${countOf(tables, 'table')} in full mode: about ${formatBytes(bytes)} and ${money(dollarsPerMonth)} a month.`,
      '  Mode mirror rewrites only the chunks that changed, and a shorter clean.olderThan keeps fewer copies.',
    );
  }
  assumed.push(`${given.lakeSizeRatio} of the source's size in the lake`, `$${given.s3GbMonth} a GB-month in S3`);
  const unknown =
    tablesOfUnknownSize > 0 ? `, plus reading ${countOf(tablesOfUnknownSize, 'table')} of unknown size` : '';
  return [
    `A run on AWS: about ${formatSeconds(seconds)} and ${money(dollars)}${unknown}.`,
    textTable(rows, { indent: '  ', alignRight: [2, 3] }),
    monthText(estimate.monthly),
    ...storage,
    `  Assumed, from aws.estimate: ${assumed.join('; ')}.`,
  ].join('\n');
}

function monthText({ dollars, runs, runDollars, storageDollars, standing }: MonthlyEstimate): string {
  const parts: [what: string, dollars: number][] = [
    [`${runs < 10 ? Number(runs.toFixed(1)) : formatCount(Math.round(runs))} × this run`, runDollars],
    ['Storage', storageDollars],
    ['NAT gateway', standing.nat],
    ['Endpoints', standing.endpoints],
    ['Monitoring', standing.monitoring],
  ];
  const rows = parts.filter(([, cost]) => cost > 0).map(([what, cost]) => [what, money(cost)]);
  const basis = runs > 0 ? 'if every run reads as much as this one' : 'plus the runs, since there is no aws.schedule';
  return `A month on AWS: about ${money(dollars)}, ${basis}.\n${textTable(rows, { indent: '  ', alignRight: [1] })}`;
}

function money(dollars: number): string {
  return dollars < 0.005 ? '<$0.01' : `$${dollars.toFixed(2)}`;
}
