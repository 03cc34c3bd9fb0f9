import type { Id } from '@chanmesh/router';
import { ChanmeshError, wouldCrowdHeap } from '@chanmesh/router/base';
import {
  hashText,
  type Job,
  type Line,
  type ReceiverPort,
  type RouterPort,
} from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import { ReceiveWindow } from '../credit/receive-window.js';
import { MAX_WINDOW, NARROW_WINDOW_BYTES, RATION_FROM } from '../credit/windows.js';
import { pastCredit } from '../policy/ingress.js';
import type { LazyBatch } from '../policy/lazy-batch.js';
import type { Hop, RouteEnd } from '../routing/hop.js';
import type { Observation, RouteObserver } from '../routing/observer.js';
import type { Listener, Offer, UpHop } from '../routing/offer.js';
import type { Joiner, Stream } from '../routing/stream.js';
import { BY_REFERENCE, type Format, UNLIMITED } from '../wire/batch.js';
import { Abilities, type Op, Reason, type RouteOp, Traits, Wants } from '../wire/ops.js';
import type { Absences } from './absences.js';
import { FeedQueue, type QueueOwner } from './feed-queue.js';
import { FlowControl } from './flow-control.js';
import { JobReport, type ReportingFeed } from './job-report.js';
import { RemoteLine } from './remote-line.js';

export interface FeedContext extends Runtime {
  readonly port: Pick<RouterPort, 'fault' | 'dropped' | 'received' | 'bus'>;
  readonly observation: Observation;
  readonly absences: Absences;
  /** Calls `then` once the bus gives the receiver nothing more. */
  readonly afterBus: (receiver: ReceiverPort, then: () => void) => void;
}

/** A bridge as a receiver: it only passes messages on. It gets only the calls that no server takes. */
export interface Passer {
  /** The same for all the bridges of one router, and never 0. */
  readonly hub: number;
  /** How many receivers it stands for, to a sender that picks among them. */
  readonly weight?: number;
  /**
   * The stream has ended, and its sender's `close` waits. Calls `then` once the far side has all of it, or with `false`
   * if it may lack any.
   */
  passOn?(then: (all: boolean) => void): void;
}

/**
 * - `ending`: no more messages are taken, and the queue is being delivered.
 * - `detached`: it has left its receiver, and waits for its routes to close.
 */
type Phase = 'taking' | 'ending' | 'detached' | 'gone';

/** One remote sender as a local receiver sees it. It outlasts any one route, and drops what a new one repeats. */
export class Feed implements Joiner, Listener, QueueOwner, ReportingFeed, RouteEnd {
  /** During a push, it says who sent the message by the way that this came. */
  id: Id;
  job: Job | undefined = undefined;
  private phase: Phase = 'taking';
  /** A secret that lets a new route take over the binding. Only routers on its routes learn it. */
  private readonly token: number;
  private readonly window = new ReceiveWindow();
  private readonly queue: FeedQueue;
  private readonly flow: FlowControl;
  /** Present if the sender picks receivers, and is no caller; but not for a bridge. */
  private readonly jobs: JobReport | undefined;
  /** How many links on the route in use have a silent peer. */
  private silences = 0;
  /** Oldest first: the route in use, if it still stands, and those that await the sender's answer. */
  private hops: UpHop[] = [];
  private active: UpHop | undefined;
  private attempts = 0;
  /** How many of the sender's messages have no number. */
  private skipped = 0;
  private format: Format = BY_REFERENCE;
  private line: RemoteLine | undefined;
  private observer: RouteObserver | undefined;
  private draining = false;
  /** Whether what it says of jobs reaches the sender. It does not past a router of version 1. */
  private heard = false;
  /** The sender has said `end`, and the route stays only for what is still to be said of jobs. */
  private ended = false;
  /** Whether the stream stands in for the bus, and whether it has brought anything. */
  private readonly published: boolean;
  private begun = false;
  private cutOff: ChanmeshError | undefined;

