import { Queue } from '@chanmesh/router/base';
import type { ByteWriter } from '../bytes.js';
import type { Lease } from '../lease.js';
import { Slab } from './memory.js';
import type { PacketBuilder } from './packet-builder.js';
import { LARGEST_WHOLE, PIECE_SIZE } from './packet.js';

/** A lane's turn ends once it has sent this much. */
const TURN = 16 * 1024;
/** What holding a message costs beyond its bytes. */
const MESSAGE_OVERHEAD = 160;
const LANE_OVERHEAD = 256;

interface Message {
  readonly head: Uint8Array;
  readonly body: Uint8Array;
  readonly lease: Lease | undefined;
}

interface Lane {
  readonly number: number;
  readonly messages: Queue<Message>;
  bytes: number;
  /** How much of the first message has gone. */
  offset: number;
  /** Whether the first message has its share of the peer's room for reassembly. */
  admitted: boolean;
}

/** Messages that wait for room in a packet, and whose turn it is. */
export class Lanes {
  /** The memory that waiting messages hold. */
  cost = 0;
  /** The same, but a large message counts as a modest one: it takes turns, so it crowds nobody out. */
  crowding = 0;
  private readonly lanes = new Map<number, Lane>();
  private readonly turns = new Queue<Lane>();
  /** Lanes whose next message must wait until others that are in pieces have gone. */
  private readonly parked = new Queue<Lane>();
  private readonly heads = new Slab();

  /** `reassemblyRoom` caps the total size of the messages in pieces, on lanes other than 0. */
  constructor(private reassemblyRoom: number) {}

  get empty(): boolean {
    return this.cost === 0;
  }

  get heldBytes(): number {
    return this.cost + this.lanes.size * LANE_OVERHEAD + this.heads.spare;
  }

  push(number: number, head: ByteWriter, body: Uint8Array, lease: Lease | undefined): void {
    let lane = this.lanes.get(number);
    if (!lane) {
      lane = { number, messages: new Queue(), bytes: 0, offset: 0, admitted: false };
      this.lanes.set(number, lane);
      if (number !== 0) this.turns.push(lane);
    }
    if (!this.heads.fits(head.length)) this.heads.renew(head.length);
    this.heads.copy(head.buffer, head.length);
    lane.messages.push({ head: this.heads.cut(), body, lease: lease?.retain() });
    const size = head.length + body.length;
    lane.bytes += size;
    this.count(size, 1);
  }

  /** Gives the next lane its turn. There must be one. */
  serve(builder: PacketBuilder): void {
    const lane = this.lanes.get(0) ?? this.turns.shift();
    for (const before = lane.bytes; lane.messages.length > 0 && before - lane.bytes < TURN;) {
      const { head, body, lease } = lane.messages.at(0)!;
      const size = head.length + body.length;
      if (size <= LARGEST_WHOLE) {
        builder.whole(head, head.length, body, lease);
        lane.bytes -= size;
        this.remove(lane, size);
      } else if (lane.number === 0 || lane.admitted || (this.parked.length === 0 && this.admit(lane))) {
        this.sendPiece(lane, builder);
      } else {
        return this.parked.push(lane);
      }
    }
    if (lane.messages.length === 0) this.lanes.delete(lane.number);
    else if (lane.number !== 0) this.turns.push(lane);
  }

  trim(): void {
    this.heads.trim();
  }

  clear(): void {
    this.lanes.clear();
    this.turns.clear();
    this.parked.clear();
    this.cost = this.crowding = 0;
  }

  private sendPiece(lane: Lane, builder: PacketBuilder): void {
    const { head, body, lease } = lane.messages.at(0)!;
    const size = head.length + body.length;
    const from = lane.offset;
    const to = Math.min(size, from + PIECE_SIZE);
    const ofBody = body.subarray(Math.max(0, from - head.length), Math.max(0, to - head.length));
    builder.piece(lane.number, size, head.subarray(from, to), ofBody, lease);
    lane.bytes -= to - from;
    lane.offset = to;
    if (to < size) return;
    if (lane.admitted) this.reassemblyRoom += size;
    lane.offset = 0;
    lane.admitted = false;
    this.remove(lane, size);
    while (this.parked.length > 0 && this.admit(this.parked.at(0)!)) this.turns.push(this.parked.shift());
  }

  private admit(lane: Lane): boolean {
    const { head, body } = lane.messages.at(0)!;
    const size = head.length + body.length;
    if (size > this.reassemblyRoom) return false;
    this.reassemblyRoom -= size;
    return (lane.admitted = true);
  }

  private remove(lane: Lane, size: number): void {
    lane.messages.shift().lease?.release();
    this.count(size, -1);
  }

  private count(size: number, sign: 1 | -1): void {
    this.cost += sign * (size + MESSAGE_OVERHEAD);
    this.crowding += sign * (Math.min(size, LARGEST_WHOLE) + MESSAGE_OVERHEAD);
  }
}
