import { describeSource, type ReadSubject } from '../chunking/plan-read.js';
import { chooseSplitKey, splitKeyOn } from '../chunking/split-key.js';
import { unusedColumnWarnings } from '../chunking/warnings.js';
import type { Job } from '../config/job.js';
import { openLake } from '../lake/lake.js';
import { SourceUnavailable, UsageError } from '../model/errors.js';
import type { TableSettings } from '../model/settings.js';
import type { SourceTable } from '../model/source-table.js';
import { countOf, formatBytes } from '../model/units.js';
import { modeOf } from '../modes/registry.js';
import { planColumns } from '../schema/columns.js';
import { planLayout } from '../schema/plan-layout.js';
import type { LogAccess } from '../source/binlog/dump.js';
import type { SourceConnection } from '../source/connection.js';
import { checkFilter } from '../source/describe.js';
import { grantStatement, isDenied, trySelect } from '../source/grants.js';
import { dataWarnings } from '../sync/data-warnings.js';
import { type Selection, selectSourceTables } from '../sync/selection.js';
import { checkLog } from './check-log.js';
import { type Finding, problemFrom } from './finding.js';

/** Below this, reading a table in one piece costs nothing worth a warning. */
const LARGE_TABLE_BYTES = 64 * 1024 ** 2;
const NAMED_TABLES = 20;

export async function checkTables(
  connection: SourceConnection,
  job: Pick<Job, 'tables'> & Partial<Pick<Job, 'lake'>>,
  account: string,
  access: LogAccess,
): Promise<Finding[]> {
  const rules = job.tables;
  // What is wrong with the lake is a finding of its own.
  const lake = job.lake && (await openLake(job.lake).catch(() => undefined));
  let selection: Selection;
  try {
    selection = await selectSourceTables(connection, job, lake);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return error.message.split('\n').map((message) => ({ status: 'problem', topic: 'tables', message }));
  }
  const { selected, unselected, warnings } = selection;
  const findings: Finding[] = [
    ...unselectedFindings(rules.requested.length === 0 ? unselected : []),
    ...warnings.map((message): Finding => ({ status: 'warning', topic: 'tables', message })),
    ...(selected.some(({ mode }) => modeOf(mode.kind).log) ? await checkLog(connection, access) : []),
  ];
  const described: { table: SourceTable; settings: TableSettings }[] = [];
  let ready = 0;
  for (const settings of selected) {
    const grant = grantStatement('SELECT', account, connection.source.database, settings.name);
    try {
      const table = await describeSource(connection, settings);
      described.push({ table, settings });
      findings.push(...(await tableWarnings(connection, table, settings)));
      ready++;
    } catch (error) {
      if (error instanceof SourceUnavailable) throw error;
      findings.push(
        isDenied(error)
          ? { status: 'problem', topic: 'grants', message: `${settings.name} may not be read; run: ${grant}` }
          : problemFrom('tables', error, error instanceof UsageError ? undefined : settings.name),
      );
    }
  }
  // A run of some tables says nothing of a rule that was written for others.
  for (const message of rules.requested.length === 0 ? unusedColumnWarnings(described) : []) {
    findings.push({ status: 'warning', topic: 'tables', message });
  }
  if (ready === 0) return findings;
  const count = `${ready < selected.length ? `${ready} of ` : ''}${countOf(selected.length, 'table')}`;
  return [
    { status: 'ok', topic: 'tables', message: `${count} can be read, and every column has a lake type` },
    ...findings,
  ];
}

/** Throws what would fail the table. */
async function tableWarnings(
  connection: SourceConnection,
  table: SourceTable,
  settings: TableSettings,
): Promise<Finding[]> {
  const columns = planColumns(table, settings, undefined);
  planLayout(settings, columns);
  await trySelect(
    connection,
    table,
    columns.filter(({ expression }) => !expression).map(({ sourceName }) => sourceName),
  );
  if (settings.where) await checkFilter(connection, table, settings.where);
  const subject = { connection, table, settings, columns };
  const ofMode = await modeWarnings(subject);
  const data = await dataWarnings(subject);
  return [
    ...keyWarnings(table, settings),
    ...ofMode,
    ...data.map((warning): Finding => ({ status: 'warning', ...warning })),
  ];
}

function unselectedFindings(names: readonly string[]): Finding[] {
  if (names.length === 0) return [];
  const more = names.length > NAMED_TABLES ? `, and ${names.length - NAMED_TABLES} more` : '';
  const list = names.slice(0, NAMED_TABLES).join(', ') + more;
  return [
    { status: 'ok', topic: 'tables', message: `the config does not select ${countOf(names.length, 'table')}: ${list}` },
  ];
}

function keyWarnings(table: SourceTable, { splitBy, strides }: TableSettings): Finding[] {
  const asked = strides ? { ...strides, value: strides.value.column } : splitBy;
  const key = (asked && splitKeyOn(table, asked)) ?? chooseSplitKey(table);
  if (table.kind !== 'table') return [];
  const messages: string[] = [];
  const bytes = table.statistics?.bytes ?? 0;
  if (key && key.index === undefined && !key.primary) {
    const column = JSON.stringify(key.columns[0]?.column.name);
    messages.push(
      `${table.name} has no index that starts with ${column}, so each chunk scans the whole table; add one`,
    );
  } else if (!key && bytes >= LARGE_TABLE_BYTES) {
    messages.push(
      `${table.name} has no index to split by, so one connection reads all ${formatBytes(bytes)}; add a primary key`,
    );
  }
  return messages.map((message) => ({ status: 'warning', topic: 'keys', message }));
}

async function modeWarnings(subject: ReadSubject): Promise<Finding[]> {
  const { table, columns, settings } = subject;
  const mode = modeOf(settings.mode.kind);
  const messages = [...((await mode.log?.check(subject)) ?? []), ...mode.check(table, columns, settings.mode)];
  return messages.map((message) => ({ status: 'warning', topic: 'keys', message: `${table.name}: ${message}` }));
}
