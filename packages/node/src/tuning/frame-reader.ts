import { ChanmeshError } from '@chanmesh/router/base';

/** A message holds part of the byte stream, at most a packet, however large the user's message is. */
const LARGEST_FRAME = 2 ** 20;
const LARGEST_CONTROL = 125;
const LONGEST_HEADER = 14;

const [CONTINUATION, TEXT, BINARY, CLOSE] = [0, 1, 2, 8];
const [FINAL, RESERVED, OPCODE] = [0x80, 0x70, 0x0f];
const [MASKED, LENGTH] = [0x80, 0x7f];

const keyBytes = new Uint8Array(4);
const keyWord = new Int32Array(keyBytes.buffer);

export interface FrameHandler {
  /** The next bytes of binary messages, unmasked in place: a part of the chunk that is being read. */
  payload(bytes: Uint8Array, borrowed: boolean): void;
  /** A whole control frame as it came, in memory of its own. */
  control(frame: Buffer): void;
}

/**
 * Reads WebSocket frames (RFC 6455, section 5) as the byte stream that a link takes them for. A library gathers each
 * message in a new buffer first. This passes on every byte as it comes, and holds only a header or a control frame.
 */
export class FrameReader {
  private state: 'header' | 'payload' | 'control' | 'over' = 'header';
  /** The header so far, and a control frame's payload after it. */
  private readonly frame = Buffer.allocUnsafeSlow(LONGEST_HEADER + LARGEST_CONTROL);
  private filled = 0;
  private headerSize = 2;
  /** The payload's length, and how much of that has come. */
  private length = 0;
  private offset = 0;
  private masked = false;
  private withinMessage = false;

  /** A server's frames come `fromClient`, and must have a masking key. */
  constructor(
    private readonly handler: FrameHandler,
    private readonly fromClient: boolean,
  ) {}

  /** Throws if the peer breaks the protocol. After that, or a close frame, it ignores what comes. */
  push(chunk: Uint8Array, borrowed: boolean): void {
    for (let at = 0; at < chunk.length && this.state !== 'over';) {
      if (this.state === 'header') {
        this.frame[this.filled++] = chunk[at++]!;
        if (this.filled === 2) this.measureHeader();
        if (this.filled === this.headerSize) this.onHeader();
      } else {
        const part = chunk.subarray(at, at + this.length - this.offset);
        at += part.length;
        this.onPart(part, borrowed);
      }
    }
  }

  stop(): void {
    this.state = 'over';
  }

  private measureHeader(): void {
    const second = this.frame[1]!;
    const length = second & LENGTH;
    this.headerSize = 2 + (length < 126 ? 0 : length === 126 ? 2 : 8) + (second & MASKED ? 4 : 0);
  }

  private onHeader(): void {
    const { frame, fromClient } = this;
    const opcode = frame[0]! & OPCODE;
    const short = frame[1]! & LENGTH;
    this.state = 'over';
    if (short < 126) this.length = short;
    else if (short === 126) this.length = frame.readUInt16BE(2);
    else this.length = frame.readUInt32BE(2) * 2 ** 32 + frame.readUInt32BE(6);
    if (frame[0]! & RESERVED) throw invalid('it uses an extension');
    if (Boolean(frame[1]! & MASKED) !== fromClient) throw invalid('only a client masks, and it always does');
    if (opcode === TEXT)
      throw new ChanmeshError('ERR_HANDSHAKE', 'The other end sent text, so it is not a chanmesh peer.');
    if (this.length > (opcode < CLOSE ? LARGEST_FRAME : LARGEST_CONTROL)) throw invalid('it is too long');
    if (opcode < CLOSE) {
      if (opcode !== (this.withinMessage ? CONTINUATION : BINARY)) throw invalid('it is out of turn');
      this.withinMessage = !(frame[0]! & FINAL);
    }
    this.masked = fromClient && frame.readInt32BE(this.headerSize - 4) !== 0;
    this.offset = 0;
    this.state = opcode < CLOSE ? 'payload' : 'control';
    if (this.length === 0) this.endFrame();
  }

  private onPart(part: Uint8Array, borrowed: boolean): void {
    const isPayload = this.state === 'payload';
    if (!isPayload) this.frame.set(part, this.headerSize + this.offset);
    else if (this.masked) this.unmask(part);
    if ((this.offset += part.length) === this.length) this.endFrame();
    if (isPayload) this.handler.payload(part, borrowed);
  }

  private endFrame(): void {
    const { frame, state } = this;
    this.state = (frame[0]! & OPCODE) === CLOSE ? 'over' : 'header';
    this.filled = 0;
    if (state === 'control')
      this.handler.control(Buffer.from(frame.subarray(0, this.headerSize + this.length)));
  }

  /** Four bytes at a time, between the first and the last that are not aligned. */
  private unmask(part: Uint8Array): void {
    const { frame, offset } = this;
    const key = this.headerSize - 4;
    const start = Math.min(-part.byteOffset & 3, part.length);
    const count = (part.length - start) >> 2;
    for (let at = 0; at < start; at++) part[at]! ^= frame[key + ((offset + at) & 3)]!;
    for (let at = start + 4 * count; at < part.length; at++) part[at]! ^= frame[key + ((offset + at) & 3)]!;
    if (count === 0) return;
    for (let at = 0; at < 4; at++) keyBytes[at] = frame[key + ((offset + start + at) & 3)]!;
    const word = keyWord[0]!;
    const words = new Int32Array(part.buffer, part.byteOffset + start, count);
    for (let at = 0; at < count; at++) words[at]! ^= word;
  }
}

function invalid(why: string): ChanmeshError {
  return new ChanmeshError('ERR_PROTOCOL', `The other end sent an invalid WebSocket frame: ${why}.`);
}
