import type { OnReadOpts, Socket } from 'node:net';
import type { Connection } from 'mysql2';

const READ_BYTES = 256 * 1024;

/** What this file needs of mysql2's internals. */
interface Driver {
  sequenceId: number;
  packetParser: { execute(bytes: Buffer): void; hasPendingData(): boolean };
}

/**
 * Makes a socket read into one buffer, again and again. With a new one for each read, a copy would spend a tenth of its
 * time in the garbage collector. Only an `Intake` may listen to such a socket.
 */
export function reusedBuffer(socketOf: () => Socket): OnReadOpts {
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  return {
    buffer,
    callback(size) {
      socketOf().emit('data', buffer.subarray(0, size));
      return true;
    },
  };
}

/** Stands between a socket, with or without TLS, and the driver's parser, so that rows can go past the driver. */
export class Intake {
  /** While it is set, it gets all that arrives in place of the driver. The bytes last only for the call. */
  diversion: ((bytes: Buffer) => void) | undefined;
  private readonly driver: Driver;
  private readonly parser: Driver['packetParser'];

  constructor(driver: Connection) {
    this.driver = driver as unknown as Driver;
    const parser = this.driver.packetParser;
    this.parser = parser;
    this.driver.packetParser = {
      execute: (bytes) => (this.diversion ? this.diversion(bytes) : parser.execute(Buffer.from(bytes))),
      hasPendingData: () => parser.hasPendingData(),
    };
  }

  /** Gives the driver one packet, which follows `skipped` others that it has not seen. */
  handOver(packet: Buffer, skipped: number): void {
    this.driver.sequenceId = (this.driver.sequenceId + skipped) % 256;
    this.parser.execute(Buffer.from(packet));
  }
}
