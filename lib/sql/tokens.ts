import { UsageError } from '../model/errors.js';
import { type Dialect, matchAt, spanAt } from './spans.js';

/** Of the engines that query the lake. */
export type SqlDialect = Extract<Dialect, 'duckdb' | 'athena' | 'spark'>;

/** How values get into the SQL: as a query's `:name`, or as a flow's `${name}`, which may be a part of a word. */
type Placeholders = 'parameters' | 'macros';

/** A piece of a statement. Joined in order, the texts are the statement. */
export interface SqlToken {
  /** `blank` is white space or a comment; `quoted` is a name in quotes. */
  readonly kind: 'blank' | 'string' | 'quoted' | 'word' | 'parameter' | 'symbol';
  readonly text: string;
  readonly offset: number;
  /** Set if it opens a quote or a comment that is never closed: the opening mark. */
  readonly unclosed?: string;
}

const WORD: Readonly<Record<Placeholders, RegExp>> = {
  parameters: /[\p{L}\p{M}\p{N}_][\p{L}\p{M}\p{N}_$]*/uy,
  macros: /(?:\$?\$\{[^{}\n]*\}|[\p{L}\p{N}_$])+/uy,
};
// Straight after a name, a bracket or another colon, a colon is the engine's own: `x::int`, `list[1:n]`, `{'a':b}`.
const PARAMETER = /(?<![\p{L}\p{N}_:'"`)\]]):[\p{L}_][\p{L}\p{N}_]*/uy;

/** Splits SQL only as far as telling code from quoted text, and finding names and placeholders, needs. */
export function tokenize(sql: string, dialect: Dialect, placeholders: Placeholders): SqlToken[] {
  const tokens: SqlToken[] = [];
  for (let offset = 0; offset < sql.length; ) {
    const token = { ...tokenAt(sql, offset, dialect, placeholders), offset };
    tokens.push(token);
    offset += token.text.length;
  }
  return tokens;
}

function tokenAt(sql: string, at: number, dialect: Dialect, placeholders: Placeholders): Omit<SqlToken, 'offset'> {
  const span = spanAt(sql, at, dialect);
  // A quote that is never closed stays a symbol, so a flow can leave it for the engine to report.
  if (span?.unclosed && span.kind !== 'blank') return { kind: 'symbol', text: span.unclosed, unclosed: span.unclosed };
  if (span) return span;
  const word = matchAt(sql, at, WORD[placeholders]);
  if (word) return { kind: 'word', text: word };
  const parameter = placeholders === 'parameters' ? matchAt(sql, at, PARAMETER) : undefined;
  return parameter ? { kind: 'parameter', text: parameter } : { kind: 'symbol', text: sql.charAt(at) };
}

/** The one statement of a query, less its closing semicolon. */
export function statementTokens(sql: string, dialect: SqlDialect): SqlToken[] {
  const tokens = tokenize(sql, dialect, 'parameters');
  const open = tokens.find((token) => token.unclosed);
  if (open) {
    const line = sql.slice(0, open.offset).split('\n').length;
    throw new UsageError(`line ${line} of the SQL opens a ${open.unclosed} that is never closed`);
  }
  // With a comment left at its end, the statement would swallow the bracket that another query puts around it.
  const statement = tokens.slice(
    tokens.findIndex((token) => token.kind !== 'blank'),
    tokens.findLastIndex((token) => token.kind !== 'blank' && token.text !== ';') + 1,
  );
  if (statement.length === 0) throw new UsageError('the SQL is empty; give one SELECT');
  if (statement.some((token) => token.text === ';')) throw new UsageError('the SQL has several statements; give one');
  return statement;
}

/** What a word, a quoted name or a parameter names. */
export function nameOf({ kind, text }: SqlToken): string {
  if (kind === 'parameter') return text.slice(1);
  const quote = text.charAt(0);
  return kind === 'quoted' ? text.slice(1, -1).replaceAll(quote + quote, quote) : text;
}

export function quoteIdentifier(name: string, dialect: SqlDialect): string {
  const quote = dialect === 'spark' ? '`' : '"';
  return quote + name.replaceAll(quote, quote + quote) + quote;
}

/** The statement, with each parameter as `spell` has it. MySQL's backticks become the engine's own quotes. */
export function renderSql(
  tokens: readonly SqlToken[],
  dialect: SqlDialect,
  spell: (name: string, tokenIndex: number) => string,
): string {
  const texts = tokens.map((token, index) => {
    if (token.kind === 'parameter') return spell(nameOf(token), index);
    return token.kind === 'quoted' ? quoteIdentifier(nameOf(token), dialect) : plainText(token);
  });
  return texts.join('');
}

/** SQL that was pasted from a web page has no-break spaces between its words, which Athena and Spark refuse. */
export function plainText({ kind, text }: SqlToken): string {
  return kind === 'blank' && text.trim() === '' ? text.replace(/[^\t\n\r]/g, ' ') : text;
}

export function parameterNames(tokens: readonly SqlToken[]): string[] {
  return [...new Set(tokens.filter((token) => token.kind === 'parameter').map(nameOf))];
}

export function isName(token: SqlToken | undefined): token is SqlToken {
  return token?.kind === 'word' || token?.kind === 'quoted';
}