  constructor(
    private readonly context: FeedContext,
    private readonly stream: Pick<Stream, 'id' | 'serial' | 'traits' | 'joinerGone'>,
    private readonly receiver: ReceiverPort & Partial<Passer>,
    size: number,
  ) {
    const broadcast = (stream.traits & Traits.broadcast) !== 0;
    this.id = stream.id;
    this.token = randomNumber(context.clock);
    this.queue = new FeedQueue(this, receiver, receiver.duplex && !this.passes);
    this.published = (stream.traits & Traits.transient) !== 0 && broadcast;
    // The `caughtUp` of a stream that `publish` feeds waits for credit without asking.
    const delay = stream.traits & Traits.transient && !receiver.duplex ? 'soon' : 'routine';
    this.flow = new FlowControl(context.scheduler, this.window, this.queue, receiver, size, broadcast, delay);
    if (!broadcast && !receiver.duplex && !this.passes) {
      const slots = Math.min(receiver.concurrency ?? 1, MAX_WINDOW);
      this.jobs = new JobReport(context, this, stream.traits, slots);
    }
    this.observer = context.observation.current?.routeOpened(receiver, stream);
    receiver.addFeeder(this);
  }

  get undelivered(): boolean {
    return this.line?.undelivered ?? false;
  }

  get passes(): boolean {
    return this.receiver.hub !== undefined;
  }

  get route(): Hop | undefined {
    return this.active && this.hops[0] === this.active ? this.active : undefined;
  }

  get received(): number {
    return this.window.received;
  }

  /** How many of the stream's messages are behind it: delivered, or from before it joined. */
  get delivered(): number {
    return this.window.received - this.queue.length;
  }

  observe(): void {
    if (!this.feeding) return;
    this.observer = this.context.observation.current?.routeOpened(this.receiver, this.stream);
    if (!this.active) return;
    this.observer?.bound(0);
    this.observer?.reach(this.delivered);
  }

  join(offer: Offer): void {
    if (this.attempts > 0 && this.hops.length === 0) return;
    const { token, receiver, active } = this;
    const hop = offer.openRoute(this, {
      op: 'join',
      token,
      attempt: ++this.attempts,
      resuming: active !== undefined,
      key: this.key,
      room: active ? 0 : this.window.limit,
      type: receiver.id.type ?? '',
      messageSize: UNLIMITED,
      nesting: UNLIMITED,
      abilities:
        (this.jobs ? Abilities.reports : 0) |
        (receiver.capped ? Abilities.capped : 0) |
        (this.passes ? Abilities.passes : 0),
      hub: receiver.hub ?? 0,
    });
    this.silences = 0;
    this.hops.push(hop);
    if (receiver.weight) hop.tell({ op: 'weight', count: receiver.weight });
    if (this.draining) hop.tell({ op: 'drain' });
  }

  /** The receiver's `weight` has changed. */
  reweigh(count: number): void {
    this.context.turns.change(() => this.hops.at(-1)?.tell({ op: 'weight', count }));
  }

  receive(op: RouteOp, from: Hop): void {
    const hop = from as UpHop;
    if (op.op === 'close') return this.onClosed(hop, op.reason);
    if (op.op === 'bound') return this.onBound(hop, op);
    if (op.op === 'silent' && hop === this.hops.at(-1)) this.silences += op.on ? 1 : -1;
    if (hop !== this.active) return;
    switch (op.op) {
      case 'direct':
        if (op.note) return this.onNotes(op, hop);
        return this.onMessages(
          op.seq,
          hop.offer.ingress.lazyBatch(op.batch, hop.offer.firstHand),
          op.batch.cost,
        );
      case 'live':
        return hop.offer.setListening(this, op.on);
      case 'credit':
        return op.note ? this.line?.onCredit(op) : undefined;
      case 'want':
        return this.flow.onWant(op);
      case 'recalled':
        return this.flow.onRecalled(op.limit);
      case 'poll':
        this.line?.acknowledge();
        this.jobs?.flush();
        return this.flow.confirm();
      case 'forget':
        return this.jobs?.onForget(op.seq);
      case 'end':
        return this.onEnd(op);
      default:
        return;
    }
  }

  onMessages(seq: number, batch: LazyBatch, cost: number): void {
    const { window, stream } = this;
    const { offer } = this.active!;
    if (this.phase === 'taking') this.skipTo(seq);
    const fresh = this.phase === 'taking' ? window.accept(seq, batch.count) : 0;
    if (fresh === 0) return;
    if (window.overrun && offer.firstHand) throw pastCredit(offer.link);
    if (!(stream.traits & Traits.system)) this.context.port.received(fresh);
    const bridged = Math.min((this.observer?.taken ?? 0) - seq, batch.count);
    if (this.published && !this.begun) this.followBus();
    this.queue.add(batch, Math.max(batch.count - fresh, bridged), cost, offer);
    this.jobs?.announce();
    this.queue.wake();
    this.flow.keepSenderGoing();
    if (offer.ingress.fullness > RATION_FROM) this.rationSenders();
  }

