import { Command, InvalidArgumentError } from 'commander';
import { UsageError } from '../../model/errors.js';
import { countOf } from '../../model/units.js';
import { interruptSignal } from '../interrupt.js';
import { configOption, type LakeFlags, lakeOption, withOptions } from '../options.js';
import { aboutTable, print, printJson, warn } from '../output/print.js';

const ONLY_DELETED_ROWS = 'The rows that match had been deleted, but were still in those files.';
const NO_MATCH = "No row of the table matches. --where sees the lake's values, so name a masked row by its key.";

interface EraseFlags extends LakeFlags {
  readonly where?: string;
  readonly column?: string;
  readonly yes?: boolean;
  readonly json?: boolean;
}

export function eraseCommand(): Command {
  return withOptions(new Command('erase'), configOption, lakeOption)
    .description("remove rows or a column's values from a lake table for good, and expire its older snapshots")
    .argument('<table>', 'the lake table, as table or database.table')
    .option('--where <sql>', "remove the rows that meet this condition, in DuckDB's SQL", once)
    .option('--column <name>', 'make this column NULL in every row', once)
    .option('--yes', 'do it; without this, only show what would be done')
    .option('--json', 'print the report as JSON')
    .action(erase);
}

/** Otherwise the last would silently win, and the user would take the others for erased. */
function once(text: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('It can be given only once.');
  return text;
}

async function erase(name: string, flags: EraseFlags): Promise<void> {
  const { where, column } = flags;
  const subjects = [...(where === undefined ? [] : [{ where }]), ...(column === undefined ? [] : [{ column }])];
  if (!subjects[0] || subjects.length > 1 || !(where ?? column)?.trim()) {
    throw new UsageError('give either --where with a condition, or --column with a name');
  }
  const [{ openChosenLake }, { eraseFromTable }] = await Promise.all([
    import('../../api/lake.js'),
    import('../../erase/erase.js'),
  ]);
  const options = { isDryRun: !flags.yes, signal: interruptSignal() };
  const report = await eraseFromTable(await openChosenLake(flags.config, flags), name, subjects[0], options);
  const { lakeTable, rows, filesRewritten, snapshotsExpired } = report;
  const what = `${column === undefined ? '' : `${column} in `}${countOf(rows, 'row')} of ${lakeTable}`;
  const how = `rewriting ${countOf(filesRewritten, 'file')} and expiring ${countOf(snapshotsExpired, 'snapshot')}`;
  if (flags.json) printJson(report);
  else print(flags.yes ? `Erased ${what}, ${how}.` : `Would erase ${what}, ${how}. Nothing was changed; add --yes.`);
  if (where !== undefined && rows === 0 && !flags.json) print(filesRewritten > 0 ? ONLY_DELETED_ROWS : NO_MATCH);
  for (const warning of report.warnings) warn(aboutTable(lakeTable, warning));
}
