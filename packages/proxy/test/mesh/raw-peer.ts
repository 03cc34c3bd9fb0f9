import { cbor } from '@chanmesh/link';
import { ByteWriter, type Link, openLink, Packer } from '@chanmesh/link/extension';
import { connectRemote, type ConnectRemoteOptions } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { bytesOf, encodeValue } from '../../src/state/value.js';
import { encodeHeld } from '../../src/wire/records.js';
import { Addresses } from '../../src/wire/addresses.js';
import { Batch, Pack, UNLIMITED } from '../../src/wire/batch.js';
import { ByteWire } from '../../src/wire/byte-wire.js';
import { type Op, type OpName, Status, Traits, Wants } from '../../src/wire/ops.js';
import { Inbox, pipe } from './scene.js';

const NO_LIMITS = { messageSize: UNLIMITED, nesting: 500 };

/** A peer that passes the handshake and returns tickets, and otherwise says only what a test makes it say. */
export class RawPeer {
  private readonly link: Link;
  private readonly wire: ByteWire;
  private readonly heard = new Map<OpName, Inbox<Op>>();
  private tickets = 0;
  private published = 0;
  private readonly returned = new Map<number, () => void>();

  /** With `version` 2 it has the bus. */
  constructor(
    link: Link,
    version: number,
    readonly name = 'raw',
  ) {
    this.link = link;
    this.wire = new ByteWire(link, cbor, NO_LIMITS);
    const ignore = () => undefined;
    this.wire.start({
      op: (op) => {
        if (op.ticket) this.send({ op: 'done', tickets: [op.ticket], failed: [] });
        if (op.op === 'done')
          for (const ticket of [...op.tickets, ...op.failed]) this.returned.get(ticket)?.();
        this.inbox(op.op).add(op);
      },
      closed: () => this.returned.forEach((resolve) => resolve()),
      ...{ interrupted: ignore, resumed: ignore, drained: ignore },
    });
    this.send({ op: 'wants', flags: Wants.allOffers | Wants.soleLink });
    if (version > 1) this.send({ op: 'status', flags: Status.carrying, link: 1 });
  }

  static async linkTo(router: Router, options: ConnectRemoteOptions = {}, version = 1, name = 'raw') {
    const wire = pipe();
    const greeting = { router: name, ids: 'path', ...(version > 1 && { mesh: version }) };
    const [peer, proxy] = await Promise.all([
      openLink(wire.other, { codec: 'cbor', greeting }).then(({ link }) => new RawPeer(link, version, name)),
      connectRemote(router, wire, options),
    ]);
    return { peer, proxy };
  }

  send(op: Op) {
    this.wire.send(0, op);
    this.wire.flush();
  }

  sendBytes(bytes: Uint8Array) {
    this.link.send(0, new ByteWriter().bytes(bytes));
  }

  /** Resolves when the router has handled all that was sent before, or has closed the link. */
  sync() {
    this.send({ op: 'probe', label: 0, ticket: ++this.tickets });
    return new Promise<void>((resolve) => this.returned.set(this.tickets, resolve));
  }

  async hear<Name extends OpName>(name: Name, nth = 1) {
    return (await this.inbox(name).until(nth))[nth - 1] as Op<Name>;
  }

  /** Those that it has heard so far. */
  all<Name extends OpName>(name: Name) {
    return [...this.inbox(name).values] as Op<Name>[];
  }

  count(name: OpName) {
    return this.inbox(name).values.length;
  }

  offer(label: number, id: string, fields: Partial<Op<'offer'>> = {}) {
    const usual = { serial: label, flags: Traits.broadcast, window: 8192, type: '', path: [this.name] };
    this.send({ op: 'offer', label, id: JSON.stringify(id), ...usual, ...fields });
  }

  /** Offers a stream, accepts the first join, and returns the number of its route. */
  async feed(label: number, id: string) {
    this.offer(label, id);
    const route = (await this.hear('join')).route + 1;
    this.send({ op: 'bound', route, seq: 0, ...NO_LIMITS });
    this.send({ op: 'live', route, on: true });
    return route;
  }

  publish(id: string, values: unknown[], fields: Partial<Op<'run'>> = {}) {
    const addresses = Addresses.of(
      values.map(() => id),
      { numbers: values.map(() => ++this.published) },
    );
    this.send({ op: 'run', urgent: false, path: [], type: '', addresses, batch: batchOf(values), ...fields });
  }

  hold(label: number, key: string, name: string, value: unknown) {
    const record = { label, version: 1000, key, name, type: '', path: [], claims: undefined };
    this.send({ op: 'held', records: encodeHeld({ ...record, value: bytesOf(encodeValue(value)) }) });
  }

  private inbox(name: OpName) {
    if (!this.heard.has(name)) this.heard.set(name, new Inbox());
    return this.heard.get(name)!;
  }
}

export function batchOf(values: unknown[]) {
  const packer = new Packer(cbor);
  for (const value of values) packer.add(value, NO_LIMITS);
  return new Batch(values.length, [new Pack(cbor, packer.take())]);
}
