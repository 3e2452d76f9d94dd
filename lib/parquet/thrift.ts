/** A value in Thrift's compact protocol, in which Parquet's headers and footer are written. */
export interface Thrift {
  readonly type: number;
  readonly bytes: readonly number[];
}

export const bool = (value: boolean): Thrift => ({ type: value ? 1 : 2, bytes: [] });

// No number that we write is negative, so the protocol's zigzag is a doubling.
export const i32 = (value: number): Thrift => ({ type: 5, bytes: varint(value * 2) });
export const i64 = (value: number): Thrift => ({ type: 6, bytes: varint(value * 2) });

export function binary(value: string | Uint8Array): Thrift {
  const given = typeof value === 'string' ? Buffer.from(value) : value;
  const bytes = varint(given.length);
  for (let at = 0; at < given.length; at++) bytes.push(given[at] as number);
  return { type: 8, bytes };
}

/** Of at least one item, and not of booleans. */
export function list(items: readonly Thrift[]): Thrift {
  const type = items[0]?.type ?? 0;
  const bytes = items.length < 15 ? [(items.length << 4) | type] : [0xf0 | type, ...varint(items.length)];
  for (const item of items) for (const byte of item.bytes) bytes.push(byte);
  return { type: 9, bytes };
}

/** By field number, each at most 15 above the one before. */
export function struct(fields: Readonly<Record<number, Thrift | undefined>> = {}): Thrift {
  const bytes: number[] = [];
  let previous = 0;
  for (const [number, field] of Object.entries(fields)) {
    if (!field) continue;
    bytes.push(((Number(number) - previous) << 4) | field.type);
    for (const byte of field.bytes) bytes.push(byte);
    previous = Number(number);
  }
  bytes.push(0);
  return { type: 12, bytes };
}

export function varint(value: number): number[] {
  return value < 128 ? [value] : [128 + (value % 128), ...varint(Math.floor(value / 128))];
}
