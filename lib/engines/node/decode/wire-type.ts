import type { SourceType } from '../../../model/source-table.js';
import type { WireColumn } from '../../../source/rows/row-packets.js';

/** How a result column's values are laid out. Those with no `width` start with their length. */
export type WireType =
  | { readonly kind: 'integer'; readonly width: number; readonly bits: number; readonly unsigned: boolean }
  | { readonly kind: 'float' | 'double'; readonly width: number }
  | { readonly kind: 'decimal' | 'date' | 'datetime' | 'timestamp'; readonly width?: undefined }
  /** `null` is the type of a literal NULL, and has no values. */
  | { readonly kind: 'text' | 'binary' | 'null' | 'other'; readonly width?: undefined };

/** By the protocol's `MYSQL_TYPE_*` numbers. */
export function wireType({ type, unsigned, binary }: WireColumn): WireType {
  const integer = (width: number, bits: number) => ({ kind: 'integer', width, bits, unsigned }) as const;
  const known: Readonly<Record<number, WireType>> = {
    0: { kind: 'decimal' },
    1: integer(1, 8),
    2: integer(2, 16),
    3: integer(4, 32),
    4: { kind: 'float', width: 4 },
    5: { kind: 'double', width: 8 },
    6: { kind: 'null' },
    7: { kind: 'timestamp' },
    8: integer(8, 64),
    9: integer(4, 24),
    10: { kind: 'date' },
    11: { kind: 'other' }, // TIME
    12: { kind: 'datetime' },
    13: integer(2, 16), // YEAR
    14: { kind: 'date' },
    16: { kind: 'other' }, // BIT
    245: { kind: 'text' }, // JSON, which MySQL sends as UTF-8 and calls binary
    246: { kind: 'decimal' },
  };
  return known[type] ?? { kind: binary ? 'binary' : 'text' };
}

/**
 * Whether a column of the planned type can arrive like this. Only a table's integers must match to the bit:
 * a view's or a query's may be widened by a temporary table, and decoding checks that each value fits.
 */
export function arrivesAs(planned: SourceType, wire: WireType, isTable: boolean): boolean {
  if (wire.kind === 'null') return true;
  switch (planned.kind) {
    case 'integer':
      return (
        wire.kind === 'integer' && (!isTable || (wire.bits === planned.bits && wire.unsigned === planned.unsigned))
      );
    case 'bit':
    case 'year':
      return wire.kind === 'integer';
    case 'decimal':
    case 'float':
    case 'double':
    case 'date':
    case 'datetime':
      return wire.kind === planned.kind;
    case 'timestamp':
      return wire.kind === (planned.local ? 'datetime' : 'timestamp');
    case 'binary':
    case 'geometry':
    case 'vector':
      return wire.kind === 'binary';
    case 'enum':
    case 'set':
      // Their character set may be binary.
      return wire.kind === 'text' || wire.kind === 'binary';
    default:
      // Some functions' text is called binary. Decoding checks that it is UTF-8.
      return wire.kind === 'text' || (wire.kind === 'binary' && !isTable);
  }
}

export function wireTypeName(wire: WireType): string {
  if (wire.kind === 'integer') return `${wire.bits}-bit ${wire.unsigned ? 'unsigned ' : ''}integers`;
  return wire.kind === 'other' ? 'another type' : wire.kind;
}