  deliver(value: unknown, id: Id): void {
    this.id = id;
    this.job = this.jobs?.next();
    this.receiver.push(value, this);
  }

  jobsDone(): void {
    if (this.ended && this.queue.length === 0) this.context.turns.change(() => this.leave());
  }

  giveUpOnSilence(): void {
    if (this.silences <= 0) return;
    const error = this.active && this.cutOffError('its router gave no answer while a link on the way closed');
    this.active?.offer.setListening(this, false);
    for (const hop of this.hops.splice(0)) hop.close(Reason.broken);
    this.line?.stop(error);
    this.stopTaking(error);
  }

  progressed(): void {
    if (this.feeding) this.observer?.reach(this.delivered);
    if (this.phase === 'taking') this.flow.progressed();
    else this.retire();
  }

  reject(error: ChanmeshError): void {
    if (this.receiver.duplex) return this.garble(error);
    this.jobs?.next().fail(error);
    this.context.port.fault(error);
  }

  lineTo(): Line {
    return (this.line ??= new RemoteLine(this.context, {
      id: this.id,
      hop: () => this.active!,
      format: () => this.format,
      lineClosed: () => this.leave(),
    }));
  }

  receiverLeft(_receiver: ReceiverPort, how: 'drain' | 'close'): void {
    const { turns, port } = this.context;
    const drain = (): void => turns.change(() => this.drain(), true);
    // A publisher may go back from this stream to the bus. The receiver must not miss some and get later ones.
    if (how === 'drain') return this.published ? this.context.afterBus(this.receiver, drain) : drain();
    // A sender of version 1 would count the job that was taken too.
    const counted = this.receiver.oneShot && this.jobs?.retries === false && (this.heard || !this.active);
    const reason = counted ? Reason.untaken : Reason.done;
    this.jobs?.tell();
    this.jobs?.stop();
    port.dropped(this.queue.discard());
    this.stopTaking();
    turns.change(() => {
      if (!this.line) return this.leave(reason);
      this.drain();
      this.line.end();
    }, true);
  }

  /** What the publisher gave the bus before may still wait for this receiver, and must not be overtaken. */
  private followBus(): void {
    const backlog = this.context.port.bus.lagging().find(({ receiver }) => receiver === this.receiver);
    this.begun = true;
    backlog?.afterWaiting?.(this.queue.hold());
  }

  /** Asks the sender to send what it has accepted, and then the end. */
  drain(): void {
    if (this.draining) return;
    this.draining = true;
    if (this.ended && !this.jobs?.retries) return this.leave();
    for (const hop of this.hops) hop.tell({ op: 'drain' });
    this.flow.absorb();
  }

  /** The idle ones too: each could still send a message of the largest size. */
  private rationSenders(): void {
    if (this.queue.length === 0 || !this.flow.canBeRationed) return;
    for (const { end } of this.active!.siblings()) {
      if (end instanceof Feed && end.receiver === this.receiver) end.flow.ration();
    }
  }

  private onBound(hop: UpHop, { seq, skipped = 0, hears, codec, messageSize, nesting }: Op<'bound'>): void {
    const previous = this.active;
    if (hop === previous) return;
    previous?.offer.setListening(this, false);
    for (const older of this.hops.splice(0, this.hops.indexOf(hop))) older.close(Reason.moved);
    this.active = hop;
    this.heard = hears === 1;

    this.format = { codec, messageSize, nesting };
    this.line?.rewind();
    this.jobs?.repeat();
    if (this.phase !== 'taking') return;
    this.flow.open(hop, previous ? undefined : seq);
    if (!previous) this.skipped = skipped;
    if (!previous && this.counts) this.receiver.senderJoined();
    if (!previous) this.observer?.bound(seq);
    if (!previous && !this.observer) this.context.absences.bound(this.receiver, this.stream, skipped + seq);
  }

