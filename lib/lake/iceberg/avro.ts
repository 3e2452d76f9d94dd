import { randomBytes } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import avro from 'avsc';
import { decompress as decompressZstd } from 'fzstd';
import { snappyUncompress } from 'hyparquet';
import { MillraceError, messageOf } from '../../model/errors.js';
import { displayed, IF_MOVED } from '../../store/location.js';
import type { Store } from '../../store/store.js';

export interface AvroField {
  readonly name: string;
  readonly type: unknown;
  readonly 'field-id'?: number;
  readonly default?: null;
}

export interface AvroSchema {
  readonly type: 'record';
  readonly name: string;
  readonly fields: readonly AvroField[];
}

/** An Avro container file. Every `long` in its records is a bigint. */
export interface AvroFile<T> {
  readonly schema: AvroSchema;
  /** The header's entries, less Avro's own. */
  readonly header: Readonly<Record<string, string>>;
  readonly records: readonly T[];
}

const MAGIC = Buffer.from('Obj\x01', 'latin1');
const SYNC = { type: 'fixed', name: 'Sync', size: 16 } as const;

// avsc's own container streams end quietly at a block that was cut short, which would drop a table's files.
const HEADER = avro.Type.forSchema({
  type: 'record',
  name: 'Header',
  fields: [
    { name: 'meta', type: { type: 'map', values: 'string' } },
    { name: 'sync', type: SYNC },
  ],
});
const BLOCK = avro.Type.forSchema({
  type: 'record',
  name: 'Block',
  fields: [
    { name: 'count', type: 'long' },
    { name: 'data', type: 'bytes' },
    { name: 'sync', type: SYNC },
  ],
});

const BIG_LONG = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer(value: bigint) {
    const bytes = Buffer.alloc(8);
    bytes.writeBigInt64LE(value);
    return bytes;
  },
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Math.sign(Number(a - b)),
});

const DECOMPRESS: Readonly<Record<string, (data: Buffer) => Uint8Array>> = {
  null: (data) => data,
  deflate: (data) => inflateRawSync(data),
  zstandard: (data) => decompressZstd(data),
  snappy(data) {
    // The block starts with its plain length as a varint, and Avro appends a 4-byte checksum.
    const lengthBytes = data.subarray(0, data.findIndex((byte) => byte < 0x80) + 1);
    const plain = new Uint8Array(lengthBytes.reduceRight((length, byte) => length * 128 + (byte & 0x7f), 0));
    snappyUncompress(data.subarray(0, -4), plain);
    return plain;
  },
};

// Compiling a type costs more than reading a small manifest, and a table's manifests share very few schemas.
const compiledTypes = new Map<string, avro.Type>();

function typeOf(schemaJson: string): avro.Type {
  let type = compiledTypes.get(schemaJson);
  if (!type) {
    const isLong = (schema: unknown) => schema === 'long' || (schema as { type?: unknown }).type === 'long';
    type = avro.Type.forSchema(JSON.parse(schemaJson), {
      typeHook: (schema) => (isLong(schema) ? BIG_LONG : undefined),
    });
    compiledTypes.set(schemaJson, type);
  }
  return type;
}

export function encodeAvro<T>({ schema, header, records }: AvroFile<T>): Buffer {
  const schemaJson = JSON.stringify(schema);
  const type = typeOf(schemaJson);
  const sync = randomBytes(SYNC.size);
  const parts = [
    MAGIC,
    HEADER.toBuffer({ meta: { ...header, 'avro.schema': schemaJson, 'avro.codec': 'deflate' }, sync }),
  ];
  if (records.length > 0) {
    const data = deflateRawSync(Buffer.concat(records.map((record) => type.toBuffer(record))));
    parts.push(BLOCK.toBuffer({ count: records.length, data, sync }));
  }
  return Buffer.concat(parts);
}

export async function readAvro<T>(store: Store, location: string): Promise<AvroFile<T>> {
  const bytes = await store.read(location);
  if (!bytes) {
    throw new MillraceError(`${displayed(location)} is missing; ${IF_MOVED}, or else restore it`);
  }
  try {
    return decodeAvro(bytes);
  } catch (error) {
    throw new MillraceError(`cannot read ${displayed(location)}: ${messageOf(error)}`, { cause: error });
  }
}

function decodeAvro<T>(bytes: Buffer): AvroFile<T> {
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) throw new Error('it is not an Avro file');
  const file = cursorOver(bytes.subarray(MAGIC.length));
  const { meta, sync } = file.next<{ meta: Record<string, string>; sync: Buffer }>(HEADER);
  const { 'avro.schema': schemaJson = '', 'avro.codec': codec = 'null', ...header } = meta;
  const decompress = DECOMPRESS[codec];
  if (!decompress) throw new Error(`its Avro codec is ${codec}, not one of ${Object.keys(DECOMPRESS).join(', ')}`);

  const type = typeOf(schemaJson);
  const records: T[] = [];
  while (!file.isAtEnd()) {
    const block = file.next<{ count: number; data: Buffer; sync: Buffer }>(BLOCK);
    if (!block.sync.equals(sync)) throw new Error('it is damaged');
    const plain = cursorOver(Buffer.from(decompress(block.data)));
    for (let i = 0; i < block.count; i++) records.push(plain.next(type));
  }
  return { schema: JSON.parse(schemaJson), header, records };
}

function cursorOver(bytes: Buffer): { isAtEnd(): boolean; next<T>(type: avro.Type): T } {
  let position = 0;
  return {
    isAtEnd: () => position === bytes.length,
    next(type) {
      const { value, offset } = type.decode(bytes, position);
      if (offset < 0) throw new Error('it was cut short');
      position = offset;
      return value;
    },
  };
}
