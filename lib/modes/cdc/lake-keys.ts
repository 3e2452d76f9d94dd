import { KeySet } from '../../lake/deletes/key-set.js';
import type { LakeField } from '../../model/lake-table.js';
import type { LakeType } from '../../model/lake-type.js';
import type { Cell } from '../../model/rows.js';
import { charsetOf, type SourceColumn } from '../../model/source-table.js';
import type { SourceConnection } from '../../source/connection.js';
import { keyLiteral } from '../../source/sql/keys.js';
import { BYTES_CODEC, type KeyCodec, keyCodec } from '../../source/sql/lake-keys.js';
import { quoteName } from '../../source/sql/quote.js';

// The log spells a key as the source stores it, and the lake as it was copied. A whole key is one string here: its
// `KeyValue`s, none of which has a comma, joined with commas.

/** The log does not lead to every changed row of a table. The message says why, and becomes the report's `recopied`. */
export class CopyAgain extends Error {}

type Field = LakeField & Pick<SourceColumn, 'expression'>;

/** A source column and its field in the lake. */
export interface KeyPart {
  readonly column: SourceColumn;
  readonly field: Field;
  readonly codec: KeyCodec;
}

const CONVERTED_AT_ONCE = 500;
/** So few are gone before the garbage collector would have to move them. */
const HELD_AT_ONCE = 2000;
const ASCII_HEX = /^(?:[0-7].)*$/;

/** Undefined unless the lake holds each of the columns, in a type that keys can be turned into and back. */
export function keyParts(columns: readonly SourceColumn[], fields: readonly Field[]): KeyPart[] | undefined {
  const parts = columns.flatMap((column) => {
    const field = fields.find(({ sourceName }) => sourceName === column.name);
    const codec = field && (field.expression ? spelledCodec(column, field.type) : codecFor(column, field.type));
    return field && codec ? { column, field, codec } : [];
  });
  return parts.length === columns.length ? parts : undefined;
}

export async function toLakeKeys(
  connection: SourceConnection,
  parts: readonly KeyPart[],
  keys: readonly (readonly string[])[],
): Promise<KeySet> {
  const converted: ReadonlyMap<string, string>[] = [];
  for (const [at, part] of parts.entries()) converted.push(await asInLake(connection, part, keys, at));
  const set = new KeySet(parts.map(({ field }) => field));
  for (let start = 0; start < keys.length; start += HELD_AT_ONCE) {
    const held = keys.slice(start, start + HELD_AT_ONCE).map((key) => cellsOf(parts, converted, key));
    set.addEach(held.filter((cells) => cells !== undefined));
  }
  return set;
}

/** Undefined if the lake's types cannot hold the key, so that no row there has it. */
function cellsOf(
  parts: readonly KeyPart[],
  converted: readonly ReadonlyMap<string, string>[],
  key: readonly string[],
): Cell[] | undefined {
  const cells = parts.map(({ codec }, at) =>
    codec.toCell(converted[at]?.get(key[at] as string) ?? (key[at] as string)),
  );
  const undated = parts.find((_, at) => cells[at] === null)?.column.name;
  if (undated) throw new CopyAgain(`a changed row has a zero or impossible date in its key, ${undated}`);
  return cells.includes(undefined) ? undefined : (cells as Cell[]);
}

/** Only the server knows its character sets and the config's expressions, so it converts the values that they change. */
async function asInLake(connection: SourceConnection, part: KeyPart, keys: readonly (readonly string[])[], at: number) {
  const { column, field } = part;
  const { type } = column;
  const converted = new Map<string, string>();
  const isChanged = (hex: string) => type.kind === 'text' && field.type === 'string' && !isAsInUtf8(type.charset, hex);
  const values = [...new Set(keys.map((key) => key[at] as string).filter((hex) => field.expression || isChanged(hex)))];
  const hexOf = (sql: string) => `HEX(${field.type === 'string' ? `CONVERT(${sql} USING utf8mb4)` : sql})`;
  const convert = (value: string) => {
    const literal = type.kind === 'text' ? `_${type.charset} X'${value}'` : keyLiteral(column, value);
    if (!field.expression) return hexOf(literal);
    return `(SELECT ${hexOf(field.expression)} FROM (SELECT ${literal} AS ${quoteName(column.name)}) AS logged)`;
  };
  for (let start = 0; start < values.length; start += CONVERTED_AT_ONCE) {
    const some = values.slice(start, start + CONVERTED_AT_ONCE);
    const [row] = await connection.rows(
      `SELECT ${some.map((value, index) => `${convert(value)} AS v${index}`).join(', ')}`,
    );
    for (const [index, value] of some.entries()) converted.set(value, row?.[`v${index}`] ?? '');
  }
  return converted;
}

/** For a column that an expression replaces. There is no way back from its result. */
function spelledCodec({ name, declared }: SourceColumn, lakeType: LakeType): KeyCodec | undefined {
  if ((lakeType !== 'string' && lakeType !== 'binary') || declared.includes('zerofill')) return undefined;
  return {
    ...BYTES_CODEC,
    toValue() {
      throw new CopyAgain(`a foreign key has changed rows whose ${name} the lake holds as an expression's result`);
    },
  };
}

function isAsInUtf8(charset: string, hex: string): boolean {
  return charset.startsWith('utf8') || (/^(latin\d|ascii)$/.test(charset) && ASCII_HEX.test(hex));
}

/** Undefined where the log's spelling of a value does not lead to the lake's. */
function codecFor(column: SourceColumn, lakeType: LakeType): KeyCodec | undefined {
  const { type, declared, name } = column;
  const codec = keyCodec(type, lakeType);
  switch (type.kind) {
    case 'integer':
    case 'decimal':
      return lakeType === 'string' && declared.includes('zerofill') ? undefined : codec;
    case 'year':
    case 'bit':
      return lakeType === 'string' ? undefined : codec;
    case 'date':
    case 'datetime':
    case 'timestamp':
    case 'time':
    case 'binary':
      return codec;
    case 'printed':
      return declared === 'uuid' ? codec : undefined;
    case 'enum':
      return enumCodec(column, lakeType);
    case 'text':
      return {
        ...codec,
        toValue(cell) {
          const hex = codec.toValue(cell) as string;
          if (isAsInUtf8(type.charset, hex)) return hex;
          throw new CopyAgain(`a foreign key has changed rows whose ${name} the lake holds in another character set`);
        },
      };
    default:
      return undefined;
  }
}

function enumCodec(column: SourceColumn, lakeType: LakeType): KeyCodec | undefined {
  const { declared } = column;
  // The server prints some characters of a label escaped, and others as question marks.
  if (/[\\?]/.test(declared)) return undefined;
  // It prints them in UTF-8, and such a field has them as they are stored.
  const charset = charsetOf(column) ?? '';
  if (lakeType === 'binary' && !isAsInUtf8(charset, Buffer.from(declared).toString('hex'))) return undefined;
  const listed = Array.from(declared.matchAll(/'((?:[^']|'')*)'/g), ([, label = '']) => label.replaceAll("''", "'"));
  // The lake would hold an empty label as it holds the error value.
  if (listed.includes('')) return undefined;
  const labels = ['', ...listed];
  return {
    toCell: (value) => Buffer.from(labels[Number(value)] ?? ''),
    toValue: (cell) => String(labels.indexOf(Buffer.from(cell as Uint8Array).toString())),
  };
}
