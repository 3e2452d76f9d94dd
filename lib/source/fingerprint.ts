import type { Fingerprint } from '../model/copy.js';
import { MillraceError } from '../model/errors.js';
import type { SourceConnection } from './connection.js';
import { inParallel, type Readers } from './parallel.js';
import { selectWith } from './sql/select.js';
import { pace } from './throttle.js';

/** COUNT(hash) would compute every hash twice. No real sum reaches this, so it shows a NULL in the one pass. */
const NULL_MARK = -(10n ** 36n);

/** Answers each of `queries`, which `fingerprintSql` made. No answer counts as a change. It may use `connection`. */
export type Fingerprinter = (
  connection: SourceConnection,
  queries: readonly string[],
) => Promise<(Fingerprint | undefined)[]>;

/** `rows` is SQL for after FROM. */
export function fingerprintSql(rowHash: string, rows: string): string {
  return `SELECT COUNT(*) AS n, SUM(IFNULL(${rowHash}, ${NULL_MARK})) AS total FROM ${rows}`;
}

export async function takeFingerprint(connection: SourceConnection, sql: string): Promise<Fingerprint> {
  const [row] = await connection.rows(sql.replace('SELECT', selectWith(connection.capabilities.bulkReadOptions)));
  const hashSum = row?.total ?? '0';
  if (/^\d+$/.test(hashSum)) return { rows: Number(row?.n), hashSum };
  throw new MillraceError(
    "the server could not hash some row, so a change to it would go unseen; raise the server's max_allowed_packet, or exclude the widest columns",
  );
}

export const oneAfterAnother: Fingerprinter = async (connection, queries) => {
  const fingerprints: Fingerprint[] = [];
  for (const sql of queries) fingerprints.push(await takeFingerprint(connection, sql));
  return fingerprints;
};

/** Shares the queries among the source's `connections`. The rows that they scan count towards its throttle. */
export function parallelFingerprinter(
  readers: Omit<Readers, 'control'>,
  onTaken?: (sql: string, fingerprint: Fingerprint) => void,
): Fingerprinter {
  return (control, queries) =>
    inParallel({ ...readers, control }, queries, async (connection, sql, tag) => {
      const fingerprint = await takeFingerprint(connection, tag(sql));
      onTaken?.(sql, fingerprint);
      await pace(readers.throttle.pacer, fingerprint.rows, connection);
      return fingerprint;
    });
}
