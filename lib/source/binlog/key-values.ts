import type { SourceColumn, SourceType } from '../../model/source-table.js';
import { decimalDigitBytes, LOG_TYPE, type LoggedColumn } from './table-map.js';

/** Gives the value that starts at `at` as a `KeyValue`. */
export type ReadValue = (bytes: Buffer, at: number) => string;

const INTEGER_TYPES = {
  8: LOG_TYPE.tiny,
  16: LOG_TYPE.short,
  24: LOG_TYPE.int24,
  32: LOG_TYPE.long,
  64: LOG_TYPE.longLong,
};

const OLD_TIME_TYPES: readonly number[] = [LOG_TYPE.oldTime, LOG_TYPE.oldTimestamp, LOG_TYPE.oldDatetime];

/** MariaDB before 10.1 stored fractions of a second in a format whose width the log does not tell. */
export function hasUnknownWidth({ type }: Pick<SourceColumn, 'type'>, logged: LoggedColumn): boolean {
  return 'fractionDigits' in type && type.fractionDigits > 0 && OLD_TIME_TYPES.includes(logged.type);
}

/** Undefined if the log's column is not of this type, or the type is none that keys are read in. */
export function valueReader(
  { type, declared }: Pick<SourceColumn, 'type' | 'declared'>,
  logged: LoggedColumn,
): ReadValue | undefined {
  const { width, prefix } = logged;
  const given = (logType: number, read: ReadValue, expectedWidth = width) =>
    logged.type === logType && width === expectedWidth ? read : undefined;
  const hex: ReadValue = (bytes, at) => bytes.toString('hex', at + prefix, at + prefix + bytes.readUIntLE(at, prefix));
  // The log drops the zeros at the end of a value of fixed length.
  const padded = (length: number, bytes: Buffer, at: number) => hex(bytes, at).padEnd(2 * length, '0');
  switch (type.kind) {
    case 'integer':
      return given(INTEGER_TYPES[type.bits], integerReader(width, type.unsigned));
    case 'year':
      return given(LOG_TYPE.year, (bytes, at) => String(bytes[at] ? 1900 + bytes.readUInt8(at) : 0));
    case 'bit':
      return given(LOG_TYPE.bit, (bytes, at) => String(bigEndian(bytes, at, width)), Math.ceil(type.bits / 8));
    case 'enum':
      return given(LOG_TYPE.enum, integerReader(width, true), width === 2 ? 2 : 1);
    case 'decimal': {
      const whole = type.precision - type.scale;
      const expected = decimalDigitBytes(whole) + decimalDigitBytes(type.scale);
      return given(LOG_TYPE.decimal, (bytes, at) => decimalAt(bytes, at, whole, type.scale), expected);
    }
    case 'date':
      return given(LOG_TYPE.date, (bytes, at) => {
        const packed = bytes.readUIntLE(at, 3);
        return dateText(packed >> 9, (packed >> 5) & 15, packed & 31);
      });
    case 'datetime':
    case 'timestamp':
    case 'time': {
      const { wholeBytes, read } = TIMES[type.kind];
      const { fractionDigits: digits } = type;
      return given(LOG_TYPE[type.kind], (bytes, at) => read(bytes, at, digits), wholeBytes + Math.ceil(digits / 2));
    }
    case 'text':
      return given(LOG_TYPE.varchar, hex) ?? given(LOG_TYPE.string, hex) ?? blobReader(logged, hex);
    case 'binary': {
      const length = Number(/^binary\((\d+)\)/.exec(declared)?.[1] ?? 0);
      if (length > 0) return given(LOG_TYPE.string, (bytes, at) => padded(length, bytes, at));
      return given(LOG_TYPE.varchar, hex) ?? blobReader(logged, hex);
    }
    case 'printed':
      if (declared !== 'uuid') return undefined;
      return given(LOG_TYPE.string, (bytes, at) =>
        padded(16, bytes, at).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
      );
    default:
      return undefined;
  }
}

function blobReader({ type, prefix }: LoggedColumn, read: ReadValue): ReadValue | undefined {
  return type === LOG_TYPE.blob && prefix >= 1 && prefix <= 4 ? read : undefined;
}

