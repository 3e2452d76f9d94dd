import type { TableOrigin } from '../model/report.js';
import type { ModeKind } from '../model/settings.js';

/** `missing` from the lake, `changed` under the same primary key, or `extra` in the lake. */
export const DIFFERENCE_KINDS = ['missing', 'changed', 'extra'] as const;
export type DifferenceKind = (typeof DIFFERENCE_KINDS)[number];

export type DifferenceCounts = Record<DifferenceKind, number>;

export interface DifferingRange extends DifferenceCounts {
  /** SQL for the range at the source. Null for extra rows whose range only the server's collation could tell. */
  readonly where: string | null;
  /** A few of the rows, such as `id = 7`. */
  readonly examples: { readonly kind: DifferenceKind; readonly key: string }[];
}

/** One table's entry in `verify --json`. Fields may be added, never removed or changed. */
export interface Verdict extends DifferenceCounts, TableOrigin {
  /** `repaired`: it was different, and every difference has been mended. */
  readonly status: 'same' | 'different' | 'repaired' | 'failed';
  readonly lakeTable: string | null;
  /** As the lake table records it. */
  readonly mode: ModeKind | null;
  /** For an append table: the source's rows above it are the next sync's, and are not compared. */
  readonly watermark: string | null;
  readonly rowsInSource: number;
  readonly rowsInLake: number;
  /** For a cdc table: the rows that differ only as the log says they have changed since the last sync. */
  readonly pending: number;
  readonly ranges: readonly DifferingRange[];
  /** How many of the keys that differed a repair has mended. */
  readonly repaired: number;
  /** Differences that are not about rows, such as a column that only one side has. */
  readonly mismatches: readonly string[];
  readonly warnings: readonly string[];
  readonly error: string | null;
}
