// A key's parts as the lake holds them, `Cell`s, and as SQL takes them, `KeyValue`s. Text stays in the lake's encoding.

import type { LakeField } from '../../model/lake-table.js';
import { decimalParts, type LakeType } from '../../model/lake-type.js';
import type { Cell } from '../../model/rows.js';
import {
  charsetOf,
  type KeyValue,
  type SourceColumn,
  type SourceTable,
  type SourceType,
} from '../../model/source-table.js';
import { fixedPointLine } from '../../schema/number-line.js';
import { ordinalOf, ordinalOfCell, valueAt } from '../../schema/ordinals.js';
import { keyConditions } from './key-lists.js';

const DAY_MICROSECONDS = 86_400_000_000n;

export interface KeyCodec {
  /** Null for an impossible date, as in the lake. Undefined for a value that the lake's type cannot hold. */
  toCell(value: string): Cell | undefined;
  /** Null for what no row of the source can have, as another engine may have written it. */
  toValue(cell: NonNullable<Cell>): KeyValue;
}

export const BYTES_CODEC: KeyCodec = {
  toCell: (value) => Buffer.from(value, 'hex'),
  toValue: (cell) => Buffer.from(cell as Uint8Array).toString('hex'),
};

const FLOAT_CODEC: KeyCodec = {
  toCell: Number,
  toValue: (cell) => (Number.isFinite(cell) ? String(cell) : null),
};

/** Not for an ENUM or a SET, whose labels the lake holds as text. */
export function keyCodec(type: SourceType, lakeType: LakeType): KeyCodec {
  switch (type.kind) {
    case 'text':
    case 'binary':
      return BYTES_CODEC;
    case 'float':
    case 'double':
      return FLOAT_CODEC;
    case 'integer':
    case 'bit':
    case 'year':
    case 'decimal':
      // Numbers go into the SQL unquoted.
      if (lakeType === 'string') return printedCodec(/^-?\d+(\.\d+)?$/);
      return numberCodec(type.kind === 'decimal' ? type.scale : 0, lakeType);
    default:
      return lakeType === 'date' || lakeType.startsWith('timestamp')
        ? timeCodec(lakeType)
        : printedCodec(/^[\da-f:. -]+$/i);
  }
}

/** Conditions that select the source's rows with these keys, which are given as the lake holds them. */
export function lakeKeyConditions(
  table: SourceTable,
  fields: readonly LakeField[],
  keys: Iterable<readonly Cell[]>,
): string[] {
  const columns = fields.map((field) =>
    comparedAs(table.columns.find(({ name }) => name === field.sourceName) as SourceColumn, field),
  );
  const codecs = columns.map(({ type }, at) => keyCodec(type, (fields[at] as LakeField).type));
  const values: KeyValue[][] = [];
  for (const cells of keys) {
    const key = cells.map((cell, at) => (cell === null ? null : (codecs[at] as KeyCodec).toValue(cell)));
    if (!key.includes(null)) values.push(key);
  }
  return keyConditions(columns, values);
}

/** The lake has text and labels in UTF-8, and the server converts such a literal to the column's character set. */
function comparedAs(column: SourceColumn, { type }: LakeField): SourceColumn {
  if (!['text', 'enum', 'set'].includes(column.type.kind)) return column;
  const charset = type === 'binary' ? (charsetOf(column) ?? 'binary') : 'utf8mb4';
  return { ...column, type: { kind: 'text', charset, long: false } };
}

/** For a value that the lake holds as the server prints it. */
function printedCodec(spelling: RegExp): KeyCodec {
  return {
    toCell: (value) => Buffer.from(value),
    toValue: (cell) => spelling.exec(Buffer.from(cell as Uint8Array).toString())?.[0] ?? null,
  };
}

function numberCodec(scale: number, lakeType: LakeType): KeyCodec {
  const decimal = decimalParts(lakeType);
  const line = fixedPointLine(scale);
  const [sourceUnit, lakeUnit] = [10n ** BigInt(scale), 10n ** BigInt(decimal?.scale ?? 0)];
  const bits = decimal ? 128 : lakeType === 'long' ? 64 : 32;
  return {
    toCell(value) {
      const scaled = (scale === 0 ? BigInt(value) : (line.ordinalOf(value) as bigint)) * lakeUnit;
      const cell = scaled / sourceUnit;
      if (cell * sourceUnit !== scaled || BigInt.asIntN(bits, cell) !== cell) return undefined;
      if (lakeType === 'boolean') return cell === 0n || cell === 1n ? cell === 1n : undefined;
      return lakeType === 'int' ? Number(cell) : cell;
    },
    toValue: (cell) =>
      sourceUnit === 1n && lakeUnit === 1n && lakeType !== 'boolean'
        ? String(cell)
        : line.valueAt((BigInt(cell as bigint) * sourceUnit) / lakeUnit),
  };
}

function timeCodec(lakeType: LakeType): KeyCodec {
  const kind = lakeType === 'date' ? 'date' : 'time';
  return {
    toCell(value) {
      const ordinal = ordinalOf(kind, value);
      if (ordinal === undefined) return null;
      return kind === 'date' ? Number(ordinal / DAY_MICROSECONDS) : ordinal;
    },
    toValue: (cell) => valueAt(kind, ordinalOfCell(lakeType, cell) as bigint),
  };
}
