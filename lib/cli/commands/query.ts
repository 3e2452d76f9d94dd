import { Command, Option } from 'commander';
import { UsageError } from '../../model/errors.js';
import { displayed } from '../../store/location.js';
import { interruptSignal } from '../interrupt.js';
import { type QueryFlags, queryOptions, sourceOptions, sparkOptions, sqlOf, withOptions } from '../options.js';
import { note, warn } from '../output/print.js';
import type { OutputFlags } from '../output/query.js';
import type { ShellLake } from '../shell/shell.js';
import type { SparkSqlFlags } from '../spark-sql.js';

interface Flags extends QueryFlags, Partial<OutputFlags>, SparkSqlFlags {
  readonly engine: 'auto' | 'duckdb' | 'spark';
  readonly file?: string;
  readonly json?: boolean;
}

export function queryCommand(): Command {
  const command = withOptions(new Command('query'), queryOptions)
    .description('run SQL on the lake: on Athena for a lake in Glue, else on DuckDB')
    .argument('[sql]', 'one statement over <db>.<table>; - reads it from standard input (default: a shell)')
    .option('-f, --file <file>', 'read the statement from this file')
    .addOption(new Option('--format <format>', 'json is JSON Lines (default: table)').choices(['table', 'csv', 'json']))
    .option('--json', 'the same as --format json')
    .addOption(
      new Option(
        '--engine <engine>',
        'auto is Athena for Glue, else DuckDB; spark also reads the live source.<db>.<table>',
      )
        .choices(['auto', 'duckdb', 'spark'])
        .default('auto'),
    )
    .optionsGroup('Options for Spark:');
  return withOptions(command, sourceOptions, sparkOptions).action(query);
}

async function query(argument: string | undefined, flags: Flags): Promise<void> {
  const { format = flags.json ? 'json' : 'table', raw } = flags;
  if (flags.json && format !== 'json') throw new UsageError(`--json cannot go with --format ${format}`);
  const isShell = argument === undefined && flags.file === undefined && process.stdin.isTTY;
  const sql = isShell ? undefined : await statementOf(argument, flags.file);
  const { SOURCE_FLAGS, SPARK_FLAGS, warnOfIdleFlags } = await import('../idle-flags.js');
  if (format !== 'csv') warnOfIdleFlags(flags, ['raw'], 'it is for --format csv');
  if (flags.engine !== 'spark') warnOfIdleFlags(flags, [...SOURCE_FLAGS, ...SPARK_FLAGS], 'add --engine spark');
  const [{ withQueryResult }, { parseParameterFlag }, { printResult }, { parameterNames, tokenize }] =
    await Promise.all([
      import('../../api/query.js'),
      import('../../model/parameter.js'),
      import('../output/query.js'),
      import('../../sql/tokens.js'),
    ]);
  const given = (flags.param ?? []).map(parseParameterFlag);
  const run = (text: string, shape: OutputFlags['format'], signal: AbortSignal, parameters = given) => {
    const request = { sql: text, parameters, asOf: flags.asOf };
    const options = { engine: flags.engine, overrides: flags, signal, onWarning: warn, onNote: note };
    return withQueryResult(flags.config, request, options, (result) => printResult(result, { format: shape, raw }));
  };
  if (sql !== undefined) return run(sql, format, interruptSignal());

  const [{ lakeConfigOf, lakeOf }, { openLake }, { runShell }] = await Promise.all([
    import('../../api/settings.js'),
    import('../../lake/lake.js'),
    import('../shell/shell.js'),
  ]);
  const { location, catalog } = await openLake(lakeOf(lakeConfigOf(flags), flags));
  const dialect = flags.engine === 'spark' ? 'spark' : catalog.queryEngine;
  const runWithOwnParameters: ShellLake['run'] = (text, shape, signal) => {
    const used = parameterNames(tokenize(text, dialect, 'parameters'));
    return run(
      text,
      shape,
      signal,
      given.filter(({ name }) => used.includes(name)),
    );
  };
  const tables = () => catalog.list((_, error) => warn(error.message));
  await runShell({ name: displayed(location), dialect, tables, run: runWithOwnParameters }, format, interruptSignal());
}

async function statementOf(argument: string | undefined, file: string | undefined): Promise<string> {
  if (argument !== undefined && file !== undefined) throw new UsageError('give either SQL or --file, not both');
  if (file !== undefined && file !== '-')
    return (await import('../../config/yaml/text-file.js')).readTextFile(file, '--file');
  if (argument !== undefined && /^\S+\.sql$/i.test(argument))
    throw new UsageError(`to run a file, write -f ${argument}`);
  return sqlOf(argument ?? '-');
}
