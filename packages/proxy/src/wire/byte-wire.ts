import type { Codec } from '@chanmesh/link';
import { ByteWriter, type Link, type PayloadLimits } from '@chanmesh/link/extension';
import type { ChanmeshError } from '@chanmesh/router/base';
import type { Addresses } from './addresses.js';
import type { Batch, Format, Pack } from './batch.js';
import { MESH_VERSION } from './greeting.js';
import { readIfRun, readOp, writeOp, writeRunBody, writeRunHead } from './op-format.js';
import { hasBatch, type Op } from './ops.js';
import { NO_RECORDS } from './records.js';
import type { Wire, WireEvents } from './wire.js';

const head = new ByteWriter();

/** From this size on, a run's ids are worth keeping in one place for all the links that it crosses. */
const WORTH_SHARING = 512;
const bodies = new WeakMap<Addresses, { readonly pack: Uint8Array; body?: Uint8Array }>();

/** A run's ids and values in one array, from the second link on that it is written to. */
function sharedBody(op: Op<'run'>, pack: Uint8Array): Uint8Array | undefined {
  if (op.addresses.bytes.length < WORTH_SHARING) return undefined;
  const known = bodies.get(op.addresses);
  if (known?.pack !== pack) return void bodies.set(op.addresses, { pack });
  if (known.body) return known.body;
  const { buffer, length } = writeRunBody(
    new ByteWriter(op.addresses.bytes.length + pack.length + 24),
    op,
  ).bytes(pack);
  return (known.body = buffer.subarray(0, length));
}

/** A binding's format is that of the narrowest link on its route. */
function narrowed(op: Op, { codec, messageSize, nesting }: Format): Op {
  if (op.op !== 'join' && op.op !== 'bound') return op;
  op.codec = codec;
  op.messageSize = Math.min(op.messageSize, messageSize);
  op.nesting = Math.min(op.nesting, nesting);
  return op;
}

/** A wire over a link of bytes. */
export class ByteWire implements Wire {
  readonly format: Format & { readonly codec: Codec };
  private readonly link: Link;

  /** `version` is the latest of the mesh protocol that the peer speaks. */
  constructor(
    link: Link,
    codec: Codec,
    { messageSize, nesting }: PayloadLimits,
    private readonly version = MESH_VERSION,
  ) {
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

  get heldBytes(): number {
    return this.link.heldBytes;
  }

  start(events: WireEvents): void {
    const { format } = this;
    const { codec } = format;
    this.link.start({
      ...events,
      message: (reader) => {
        const run = readIfRun(reader, codec);
        if (run && events.run) events.run(run);
        else events.op(run ?? narrowed(readOp(reader, codec), format));
      },
    });
  }

  send(lane: number, op: Op): void {
    const { link } = this;
    if (op.op === 'run') return this.sendRun(lane, op);
    if (op.op === 'held')
      return link.queue(lane, writeOp(head.reset(), { ...op, records: NO_RECORDS }), op.records);
    const pack = hasBatch(op) ? this.packOf(op.batch) : undefined;
    link.queue(lane, writeOp(head.reset(), op), pack?.bytes, pack?.lease);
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

  private packOf(batch: Batch): Pack {
    const pack = batch.packFor(this.format);
    return this.version > 2 ? pack : pack.withoutHeaders();
  }

  private sendRun(lane: number, op: Op<'run'>): void {
    const { bytes, lease } = this.packOf(op.batch);
    const body = sharedBody(op, bytes);
    writeRunHead(head.reset(), op);
    if (body) this.link.queue(lane, head, body);
    else this.link.queue(lane, writeRunBody(head, op), bytes, lease);
  }
}
