import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { hashText, type Line, type ReceiverPort } from '@chanmesh/router/extension';
import type { Overlap } from '../bridging/overlap.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { type Op, Reason, type RouteOp, Traits, UNLIMITED } from '../mesh/ops.js';
import { type Hop, type RouteEnd, UpHop } from '../routing/hop.js';
import type { Offer } from '../routing/offer.js';
import type { Stream } from '../routing/stream.js';
import { Allowance } from './allowance.js';
import { BY_REFERENCE, type Format } from './batch.js';
import { Inbox, type InboxOwner } from './inbox.js';
import { NoteLine } from './note-line.js';
import { MAX_WINDOW, RATION_FROM } from './windows.js';

/** One remote sender as a local receiver sees it. It outlasts any one route, and drops what a new one repeats. */
export class Feed implements InboxOwner, RouteEnd {
  readonly id: Id;
  private readonly stream: Stream;
  private readonly receiver: ReceiverPort;
  /** A secret that lets a new route take over the binding. Only routers on its routes learn it. */
  private readonly token: number;
  private readonly inbox: Inbox;
  private readonly allowance: Allowance;
  /** Oldest first: the route in use, if it still stands, and those that await the sender's answer. */
  private hops: UpHop[] = [];
  private active: UpHop | undefined;
  private attempts = 0;
  private format: Format = BY_REFERENCE;
  private line: NoteLine | undefined;
  private overlap: Overlap | undefined;
  private draining = false;
  /** Set when no more messages will be taken. */
  private ending: { readonly cutOff?: ChanmeshError } | undefined;
  private feeding = true;
  private gone = false;

  constructor(stream: Stream, receiver: ReceiverPort, window: number) {
    const { mesh, id, traits } = stream;
    this.id = id;
    this.stream = stream;
    this.receiver = receiver;
    this.token = mesh.randomNumber();
    this.inbox = new Inbox(this, receiver);
    this.allowance = new Allowance(mesh, this.inbox, receiver, window, (traits & Traits.broadcast) !== 0);
    receiver.addFeeder(this);
  }

  get undelivered(): boolean {
    return this.line?.undelivered ?? false;
  }

  /** How many of the stream's messages are behind it: delivered, or from before it joined. */
  get delivered(): number {
    return this.allowance.received - this.inbox.length;
  }

  /** Tells the router's bridge, if there is one, which messages come this way. */
  trackOverlap(offer: Offer): void {
    const { overlaps } = this.stream.mesh;
    if (!this.feeding || this.overlap?.owner === overlaps) return;
    this.overlap = overlaps?.openRoute(this.receiver, offer);
    if (!this.active) return;
    this.overlap?.bound(0);
    this.overlap?.reach(this.delivered);
  }

  join(offer: Offer): void {
    if (this.attempts > 0 && this.hops.length === 0) return;
    const { token, receiver, active } = this;
    const hop = new UpHop(offer, this, {
      op: 'join',
      token,
      attempt: ++this.attempts,
      resuming: active !== undefined,
      key: this.key,
      room: active ? 0 : this.allowance.limit,
      type: receiver.id.type ?? '',
      messageSize: UNLIMITED,
      nesting: UNLIMITED,
    });
    this.hops.push(hop);
    this.trackOverlap(offer);
    if (this.draining) hop.tell({ op: 'drain' });
  }

  receive(op: RouteOp, from: Hop): void {
    const hop = from as UpHop;
    if (op.op === 'close') return this.onClosed(hop, op.reason);
    if (op.op === 'bound') return this.onBound(hop, op);
    if (hop !== this.active) return;
    switch (op.op) {
      case 'direct':
        if (op.note) return this.line?.onNotes(op);
        return this.onMessages(
          op.seq,
          hop.neighbour.intake.read(op.batch, hop.upstream.path.length === 1),
          op.batch.cost,
        );
      case 'live':
        return void (op.on ? hop.upstream.feeds.add(this) : hop.upstream.feeds.delete(this));
      case 'credit':
        return op.note ? this.line?.onCredit(op) : undefined;
      case 'want':
        return this.allowance.onWant(op);
      case 'recalled':
        return this.allowance.onRecalled(op.limit);
      case 'poll':
        this.line?.acknowledge();
        return this.allowance.report(true);
      case 'end':
        return this.onEnd(op);
      default:
        return;
    }
  }

  onMessages(seq: number, values: readonly unknown[], cost: number): void {
    const { allowance } = this;
    const { neighbour, upstream } = this.active!;
    if (this.ending) return;
    this.skipTo(seq);
    const fresh = seq + values.length - allowance.received;
    if (fresh <= 0 || this.ending) return;
    allowance.received += fresh;
    if (allowance.received > allowance.limit + MAX_WINDOW && upstream.path.length === 1) {
      throw new ChanmeshError('ERR_PROTOCOL', `${neighbour.title} sent far more than it had credit for.`);
    }
    if (!(this.stream.traits & Traits.system)) this.stream.mesh.totals.received += fresh;
    const bridged = Math.min((this.overlap?.taken ?? 0) - seq, values.length);
    this.inbox.add(values, Math.max(values.length - fresh, bridged), cost, neighbour);
    if (neighbour.intake.fullness > RATION_FROM) this.rationSenders(neighbour);
  }

  progressed(): void {
    if (this.feeding) this.overlap?.reach(this.delivered);
    if (this.ending) this.retire();
    else this.allowance.progressed();
  }

