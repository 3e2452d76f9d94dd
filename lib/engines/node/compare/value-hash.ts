// A hash of a row's values that the server computes from its table, and this side from the lake's files, so that the
// two can be compared without fetching the row. Both hash the same text: each value, or FE for NULL, and then FF.
// Neither byte occurs in UTF-8, and a binary value starts with its length.
//
// Where the two spell a value differently, or the server's hash is NULL, the row only counts as changed.

import crypto from 'node:crypto';
import type { LakeField } from '../../../model/lake-table.js';
import { decimalParts } from '../../../model/lake-type.js';
import type { ColumnPlan } from '../../../model/plan.js';
import { charsetOf, type SourceTable } from '../../../model/source-table.js';
import { ColumnValues, copyBytes, type Layout, layoutsOf, Values } from '../../../parquet/batch.js';
import { fixedPointLine } from '../../../schema/number-line.js';
import type { SourceConnection } from '../../../source/connection.js';
import { StatementFailed } from '../../../source/errors.js';
import { quoteName } from '../../../source/sql/quote.js';
import { isSentAsBytes } from '../../../source/sql/select.js';

/** They stay hex digits: UNHEX would add a tenth to the server's work. */
const HASH_DIGITS = 16;
const [UNKNOWN_MARK, NULL_MARK, END_MARK] = [0xfd, 0xfe, 0xff];
/** A sign, 39 digits, a point and the end mark. */
const MAX_NUMBER_BYTES = 42;
/** Up to this length, a loop over words is faster than a call into the runtime. */
const SHORT_TEXT_BYTES = 128;

export interface ValueHash {
  readonly algorithm: 'sha1' | 'sha256';
  readonly fields: readonly LakeField[];
}

/**
 * These columns of the source, as few as can be: those in `sentIds`, floats, which have no spelling here, times,
 * which the server sends in a fraction of what it takes to spell them, and last a hash of all the others.
 */
export async function withValueHash(
  connection: SourceConnection,
  table: SourceTable,
  columns: readonly ColumnPlan[],
  sentIds: readonly number[],
): Promise<{ columns: ColumnPlan[]; hash?: ValueHash }> {
  // By id, so that digests do not depend on the order of the source's columns.
  const ordered = columns.toSorted((a, b) => a.id - b.id);
  const hashed = ordered.filter((column) => !sentIds.includes(column.id) && spellingSql(table, column));
  if (hashed.length === 0) return { columns: ordered };
  const values = hashed.map((column) => neverNullSql(table, column));
  const text = `CONCAT_WS(${markSql(END_MARK)}, ${values.join(', ')}, '')`;
  const algorithm = (await hasSha1(connection)) ? 'sha1' : 'sha256';
  const hash: ColumnPlan = {
    id: -1,
    name: 'hash',
    sourceName: 'the hash of a row',
    type: 'string',
    sourceType: { kind: 'text', charset: 'ascii', long: false },
    declared: 'varchar',
    select: `LEFT(${algorithm === 'sha1' ? `SHA1(${text})` : `SHA2(${text}, 256)`}, ${HASH_DIGITS})`,
  };
  return {
    columns: [...ordered.filter((column) => !hashed.includes(column)), hash],
    hash: { algorithm, fields: hashed },
  };
}

/** It takes the server a third less time than SHA-2, and 64 bits of either are as good. The newest servers lack it. */
async function hasSha1(connection: SourceConnection): Promise<boolean> {
  try {
    const [row] = await connection.rows("SELECT SHA1('') AS hash");
    return row?.hash === crypto.createHash('sha1').digest('hex');
  } catch (error) {
    if (error instanceof StatementFailed) return false;
    throw error;
  }
}

/** The explicit collation makes the text beside it count as bytes. A cast would have the server check each value's UTF-8. */
function markSql(mark: number): string {
  return `X'${mark.toString(16)}' COLLATE \`binary\``;
}

/** CONCAT_WS would skip a NULL, which a function also gives for a value that is longer than `max_allowed_packet`. */
function neverNullSql(table: SourceTable, column: ColumnPlan): string {
  const value = spellingSql(table, column) as string;
  if (table.columns.some(({ name, nullable }) => !nullable && quoteName(name) === value)) return value;
  return `IFNULL(${value}, IF((${column.select}) <=> NULL, ${markSql(NULL_MARK)}, ${markSql(UNKNOWN_MARK)}))`;
}

/** Undefined for a column that is sent as it is. */
function spellingSql(table: SourceTable, column: ColumnPlan): string | undefined {
  const { select, type, sourceType, sourceName, expression } = column;
  if (type !== 'string' && type !== 'binary') return numberSql(column);
  const isBytes = sourceType.kind === 'binary' || isSentAsBytes(column);
  if (type === 'binary') return isBytes ? `CONCAT(LENGTH(${select}), ':', CAST(${select} AS BINARY))` : undefined;
  const source = table.columns.find(({ name }) => name === sourceName);
  const charset = sourceType.kind === 'text' ? sourceType.charset : !expression && charsetOf(source);
  return isBytes || /^(utf8|ascii)/.test(charset || '') ? select : `CAST(${select} AS CHAR)`;
}

