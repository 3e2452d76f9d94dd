import { stringify } from 'yaml';
import { chooseSplitKey } from '../chunking/split-key.js';
import { selectDatabases } from '../estate/rules.js';
import { MillraceError } from '../model/errors.js';
import type { SourceSettings } from '../model/settings.js';
import type { SourceColumn, SourceEntry, SourceTable, SourceType, SplitKey } from '../model/source-table.js';
import { countOf, formatBytes } from '../model/units.js';
import { connect, type SourceConnection } from '../source/connection.js';
import { describeTable, listDatabases, listTables } from '../source/describe.js';
import { StatementFailed } from '../source/errors.js';
import { quoteName } from '../source/sql/quote.js';
import { chooseDefaultMode, chooseTableMode, type ModeChoice } from './choose-mode.js';
import { suggestLayout } from './suggest-layout.js';

/** What a first config calls a server of which it copies several databases. */
export const FIRST_SOURCE = 'main';

/** What a first config says of each table, or of a whole server. It reads definitions and statistics, and no rows. */
export async function surveySource(
  source: SourceSettings,
  signal: AbortSignal,
): Promise<Pick<Starter, 'mode' | 'tables' | 'databases'>> {
  const connection = await connect(source, { signal });
  try {
    const notes: TableNote[] = [];
    const databases = source.database ? undefined : selectDatabases(['*'], await listDatabases(connection), false);
    if (databases?.length === 0) throw new MillraceError(`${source.user} may see no database; grant it SELECT on some`);
    for (const database of databases ?? [source.database]) {
      if (databases) await connection.run(`USE ${quoteName(database)}`);
      // Tenants have the same tables, and one entry serves them all.
      const known = new Set(notes.map(({ name }) => name));
      for (const entry of await listTables(connection)) {
        if (!known.has(entry.name)) notes.push(await noteOn(connection, entry));
      }
    }
    return { mode: await chooseDefaultMode(connection, { source, signal }), tables: notes, databases };
  } finally {
    await connection.close();
  }
}

async function noteOn(connection: SourceConnection, { name, kind }: SourceEntry): Promise<TableNote> {
  if (kind === 'view') return { name, skipped: 'a view' };
  try {
    const table = await describeTable(connection, name);
    return { name, table, key: chooseSplitKey(table) };
  } catch (error) {
    if (error instanceof StatementFailed) return { name, skipped: error.message };
    throw error;
  }
}

export type TableNote =
  | { readonly name: string; readonly table: SourceTable; readonly key: SplitKey | undefined }
  | { readonly name: string; readonly skipped: string };

export interface Starter {
  /** The JSON Schema's path, from the config's folder. */
  readonly schema: string;
  /** With no password in it. */
  readonly url: string;
  /** For a URL with no database. */
  readonly databases?: readonly string[];
  readonly connections: number;
  readonly tls?: string;
  readonly ca?: string;
  /** Further keys of `source`, which are written only if they are set. */
  readonly access?: Readonly<Record<string, string | undefined>>;
  readonly lake: string;
  /** The `catalog` section. It holds no secret. */
  readonly catalog?: Readonly<Record<string, string | undefined>>;
  readonly mode: ModeChoice;
  readonly tables: readonly TableNote[];
}

const ROW_BY_ROW =
  '  # writeMode: merge-on-read # fetches only changed rows, and not their chunks, if your readers take delete files';

const SENSITIVE = /passw(or)?d|secret|(^|_)(token|ssn|api_?key|card_?number|cvv)($|_)/i;

/** By the last word of a column's name, so that `email_verified` is not among them. */
const PERSONAL: readonly { name: RegExp; kinds: readonly SourceType['kind'][]; mask: (column: string) => string }[] = [
  { name: /e_?mail(_?addr(ess)?)?$|(^|_)mail$/, kinds: ['text'], mask: (column) => `SHA2(LOWER(${column}), 256)` },
  {
    name: /(^|_)((tele|cell|mobile)?phone|mobile|tel|msisdn|iban)(_?(number|num|no|nr))?$/,
    kinds: ['text', 'integer'],
    mask: (column) => `SHA2(${column}, 256)`,
  },
  {
    name: /(^|_)(dob|birth_?(date|day)|date_?of_?birth|born(_(at|on))?)$/,
    kinds: ['date', 'datetime', 'timestamp', 'text'],
    mask: (column) => `YEAR(${column})`,
  },
];

function maskFor({ name, type }: SourceColumn): string[] {
  const words = name
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1_$2')
    .toLowerCase()
    .replace(/[^a-z]+/g, '_')
    .replace(/_$/, '');
  const found = PERSONAL.find((personal) => personal.name.test(words) && personal.kinds.includes(type.kind));
  return found ? [`${key(name)}: ${value(found.mask(quoteName(name)))}`] : [];
}

