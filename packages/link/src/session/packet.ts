import { malformed } from '../bytes.js';
import { borrow, type Lease } from '../lease.js';
import { allocate, copyOf, NO_BYTES } from './memory.js';

/** Packet types. Only DATA is numbered, transformed and replayed. REST is a DATA packet less what the peer has of it. */
export const DATA = 1;
export const ACK = 2;
export const PING = 3;
export const SEEK = 4;
export const FAIL = 5;
export const REST = 6;

/** Kinds of frame within a DATA packet. */
export const WHOLE = 0;
export const PIECE = 1;
export const END = 2;

/** One byte of type, three of payload length and four of packet count. */
export const HEADER_SIZE = 8;
/** The most frame bytes in a packet, before and after transforms. */
export const LARGEST_CONTENT = 256 * 1024;
export const LARGEST_PAYLOAD = 512 * 1024;
/** A message larger than LARGEST_WHOLE travels in pieces of PIECE_SIZE. */
export const LARGEST_WHOLE = 128 * 1024;
export const PIECE_SIZE = 64 * 1024;
/** What a message may hold beyond `limits.messageSize`, for the headers of the layer above. */
export const HEADROOM = 128 * 1024;

export function writeHeader(header: Uint8Array, type: number, length: number): void {
  header[0] = type;
  header[1] = length >>> 16;
  header[2] = length >>> 8;
  header[3] = length;
}

export function writeCount(header: Uint8Array, count: number): void {
  header[4] = count >>> 24;
  header[5] = count >>> 16;
  header[6] = count >>> 8;
  header[7] = count;
}

export function controlPacket(type: number, count: number, payload: Uint8Array = NO_BYTES): Uint8Array {
  const packet = new Uint8Array(HEADER_SIZE + payload.length);
  writeHeader(packet, type, payload.length);
  writeCount(packet, count);
  packet.set(payload, HEADER_SIZE);
  return packet;
}

/** How far `count` is ahead of `base`. Counts wrap at 2^32. */
export function distance(count: number, base: number): number {
  return (count - base) | 0;
}

export interface PacketHandler {
  /** The payload is `bytes` from `start` to `end`. If `borrowed`, it is valid only during the call. Returns whether to go on. */
  packet(
    type: number,
    count: number,
    bytes: Uint8Array,
    start: number,
    end: number,
    borrowed: boolean,
  ): boolean;
}

/** Finds the packets in one connection's chunks. Only a packet that spans chunks is copied. */
export class PacketParser {
  private headerBytes = 0;
  private type = 0;
  private length = 0;
  private count = 0;
  private partial: Uint8Array | undefined;
  /** Present if `partial` is borrowed. */
  private lease: Lease | undefined;
  private filled = 0;

  /** `kept` is the start of a payload from an earlier connection, which a REST packet completes. */
  constructor(
    private readonly handler: PacketHandler,
    private kept: Uint8Array = NO_BYTES,
  ) {}

  get heldBytes(): number {
    return (this.partial?.length ?? 0) + this.kept.buffer.byteLength;
  }

  /** What has come of the next DATA packet's payload. These bytes never change. */
  get unfinished(): Uint8Array {
    const { partial, filled } = this;
    if (!partial || this.type !== DATA) return this.kept;
    return this.lease ? copyOf(partial, 0, filled) : partial.subarray(0, filled);
  }

  /** Reads `chunk` up to `end`. */
  push(chunk: Uint8Array, end: number, borrowed: boolean): void {
    let at = 0;
    for (;;) {
      while (this.headerBytes < HEADER_SIZE) {
        if (at === end) return;
        this.readHeaderByte(chunk[at++]!);
      }
      const { length } = this;
      let bytes = chunk;
      let start = at;
      let lease;
      if (!this.partial && at + length <= end) {
        at += length;
      } else {
        if (at === end) return;
        const size = Math.min(length - this.filled, end - at);
        bytes = this.partial ??= this.roomFor(length, chunk[at]!);
        bytes.set(chunk.subarray(at, (at += size)), this.filled);
        if ((this.filled += size) < length) return;
        lease = this.lease;
        this.partial = this.lease = undefined;
        start = this.filled = 0;
      }
      this.headerBytes = this.length = 0;
      const brief = bytes === chunk ? borrowed : lease !== undefined;
      const goOn = this.handler.packet(this.type, this.count, bytes, start, start + length, brief);
      lease?.release();
      if (!goOn) return;
    }
  }

  /** Drops the start of a payload that was kept, since the packets go on from another. */
  forgetKept(): void {
    this.kept = NO_BYTES;
  }

  /** A whole message stays in the memory that it is gathered in. A piece is copied on, so that can be borrowed. */
  private roomFor(length: number, firstByte: number): Uint8Array {
    if ((firstByte & 3) === PIECE) this.lease = borrow(length);
    return this.lease?.bytes ?? allocate(length);
  }

  private readHeaderByte(byte: number): void {
    const index = this.headerBytes++;
    if (index === 0) {
      if (byte < DATA || byte > REST) throw malformed(`there is no packet type ${byte}`);
      this.type = byte;
    } else if (index < 4) {
      this.length = (this.length << 8) | byte;
      if (this.length > LARGEST_PAYLOAD) throw malformed(`a packet is longer than ${LARGEST_PAYLOAD} bytes`);
    } else {
      this.count = (this.count << 8) | byte;
      if (index === HEADER_SIZE - 1) this.onHeader();
    }
  }

  private onHeader(): void {
    const { kept } = this;
    if (this.type === REST) {
      if (kept.length === 0) throw malformed('it completes a packet that was never begun');
      this.type = DATA;
      this.length += kept.length;
      if (this.length > LARGEST_PAYLOAD) throw malformed(`a packet is longer than ${LARGEST_PAYLOAD} bytes`);
      this.partial = allocate(this.length);
      this.partial.set(kept);
      this.filled = kept.length;
    }
    if (this.type === DATA) this.kept = NO_BYTES;
  }
}
