import { UsageError } from './errors.js';
import {
  decimalParts,
  decimalType,
  LAKE_TYPE_NAMES,
  type LakeType,
  MAX_DECIMAL_PRECISION,
  parseLakeType,
} from './lake-type.js';
import { didYouMean } from './suggestion.js';
import { parseTime } from './time-text.js';

/** A bare `decimal` takes its precision and scale from the value. */
export type ParameterType = LakeType | 'decimal';

/**
 * A checked value. Unless it is a string, `value` has one spelling, which needs no escaping: digits, `true` or `false`,
 * hex for binary, `YYYY-MM-DD`, and `YYYY-MM-DD HH:MM:SS.ffffff`, in UTC for `timestamptz`.
 */
export interface Parameter {
  readonly name: string;
  readonly type: LakeType;
  readonly value: string;
}

export const PARAMETER_TYPE_NAMES: readonly string[] = [...LAKE_TYPE_NAMES, 'decimal'];

export function parseParameterType(text: string): ParameterType | undefined {
  return text.trim().toLowerCase() === 'decimal' ? 'decimal' : parseLakeType(text);
}

const EXPECTED: Readonly<Record<string, string>> = {
  boolean: 'true or false',
  int: 'a whole number of 32 bits',
  long: 'a whole number of 64 bits (a decimal holds more)',
  float: 'a number that a float can hold',
  double: 'a number that a double can hold',
  date: 'a date such as 2024-03-01',
  timestamp: 'a time with no zone, such as 2024-03-01 12:00:00',
  timestamptz: 'a time such as 2024-03-01T12:00:00Z',
  string: 'valid Unicode',
  binary: 'pairs of hex digits',
  decimal: `a number of at most ${MAX_DECIMAL_PRECISION} digits`,
};

/** Nothing is rounded or cut: a value that became its neighbour would select that neighbour's rows. */
export function checkParameter(name: string, type: ParameterType, text: string): Parameter {
  const parameter = asParameter(name, type, text);
  if (parameter) return parameter;
  const expected = EXPECTED[type] ?? `a number that fits ${type} exactly`;
  throw new UsageError(`the parameter ${name} is ${shown(text)} but must be ${expected}`);
}

export function asParameter(name: string, type: ParameterType, text: string): Parameter | undefined {
  if (type.startsWith('decimal')) return asDecimal(name, text, decimalParts(type));
  const value = spelling(type, text);
  return value === undefined ? undefined : { name, type: type as LakeType, value };
}

function spelling(type: ParameterType, text: string): string | undefined {
  const time = parseTime(text);
  switch (type) {
    case 'boolean':
      return /^(true|false)$/i.test(text) ? text.toLowerCase() : undefined;
    case 'int':
    case 'long': {
      const value = /^[+-]?\d+$/.test(text) ? BigInt(text) : undefined;
      return value !== undefined && BigInt.asIntN(type === 'int' ? 32 : 64, value) === value ? `${value}` : undefined;
    }
    case 'float':
    case 'double': {
      const value = type === 'float' ? Math.fround(Number(text)) : Number(text);
      return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number.isFinite(value) ? `${value}` : undefined;
    }
    case 'date':
      return time && !time.hasClock ? text : undefined;
    case 'timestamp':
      return time?.hasZone ? undefined : time?.text;
    case 'timestamptz':
      return time?.text;
    case 'binary':
      return /^[\da-f]*$/i.test(text) && text.length % 2 === 0 ? text.toLowerCase() : undefined;
    default:
      // Half of a surrogate pair would be encoded as U+FFFD, and match that.
      return /\p{Cs}/u.test(text) ? undefined : text;
  }
}

function asDecimal(name: string, text: string, declared?: { precision: number; scale: number }): Parameter | undefined {
  const [, sign, digits, decimals = ''] = /^(?:\+|(-))?(\d*)(?:\.(\d*))?$/.exec(text) ?? [];
  if (!digits && !decimals) return undefined;
  const [whole, fraction] = [digits?.replace(/^0+/, '') ?? '', decimals.replace(/0+$/, '')];
  const { precision, scale } = declared ?? { precision: whole.length + fraction.length || 1, scale: fraction.length };
  if (precision > MAX_DECIMAL_PRECISION || fraction.length > scale || whole.length > precision - scale)
    return undefined;
  const size = `${whole || '0'}${scale > 0 ? `.${fraction.padEnd(scale, '0')}` : ''}`;
  return { name, type: decimalType(precision, scale), value: sign && (whole || fraction) ? `-${size}` : size };
}

export function shown(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}

/** `name=value` or `name:type=value`. */
export function splitParameterFlag(flag: string): { name: string; type?: ParameterType; text: string } {
  const [, name, typeText, text = ''] = /^:?([\p{L}_][\p{L}\p{N}_]*)(?::([^=]*))?=(.*)$/su.exec(flag) ?? [];
  if (name === undefined) throw new UsageError(`--param ${shown(flag)} must be name=value or name:type=value`);
  if (typeText === undefined) return { name, text };
  const type = parseParameterType(typeText);
  if (type) return { name, type, text };
  throw new UsageError(
    `--param ${name} has the type ${shown(typeText)}; use one of ${PARAMETER_TYPE_NAMES.join(', ')}`,
  );
}

export function parseParameterFlag(flag: string): Parameter {
  const { name, type = 'string', text } = splitParameterFlag(flag);
  return checkParameter(name, type, text);
}

/** A value that is given but not used is refused too: a filter that the caller counts on may be missing. */
export function matchParameterNames(wanted: readonly string[], given: readonly string[]): void {
  const repeated = given.find((name, index) => given.indexOf(name) !== index);
  if (repeated !== undefined) throw new UsageError(`the parameter ${repeated} is given twice; give it once`);
  const unused = given.find((name) => !wanted.includes(name));
  if (unused !== undefined) {
    const advice = didYouMean(unused, wanted) || `; write :${unused} in it, outside quotes, or leave the parameter out`;
    throw new UsageError(`the SQL has no parameter ${shown(unused)}${advice}`);
  }
  const missing = wanted.find((name) => !given.includes(name));
  if (missing !== undefined)
    throw new UsageError(`the parameter ${missing} has no value; give it one, as with --param ${missing}=VALUE`);
}
