import { ChanmeshError } from '@chanmesh/router/base';
import { ByteReader, malformed } from '../bytes.js';
import { allocate, copyOf, keep } from './memory.js';
import { END, LARGEST_CONTENT, LARGEST_WHOLE, PIECE, PIECE_SIZE, WHOLE } from './packet.js';
import { WINDOW } from './replay-buffer.js';
import { type LateEvents, TransformQueue, type TransformTerms } from './transform-queue.js';

/**
 * A message gets its full memory once this share of it has come, so a mere claim of size costs little. The last
 * message that came in pieces counts toward that, once.
 */
const ALLOCATE_AT = 1 / 8;
/** Room for the headers around a piece. */
const SLACK = 256;

interface Assembly {
  readonly total: number;
  filled: number;
  early: Uint8Array[];
  whole: Uint8Array | undefined;
}

export interface MessageHandler extends LateEvents {
  /** Returns whether to go on. */
  onMessage(reader: ByteReader): boolean;
  onEnd(dismissed: boolean): void;
}

/** The receiving half of a link: from the payloads of DATA packets to whole messages. */
export class Reassembler {
  ended = false;
  /** DATA packets taken in. */
  received = 0;
  /** The memory of the messages that are in pieces. */
  private piecesHeld = 0;
  private readonly decoding: TransformQueue | undefined;
  private assemblies: Map<number, Assembly> | undefined;
  private assembling = 0;
  private lastTotal = 0;

  constructor(
    private readonly largestMessage: number,
    terms: TransformTerms,
    private readonly handler: MessageHandler,
  ) {
    const output = (bytes: Uint8Array): void => this.readFrames(bytes, 0, bytes.length, false);
    if (terms.transforms.length > 0) this.decoding = new TransformQueue('decode', terms, output, handler);
  }

  /** DATA packets that are through the transforms. Only these are acknowledged, so the peer's window bounds the rest. */
  get decoded(): number {
    return this.received - (this.decoding?.length ?? 0);
  }

  get heldBytes(): number {
    return this.piecesHeld + (this.decoding?.heldBytes ?? 0);
  }

  /** What is `borrowed` is copied, once, before a transform or the handler sees it. */
  read(bytes: Uint8Array, start: number, end: number, borrowed: boolean): void {
    const { decoding } = this;
    if (decoding && decoding.heldBytes > 2 * WINDOW) throw malformed('it sent more than its window');
    this.received++;
    if (!decoding) return this.readFrames(bytes, start, end, borrowed);
    // A packet that has to wait must not keep alive a larger chunk that it came in.
    const pins = decoding.length > 0 && bytes.buffer.byteLength > 2 * (end - start);
    decoding.push(pins || borrowed ? copyOf(bytes, start, end) : bytes.subarray(start, end));
  }

  clear(): void {
    this.assemblies = undefined;
    this.piecesHeld = 0;
    this.decoding?.clear();
  }

  private readFrames(bytes: Uint8Array, start: number, end: number, borrowed: boolean): void {
    if (end - start > LARGEST_CONTENT) throw malformed(`a packet holds more than ${LARGEST_CONTENT} bytes`);
    const frames = new ByteReader(bytes, start, end);
    while (frames.remaining > 0 && this.readFrame(frames, borrowed && frames.buffer === bytes));
  }

  private readFrame(frames: ByteReader, borrowed: boolean): boolean {
    const tag = frames.uint();
    const size = tag >>> 2;
    if (this.ended) throw malformed('a frame follows the end of the link');
    if (size > LARGEST_WHOLE || tag > 0xffffffff) throw malformed('a frame is too long');
    switch (tag & 3) {
      case WHOLE:
        if (size > frames.remaining) throw malformed('a frame is longer than its packet');
        if (borrowed) keep(frames);
        return this.handler.onMessage(frames.part(size));
      case PIECE:
        return this.addPiece(frames.uint(), frames.uint(), frames.bytes(size), borrowed);
      case END:
        if (this.assembling > 0) throw malformed('the link ends within a message');
        this.ended = true;
        this.handler.onEnd((size & 1) === 1);
        return true;
      default:
        throw malformed('there is no such kind of frame');
    }
  }

  private addPiece(lane: number, total: number, piece: Uint8Array, borrowed: boolean): boolean {
    const assemblies = (this.assemblies ??= new Map<number, Assembly>());
    let assembly = assemblies.get(lane);
    if (!assembly) assemblies.set(lane, (assembly = this.begin(total)));
    if (total !== assembly.total || piece.length !== Math.min(PIECE_SIZE, total - assembly.filled)) {
      throw malformed('a piece does not fit its message');
    }
    if (!assembly.whole && this.lastTotal + assembly.filled + piece.length >= total * ALLOCATE_AT) {
      this.lastTotal = 0;
      const whole = (assembly.whole = allocate(total));
      assembly.early.splice(0).forEach((early, index) => whole.set(early, index * PIECE_SIZE));
      this.piecesHeld += total - assembly.filled;
    }
    if (assembly.whole) {
      assembly.whole.set(piece, assembly.filled);
    } else {
      // A view would keep alive all of the chunk that it came in, padding included.
      const pins = piece.buffer.byteLength > piece.length + SLACK;
      assembly.early.push(pins || borrowed ? copyOf(piece) : piece);
      this.piecesHeld += piece.length;
    }
    if ((assembly.filled += piece.length) < total) return true;
    assemblies.delete(lane);
    this.assembling -= total;
    this.piecesHeld -= total;
    this.lastTotal = total;
    return this.handler.onMessage(new ByteReader(assembly.whole!, 0, total));
  }

  private begin(total: number): Assembly {
    if (total > this.largestMessage) {
      throw new ChanmeshError(
        'ERR_TOO_LARGE',
        `The peer began a message of ${total} bytes, which is past limits.messageSize.`,
      );
    }
    if (total <= LARGEST_WHOLE) throw malformed('a small message is in pieces');
    if ((this.assembling += total) > 3 * this.largestMessage)
      throw malformed('too many messages are in pieces');
    return { total, filled: 0, early: [], whole: undefined };
  }
}
