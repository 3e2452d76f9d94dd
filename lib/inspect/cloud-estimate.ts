import type { AwsSettings } from '../config/deployment/aws.js';
import type { TablePlan } from '../model/plan.js';
import { CLEAN_EVERY_SECONDS, DEFAULT_RETENTION, type Retention } from '../model/retention.js';
import type { ModeKind, TableSettings } from '../model/settings.js';
import { MB } from '../model/units.js';
import { modeOf } from '../modes/registry.js';
import { clusterSize, vcpusOf } from '../spark/cluster-size.js';

export interface TableLoad {
  readonly engine: TableSettings['engine'];
  readonly mode: ModeKind;
  readonly chunks: number;
  readonly estimatedBytes: TablePlan['estimatedBytes'];
}

export interface CloudEstimate {
  readonly seconds: number;
  readonly dollars: number;
  readonly lambda: { readonly tables: number; readonly seconds: number; readonly dollars: number };
  /** Null if the run starts none. `dollarsOnDemand` is the price if there is no spot capacity. */
  readonly cluster: {
    readonly tables: number;
    readonly workerVcpus: number;
    readonly seconds: number;
    readonly dollars: number;
    readonly dollarsOnDemand: number;
  } | null;
  /** For the source's bytes, which reach a new VPC through its NAT gateway. */
  readonly natDollars: number;
  /** What a schedule makes the lake keep of its `full` tables, at most. Null without either. */
  readonly retained: {
    readonly tables: number;
    readonly copies: number;
    readonly bytes: number;
    readonly dollarsPerMonth: number;
  } | null;
  readonly monthly: MonthlyEstimate;
  /** Their reading is not in the figures. */
  readonly tablesOfUnknownSize: number;
  readonly assumptions: AwsSettings['estimate'];
}

/** Dollars a month, if every run reads as much as this one. */
export interface MonthlyEstimate {
  readonly dollars: number;
  /** None without a schedule. */
  readonly runs: number;
  readonly runDollars: number;
  /** For the `retained` copies, and one of each other table. */
  readonly storageDollars: number;
  /** What is billed whether or not anything runs. */
  readonly standing: { readonly nat: number; readonly endpoints: number; readonly monitoring: number };
}

/** Planning and publishing a table, which are mostly round trips. */
const SECONDS_PER_TABLE = 2;
/** Step Functions looks at the step every minute at first, and after ten minutes every five. */
const POLL_SECONDS = { early: 60, until: 600, late: 300 };
const LAMBDA_MB_PER_VCPU = 1769;

/** A local plan has chosen its engine as a laptop does, so the settings say which one was asked for. */
export function tableLoads(plans: readonly TablePlan[], selected: readonly TableSettings[]): TableLoad[] {
  const engines = new Map(selected.map(({ name, engine }) => [name, engine]));
  return plans.map(({ table, engine, mode, chunks, estimatedBytes }) => ({
    engine: engines.get(table) ?? engine,
    mode: mode.kind,
    chunks: chunks.length,
    estimatedBytes,
  }));
}

/** A run of the pipeline on these tables, from the config's speeds and prices. */
export function estimateCloudRun(
  tables: readonly TableLoad[],
  connections: number,
  aws: AwsSettings,
  retention: Retention = DEFAULT_RETENTION,
): CloudEstimate {
  const prices = aws.estimate;
  const isLarge = ({ engine, chunks, estimatedBytes: bytes }: TableLoad) =>
    chunks > 0 && (engine === 'auto' ? bytes === null || bytes > aws.lambda.maxTableMb * MB : engine === 'spark');
  const large = tables.filter(isLarge);
  const small = tables.filter((table) => !isLarge(table));

  // A function's readers share its few cores.
  const lambdaReaders = Math.min(connections, Math.ceil(aws.lambda.memoryMb / LAMBDA_MB_PER_VCPU));
  const lambdaSeconds =
    tables.length * SECONDS_PER_TABLE + readSeconds(small, lambdaReaders, prices.megabytesPerSecond);
  const lambdaDollars = lambdaSeconds * (aws.lambda.memoryMb / 1024) * prices.lambdaGbSecond;
  const cluster = large.length > 0 ? estimateCluster(large, connections, aws) : null;
  const natDollars = aws.vpcId ? 0 : (bytesOf(tables) / MB / 1024) * prices.natGb;
  const seconds = lambdaSeconds + (cluster?.seconds ?? 0);
  const dollars = lambdaDollars + (cluster?.dollars ?? 0) + natDollars;
  const retained = estimateRetained(tables, seconds, aws, retention);
  return {
    seconds,
    dollars,
    lambda: { tables: small.length, seconds: lambdaSeconds, dollars: lambdaDollars },
    cluster,
    natDollars,
    retained,
    monthly: estimateMonth(tables, { seconds, dollars, retained }, aws),
    tablesOfUnknownSize: tables.filter(({ estimatedBytes }) => estimatedBytes === null).length,
    assumptions: prices,
  };
}

function estimateCluster(tables: readonly TableLoad[], connections: number, { emr, estimate: prices }: AwsSettings) {
  const chunks = tables.reduce((sum, table) => sum + table.chunks, 0);
  const { readers, workerVcpus } = clusterSize(chunks, connections, emr.maxWorkerVcpus);
  const reading = readSeconds(tables, readers, prices.megabytesPerSecond);
  const poll = reading <= POLL_SECONDS.until ? POLL_SECONDS.early : POLL_SECONDS.late;
  const seconds = prices.clusterStartMinutes * 60 + Math.max(1, Math.ceil(reading / poll)) * poll;

  const primaryVcpus = Math.min(...emr.primaryTypes.map(vcpusOf));
  const dollarsAt = (primary: number, worker: number) =>
    (seconds / 3600) * (primaryVcpus * (primary + prices.emrVcpuHour) + workerVcpus * (worker + prices.emrVcpuHour));
  const { spotVcpuHour: spot, onDemandVcpuHour: onDemand } = prices;
  return {
    tables: tables.length,
    workerVcpus,
    seconds,
    dollars: dollarsAt(emr.allSpot ? spot : onDemand, spot),
    dollarsOnDemand: dollarsAt(onDemand, onDemand),
  };
}

