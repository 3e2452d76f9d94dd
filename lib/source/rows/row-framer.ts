import { MillraceError } from '../../model/errors.js';
import { formatBytes } from '../../model/units.js';

/** Three bytes of length, and a sequence number. */
const HEADER_BYTES = 4;
/** A packet of this length goes on in the next one. */
const FULL_PACKET_BYTES = 0xffffff;
/** The compressor holds a page and its result in 2 GB of address space. */
const MAX_ROW_BYTES = 512 * 1024 ** 2;

/** So much may be read past the last row, which lets a decoder copy in whole steps. */
export const SPARE_BYTES = 16;

/** Consecutive rows in the binary protocol's layout. */
export interface FramedRows {
  readonly bytes: Buffer;
  /** Where each row starts: a zero byte, the NULL bitmap, then the values. */
  readonly starts: readonly number[];
  readonly largestRowBytes: number;
}

/** Cuts the answer to a statement into packets, however it arrives. It keeps the rows, and passes all others on. */
export class RowFramer {
  /** Until the columns have been announced, a packet that starts with a zero is no row. */
  expectsRows = false;
  private bytes: Buffer = Buffer.alloc(0);
  /** What `take` gave last. The two buffers take turns. */
  private taken: Buffer = Buffer.alloc(0);
  private size = 0;
  /** Where the first packet starts that is not yet whole. */
  private framed = 0;
  private starts: number[] = [];
  private largestRowBytes = 0;
  private keptPackets = 0;

  constructor(
    /** `skipped` is how many packets of rows have come since its last call. */
    private readonly onOther: (packet: Buffer, skipped: number) => void,
    private readonly maxRowBytes = MAX_ROW_BYTES,
  ) {}

  /** The size of the whole rows that wait to be taken. */
  get waitingBytes(): number {
    return this.starts.length === 0 ? 0 : this.framed;
  }

  add(more: Buffer): void {
    this.append(more);
    for (this.frameShortRows(); this.frameAnyPacket(); ) this.frameShortRows();
  }

  /** The rows so far, if there are any. Their bytes last until it is called again. */
  take(): FramedRows | undefined {
    const { bytes, starts, largestRowBytes, framed, size } = this;
    if (starts.length === 0) return undefined;
    [this.bytes, this.taken] = [this.taken, bytes];
    this.starts = [];
    this.size = this.framed = this.largestRowBytes = 0;
    this.append(bytes.subarray(framed, size));
    return { bytes, starts, largestRowBytes };
  }

  private append(more: Buffer): void {
    const size = this.size + more.length;
    if (size + SPARE_BYTES > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(size + SPARE_BYTES, this.bytes.length * 2));
      larger.set(this.bytes.subarray(0, this.size));
      this.bytes = larger;
    }
    this.bytes.set(more, this.size);
    this.size = size;
  }

  /** The common case has a loop of its own, which stays optimized when a rare packet comes. */
  private frameShortRows(): void {
    if (!this.expectsRows) return;
    const { bytes, size, starts } = this;
    const before = starts.length;
    let { framed: at, largestRowBytes } = this;
    while (at + HEADER_BYTES < size) {
      const length = lengthAt(bytes, at);
      const start = at + HEADER_BYTES;
      if (length === FULL_PACKET_BYTES || start + length > size || bytes[start] !== 0) break;
      starts.push(start);
      largestRowBytes = Math.max(largestRowBytes, length);
      at = start + length;
    }
    this.keptPackets += starts.length - before;
    this.largestRowBytes = largestRowBytes;
    this.framed = at;
  }

  /** False if the next packet, or one that continues it, has not all arrived. */
  private frameAnyPacket(): boolean {
    const { bytes, framed: first } = this;
    const lengths: number[] = [];
    let end = first;
    do {
      if (end + HEADER_BYTES > this.size) return false;
      const length = lengthAt(bytes, end);
      if (lengths.length * FULL_PACKET_BYTES + length > this.maxRowBytes) throw rowTooLarge(this.maxRowBytes);
      lengths.push(length);
      end += HEADER_BYTES + length;
      if (end > this.size) return false;
    } while (lengths.at(-1) === FULL_PACKET_BYTES);
    this.framed = end;
    if (this.expectsRows && bytes[first + HEADER_BYTES] === 0) {
      this.keepJoined(first + HEADER_BYTES, lengths);
    } else {
      const skipped = this.keptPackets;
      this.keptPackets = 0;
      this.onOther(bytes.subarray(first, end), skipped);
    }
    return true;
  }

  /** Closes the gaps that the later packets' headers leave in a row. */
  private keepJoined(start: number, lengths: readonly number[]): void {
    let end = start;
    for (const [part, length] of lengths.entries()) {
      const from = end + part * HEADER_BYTES;
      this.bytes.copyWithin(end, from, from + length);
      end += length;
    }
    this.starts.push(start);
    this.keptPackets += lengths.length;
    this.largestRowBytes = Math.max(this.largestRowBytes, end - start);
  }
}

function lengthAt(bytes: Buffer, at: number): number {
  return (bytes[at] as number) | ((bytes[at + 1] as number) << 8) | ((bytes[at + 2] as number) << 16);
}

function rowTooLarge(limit: number): MillraceError {
  return new MillraceError(
    `a row has more than ${formatBytes(limit)}, which is the limit; exclude its largest column, or leave the row out with where`,
  );
}