function integerReader(width: number, isUnsigned: boolean): ReadValue {
  if (width < 8) return (bytes, at) => String(isUnsigned ? bytes.readUIntLE(at, width) : bytes.readIntLE(at, width));
  return (bytes, at) => {
    // Most ids fit into a number, which prints several times as fast.
    if (bytes.readUInt16LE(at + 6) === 0) return String(bytes.readUIntLE(at, 6));
    return String(isUnsigned ? bytes.readBigUInt64LE(at) : bytes.readBigInt64LE(at));
  };
}

function bigEndian(bytes: Buffer, at: number, width: number): bigint {
  return BigInt(`0x0${bytes.toString('hex', at, at + width)}`);
}

/** Groups of nine digits, counted from the point. The first bit is set for a positive number; a negative one is inverted. */
function decimalAt(bytes: Buffer, at: number, wholeDigits: number, scale: number): string {
  const isNegative = bytes.readUInt8(at) < 0x80;
  const end = at + decimalDigitBytes(wholeDigits) + decimalDigitBytes(scale);
  const plain = Buffer.from(bytes.subarray(at, end).map((byte) => (isNegative ? ~byte : byte)));
  plain.writeUInt8(plain.readUInt8(0) & 0x7f);
  let next = 0;
  const group = (digits: number) => {
    const width = decimalDigitBytes(digits);
    next += width;
    return digits === 0 ? '' : padDigits(plain.readUIntBE(next - width, width), digits);
  };
  const nines = (digits: number) => Array.from({ length: Math.floor(digits / 9) }, () => group(9)).join('');
  const whole = BigInt(`0${group(wholeDigits % 9)}${nines(wholeDigits)}`);
  return `${isNegative ? '-' : ''}${whole}${scale > 0 ? `.${nines(scale)}${group(scale % 9)}` : ''}`;
}

type TimeKind = Extract<SourceType, { fractionDigits: number }>['kind'];

/** Each is big-endian, and ends with a byte for every two digits of the fraction. */
const TIMES: Record<TimeKind, { wholeBytes: number; read(bytes: Buffer, at: number, digits: number): string }> = {
  datetime: {
    wholeBytes: 5,
    read(bytes, at, digits) {
      const packed = bytes.readUIntBE(at, 5) % 2 ** 39;
      const [days, clock] = [Math.floor(packed / 2 ** 17), packed % 2 ** 17];
      const date = dateText(Math.floor((days >> 5) / 13), (days >> 5) % 13, days & 31);
      return `${date} ${clockText(clock)}${fractionText(bigEndian(bytes, at + 5, Math.ceil(digits / 2)), digits)}`;
    },
  },
  timestamp: {
    wholeBytes: 4,
    read(bytes, at, digits) {
      const [seconds, fraction] = [bytes.readUInt32BE(at), bigEndian(bytes, at + 4, Math.ceil(digits / 2))];
      const whole = seconds === 0 && fraction === 0n ? '0000-00-00T00:00:00' : new Date(seconds * 1000).toISOString();
      return whole.slice(0, 19).replace('T', ' ') + fractionText(fraction, digits);
    },
  },
  time: {
    wholeBytes: 3,
    read(bytes, at, digits) {
      const fractionBits = BigInt(8 * Math.ceil(digits / 2));
      const signed = bigEndian(bytes, at, 3 + Math.ceil(digits / 2)) - (0x800000n << fractionBits);
      const size = signed < 0n ? -signed : signed;
      const fraction = fractionText(size % (1n << fractionBits), digits);
      return `${signed < 0n ? '-' : ''}${clockText(Number(size >> fractionBits))}${fraction}`;
    },
  },
};

function dateText(year: number, month: number, day: number): string {
  return `${padDigits(year, 4)}-${padDigits(month, 2)}-${padDigits(day, 2)}`;
}

function clockText(packed: number): string {
  return [packed >> 12, (packed >> 6) & 63, packed & 63].map((part) => padDigits(part, 2)).join(':');
}

function fractionText(stored: bigint, digits: number): string {
  return digits === 0 ? '' : `.${padDigits(stored, digits + (digits % 2)).slice(0, digits)}`;
}

function padDigits(value: number | bigint, digits: number): string {
  return String(value).padStart(digits, '0');
}
