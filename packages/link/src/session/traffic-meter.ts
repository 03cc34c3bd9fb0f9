import type { Clock } from '@chanmesh/router/base';
import { ByteRate } from './byte-rate.js';

/** Counts the bytes of a link over all its connections, and holds the peer to its rate. */
export class TrafficMeter {
  sent = 0;
  received = 0;
  private readonly rate: ByteRate | undefined;

  constructor(bytesPerSecond: number, clock: Clock) {
    this.rate = bytesPerSecond < Infinity ? new ByteRate(bytesPerSecond, clock) : undefined;
  }

  countSent(chunks: readonly Uint8Array[]): void {
    for (const chunk of chunks) this.sent += chunk.length;
  }

  /** Throws if the peer is past its rate. */
  countReceived(size: number): void {
    this.received += size;
    this.rate?.spend(size);
  }
}
