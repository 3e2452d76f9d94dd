import { describeSource } from '../chunking/plan-read.js';
import { chooseSplitKey } from '../chunking/split-key.js';
import type { Job } from '../config/job.js';
import { isLeftOut, selectTables } from '../config/tables/selection.js';
import { findLakeTable, type LakeNaming } from '../lake/find-table.js';
import { findGoneTables, type GoneTable, goneTableWarning } from '../lake/gone-tables.js';
import type { OpenLake } from '../lake/lake.js';
import { MillraceError, UsageError } from '../model/errors.js';
import { lakeTableName } from '../model/lake-table.js';
import type { TableSettings } from '../model/settings.js';
import type { SourceTable } from '../model/source-table.js';
import type { SourceConnection } from '../source/connection.js';
import { listTables } from '../source/describe.js';
import { addressOf, ERRNO, errnoOf } from '../source/errors.js';
import { withExpressions } from '../source/sql/expressions.js';

export interface Selection {
  /** A table that is named, and that only the lake still has, is among them, to fail by itself. */
  readonly selected: TableSettings[];
  /** The source's other base tables. */
  readonly unselected: string[];
  /** What it takes to name the tables in the lake. */
  readonly naming: LakeNaming;
  readonly gone: GoneTable[];
  /** Of the gone tables that are neither selected nor left out. */
  readonly warnings: string[];
}

/** Holds the job's rules against the tables that the source has, and those that the lake has from it. */
export async function selectSourceTables(
  connection: SourceConnection,
  { tables: rules, lake: settings }: Pick<Job, 'tables'> & Partial<Pick<Job, 'lake'>>,
  lake: OpenLake | undefined,
): Promise<Selection> {
  const { source, capabilities } = connection;
  const { ignoresCase } = capabilities;
  const entries = await listTables(connection);
  const queries = [...rules.entries, ...rules.requested].filter(({ values }) => values.query !== undefined);
  const sourceNames = [...new Set([...entries.map(({ name }) => name), ...queries.map(({ pattern }) => pattern)])];
  const naming = { sourceDatabase: source.database, lakeDatabase: settings?.database, sourceNames, ignoresCase };
  const missing = lake ? await findGoneTables(lake, naming, addressOf(source)) : [];
  const selected = selectTables(rules, entries, { gone: missing.map(({ sourceTable }) => sourceTable), ignoresCase });
  const names = new Set(selected.map(({ name }) => name));
  const gone = missing.filter(({ isDoubtful }) => !isDoubtful);
  return {
    selected,
    unselected: entries.filter(({ name, kind }) => kind === 'table' && !names.has(name)).map(({ name }) => name),
    naming,
    gone,
    warnings: gone
      .filter(({ sourceTable }) => !names.has(sourceTable) && !isLeftOut(rules, sourceTable, ignoresCase))
      .map(
        ({ id, sourceTable }) =>
          `${goneTableWarning(sourceTable, lakeTableName(id))}; to accept that, add "!${sourceTable}" to tables`,
      ),
  };
}

/** A query that has filled a lake table, and now reads a table that is gone, is no slip either, and fails alone. */
export async function describeSelected(
  connection: SourceConnection,
  settings: TableSettings,
  lake: OpenLake,
  naming: LakeNaming,
): Promise<SourceTable> {
  try {
    return await describeSource(connection, settings);
  } catch (error) {
    const lacksTable = error instanceof UsageError && errnoOf(error.cause) === ERRNO.unknownTable;
    if (!lacksTable || !(await findLakeTable(lake, settings, naming)).existing) throw error;
    throw new MillraceError(error.message, { cause: error });
  }
}

/** The surveyed table with its computed columns, unless a choice of its key may hang on the order of its indexes. */
export async function describeSurveyed(
  connection: SourceConnection,
  surveyed: SourceTable,
  settings: TableSettings,
): Promise<SourceTable | undefined> {
  const table = await withExpressions(connection, surveyed, settings);
  const others = surveyed.indexes.filter(({ primary }) => !primary);
  const rivals = chooseSplitKey(table)?.primary ? others.filter(({ unique }) => unique) : others;
  return rivals.length > 1 ? undefined : table;
}
