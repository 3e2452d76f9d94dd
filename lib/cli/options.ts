import { text } from 'node:stream/consumers';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { JobOptions } from '../api/jobs.js';
import type { JobOverrides, LakeOverrides, RunChoices } from '../api/settings.js';
import { splitTerms } from '../config/tables/partition-term.js';
import { HISTORY_CHOICES } from '../model/settings.js';
import { interruptSignal } from './interrupt.js';

export interface ConfigFlags {
  readonly config?: string;
}

export type LakeFlags = ConfigFlags & LakeOverrides;

export type JobFlags = ConfigFlags & JobOverrides & RunChoices;

/** The API's options for a command that has `jobOptions`. */
export function jobCall(tables: readonly string[], flags: JobFlags): JobOptions {
  const { history, resume, asOf } = flags;
  return { tables, history, resume, asOf, overrides: flags, signal: interruptSignal() };
}

/** Gives a command each set of shared options, in order. */
export function withOptions(command: Command, ...sets: readonly ((command: Command) => void)[]): Command {
  for (const addTo of sets) addTo(command);
  return command;
}

export function configOption(command: Command): void {
  command.option('-c, --config <file>', 'the config file (default: millrace.yaml, if there is one)');
}

export function lakeOption(command: Command): void {
  command
    .option('--lake <location>', 'a directory, or s3://bucket/prefix')
    .option('--catalog <catalog>', "a REST catalog's URL, glue or files (default: glue on S3, else files)");
}

export function sourceOptions(command: Command): void {
  command
    .option('--source <url>', 'mysql://user@host:port/database, or one of sources; see also MILLRACE_PASSWORD')
    .option('--connections <n>', 'the most readers at a time (default: 4)', wholeNumber)
    .option('--tls <mode>', 'verify, verify-ca, required or off (default: verify, except on loopback)')
    .option('--ca <file>', 'a PEM file of the certificate authorities to trust')
    .option('--server-name <name>', "the name in the server's certificate (default: the host)")
    .option('--client-cert <file>', 'a PEM file of the certificate to show to the server')
    .option('--client-key <file>', 'a PEM file of its key')
    .option('--ssh <user@host>', 'a bastion to reach the source through')
    .option('--auth <kind>', 'password, or iam for RDS (default: password)');
}

/** A flag named like a key of the config's table settings overrides that key, and is checked by its rules. */
function tableOptions(command: Command): void {
  command
    .argument('[tables...]', "names, 'globs' and '!exclusions' (default: the config's, else every base table)")
    .option('--mode <mode>', 'full, append, upsert, mirror or cdc (default: full)')
    .option('--cursor <column>', 'an integer or time column to follow (default for append: the auto-increment one)')
    .option('--look-back <size>', "how late a cursor's row may commit, in ids or as a time (default: 10000, or 1h)")
    .option(
      '--write-mode <mode>',
      'merge-on-read or copy-on-write (default: copy-on-write for mirror, else merge-on-read)',
    )
    .option('--engine <engine>', 'auto, node or spark (default: auto)')
    .option('--where <sql>', 'copy only the rows that meet this condition')
    .option('--include <columns>', 'copy only these columns, separated by commas', commaSeparated)
    .option('--exclude <columns>', 'leave out these columns', commaSeparated)
    .option('--type <column=type>', "override a column's lake type; may be repeated", repeated)
    .option('--invalid-dates <action>', 'for zero and impossible dates: null, fail or text (default: null)')
    .option('--partition-by <transform>', "a column, or such as 'month(created_at)'; may be repeated", partitionTerms)
    .option('--sort-by <columns>', 'sort each file by these columns, separated by commas', commaSeparated)
    .option('--split-by <column>', 'the column whose ranges make the chunks (default: the best index)')
    .option('--chunk-rows <n>', 'rows in a chunk (default: sized by bytes)', wholeNumber)
    .option('--query <sql>', 'copy the result of this SELECT; needs --name')
    .option('--name <table>', 'the lake table for --query');
}

export function sparkOptions(command: Command): void {
  command
    .option('--master <url>', "Spark's master, such as yarn (default: this machine)")
    .option('--queue <name>', "Spark's YARN queue")
    .option('--conf <key=value>', 'a Spark property; may be repeated', repeated)
    .option('--jars <paths>', 'more jars for Spark, separated by commas', commaSeparated);
}

/** All that `sync` and the commands that take its arguments share. */
export function jobOptions(command: Command): void {
  withOptions(command, configOption, sourceOptions, throttleOptions, lakeOption);
  command.option('--time-zone <zone>', 'for views, queries and conditions: server, +08:00 or a name (default: UTC)');
  command.option('--lake-database <name>', "the tables' database in the lake (default: the source's name)");
  withOptions(command, tableOptions, runOptions, sparkOptions);
}

function throttleOptions(command: Command): void {
  command
    .option('--max-rows-per-second <n>', 'the most rows that all readers together read in a second', wholeNumber)
    .option('--max-threads-running <n>', "pause while the server's Threads_running is higher", wholeNumber)
    .option('--max-replica-lag-seconds <n>', 'pause while the source, a replica, lags by more', wholeNumber);
}

/** These hold for one run, so the config has no keys for them. */
function runOptions(command: Command): void {
  const history = new Option('--history <choice>', 'the answer for a table whose sync has stopped to ask');
  command
    .option('--resume', 'reuse the chunks that a failed or interrupted run finished')
    .option('--as-of <time>', 'read a TiDB source as it was then: a time (default zone: UTC) or a TSO')
    .addOption(history.choices(HISTORY_CHOICES));
}

export function wholeNumber(text: string): number {
  if (!/^\d+(_\d+)*$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text.replaceAll('_', ''));
}

export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}

function partitionTerms(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, ...splitTerms(text)];
}

function commaSeparated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, ...text.split(',').map((name) => name.trim())];
}

export interface QueryFlags extends LakeFlags {
  readonly param?: readonly string[];
  readonly asOf?: string;
  readonly workgroup?: string;
  readonly raw?: boolean;
}

/** What `query` and `export` share. */
export function queryOptions(command: Command): void {
  withOptions(command, configOption, lakeOption)
    .option(
      '--param <name=value>',
      'the value of :name; a string, unless typed as in id:long=42; may be repeated',
      repeated,
    )
    .option('--as-of <snapshot|time>', 'read the tables as they were then; a time with no zone is in UTC')
    .option('--workgroup <name>', "Athena's, for a lake on S3 (default: the pipeline's, else primary)")
    .option('--raw', 'leave CSV cells as they are, even those that a spreadsheet would run as formulas');
}

export async function sqlOf(argument: string): Promise<string> {
  return argument === '-' ? text(process.stdin) : argument;
}