/** Each run writes a `full` table anew, and the copy before it stays until it has expired and been cleaned. */
function estimateRetained(
  tables: readonly TableLoad[],
  runSeconds: number,
  { schedule, estimate: prices }: AwsSettings,
  { olderThanSeconds, keepLast }: Retention,
): CloudEstimate['retained'] {
  const full = tables.filter(({ mode }) => modeOf(mode).rewritesTable);
  if (schedule === undefined || full.length === 0) return null;
  const betweenRuns = secondsBetweenRuns(schedule, runSeconds);
  const keptSeconds = olderThanSeconds + Math.min(CLEAN_EVERY_SECONDS, olderThanSeconds);
  const copies = Math.max(keepLast, 1 + Math.ceil(keptSeconds / betweenRuns));
  const bytes = copies * bytesOf(full) * prices.lakeSizeRatio;
  return { tables: full.length, copies, bytes, dollarsPerMonth: (bytes / MB / 1024) * prices.s3GbMonth };
}

function estimateMonth(
  tables: readonly TableLoad[],
  run: Pick<CloudEstimate, 'seconds' | 'dollars' | 'retained'>,
  { schedule, vpcId, subnetIds, endpoints, tableMetrics, estimate: prices }: AwsSettings,
): MonthlyEstimate {
  const runs = schedule === undefined ? 0 : (DAYS_PER_MONTH * 86_400) / secondsBetweenRuns(schedule, run.seconds);
  const runDollars = runs * run.dollars;
  const keptOnce = tables.filter(({ mode }) => !run.retained || !modeOf(mode).rewritesTable);
  const bytes = bytesOf(keptOnce) * prices.lakeSizeRatio + (run.retained?.bytes ?? 0);
  const storageDollars = (bytes / MB / 1024) * prices.s3GbMonth;
  const standing = {
    nat: vpcId ? 0 : prices.natMonth,
    endpoints: new Set(endpoints?.services).size * new Set(subnetIds).size * prices.endpointMonth,
    monitoring: prices.monitoringMonth + Math.min(tables.length, tableMetrics) * prices.tableMetricsMonth,
  };
  const dollars = runDollars + storageDollars + standing.nat + standing.endpoints + standing.monitoring;
  return { dollars, runs, runDollars, storageDollars, standing };
}

/** A turn is skipped while a run is going. */
function secondsBetweenRuns(schedule: string, runSeconds: number): number {
  const turnSeconds = secondsBetweenTurns(schedule);
  return Math.max(1, Math.ceil(runSeconds / turnSeconds)) * turnSeconds;
}

/** Readers share the chunks, but no chunk is shared between readers. */
function readSeconds(tables: readonly TableLoad[], readers: number, megabytesPerSecond: number): number {
  const largestChunk = Math.max(0, ...tables.map((table) => bytesOf([table]) / Math.max(1, table.chunks)));
  return Math.max(bytesOf(tables) / readers, largestChunk) / MB / megabytesPerSecond;
}

function bytesOf(tables: readonly TableLoad[]): number {
  return tables.reduce((sum, { estimatedBytes }) => sum + (estimatedBytes ?? 0), 0);
}

const UNIT_SECONDS: Readonly<Record<string, number>> = { minute: 60, hour: 3600, day: 86_400 };
const MONTHS = 'JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC'.split(' ');
const WEEKDAYS = 'SUN MON TUE WED THU FRI SAT'.split(' ');
const DAYS_PER_MONTH = 365 / 12;

/** The mean time from one turn of a `rate(…)` or `cron(…)` to the next. */
export function secondsBetweenTurns(schedule: string): number {
  const [, count, unit = ''] = /^rate\((\d+) (minute|hour|day)/.exec(schedule) ?? [];
  if (count) return Number(count) * (UNIT_SECONDS[unit] ?? 0);
  const [minutes = '', hours = '', days = '', months = '', weekdays = ''] = schedule
    .slice(5, -1)
    .toUpperCase()
    .split(' ');
  const shareOfDays =
    days !== '?'
      ? Math.min(1, valuesIn(days, 1, 31) / DAYS_PER_MONTH)
      : // The last or the nth such weekday comes once a month.
        valuesIn(weekdays, 1, 7, WEEKDAYS) / (/#|.L/.test(weekdays) ? DAYS_PER_MONTH : 7);
  const turnsPerDay = valuesIn(minutes, 0, 59) * valuesIn(hours, 0, 23) * shareOfDays;
  return 86_400 / (turnsPerDay * (valuesIn(months, 1, 12, MONTHS) / 12));
}

/** How many values a field has. What is neither a range nor a step is one, as `L` and `15W` are. */
function valuesIn(field: string, lowest: number, highest: number, names: readonly string[] = []): number {
  const numberOf = (text: string) => (names.includes(text) ? names.indexOf(text) + 1 : Number(text));
  const size = highest - lowest + 1;
  const counts = field.split(',').map((part) => {
    const [range = '', step] = part.split('/');
    const [first = lowest, last] = range === '*' ? [lowest, highest] : range.split('-').map(numberOf);
    // A range may wrap round, as 22-2 does.
    const span = ((last ?? (step ? highest : first)) - first + size) % size;
    return Math.floor(span / (Number(step) || 1)) + 1 || 1;
  });
  return counts.reduce((sum, found) => sum + found, 0);
}
