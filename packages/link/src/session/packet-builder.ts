import type { Lease } from '../lease.js';
import { concat, Slab } from './memory.js';
import { DATA, END, HEADER_SIZE, PIECE, WHOLE, writeHeader } from './packet.js';
import type { ReplayBuffer } from './replay-buffer.js';
import { type LateEvents, TransformQueue, type TransformTerms } from './transform-queue.js';

/** A packet is finished once it holds this much. */
const FULL = 60 * 1024;
/** A body of this size is written from where it lies; a smaller one is cheaper to copy. */
const WORTH_A_CHUNK = 8 * 1024;
const LONGEST_FRAME_HEADER = 24;

/** Gathers frames into packets, transforms each exactly once, and hands it to the replay buffer. */
export class PacketBuilder {
  /** The bytes in the unfinished packet. */
  size = 0;
  /** Finished packets on their way through the transforms, if there are any. */
  readonly encoding: TransformQueue | undefined;
  private readonly slab = new Slab();
  /** What has been cut of the unfinished packet. */
  private chunks: Uint8Array[] | undefined;
  private leases: Lease[] | undefined;

  constructor(
    private readonly replay: ReplayBuffer,
    terms: TransformTerms,
    events: LateEvents,
  ) {
    const output = (payload: Uint8Array): void => {
      const size = HEADER_SIZE + payload.length;
      this.handOver([concat([new Uint8Array(HEADER_SIZE), payload], size)], size, undefined);
    };
    if (terms.transforms.length > 0) this.encoding = new TransformQueue('encode', terms, output, events);
  }

  get heldBytes(): number {
    return this.size + this.slab.spare + (this.encoding?.heldBytes ?? 0);
  }

  whole(head: Uint8Array, headSize: number, body: Uint8Array, lease: Lease | undefined): void {
    const start = this.beginFrame(headSize, body);
    this.slab.uint((headSize + body.length) * 4 + WHOLE);
    this.endFrame(start, head, headSize, body, lease);
  }

  piece(lane: number, total: number, head: Uint8Array, body: Uint8Array, lease: Lease | undefined): void {
    const start = this.beginFrame(head.length, body);
    this.slab.uint((head.length + body.length) * 4 + PIECE);
    this.slab.uint(lane);
    this.slab.uint(total);
    this.endFrame(start, head, head.length, body, lease);
  }

  /** The last frame of a link, in a packet of its own. */
  end(dismissed: boolean): void {
    const nothing = new Uint8Array(0);
    this.finish();
    const start = this.beginFrame(0, nothing);
    this.slab.uint(Number(dismissed) * 4 + END);
    this.endFrame(start, nothing, 0, nothing);
    this.finish();
  }

  finish(): void {
    if (this.size === 0) return;
    this.cut();
    const { size, leases } = this;
    const chunks = this.chunks!;
    this.chunks = this.leases = undefined;
    this.size = 0;
    if (!this.encoding) return this.handOver(chunks, size, leases);
    // A body is never the only chunk, so a transform gets a copy of it, and may keep that.
    const packet = concat(chunks, size);
    for (const lease of leases ?? []) lease.release();
    this.encoding.push(packet.subarray(HEADER_SIZE));
  }

  trim(): void {
    this.slab.trim();
  }

  /** Makes room, and returns where in the slab the new bytes start. */
  private beginFrame(headSize: number, body: Uint8Array): number {
    const { slab } = this;
    const needed =
      HEADER_SIZE + LONGEST_FRAME_HEADER + headSize + (body.length < WORTH_A_CHUNK ? body.length : 0);
    if (!slab.fits(needed)) {
      this.cut();
      slab.renew(needed);
    }
    const start = slab.end;
    if (this.size === 0) slab.skip(HEADER_SIZE);
    return start;
  }

  private endFrame(start: number, head: Uint8Array, headSize: number, body: Uint8Array, lease?: Lease): void {
    const { slab } = this;
    slab.copy(head, headSize);
    this.size += slab.end - start + body.length;
    if (body.length < WORTH_A_CHUNK) {
      slab.copy(body, body.length);
    } else {
      this.cut();
      this.chunks!.push(body);
      if (lease) (this.leases ??= []).push(lease.retain());
    }
    if (this.size >= FULL) this.finish();
  }

  private cut(): void {
    const { slab } = this;
    if (slab.end === slab.start) return;
    if (this.chunks) this.chunks.push(slab.cut());
    else this.chunks = [slab.cut()];
  }

  private handOver(chunks: Uint8Array[], size: number, leases: Lease[] | undefined): void {
    writeHeader(chunks[0]!, DATA, size - HEADER_SIZE);
    this.replay.push({ chunks, size, leases });
  }
}