  private onEnd({ seq, cut }: Op<'end'>): void {
    if (this.phase === 'taking') this.skipTo(seq);
    if (cut) this.noteAbsence(this.active!.link);
    this.stopTaking(cut ? this.cutOffError('a link on the way was closed') : undefined);
    const { jobs, receiver, context } = this;
    const lingers =
      jobs &&
      this.heard &&
      (jobs.retries || !(cut || this.draining)) &&
      !(jobs.idle && this.queue.length === 0);
    jobs?.tell();
    if (this.line) this.line.end();
    else if (lingers) this.ended = true;
    else if (!receiver.passOn) this.leave();
    else receiver.passOn((all) => context.turns.run(() => this.leave(all ? Reason.done : Reason.unrelayed)));
  }

  /** A note must not overtake the calls before it. What it carries cannot wait undecoded, so memory may cost the link. */
  private onNotes(op: Op<'direct'>, { link }: UpHop): void {
    if (wouldCrowdHeap(op.batch.size, 0.9) && (this.queue.length > 0 || op.batch.size > NARROW_WINDOW_BYTES))
      throw new ChanmeshError('ERR_LIMIT', `The router has no memory left for the calls of ${link.title}.`);
    if (this.queue.length > 0) this.queue.force();
    this.line?.onNotes(op);
  }

  /** What is published, or crosses a bridge, may come by another way meanwhile, so its numbers prove nothing. */
  private noteAbsence(link: PeerLink): void {
    const { stream, context } = this;
    const broadcast = (stream.traits & (Traits.broadcast | Traits.transient)) === Traits.broadcast;
    if (broadcast && !link.wants(Wants.bridged) && this.phase === 'taking' && !this.draining)
      context.absences.add(
        this.receiver,
        stream,
        this.skipped + this.window.received,
        link.terms.peer.router,
      );
  }

  private onClosed(hop: UpHop, reason: number): void {
    const { active, window } = this;
    this.hops = this.hops.filter((other) => other !== hop);
    if (hop === active) hop.offer.setListening(this, false);
    if (reason === Reason.done && hop === active) return this.leave();
    // The sender has given this receiver up, so an older route that has stalled will bring no more than it holds.
    if (reason === Reason.forgotten && active?.offer.stalled && this.hops[0] === active) {
      active.offer.setListening(this, false);
      for (const older of this.hops.splice(0)) older.close(Reason.broken);
    }
    if (this.hops.length > 0) return;

    // Only the sender knows what it had sent. The credit that it held is the most that can have been on the way.
    const count = Math.max(0, window.limit - window.received);
    const why = `the way through ${hop.link.title} was lost, with up to ${count} messages on it`;
    if (active) this.noteAbsence(hop.link);
    const error = active && this.cutOffError(why, count);
    const reportable =
      error && this.phase === 'taking' && !(this.stream.traits & (Traits.system | Traits.duplex));
    if (reportable) this.context.port.fault(error);
    this.line?.stop(error);
    this.stopTaking(error);
  }

  /** Only a link's `overflow` option leaves a gap. */
  private skipTo(seq: number): void {
    const count = this.window.skipTo(seq);
    if (count === 0 || this.stream.traits & Traits.system) return;
    const id = this.id.toString();
    const message = `${count} messages on ${id} were dropped on the way, because this receiver fell behind.`;
    this.context.port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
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

  private get feeding(): boolean {
    return this.phase === 'taking' || this.phase === 'ending';
  }

  private stopTaking(cutOff?: ChanmeshError): void {
    if (this.phase === 'taking') [this.phase, this.cutOff] = ['ending', cutOff];
    this.flow.close();
    this.retire();
  }

  private leave(reason: number = Reason.done): void {
    this.active?.offer.setListening(this, false);
    for (const hop of this.hops.splice(0)) hop.close(reason);
    this.line?.stop(undefined);
    this.stopTaking();
  }

  /** Leaves the receiver when the queue is empty, and then the stream when the routes are closed. */
  private retire(): void {
    const { receiver, cutOff, active } = this;
    if (this.queue.length > 0) return;
    if (this.phase === 'ending') {
      this.phase = 'detached';
      this.observer?.closeRoute(this.delivered);
      if (active && this.counts) receiver.senderLeft(cutOff);
      receiver.removeFeeder(this);
    }
    if (this.hops.length > 0 || this.phase === 'gone') return;
    this.phase = 'gone';
    // One that was never bound was refused, and would be again. A sender that has closed refuses the rest.
    const rebind = active !== undefined && (cutOff !== undefined || receiver.duplex);
    this.context.turns.change(() => this.stream.joinerGone(receiver, rebind), true);
  }
}
