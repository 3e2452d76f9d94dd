/** The source's column types, grouped by what it takes to read and compare them. */
export type SourceType =
  | { readonly kind: 'integer'; readonly bits: 8 | 16 | 24 | 32 | 64; readonly unsigned: boolean }
  | { readonly kind: 'bit'; readonly bits: number }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number }
  /** `rounded`: declared as FLOAT(M,D) or DOUBLE(M,D), which the server compares with a tolerance. */
  | { readonly kind: 'float' | 'double'; readonly rounded: boolean }
  /** `local`: a TIMESTAMP that the session shows in another zone than UTC. */
  | { readonly kind: 'datetime' | 'timestamp' | 'time'; readonly fractionDigits: number; readonly local?: true }
  | { readonly kind: 'text'; readonly charset: string; readonly long: boolean }
  | { readonly kind: 'binary'; readonly long: boolean }
  /** A query's result does not tell its ENUMs' labels, so `labelCount` is absent there. */
  | { readonly kind: 'enum'; readonly labelCount?: number }
  /** `printed`: MariaDB's UUID and INET types and TiDB's VECTOR, which are stored as bytes and read as text. */
  | { readonly kind: 'year' | 'date' | 'set' | 'json' | 'printed' | 'geometry' | 'vector' | 'unknown' };

export interface SourceColumn {
  readonly name: string;
  readonly type: SourceType;
  /** The type as the server prints it, such as `int unsigned`. */
  readonly declared: string;
  readonly collation?: string;
  readonly nullable: boolean;
  readonly generated: boolean;
  readonly autoIncrement: boolean;
  /** SQL from the config that gives its values. The rest then describes the result. */
  readonly expression?: string;
  /** The table's own column of this name, which the expression replaces. */
  readonly stored?: SourceColumn;
  /** What the table stores under this name must not leave the server, so no index, chunk or cursor has it. */
  readonly masked?: true;
  /** The server sets it whenever the row is updated. */
  readonly onUpdate?: true;
  /** A decimal whose precision is the server's worst case for a result, such as a sum's, and nobody's choice. */
  readonly computed?: true;
  /** The server's SQL cannot name each of its values, so no chunk can end at one. */
  readonly lacksLiterals?: true;
}

/** Of text, and of the labels of an ENUM or a SET. A collation's name starts with it. */
export function charsetOf(column: Pick<SourceColumn, 'collation'> | undefined): string | undefined {
  return column?.collation?.split('_')[0];
}

export interface IndexPart {
  readonly column: string;
  readonly descending: boolean;
  /** Only the first characters are indexed, so the index finds ranges but cannot sort. */
  readonly prefixed: boolean;
}

/** An ordered index that the optimizer may use. */
export interface SourceIndex {
  readonly name: string;
  readonly primary: boolean;
  readonly unique: boolean;
  readonly parts: readonly IndexPart[];
}

export interface SourceTable {
  readonly name: string;
  readonly kind: 'table' | 'view' | 'query';
  /** SQL for after FROM: the quoted name, or the query in parentheses. */
  readonly from: string;
  /** Whether a transaction's snapshot covers it. */
  readonly transactional: boolean;
  readonly columns: readonly SourceColumn[];
  readonly indexes: readonly SourceIndex[];
  /** The masked part of the key that the rows are stored by, for which the table counts as having none. */
  readonly maskedKey?: string;
  /** The hidden column that the rows are stored by, where the table has no clustered key. It is never copied. */
  readonly rowId?: SourceColumn;
  /** Set where it is known already that the account may read every column. */
  readonly isWhollyGranted?: true;
  /** The server's own figures, which may be far off. Absent for views and queries. */
  readonly statistics?: { readonly rows: number; readonly bytes: number };
}

/** One name in the source database. */
export interface SourceEntry {
  readonly name: string;
  readonly kind: 'table' | 'view';
}

export interface KeyColumn {
  readonly column: SourceColumn;
  readonly descending: boolean;
}

/** The columns whose ranges make a table's chunks. NULL sorts below every value, as it does on the server. */
export interface SplitKey {
  readonly columns: readonly KeyColumn[];
  /** The index that finds a chunk's rows. Without one, every chunk scans the table. */
  readonly index?: string;
  readonly primary: boolean;
  /** Whether the index returns rows in key order, so that it can be probed. */
  readonly ordered: boolean;
}

/**
 * One column's value as exact text: digits for numbers and ENUM ordinals, the server's spelling for times,
 * hex of the stored bytes for text and binary. Only the server can say which of two is greater.
 */
export type KeyValue = string | null;

/** The point in key order just before every row that starts with these values. It may be shorter than the key. */
export type Boundary = readonly KeyValue[];

/** From `lower` up to but not including `upper`. An absent end is unbounded. */
export interface KeyRange {
  readonly lower?: Boundary;
  readonly upper?: Boundary;
}
