import { MillraceError } from '../../model/errors.js';
import { decimalParts, type LakeType } from '../../model/lake-type.js';
import { charsetOf, type SourceColumn } from '../../model/source-table.js';

/** Staged values that the server would store changed, and even in strict mode say nothing. */
export interface Misfit {
  readonly when: string;
  /** `rounded` is what `round="true"` allows. */
  readonly outcome: 'rounded' | 'changed';
}

export interface ColumnFit {
  /** SQL for what is written. */
  readonly value: string;
  /** The same in the target's type and collation, for matching keys. Left alone, text and numbers compare as doubles. */
  readonly comparable: string;
  readonly misfits: readonly Misfit[];
}

type Family = 'integer' | 'decimal' | 'float' | 'double' | 'date' | 'timestamp' | 'string' | 'binary';

const NUMBERS: readonly Family[] = ['integer', 'decimal', 'float', 'double', 'string'];
const TIMES: readonly Family[] = ['date', 'timestamp', 'string'];
const DATE = '[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}';
const CLOCK = '[0-9]{1,3}:[0-9]{2}(:[0-9]{2}([.][0-9]*)?)?';

const rounded = (when: string): Misfit => ({ when, outcome: 'rounded' });
const changed = (when: string): Misfit => ({ when, outcome: 'changed' });

/** How the staged column `input` goes into `column`. What strict mode refuses by itself is left to it. */
export function fitColumn(input: string, staged: LakeType, column: SourceColumn): ColumnFit {
  const family = familyOf(staged);
  const { type, declared } = column;
  const only = (families: readonly Family[]) => {
    if (families.includes(family)) return;
    throw new MillraceError(
      `column "${column.name}" is ${declared}, and cannot take a ${staged}; CAST it in the flow's SQL`,
    );
  };
  const plain = { value: input, comparable: input, misfits: [] };

  switch (type.kind) {
    case 'integer':
    case 'decimal':
    case 'bit':
    case 'year': {
      only(type.kind === 'bit' ? [...NUMBERS, 'binary'] : NUMBERS);
      if (family === 'binary') return plain;
      const scale = type.kind === 'decimal' ? type.scale : 0;
      const isExact = family === 'integer' || family === 'decimal';
      const number = isExact ? input : `CAST(${input} AS DECIMAL(65, ${scale}))`;
      const misfits = exactMisfits(input, staged, scale);
      if (type.kind === 'integer' || type.kind === 'decimal') return { value: input, comparable: number, misfits };
      // As text, "5" would be a BIT's bytes and "0" the year 2000. As a number, 69 is the year 2069.
      const outside = type.kind === 'bit' ? `${number} > 18446744073709551615` : `${number} BETWEEN 1 AND 99`;
      const value = `CAST(${number} AS UNSIGNED)`;
      return { value, comparable: value, misfits: [...misfits, changed(`${number} < 0 OR ${outside}`)] };
    }
    case 'float':
    case 'double': {
      only(NUMBERS);
      const digits = /,(\d+)\)/.exec(declared)?.[1];
      if (digits !== undefined) return { ...plain, misfits: exactMisfits(input, staged, Number(digits)) };
      return { ...plain, misfits: floatMisfits(input, staged, type.kind) };
    }
    case 'date':
    case 'datetime':
    case 'timestamp': {
      only(TIMES);
      const time = family === 'string' ? `CAST(${input} AS DATETIME(6))` : input;
      const misfits = family === 'string' ? [changed(`${input} NOT REGEXP '^${DATE}([ T]${CLOCK})?$'`)] : [];
      if (family !== 'date' && type.kind === 'date')
        misfits.push(rounded(`${time} <> CAST(DATE(${time}) AS DATETIME)`));
      if (family !== 'date' && 'fractionDigits' in type)
        misfits.push(...fractionMisfits(input, family, type.fractionDigits));
      // Older servers and settings store the current time for it.
      if (type.kind === 'timestamp' && !column.nullable) misfits.push(changed(`${input} IS NULL`));
      return { value: input, comparable: time, misfits };
    }
    case 'time': {
      only(['string']);
      const misfits = [
        changed(`${input} NOT REGEXP '^-?${CLOCK}$'`),
        ...fractionMisfits(input, family, type.fractionDigits),
      ];
      return { value: input, comparable: `CAST(${input} AS TIME(6))`, misfits };
    }
    case 'binary': {
      only(['binary', 'string']);
      const length = /^binary\((\d+)\)/i.exec(declared)?.[1];
      const misfits = length ? [changed(`LENGTH(${input}) < ${length}`)] : [];
      return { value: input, comparable: `CAST(${input} AS BINARY)`, misfits };
    }
    case 'geometry':
    case 'vector':
      only(['binary', 'string']);
      return plain;
    default:
      return fitText(input, family, column);
  }
}

