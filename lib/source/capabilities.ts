/** What differs between the servers that speak MySQL's protocol. Code asks for these, never for a server's name. */
export interface Capabilities {
  /** Any session can read the whole database as it was at one timestamp, so a snapshot needs no lock. */
  readonly timestamps: boolean;
  /** Tables are stored in ranges of similar size, and the server can list the first row of each. */
  readonly regions: boolean;
  /** The hidden column by which a table with no clustered key is stored, if SQL can name it. */
  readonly rowId?: string;
  /** Goes after SELECT in a statement that reads a whole chunk, so that it yields to the application's. */
  readonly bulkReadOptions?: string;
  /** EXPLAIN has a row for each table that is read, or for each operator with the result first. */
  readonly explains: 'tables' | 'operators';
  /** Lists the sessions of every server that may answer at the source's address. */
  readonly processList: string;
  /** AUTO_INCREMENT gives out ids in order, whatever the table's options. */
  readonly ordersIds: boolean;
  /** The character sets in which a literal can be spelled, unless it is all of them. */
  readonly literalCharsets?: readonly string[];
  /** A VECTOR is sent as text. */
  readonly printsVectors: boolean;
  /** IS_USED_LOCK gives the holder's session id, and not just 1. */
  readonly namesLockHolders: boolean;
  /** It may keep a binary log of statements, which rules out writing at READ COMMITTED. */
  readonly mayLogStatements: boolean;
  /** Opens a transaction whose every statement locks its rows and checks its keys at once. */
  readonly startWriting: readonly string[];
  /** A transaction must fit in the server's memory. */
  readonly limitsTransactions: boolean;
  /** `Shop` and `shop` are one database, and so it is for tables. */
  readonly ignoresCase: boolean;
  /** Its information_schema tells such names apart all the same. */
  readonly listsByCase: boolean;
  /** An index that was declared USING HASH is ordered like any other. */
  readonly ordersHashKeys: boolean;
  /** A TIMESTAMP passes through a view as an instant, and not as the session's local time. */
  readonly keepsInstants: boolean;
  /** Its information_schema says all of columns and indexes that SHOW does. */
  readonly describesInBulk: boolean;
}

/** MariaDB and Aurora too. */
export const MYSQL: Capabilities = {
  timestamps: false,
  regions: false,
  explains: 'tables',
  processList: 'information_schema.processlist',
  ordersIds: true,
  printsVectors: false,
  namesLockHolders: true,
  mayLogStatements: true,
  startWriting: ['START TRANSACTION'],
  limitsTransactions: false,
  ignoresCase: false,
  listsByCase: false,
  ordersHashKeys: false,
  keepsInstants: false,
  describesInBulk: true,
};

const TIDB: Capabilities = {
  timestamps: true,
  regions: true,
  rowId: '_tidb_rowid',
  // Not tidb_force_priority: set in one session, it lowers every session of that server.
  bulkReadOptions: 'LOW_PRIORITY SQL_NO_CACHE',
  explains: 'operators',
  processList: 'information_schema.cluster_processlist',
  ordersIds: false,
  literalCharsets: ['utf8mb4', 'utf8', 'ascii', 'latin1'],
  printsVectors: true,
  namesLockHolders: false,
  mayLogStatements: false,
  startWriting: ['SET tidb_constraint_check_in_place_pessimistic = 1', 'BEGIN PESSIMISTIC'],
  limitsTransactions: true,
  ignoresCase: true,
  listsByCase: true,
  ordersHashKeys: true,
  keepsInstants: false,
  describesInBulk: false,
};

/** Only TiDB runs what is in this kind of comment. Its version alone would not do, since a setting can replace that. */
export const CAPABILITY_PROBE =
  'SELECT 0 /*T! + 1 */ AS ran, VERSION() AS version, @@lower_case_table_names AS folding';

export function capabilitiesFor({ ran, version, folding }: Readonly<Record<string, string | null>> = {}): Capabilities {
  if (ran === '1' || version?.includes('-TiDB-')) return TIDB;
  return { ...MYSQL, ignoresCase: Number(folding) > 0, keepsInstants: version?.includes('MariaDB') ?? false };
}

/** For a job that has plans, and no connection to ask. */
export function processListFor(hasTimestamps: boolean): string {
  return (hasTimestamps ? TIDB : MYSQL).processList;
}
