import { identifierOf, keywordOf } from '../../sql/grammar.js';
import { type SqlToken, tokenize } from '../../sql/tokens.js';

// What a statement in the log may have done to a table. There is no grammar here, since servers keep adding syntax:
// it looks for names, and errs towards yes.

export interface LoggedStatement {
  /** The session's default. */
  readonly database: string;
  readonly sql: string;
}

export interface XaStep {
  readonly step: 'prepare' | 'commit' | 'rollback';
  readonly xid: string;
}

export interface TableName {
  readonly database: string;
  readonly table: string;
}

export interface StatementEffect {
  /** It changed rows, and through a trigger, a view or a function these may be any table's. */
  readonly mayReachAny: boolean;
  readonly mayRename?: boolean;
  /** Its first words, which hold none of the user's values. */
  readonly label: string;
  names(table: TableName): boolean;
}

const WRITES_ROWS = new Set(['insert', 'update', 'delete', 'replace', 'load', 'select', 'with', 'do', 'call', '(']);
const CHANGES_NO_TABLE = new Set(['analyze', 'optimize', 'flush', 'grant', 'revoke']);
const BEFORE_TARGET = new Set(['low_priority', 'high_priority', 'delayed', 'quick', 'ignore', 'into', 'from']);
/** The name after one of these is of a column or an index, or of a table that is only referred to. */
const BEFORE_OTHER_NAME = new Set(['add', 'column', 'modify', 'change', 'after', 'index', 'key', 'references', 'like']);
/** These name no database, though a dot may follow them: `.t` is a table of the default one. */
const BEFORE_TABLE = new Set(['table', 'truncate', 'exists', 'rename', 'to', 'as', 'on']);

/** RDS, Aurora, pt-heartbeat and pt-table-checksum write these as statements, whatever the server's format. */
const HEARTBEAT_TABLE = /^(mysql\.(rds_\w+|ha_health_check)|percona\.checksums|.*\.heartbeat)$/;

/** The server writes these itself, always in the same spelling. `within` is one that leaves the transaction open. */
export function transactionControl(sql: string): 'begin' | 'within' | 'end' | XaStep | undefined {
  if (sql === 'BEGIN' || sql.startsWith('XA START ')) return 'begin';
  if (sql === 'COMMIT' || sql === 'ROLLBACK') return 'end';
  if (/^(SAVEPOINT|ROLLBACK TO|XA END) /.test(sql)) return 'within';
  const [, step, global, branch, format] = /^XA (COMMIT|ROLLBACK) X'(\w*)',X'(\w*)',(\d+)/.exec(sql) ?? [];
  if (!step) return undefined;
  return { step: step === 'COMMIT' ? 'commit' : 'rollback', xid: [global, branch, format].join().toLowerCase() };
}

export function effectOf({ database, sql }: LoggedStatement): StatementEffect {
  const code = codeOf(sql);
  const [verb, noun] = [keywordOf(code[0]), keywordOf(code[1])];
  const label = (noun === 'table' ? `${verb} table` : verb).toUpperCase();
  if (CHANGES_NO_TABLE.has(verb)) return { mayReachAny: false, label, names: () => false };
  if (WRITES_ROWS.has(verb)) {
    const at = code.findIndex((token, index) => index > 0 && !BEFORE_TARGET.has(keywordOf(token)));
    const target = nameAt(code, keywordOf(code[at + 1]) === '.' ? at + 2 : at, database) ?? '';
    return { mayReachAny: !HEARTBEAT_TABLE.test(target), label, names: (table) => fullName(table) === target };
  }
  const names = namesIn(code, database);
  // Beyond ASCII a name may be in another character set, the session's, or have what is no letter to the tokenizer.
  const mayName = ({ table }: TableName) => sql.includes('\ufffd') || sql.toLowerCase().includes(table.toLowerCase());
  return {
    mayReachAny: false,
    mayRename: code.some((token) => keywordOf(token) === 'rename'),
    label,
    names: (table) => names.has(fullName(table)) || (/[^ -~]/.test(fullName(table)) && mayName(table)),
  };
}

function codeOf(sql: string): SqlToken[] {
  // The server runs what is in a comment that names a version.
  const opened = sql.replace(/\/\*M?!\d*(.*?)\*\//gs, ' $1 ');
  const code = tokenize(opened, 'mysql', 'macros').filter(({ kind }) => kind !== 'blank');
  const hasSettings = keywordOf(code[0]) === 'set' && keywordOf(code[1]) === 'statement';
  return hasSettings ? code.slice(code.findIndex((token) => keywordOf(token) === 'for') + 1) : code;
}

/** What DDL acts on never stands in parentheses. */
function namesIn(code: readonly SqlToken[], database: string): Set<string | undefined> {
  const names = new Set<string | undefined>();
  let depth = 0;
  for (const [at, token] of code.entries()) {
    const keyword = keywordOf(token);
    if (keyword === '(' || keyword === ')') depth += keyword === '(' ? 1 : -1;
    const before = keywordOf(code[keywordOf(code[at - 1]) === '.' ? at - 3 : at - 1]);
    if (depth <= 0 && !BEFORE_OTHER_NAME.has(before)) names.add(nameAt(code, at, database));
  }
  return names;
}

function nameAt(code: readonly SqlToken[], at: number, defaultDatabase: string): string | undefined {
  const table = nameIn(code[at]);
  if (table === undefined || keywordOf(code[at + 1]) === '.') return undefined;
  const isQualified = keywordOf(code[at - 1]) === '.' && !BEFORE_TABLE.has(keywordOf(code[at - 2]));
  const database = isQualified ? nameIn(code[at - 2]) : undefined;
  return fullName({ database: database ?? defaultDatabase, table });
}

/** Under ANSI_QUOTES, a name may look like a string. */
function nameIn(token: SqlToken | undefined): string | undefined {
  return token?.text.startsWith('"') ? token.text.slice(1, -1).replaceAll('""', '"') : identifierOf(token);
}

function fullName({ database, table }: TableName): string {
  return `${database}.${table}`.toLowerCase();
}
