import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import type { Transform } from '../transform/transform.js';
import { concat, Slab } from './memory.js';
import { DATA, END, HEADER_SIZE, LARGEST_PAYLOAD, PIECE, WHOLE, writeHeader } from './packet.js';
import type { ReplayBuffer } from './replay-buffer.js';

/** A packet is finished once it holds this much. */
const FULL = 60 * 1024;
/** A body of this size is written from where it lies; a smaller one is cheaper to copy. */
const WORTH_A_CHUNK = 8 * 1024;
const LONGEST_FRAME_HEADER = 24;

/** Gathers frames into packets, transforms each exactly once, and hands it to the replay buffer. */
export class PacketBuilder {
  /** The bytes in the unfinished packet. */
  size = 0;
  private readonly slab = new Slab();
  private chunks: Uint8Array[] = [];

  constructor(
    private readonly replay: ReplayBuffer,
    private readonly transforms: readonly Transform[],
  ) {}

  get heldBytes(): number {
    return this.size + this.slab.spare;
  }

  whole(head: Uint8Array, headSize: number, body: Uint8Array): void {
    const start = this.beginFrame(headSize, body);
    this.slab.uint((headSize + body.length) * 4 + WHOLE);
    this.endFrame(start, head, headSize, body);
  }

  piece(lane: number, total: number, head: Uint8Array, body: Uint8Array): void {
    const start = this.beginFrame(head.length, body);
    this.slab.uint((head.length + body.length) * 4 + PIECE);
    this.slab.uint(lane);
    this.slab.uint(total);
    this.endFrame(start, head, head.length, body);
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
    let { chunks, size } = this;
    this.chunks = [];
    this.size = 0;
    if (this.transforms.length > 0) {
      const payload = this.transform(concat(chunks, size).subarray(HEADER_SIZE));
      size = HEADER_SIZE + payload.length;
      chunks = [concat([new Uint8Array(HEADER_SIZE), payload], size)];
    }
    writeHeader(chunks[0]!, DATA, size - HEADER_SIZE);
    this.replay.push({ chunks, size });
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
    if (this.size === 0) slab.end += HEADER_SIZE;
    return start;
  }

  private endFrame(start: number, head: Uint8Array, headSize: number, body: Uint8Array): void {
    const { slab } = this;
    slab.copy(head, headSize);
    this.size += slab.end - start + body.length;
    if (body.length < WORTH_A_CHUNK) {
      slab.copy(body, body.length);
    } else {
      this.cut();
      this.chunks.push(body);
    }
    if (this.size >= FULL) this.finish();
  }

  private cut(): void {
    if (this.slab.end > this.slab.start) this.chunks.push(this.slab.cut());
  }

  private transform(bytes: Uint8Array): Uint8Array {
    for (const transform of this.transforms) {
      try {
        bytes = transform.encode(bytes);
        if (!ArrayBuffer.isView(bytes)) throw new Error('it did not return bytes');
        if (bytes.length > LARGEST_PAYLOAD) throw new Error(`it returned more than ${LARGEST_PAYLOAD} bytes`);
      } catch (cause) {
        const message = `The transform "${transform.name}" could not encode a packet: ${messageOf(cause)}`;
        throw new ChanmeshError('ERR_ENCODE', message, { cause });
      }
    }
    return bytes;
  }
}