/** A first millrace.yaml. Every commented setting works once its `#` is removed. */
export function starterConfig({
  schema,
  url,
  connections,
  tls,
  ca,
  access = {},
  lake,
  catalog,
  mode,
  tables,
  databases,
}: Starter): string {
  const source = [
    `  url: ${value(url)}`,
    '  # The password comes from MILLRACE_PASSWORD, or else from this Secrets Manager secret.',
    '  # secret: prod/reader',
    `  connections: ${connections} # readers at a time; one more connection is used for control`,
    `  ${tls ? `tls: ${tls}` : '# tls: verify'} # or verify-ca, required or off; the default is verify, except on loopback`,
    `  ${ca ? `ca: ${value(ca)}` : '# ca: ca.pem'} # who signed the server's certificate; public authorities and RDS's are built in`,
    ...Object.entries(access).flatMap(([name, text]) => (text ? `  ${name}: ${value(text)}` : [])),
  ];
  const listed = (databases ?? []).map((name) => `    - ${value(name)}`);
  const server = [...source, '  databases: # names, globs such as "tenant_*", and "!exclusions"', ...listed];
  const lines = [
    `# yaml-language-server: $schema=${schema}`,
    '',
    ...(databases ? ['sources:', `  ${FIRST_SOURCE}:`, ...server.map((line) => `  ${line}`)] : ['source:', ...source]),
    '',
    `lake: ${value(lake)} # a directory, or s3://bucket/prefix`,
    ...(catalog ? ['catalog:'] : []),
    ...Object.entries(catalog ?? {}).flatMap(([key, text]) => (text ? `  ${key}: ${value(text)}` : [])),
    '',
    '# Settings for every table. A table can set them too, and also where, include, splitBy and query.',
    'defaults:',
    `  mode: ${mode.mode} # ${oneLine(mode.why)}`,
    ...(mode.mode === 'mirror' ? [ROW_BY_ROW] : []),
    '  # invalidDates: fail # without it, zero and impossible dates become NULL, with a warning',
    '',
    "# Only these tables are copied. Row counts and sizes are the server's estimates.",
    'tables:',
    '  # "*": {} # every table, also those that are created later',
    '  # "!tmp_*": {} # but not these',
    ...tables.flatMap((note) => tableLines(note, mode)),
  ];
  return `${lines.join('\n')}\n`;
}

function tableLines(note: TableNote, defaultMode: ModeChoice): string[] {
  if ('skipped' in note) return [`  # ${key(note.name)}: # ${oneLine(note.skipped)}`];
  const { columns, statistics = { rows: 0, bytes: 0 } } = note.table;
  const split = note.key
    ? `split by ${note.key.columns.map(({ column }) => column.name).join(', ')}`
    : 'no index to split by';
  const own = chooseTableMode(note.table, note.key, defaultMode);
  const sensitive = columns.filter(({ name }) => SENSITIVE.test(name)).map(({ name }) => value(name));
  const masks = columns.flatMap(maskFor);
  const flags = columns
    .filter(({ declared }) => declared.startsWith('tinyint(1)'))
    .map(({ name }) => `${key(name)}: boolean`);
  return [
    `  ${key(note.name)}: # ${countOf(statistics.rows, 'row')}, ${formatBytes(statistics.bytes)}, ${oneLine(split)}`,
    ...(own ? [`    mode: ${own.mode} # ${oneLine(own.why)}`] : []),
    ...(sensitive.length > 0 ? [`    # exclude: [${sensitive.join(', ')}] # these look like secrets`] : []),
    ...(masks.length > 0
      ? [`    # columns: { ${masks.join(', ')} } # these look like personal data; salt a hash, or it can be guessed`]
      : []),
    ...(flags.length > 0 ? [`    # types: { ${flags.join(', ')} } # if they hold only 0 and 1`] : []),
    ...layoutLines(note.table),
  ];
}

function layoutLines(table: SourceTable): string[] {
  const { monthOf, sortBy } = suggestLayout(table);
  const column = monthOf && (/^\w+$/.test(monthOf) ? monthOf : quoteName(monthOf));
  return [
    ...(column
      ? [`    # partitionBy: [${value(`month(${column})`)}] # a query for one month then reads only that`]
      : []),
    ...(sortBy[0]
      ? [
          `    # sortBy: [${sortBy.map(value).join(', ')}] # a query for one ${oneLine(sortBy[0])} then reads little else`,
        ]
      : []),
  ];
}

/** JSON's strings are YAML's too, and stay on one line. */
function key(text: string): string {
  const isPlain = /^[\p{L}\p{N}_./][\p{L}\p{N}_./:@%-]*$/u.test(text) && stringify(text).trimEnd() === text;
  return isPlain ? text : JSON.stringify(text);
}

function value(text: string): string {
  return key(text.replaceAll('${', () => '$${'));
}

function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ');
}