function familyOf(type: LakeType): Family {
  if (type === 'boolean' || type === 'int' || type === 'long') return 'integer';
  if (type === 'timestamptz') return 'timestamp';
  return decimalParts(type) ? 'decimal' : (type as Family);
}

/** For a column that keeps `scale` digits after the point. */
function exactMisfits(input: string, staged: LakeType, scale: number): Misfit[] {
  if (staged === 'string') {
    return [
      changed(`${input} NOT REGEXP '^ *[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+) *$'`),
      rounded(`${input} REGEXP '[.][0-9]{${scale}}0*[1-9]'`),
    ];
  }
  if (staged === 'double') return [rounded(`${input} <> CAST(${input} AS DECIMAL(65, ${scale}))`)];
  // The float nearest to 1.1 is 1.10000002, and stands for 1.1.
  if (staged === 'float') return [rounded(`ABS(${input} - ROUND(${input}, ${scale})) > ABS(${input}) * POW(2, -24)`)];
  return (decimalParts(staged)?.scale ?? 0) > scale ? [rounded(`${input} <> ROUND(${input}, ${scale})`)] : [];
}

function floatMisfits(input: string, staged: LakeType, kind: 'float' | 'double'): Misfit[] {
  if (staged === 'float' || staged === kind) return [];
  const double = `(${input} + 0e0)`;
  if (kind === 'double') {
    const scale = Math.min(decimalParts(staged)?.scale ?? 0, 30);
    return staged === 'string' ? [] : [rounded(`CAST(${double} AS DECIMAL(65, ${scale})) <> ${input}`)];
  }
  // It fits if it is a float to the bit, or has no more than the seven digits that a float stands for.
  const size = `NULLIF(ABS(${double}), 0)`;
  const bits = `${size} / POW(2, FLOOR(LOG2(${size})) - 23)`;
  const digits = `${size} / POW(10, FLOOR(LOG10(${size})) - 6)`;
  return [rounded(`${bits} <> FLOOR(${bits}) AND ABS(${digits} - ROUND(${digits})) > 1e-7`)];
}

function fractionMisfits(input: string, family: Family, digits: number): Misfit[] {
  if (family === 'string') return [rounded(`${input} REGEXP '[.][0-9]{${digits}}0*[1-9]'`)];
  return digits < 6 ? [rounded(`MICROSECOND(${input}) % ${10 ** (6 - digits)} <> 0`)] : [];
}

function fitText(input: string, family: Family, { type, declared, collation }: SourceColumn): ColumnFit {
  // The server would take a number as an ENUM's ordinal, and drop a double's digits until it fits a short column.
  const number = family === 'float' ? `${input} + 0e0` : input;
  const value = family === 'string' || family === 'binary' ? input : `CAST(${number} AS CHAR)`;
  const charset = charsetOf({ collation });
  const comparable = collation ? `CONVERT(${value} USING ${charset}) COLLATE ${collation}` : value;
  if (type.kind !== 'enum' && type.kind !== 'set') return { value, comparable, misfits: [] };
  // So it does with digits that are no label.
  const labels = declared.slice(declared.indexOf('('));
  const text = `CONVERT(${value} USING utf8mb4) COLLATE utf8mb4_bin`;
  return { value, comparable, misfits: [changed(`${text} REGEXP '^ *[+-]?[0-9]+ *$' AND ${text} NOT IN ${labels}`)] };
}
