import { Queue } from '@chanmesh/router/base';
import { malformed } from '../bytes.js';
import type { Lease } from '../lease.js';
import { controlPacket, distance, HEADER_SIZE, REST, SEEK, writeCount, writeHeader } from './packet.js';

/** No packet is written while this many bytes are unacknowledged. */
export const WINDOW = 4 * 2 ** 20;
/** What holding a packet costs beyond its bytes. */
export const PACKET_OVERHEAD = 256;
/** The most that is committed to the connection before asking it again for room. */
const WRITE_SIZE = 256 * 1024;

const NONE: readonly never[] = [];

export interface Packet {
  /** The first chunk starts with the header. */
  readonly chunks: readonly Uint8Array[];
  readonly size: number;
  /** Its holds on the memory that the chunks lie in. They are dropped, unreleased, if somebody may keep a chunk. */
  leases: Lease[] | undefined;
}

/** Finished packets, from the oldest that the peer has not acknowledged. */
export class ReplayBuffer {
  /** The bytes not yet written to the current connection. */
  unwritten = 0;
  private readonly packets = new Queue<Packet>();
  private acknowledged = 0;
  /** How many of the packets were written to the current connection, and to any. */
  private written = 0;
  private everWritten = 0;
  private inFlight = 0;
  private mustSeek = false;
  /** How much of the oldest packet's payload the peer has from earlier connections. */
  private peerHas = 0;

  get heldBytes(): number {
    return this.inFlight + this.unwritten + (this.packets.length - this.written) * PACKET_OVERHEAD;
  }

  get length(): number {
    return this.packets.length;
  }

  get windowFull(): boolean {
    return this.inFlight >= WINDOW;
  }

  /** Whether the next `take` begins with a packet that was never written, and so carries a fresh count. */
  get caughtUp(): boolean {
    return this.written === this.everWritten;
  }

  push(packet: Packet): void {
    this.packets.push(packet);
    this.unwritten += packet.size;
  }

  /** The chunks of the next write. `received` goes into the header of packets that are new. A connection that is not `direct` may keep them. */
  take(received: number, direct: boolean): readonly Uint8Array[] {
    let chunks: readonly Uint8Array[] = this.mustSeek
      ? [controlPacket(SEEK, this.acknowledged + this.written)]
      : NONE;
    this.mustSeek = false;
    for (let size = 0; size < WRITE_SIZE && this.written < this.packets.length && !this.windowFull;) {
      const packet = this.packets.at(this.written++)!;
      if (!direct) packet.leases = undefined;
      if (this.written > this.everWritten) {
        this.everWritten++;
        writeCount(packet.chunks[0]!, received);
      }
      const next = this.peerHas > 0 ? restOf(packet, this.peerHas, received) : packet.chunks;
      chunks = chunks === NONE ? next : chunks.concat(next);
      this.peerHas = 0;
      size += packet.size;
      this.unwritten -= packet.size;
      this.inFlight += packet.size + PACKET_OVERHEAD;
    }
    return chunks;
  }

  /**
   * Forgets the first `count` packets of the link. Returns how many bytes that frees. The `connection` still holds the
   * last `unsent` bytes, whatever the peer claims to have: reusing those would send it another link's messages.
   */
  acknowledge(count: number, connection?: { readonly unsent: number }): number {
    const news = distance(count, this.acknowledged);
    if (news <= 0) return 0;
    if (news > this.everWritten) throw malformed('it acknowledges a packet that was never sent');
    this.acknowledged += news;
    this.everWritten -= news;
    this.peerHas = 0;
    let freed = 0;
    for (let left = news; left > 0; left--) {
      const { size, leases } = this.packets.shift();
      freed += size;
      if (this.written > 0) {
        this.written--;
        this.inFlight -= size + PACKET_OVERHEAD;
        if (leases && this.inFlight - this.written * PACKET_OVERHEAD >= (connection?.unsent ?? Infinity))
          for (const lease of leases) lease.release();
      } else {
        // It arrived over an earlier connection, so this one skips it.
        this.unwritten -= size;
        this.mustSeek = true;
      }
    }
    return freed;
  }

  /** Starts again for a new connection, to a peer that has `count` packets and `partial` bytes of the next payload. */
  rewind(count: number, partial: number): void {
    this.acknowledge(count);
    const peerHas = distance(count, this.acknowledged) === 0 ? partial : 0;
    if (peerHas > 0 && (this.everWritten === 0 || peerHas >= this.packets.at(0)!.size - HEADER_SIZE)) {
      throw malformed('it has part of a packet that was never sent');
    }
    this.peerHas = peerHas;
    while (this.written > 0) this.unwritten += this.packets.at(--this.written)!.size;
    this.inFlight = 0;
    this.mustSeek = true;
  }

  clear(): void {
    this.packets.clear();
    this.unwritten = this.written = this.everWritten = this.inFlight = 0;
  }
}

/** The chunks of a REST packet: `packet` without the first `offset` bytes of its payload. */
function restOf(packet: Packet, offset: number, received: number): Uint8Array[] {
  const header = controlPacket(REST, received);
  let skip = HEADER_SIZE + offset;
  writeHeader(header, REST, packet.size - skip);
  const chunks = [header];
  for (const chunk of packet.chunks) {
    if (skip < chunk.length) chunks.push(chunk.subarray(skip));
    skip = Math.max(0, skip - chunk.length);
  }
  return chunks;
}
