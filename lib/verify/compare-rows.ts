import { withNotedTable } from '../engines/node/compare/compare.js';
import type { NotedRow } from '../engines/node/compare/notes.js';
import { KeySet } from '../lake/deletes/key-set.js';
import type { OpenLake } from '../lake/lake.js';
import type { ScannedFile } from '../lake/scan.js';
import type { LakeField } from '../model/lake-table.js';
import type { ReadPlan } from '../model/plan.js';
import type { SourceTable, SplitKey } from '../model/source-table.js';
import type { Verification } from '../modes/mode.js';
import { primaryKeyIds } from '../schema/columns.js';
import { rowLabeller } from '../schema/row-label.js';
import type { Readers } from '../source/parallel.js';
import { Differences, type Judging, type LabelledRow } from './differences.js';
import { rangeFinder } from './row-labels.js';
import type { Verdict } from './verdict.js';

const COLUMNS_THAT_NAME_A_ROW = 4;

interface SourceSide {
  readonly table: SourceTable;
  readonly key: SplitKey | undefined;
  readonly plan: ReadPlan;
}

interface LakeSide {
  readonly lake: OpenLake;
  readonly files: readonly ScannedFile[];
  readonly verification: Verification;
  changedSince(): ReturnType<NonNullable<Verification['changedSince']>> | undefined;
}

/** Compares every value of every row, and names the rows that differ. */
export async function compareRows(
  readers: Readers,
  { table, key, plan }: SourceSide,
  { lake, files, verification, changedSince }: LakeSide,
  onDifference?: Judging['onDifference'],
): Promise<Pick<Verdict, 'rowsInSource' | 'rowsInLake' | 'pending' | 'ranges'>> {
  const { columns, chunks } = plan;
  const keyIds = primaryKeyIds(table, columns);
  const namingIds = keyIds ?? columns.slice(0, COLUMNS_THAT_NAME_A_ROW).map(({ id }) => id);
  const depth = chunks.reduce((most, { lower = [] }) => Math.max(most, lower.length), 0);
  const rangeNames = key?.columns.slice(0, depth).map(({ column }) => column.name) ?? [];
  const rangeIds = columns.filter(({ sourceName }) => rangeNames.includes(sourceName)).map(({ id }) => id);
  const keptIds = [...new Set([...namingIds, ...rangeIds])];
  const kept = keptIds.map((id) => columns.find((column) => column.id === id) as LakeField);
  const [labelOf, findRange] = [rowLabeller(kept.slice(0, namingIds.length)), rangeFinder(kept, key, chunks)];
  const labelled = ({ digest, chunk, cells }: NotedRow): LabelledRow => ({
    digest,
    range: chunk >= 0 ? chunk : (findRange?.(cells) ?? -1),
    key: labelOf(cells),
    cells: cells.slice(0, namingIds.length),
  });

  const comparison = { plan, lake, files, keyIds, keptIds, laterColumns: verification.laterColumns };
  return withNotedTable(readers, comparison, async ({ rowsInSource, rowsInLake, suspects }) => {
    const hasChanged = keyIds && (await changedSince());
    const pendingKeys = new KeySet(kept.slice(0, namingIds.length));
    const isSettled = ({ cells }: NotedRow) => {
      const rowKey = cells.slice(0, namingIds.length);
      if (!hasChanged?.(rowKey)) return true;
      pendingKeys.add(rowKey);
      return false;
    };
    const judged = (rows: readonly NotedRow[]) => rows.filter(isSettled).map(labelled);
    const extras = verification.extras(keyIds);
    const differences = new Differences(
      { hasKeys: keyIds !== undefined, extras, onDifference },
      chunks.map(({ where }) => where),
    );
    for await (const share of suspects(extras !== 'all')) differences.compare(judged(share.source), judged(share.lake));
    return { rowsInSource, rowsInLake, pending: pendingKeys.size, ranges: differences.ranges };
  });
}
