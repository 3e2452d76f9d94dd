// Planning a small table is nearly all waiting for the source's answers, so both schedulers plan several at once.

import type { SourceSettings, TableSettings } from '../model/settings.js';
import type { SourceTable } from '../model/source-table.js';
import type { Control } from '../source/control.js';
import { type SurveyedTable, surveyTables } from '../source/survey.js';

/** A survey of fewer saves nothing. */
const MIN_SURVEYED_TABLES = 4;
/** Logging in takes as many round trips as planning a few tables. */
const TABLES_PER_SESSION = 8;
/** A larger table may want all connections for itself, to compare its rows. */
const SMALL_TABLE_BYTES = 2 * 1024 ** 2;

/** What one table is planned with. */
export interface Planner {
  readonly control: Control;
  /** Other tables are being planned on the source's other connections. */
  readonly isSharing?: boolean;
  /** The table, if a survey has described it. */
  readonly surveyed?: SourceTable;
}

interface Planning {
  readonly control: Control;
  readonly source: SourceSettings;
  readonly signal: AbortSignal;
  /** Asked after each table. Those that are left then stay unplanned. */
  readonly shouldGoOn?: () => boolean;
}

/** Calls `plan` for small tables side by side, and then for each other alone, on at most `source.connections` sessions. */
export async function planEach<Table extends { readonly settings: TableSettings }>(
  tables: readonly Table[],
  { control, source, signal, shouldGoOn = () => true }: Planning,
  plan: (table: Table, planner: Planner) => Promise<void>,
): Promise<void> {
  const names = tables.flatMap(({ settings }) => (settings.query ? [] : settings.name));
  const survey = await surveyOf(control, names, signal);
  const found = ({ settings }: Table) => (settings.query ? undefined : survey.get(settings.name));
  const small = new Set(tables.filter((table) => (found(table)?.bytes ?? Infinity) <= SMALL_TABLE_BYTES));
  const sessions = Math.min(source.connections, Math.ceil(small.size / TABLES_PER_SESSION));
  const together = sessions > 1 ? small : new Set<Table>();

  let isStopped = false;
  const drain = async (queue: IterableIterator<Table>, own: Control, isSharing: boolean) => {
    for (const table of queue) {
      if (isStopped) return;
      await plan(table, { control: own, isSharing, surveyed: found(table)?.table });
      isStopped ||= !shouldGoOn();
    }
  };
  const queue = together.values();
  const help = async (own: Control) => {
    // A server that admits fewer sessions only makes it slower.
    const isOpen = await own.use(async () => true).catch(() => false);
    if (isOpen) await drain(queue, own, true).finally(() => own.close());
  };
  const helpers = Array.from({ length: sessions - 1 }, () => help(control.sibling()));
  for (const result of await Promise.allSettled([drain(queue, control, true), ...helpers])) {
    if (result.status === 'rejected') throw result.reason;
  }
  await drain(tables.filter((table) => !together.has(table)).values(), control, false);
}

/** If it fails, each table is asked about by itself, and reports what is wrong. */
async function surveyOf(
  control: Control,
  names: readonly string[],
  signal: AbortSignal,
): Promise<ReadonlyMap<string, SurveyedTable>> {
  if (names.length < MIN_SURVEYED_TABLES) return new Map();
  return control
    .use((connection) => surveyTables(connection, names))
    .catch(() => {
      signal.throwIfAborted();
      return new Map();
    });
}