/** SQL for the number that the lake holds. */
function numberSql({ select, type, sourceType, declared }: ColumnPlan): string | undefined {
  const { kind } = sourceType;
  const isExact = ['integer', 'bit', 'year', 'decimal'].includes(kind);
  if (!isExact || (decimalParts(type)?.scale ?? 0) !== (kind === 'decimal' ? sourceType.scale : 0)) return undefined;
  return kind === 'year' || /zerofill/i.test(declared) ? `(${select}) + 0` : select;
}

/** One call, where Node has it, takes half the time. */
const hashOnce: (algorithm: string, bytes: Uint8Array, encoding: 'hex') => string =
  crypto.hash ?? ((algorithm, bytes, encoding) => crypto.createHash(algorithm).update(bytes).digest(encoding));

/** The column that the server would send for these rows of the hash's fields. */
export function hashValues(
  { algorithm, fields }: ValueHash,
  columns: readonly ColumnValues[],
  rows: number,
): ColumnValues {
  const spellers = fields.map((field, index) => new Speller(field, columns[index] as ColumnValues));
  const [text, hashes] = [new Values(), new ColumnValues()];
  hashes.reserveRows(rows);
  hashes.reserve(rows * (4 + HASH_DIGITS));
  // A view for each length, since a new one for every row keeps the garbage collector busy.
  const views = new Map<number, Uint8Array>();
  for (let row = 0; row < rows; row++) {
    const { bytes } = text;
    text.size = 0;
    for (const speller of spellers) speller.spell(row, text);
    if (text.bytes !== bytes) views.clear();
    let view = views.get(text.size);
    if (!view) {
      view = text.used;
      views.set(text.size, view);
    }
    const hash = hashOnce(algorithm, view, 'hex');
    hashes.view.setInt32(hashes.size, HASH_DIGITS, true);
    hashes.size += 4;
    for (let digit = 0; digit < HASH_DIGITS; digit++) hashes.bytes[hashes.size++] = hash.charCodeAt(digit);
  }
  return hashes;
}

/** Spells one column's values as `spellingSql` has the server do, one row after another. */
class Speller {
  private at = 0;
  private readonly layout: Layout;
  private readonly scale: number;
  private readonly isBinary: boolean;

  constructor(
    field: LakeField,
    private readonly column: ColumnValues,
  ) {
    this.layout = layoutsOf([field])[0] as Layout;
    this.scale = decimalParts(field.type)?.scale ?? 0;
    this.isBinary = field.type === 'binary';
  }

  spell(row: number, out: Values): void {
    out.reserve(MAX_NUMBER_BYTES);
    if (!this.column.isPresent[row]) out.bytes[out.size++] = NULL_MARK;
    else if (this.layout.width === 0) this.spellBytes(out);
    else this.spellNumber(out);
    out.bytes[out.size++] = END_MARK;
  }

  private spellBytes(out: Values): void {
    const { view, bytes } = this.column;
    const length = view.getInt32(this.at, true);
    const start = this.at + 4;
    this.at = start + length;
    if (this.isBinary) out.size += out.bytes.write(`${length}:`, out.size, 'latin1');
    out.reserve(length + 1);
    if (length > SHORT_TEXT_BYTES) bytes.copy(out.bytes, out.size, start, start + length);
    else copyBytes(view, start, out.view, out.size, length);
    out.size += length;
  }

  private spellNumber(out: Values): void {
    const { at, scale, layout, column } = this;
    this.at += layout.width;
    const small = smallInteger(column.view, at, layout.width);
    if (Number.isSafeInteger(small)) writeDigits(out, small, scale);
    else
      out.size += out.bytes.write(
        fixedPointLine(scale).valueAt(layout.read(column.bytes, at) as bigint),
        out.size,
        'latin1',
      );
  }
}

/** Exact if it is a safe integer. */
function smallInteger(view: DataView, at: number, width: number): number {
  if (width === 4) return view.getInt32(at, true);
  const high = view.getInt32(at + 4, true);
  const fits =
    width === 8 || (view.getInt32(at + 8, true) === high >> 31 && view.getInt32(at + 12, true) === high >> 31);
  return fits ? high * 2 ** 32 + view.getUint32(at, true) : Number.NaN;
}

/** With `scale` digits after the point, and at least one before it. */
function writeDigits(out: Values, value: number, scale: number): void {
  const { bytes } = out;
  if (value < 0) bytes[out.size++] = 0x2d;
  const whole = Math.abs(value);
  let digits = 1;
  for (let limit = 10; limit <= whole; limit *= 10) digits++;
  digits = Math.max(digits, scale + 1);
  out.size += digits + (scale > 0 ? 1 : 0);
  // In two parts, each of which the processor divides as an integer.
  const high = Math.floor(whole / 1e8);
  let part = (whole - high * 1e8) | 0;
  for (let place = 0, at = out.size; place < digits; place++) {
    if (place === scale && scale > 0) bytes[--at] = 0x2e;
    if (place === 8) part = high | 0;
    const rest = (part / 10) | 0;
    bytes[--at] = 0x30 + part - rest * 10;
    part = rest;
  }
}
