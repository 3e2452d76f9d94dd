import type { FieldPacket } from 'mysql2';
import { charsetOf, type SourceType } from '../model/source-table.js';

const INTEGER_BITS = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 } as const;

const GEOMETRY = /^(geometry|geomcollection|geometrycollection|(multi)?(point|linestring|polygon))$/;

/** Parses a type as SHOW COLUMNS prints it, such as `decimal(10,2) unsigned`. */
export function parseSourceType(declared: string, collation: string | undefined): SourceType {
  const [, name = '', size, scale] = /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(declared.toLowerCase()) ?? [];
  switch (name) {
    case 'tinyint':
    case 'smallint':
    case 'mediumint':
    case 'int':
    case 'bigint':
      return { kind: 'integer', bits: INTEGER_BITS[name], unsigned: /\bunsigned\b/i.test(declared) };
    case 'bit':
      return { kind: 'bit', bits: Number(size ?? 1) };
    case 'decimal':
      return { kind: 'decimal', precision: Number(size ?? 10), scale: Number(scale ?? 0) };
    case 'float':
    case 'double':
      return { kind: name, rounded: scale !== undefined };
    case 'datetime':
    case 'timestamp':
    case 'time':
      return { kind: name, fractionDigits: Number(size ?? 0) };
    case 'char':
    case 'varchar':
    case 'tinytext':
    case 'text':
    case 'mediumtext':
    case 'longtext':
      return { kind: 'text', charset: charsetOf({ collation }) ?? 'utf8mb4', long: /^(medium|long)/.test(name) };
    case 'binary':
    case 'varbinary':
    case 'tinyblob':
    case 'blob':
    case 'mediumblob':
    case 'longblob':
      return { kind: 'binary', long: /^(medium|long)/.test(name) };
    case 'enum':
      // A label that holds this separator makes the count too high, which is harmless. One too low would lose rows.
      return declared.includes('(') ? { kind: 'enum', labelCount: declared.split("','").length } : { kind: 'enum' };
    case 'year':
    case 'date':
    case 'set':
    case 'json':
    case 'vector':
      return { kind: name };
    case 'uuid':
    case 'inet4':
    case 'inet6':
      return { kind: 'printed' };
    default:
      return { kind: GEOMETRY.test(name) ? 'geometry' : 'unknown' };
  }
}

const WIRE_TYPES: Readonly<Record<number, string>> = {
  1: 'tinyint',
  2: 'smallint',
  3: 'int',
  4: 'float',
  5: 'double',
  6: 'char',
  7: 'timestamp',
  8: 'bigint',
  9: 'mediumint',
  10: 'date',
  11: 'time',
  12: 'datetime',
  13: 'year',
  14: 'date',
  16: 'bit',
  242: 'vector',
  245: 'json',
  246: 'decimal',
  255: 'geometry',
};

const FLAG = { unsigned: 32, enum: 256, set: 2048 } as const;
const BINARY_CHARSET = 63;
/** In `decimals`, the server's way to say that the number of digits is not fixed. */
const UNFIXED_DIGITS = 31;

export function wireTraitsOf({ flags, characterSet }: FieldPacket): { unsigned: boolean; binary: boolean } {
  return { unsigned: (Number(flags) & FLAG.unsigned) !== 0, binary: characterSet === BINARY_CHARSET };
}

/** Spells a result column's type as SHOW COLUMNS would. A query has no other description. */
export function declaredTypeOf(field: FieldPacket): string {
  if (field.extendedTypeName) return field.extendedTypeName;
  const { decimals, columnLength: length = 0 } = field;
  const flags = Number(field.flags);
  const traits = wireTraitsOf(field);
  const unsigned = traits.unsigned ? ' unsigned' : '';
  const name = WIRE_TYPES[field.columnType ?? -1];
  if (name === undefined) {
    if (flags & (FLAG.enum | FLAG.set)) return flags & FLAG.enum ? 'enum' : 'set';
    const [short, long] = traits.binary ? ['varbinary', 'longblob'] : ['varchar', 'longtext'];
    return length >= 0 && length < 2 ** 18 ? short : long;
  }
  if (name in INTEGER_BITS) return name + unsigned;
  if (name === 'bit') return `bit(${length})`;
  if (name === 'decimal') {
    const digits = length - (decimals > 0 ? 1 : 0) - (unsigned ? 0 : 1);
    return `decimal(${Math.max(digits, decimals, 1)},${decimals})${unsigned}`;
  }
  if (name === 'float' || name === 'double') return decimals < UNFIXED_DIGITS ? `${name}(${length},${decimals})` : name;
  return name.includes('time') && decimals > 0 ? `${name}(${Math.min(decimals, 6)})` : name;
}
