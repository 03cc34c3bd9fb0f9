import type { Codec } from '@chanmesh/link';
import { ByteWriter, type Link, type PayloadLimits } from '@chanmesh/link/extension';
import type { ChanmeshError } from '@chanmesh/router/base';
import type { Format } from './batch.js';
import { readOp, writeOp } from './op-format.js';
import type { Op } from './ops.js';
import type { Wire, WireEvents } from './wire.js';

const head = new ByteWriter();

/** A wire over a link of bytes. */
export class ByteWire implements Wire {
  readonly format: Format & { readonly codec: Codec };
  private readonly link: Link;

  constructor(link: Link, codec: Codec, { messageSize, nesting }: PayloadLimits) {
    this.link = link;
    this.format = { codec, messageSize, nesting };
  }

  get congested(): boolean {
    return this.link.congested;
  }

  get bytesSent(): number {
    return this.link.bytesSent;
  }

  get bytesReceived(): number {
    return this.link.bytesReceived;
  }

  start(events: WireEvents): void {
    const { codec, messageSize, nesting } = this.format;
    this.link.start({
      ...events,
      message: (reader) => {
        const op = readOp(reader, codec);
        if (op.op === 'join' || op.op === 'bound') {
          op.codec = codec;
          op.messageSize = Math.min(op.messageSize, messageSize);
          op.nesting = Math.min(op.nesting, nesting);
        }
        events.op(op);
      },
    });
  }

  send(lane: number, op: Op): void {
    const pack = 'batch' in op ? op.batch.packFor(this.format) : undefined;
    this.link.send(lane, writeOp(head.reset(), op), pack);
  }

  flush(): void {
    this.link.flush();
  }

  sayGoodbye(): void {
    this.link.sayGoodbye();
  }

  end(): void {
    this.link.end();
  }

  fail(error: ChanmeshError): void {
    this.link.fail(error);
  }
}
