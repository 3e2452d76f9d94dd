import type { SchemaElement } from 'hyparquet';
import { ParquetTypes } from 'hyparquet/src/constants.js';
import type { LakeType } from '../model/lake-type.js';
import type { Cell } from '../model/rows.js';
import { valueWidth } from './batch.js';
import { physicalType } from './column-type.js';

/** A file's column as the values of a lake type, which may have been widened since the file was written. */
export class StoredColumn {
  /** Its values are stored as our writer stores that type. */
  readonly isAsWritten: boolean;
  private readonly isInMillis: boolean = false;
  private readonly isBigint: boolean;

  constructor(
    readonly element: SchemaElement,
    readonly type: LakeType,
  ) {
    const { name, logical_type: logical, converted_type: converted, type_length: length = 0 } = element;
    if (type === 'timestamp' || type === 'timestamptz') {
      const unit = logical?.type === 'TIMESTAMP' ? logical.unit : converted?.replace('TIMESTAMP_', '');
      this.isInMillis = unit === 'MILLIS';
      if (!this.isInMillis && unit !== 'MICROS') {
        throw new Error(`column ${name} holds timestamps in a form that Iceberg does not have`);
      }
    }
    this.isBigint = type === 'long' || type.startsWith('decimal');
    const fits = valueWidth(type) !== 16 || (length >= 4 && length <= 16);
    this.isAsWritten = element.type === ParquetTypes[physicalType(type)] && fits && !this.isInMillis;
  }

  /** Of a value as hyparquet gives it when it knows of no annotation. */
  cellOf(stored: Cell): Cell {
    if (this.isInMillis) return (stored as bigint) * 1000n;
    if (!this.isBigint) return stored;
    return stored instanceof Uint8Array ? fromBigEndian(stored) : BigInt(stored as number | bigint);
  }

  /** Of a least or greatest value in statistics. Null if it cannot be relied on. */
  boundOf({ buffer, byteOffset, length }: Uint8Array): Cell {
    const bytes = Buffer.from(buffer, byteOffset, length);
    const { type, logical_type: logical, converted_type: converted } = this.element;
    if ((logical?.type === 'INTEGER' && !logical.isSigned) || converted?.startsWith('UINT')) return null;
    if (type === 'BYTE_ARRAY' || type === 'FIXED_LEN_BYTE_ARRAY')
      return this.isBigint && length === 0 ? null : this.cellOf(bytes);
    if (type === 'INT32' && length === 4) return this.cellOf(bytes.readInt32LE());
    if (type === 'INT64' && length === 8) return this.cellOf(bytes.readBigInt64LE());
    // The bounds of floats say nothing of NaN, and those of booleans would skip little.
    return null;
  }
}

export function fromBigEndian({ buffer, byteOffset, length }: Uint8Array): bigint {
  return BigInt.asIntN(length * 8, BigInt(`0x0${Buffer.from(buffer, byteOffset, length).toString('hex')}`));
}
