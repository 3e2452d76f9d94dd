import zlib from 'node:zlib';
import { decompress as decompressZstd } from 'fzstd';
import { messageOf } from '../../model/errors.js';
import { formatBytes } from '../../model/units.js';
import { type EventBytes, eventBytesOf, UnreadableLog } from './event-bytes.js';

/** What is compressed is expanded in memory. */
const MAX_EXPANDED_BYTES = 512 * 1024 ** 2;

const PAYLOAD_FIELD = { end: 0, compression: 2, expandedBytes: 3 };
const PAYLOAD_COMPRESSION = { zstd: 0, none: 255 };

/** The rest of one of MariaDB's compressed events: the expanded length, then zlib. */
export function expandEvent(event: EventBytes): EventBytes {
  const size = event.take(event.uint(1) & 7).reduce((value, byte) => value * 256 + byte, 0);
  return expand(size, () => zlib.inflateSync(event.take(event.left), { maxOutputLength: Math.max(size, 1) }));
}

/** The events of a transaction that MySQL has compressed, which have no checksums of their own. */
export function expandTransaction(event: EventBytes): EventBytes {
  const fields = new Map<number, Buffer>();
  for (let type = event.packed(); type !== PAYLOAD_FIELD.end; type = event.packed()) {
    fields.set(type, event.take(event.packed()));
  }
  const field = (type: number) => eventBytesOf(fields.get(type) ?? Buffer.alloc(0)).packed();
  const compression = field(PAYLOAD_FIELD.compression);
  if (compression === PAYLOAD_COMPRESSION.none) return event;
  if (compression !== PAYLOAD_COMPRESSION.zstd) {
    throw new UnreadableLog(`a transaction has compression ${compression}, which Millrace does not know`);
  }
  return expand(field(PAYLOAD_FIELD.expandedBytes), () => decompressZstd(event.take(event.left)));
}

function expand(size: number, decompress: () => Uint8Array): EventBytes {
  if (size > MAX_EXPANDED_BYTES) throw new UnreadableLog(`a compressed event holds ${formatBytes(size)}`);
  let bytes: Uint8Array;
  try {
    bytes = decompress();
  } catch (error) {
    throw new UnreadableLog(`a compressed event is damaged (${messageOf(error)})`, { cause: error });
  }
  if (bytes.length !== size) throw new UnreadableLog('a compressed event is not as long as it says');
  return eventBytesOf(Buffer.from(bytes.buffer, bytes.byteOffset, size));
}

/** Before Node 20.15, zlib gives its checksum away only at the end of a gzip stream. */
export const crc32: (bytes: Uint8Array) => number =
  zlib.crc32 ?? ((bytes) => zlib.gzipSync(bytes, { level: 0 }).subarray(-8).readUInt32LE());