  reject(error: ChanmeshError): void {
    if (this.receiver.duplex) this.garble(error);
    else this.stream.mesh.port.fault(error);
  }

  lineTo(): Line {
    return (this.line ??= new NoteLine(this.stream.mesh, {
      id: this.id,
      hop: () => this.active!,
      format: () => this.format,
      lineClosed: () => this.leave(),
    }));
  }

  receiverLeft(_receiver: ReceiverPort, how: 'drain' | 'close'): void {
    const { mesh } = this.stream;
    if (how === 'drain') return mesh.change(() => this.drain(), true);
    mesh.port.dropped(this.inbox.discard());
    this.stopTaking();
    mesh.change(() => {
      if (!this.line) return this.leave();
      this.drain();
      this.line.end();
    }, true);
  }

  /** Asks the sender to send what it has accepted, and then the end. */
  drain(): void {
    if (this.draining) return;
    this.draining = true;
    for (const hop of this.hops) hop.tell({ op: 'drain' });
    this.allowance.takeAll();
  }

  /** The idle ones too: each could still send a message of the largest size. */
  private rationSenders({ hops }: Neighbour): void {
    if (this.inbox.length === 0 || !this.allowance.canBeRationed) return;
    for (const { end } of hops.values()) {
      if (end instanceof Feed && end.receiver === this.receiver) end.allowance.ration();
    }
  }

  private onBound(hop: UpHop, { seq, codec, messageSize, nesting }: Op<'bound'>): void {
    const previous = this.active;
    if (hop === previous) return;
    previous?.upstream.feeds.delete(this);
    for (const older of this.hops.splice(0, this.hops.indexOf(hop))) older.close(Reason.moved);
    this.active = hop;
    this.format = { codec, messageSize, nesting };
    this.line?.rewind();
    if (this.ending) return;
    this.allowance.open(hop, previous ? undefined : seq);
    if (!previous && this.counts) this.receiver.senderJoined();
    if (!previous) this.overlap?.bound(seq);
  }

  private onEnd({ seq, cut }: Op<'end'>): void {
    if (!this.ending) this.skipTo(seq);
    this.stopTaking(cut ? this.cutOffError('a link on the way was closed') : undefined);
    if (this.line) this.line.end();
    else this.leave();
  }

  private onClosed(hop: UpHop, reason: number): void {
    const { active, allowance } = this;
    this.hops = this.hops.filter((other) => other !== hop);
    if (hop === active) hop.upstream.feeds.delete(this);
    if (reason === Reason.done && hop === active) return this.leave();
    if (this.hops.length > 0) return;

    // Only the sender knows what it had sent. The credit that it held is the most that can have been on the way.
    const count = Math.max(0, allowance.limit - allowance.received);
    const why = `the way through ${hop.neighbour.title} was lost, with up to ${count} messages on it`;
    const error = active && this.cutOffError(why, count);
    const reportable = error && !this.ending && !(this.stream.traits & (Traits.system | Traits.duplex));
    if (reportable) this.stream.mesh.port.fault(error);
    this.line?.stop(error);
    this.stopTaking(error);
  }

  /** Only a link's `overflow` option leaves a gap. */
  private skipTo(seq: number): void {
    const count = seq - this.allowance.received;
    if (count <= 0) return;
    const { port } = this.stream.mesh;
    const id = this.id.toString();
    this.allowance.skip(count);
    if (this.stream.traits & Traits.system) return;
    const message = `${count} messages on ${id} were dropped on the way, because this receiver fell behind.`;
    port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
  }

  /** A server listens to a line only from its first message on, so the error stands in for that message. */
  private garble(error: ChanmeshError): void {
    if (this.line) this.line.garbled(error);
    else this.receiver.push(error, this);
  }

  private cutOffError(why: string, count?: number): ChanmeshError {
    const id = this.id.toString();
    return new ChanmeshError('ERR_LINK_LOST', `The sender on ${id} was cut off: ${why}.`, { id, count });
  }

  /** A broadcast sender gives its first messages once to each key, and they are due once under each name. */
  private get key(): number {
    const { key } = this.receiver;
    return this.stream.traits & Traits.broadcast ? Math.abs(key - (hashText(this.id.toString()) >>> 0)) : key;
  }

  /** Whether the sender is one whose end is the receiver's end of data. */
  private get counts(): boolean {
    return !(this.stream.traits & Traits.transient);
  }

  private stopTaking(cutOff?: ChanmeshError): void {
    this.ending ??= { cutOff };
    this.allowance.close();
    this.retire();
  }

  private leave(): void {
    this.active?.upstream.feeds.delete(this);
    for (const hop of this.hops.splice(0)) hop.close(Reason.done);
    this.line?.stop(undefined);
    this.stopTaking();
  }

  /** Leaves the receiver when the inbox is empty, and then the stream when the routes are closed. */
  private retire(): void {
    const { receiver, stream, ending, active } = this;
    if (this.inbox.length > 0) return;
    if (this.feeding) {
      this.feeding = false;
      this.overlap?.closeRoute(this.delivered);
      if (active && this.counts) receiver.senderLeft(ending!.cutOff);
      receiver.removeFeeder(this);
    }
    if (this.hops.length > 0 || this.gone) return;
    this.gone = true;
    // One that was never bound was refused, and would be again. A sender that has closed refuses the rest.
    const rebind = active !== undefined && (ending!.cutOff !== undefined || receiver.duplex);
    stream.mesh.change(() => stream.feedGone(receiver, rebind), true);
  }
}
