import { ChanmeshError } from '@chanmesh/router/base';
import type { ByteWriter } from '../bytes.js';
import type { Lease } from '../lease.js';
import { Lanes } from './lanes.js';
import { PacketBuilder } from './packet-builder.js';
import { LARGEST_WHOLE } from './packet.js';
import { ReplayBuffer } from './replay-buffer.js';
import type { LateEvents, TransformTerms } from './transform-queue.js';

/** Up to this many unwritten bytes have their order fixed; the rest wait on lanes and take turns. */
const STAGE = 256 * 1024;
const CROWDED = 2 * 2 ** 20;

/** The sending half of a link: from messages to the chunks of the next write. */
export class Outbox {
  readonly replay = new ReplayBuffer();
  readonly lanes: Lanes;
  congested = false;
  private readonly builder: PacketBuilder;

  constructor(
    private readonly largestMessage: number,
    private readonly bufferedBytes: number,
    terms: TransformTerms,
    events: LateEvents,
  ) {
    this.lanes = new Lanes(2 * largestMessage);
    this.builder = new PacketBuilder(this.replay, terms, events);
  }

  /** Whether something has yet to be written, and does not wait for a transform. */
  get waiting(): boolean {
    return this.encoding ? this.replay.unwritten > 0 : this.staged > 0 || !this.lanes.empty;
  }

  /** The finished packets that the peer has not acknowledged. */
  get unacknowledged(): number {
    return this.replay.length + (this.builder.encoding?.length ?? 0);
  }

  get heldBytes(): number {
    return this.replay.heldBytes + this.builder.heldBytes + this.lanes.heldBytes;
  }

  /** Throws past a limit. */
  push(lane: number, head: ByteWriter, body: Uint8Array, lease: Lease | undefined): void {
    const size = head.length + body.length;
    const { lanes } = this;
    if (size <= LARGEST_WHOLE && lanes.empty && this.staged < STAGE) {
      return this.builder.whole(head.buffer, head.length, body, lease);
    }
    if (size > this.largestMessage) {
      throw new ChanmeshError(
        'ERR_TOO_LARGE',
        `A message of ${size} bytes is too large for this link. Raise limits.messageSize at both ends.`,
      );
    }
    lanes.push(lane, head, body, lease);
    if (lanes.cost > this.bufferedBytes) {
      throw new ChanmeshError(
        'ERR_LIMIT',
        `More than ${this.bufferedBytes} bytes wait for the peer. Send more slowly, or raise limits.bufferedBytes.`,
      );
    }
    if (this.load() >= 1) this.congested = true;
  }

  /** The chunks of the next write; none if nothing waits or the window is full. */
  take(received: number, direct: boolean): readonly Uint8Array[] {
    // While a transform works, messages gather into fuller packets.
    if (!this.replay.windowFull && !this.encoding) {
      while (!this.lanes.empty && this.staged < STAGE) this.lanes.serve(this.builder);
      this.builder.finish();
    }
    return this.replay.take(received, direct);
  }

  /** Marks the end. The lanes must be empty. */
  end(dismissed: boolean): void {
    this.builder.end(dismissed);
  }

  /** Ends congestion if enough has gone, and says whether it did. */
  relieve(): boolean {
    if (!this.congested || this.load() > 0.5) return false;
    this.congested = false;
    return true;
  }

  /** Gives back spare memory. */
  trim(): void {
    this.builder.trim();
    this.lanes.trim();
  }

  clear(): void {
    this.lanes.clear();
    this.replay.clear();
    this.builder.encoding?.clear();
    this.trim();
    this.congested = false;
  }

  private get staged(): number {
    const { replay, builder } = this;
    return replay.unwritten + builder.size + (builder.encoding?.heldBytes ?? 0);
  }

  private get encoding(): boolean {
    return (this.builder.encoding?.length ?? 0) > 0;
  }

  private load(): number {
    return Math.max(this.lanes.crowding / CROWDED, (2 * this.lanes.cost) / this.bufferedBytes);
  }
}
