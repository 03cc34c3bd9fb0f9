import type { From } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Feeder, Line, SenderPort, Target } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import type { ReplayLog } from '../credit/replay-log.js';
import { SendWindow } from '../credit/send-window.js';
import { NARROW_WINDOW_BYTES } from '../credit/windows.js';
import type { Hop, RouteEnd } from '../routing/hop.js';
import { type Format, UNLIMITED } from '../wire/batch.js';
import { Abilities, hubOf, type Op, Reason, type RouteOp, Wants } from '../wire/ops.js';
import { BindingState, type Pace } from './binding-state.js';
import { JobLedger } from './job-ledger.js';
import type { Origin } from './origin.js';
import { RemoteLine, transmit } from './remote-line.js';

/** One remote receiver as its sender sees it. It outlasts any one route. */
export class Binding implements Target, RouteEnd {
  readonly member = 'remote';
  readonly token: number;
  readonly key: number;
  readonly from: From | undefined;
  /** If the receiver is a bridge, the number of its router; else 0. */
  readonly hub: number;
  private readonly state: BindingState;
  private readonly window: SendWindow;
  private hop!: Hop;
  private route!: Format & { readonly attempt: number };
  /** How many links on its route are interrupted. */
  private interruptions = 0;
  /** How many have a peer that is silent, for that reason or another. */
  private silences = 0;
  private silentSince = 0;
  private cancelPatience: (() => void) | undefined;
  /** Whether the receiver's `buffer` was chosen, and so holds even while it is away. */
  private readonly capped: boolean;
  /** Present if the receiver says how far it has got with its messages. */
  private readonly ledger: JobLedger | undefined;
  /** A link on its route is closing, so the receiver's router should take all that is left. */
  private hurried = false;
  /** The sender is owed a `wake`. */
  private credited = false;
  private line: RemoteLine | undefined;
  /** How many of a broadcast's earlier messages got no number, as no other router wanted them. */
  private readonly skipped: number;

  /** Its first message is number `start` of `log`. */
  constructor(
    private readonly runtime: Runtime,
    private readonly origin: Origin,
    private readonly sender: SenderPort,
    private readonly log: ReplayLog,
    private readonly start: number,
    hop: Hop,
    join: Op<'join'>,
  ) {
    this.token = join.token;
    this.key = join.key;
    this.from = join.claims as From | undefined;
    this.state = new BindingState(origin.system ? 'lagging' : 'behind');
    this.window = new SendWindow(log, start, join.room, NARROW_WINDOW_BYTES);
    const { abilities = 0 } = join;
    this.hub = hubOf(join);
    this.capped = (abilities & Abilities.capped) !== 0;
    if (abilities & Abilities.reports && !sender.broadcast) this.ledger = new JobLedger();
    this.skipped = sender.broadcast && !sender.transient ? Math.max(0, (sender.sent ?? 0) - log.end) : 0;
    this.takeRoute(hop, join);
  }

  get pace(): Pace {
    return this.state.pace;
  }

  /** Whether it takes only the calls that no server does. */
  get isFallback(): boolean {
    return this.hub !== 0 && this.sender.duplex;
  }

  get link(): PeerLink {
    return this.hop.link;
  }

  get attempt(): number {
    return this.route.attempt;
  }

  get format(): Format {
    return this.route;
  }

  get credit(): Pick<SendWindow, 'consumed' | 'limit' | 'byteLimit'> {
    return this.window;
  }

  /** Whether the receiver has taken all that there is for it. */
  get level(): boolean {
    return this.window.consumed >= this.log.end;
  }

  get undelivered(): boolean {
    return this.pace !== 'lagging' && this.missing > 0;
  }

  get silent(): boolean {
    return this.silences > 0;
  }

  /** Whether a broadcast goes on without it, and keeps its messages. */
  get absent(): boolean {
    return this.silences > 0 && !this.capped;
  }

  /** Whether its sender's `close` need not wait for it. */
  get dispensable(): boolean {
    return this.pace === 'lagging' || (this.complete && (this.silent || this.ledger !== undefined));
  }

  get ready(): boolean {
    if (this.interruptions + this.silences > 0) return false;
    if (this.window.hasRoom) return !this.link.congests(this.sender);
    if (this.window.setStarved(true)) this.origin.serveSoon(this);
    return false;
  }

  push(value: unknown, { job }: Feeder): void {
    const { log } = this;
    if (this.isFallback && this.sender.delivering?.dispatch) {
      const id = this.sender.id.toString();
      const message = `The call to ${id} has a key, but only the bridge at ${this.link.title} could take it, and that cannot choose the server. Leave the key out, or link the routers.`;
      throw new ChanmeshError('ERR_UNSUPPORTED', message, { id });
    }
    const full = log.append(value);
    if (job) this.ledger!.add(log.end - 1, job);
    if (full) this.origin.serveNow(this);
    else if (log.end === log.sealed + 1) this.origin.serveSoon(this);
  }

  lineFrom(): Line {
    return (this.line ??= new RemoteLine(this.runtime, {
      id: this.sender.id,
      hop: () => this.hop,
      format: () => this.route,
      beforeNotes: () => this.origin.serveNow(this),
      lineClosed: () => {
        this.hop.close(Reason.done);
        this.remove(false);
      },
    }));
  }

  flush(): void {
    if (this.state.phase === 'gone') return;
    this.origin.serveNow(this);
    if (!this.credited) return;
    this.credited = false;
    this.sender.wake();
  }

  /** Sends what a log of its own holds. */
  sendOwn(): void {
    const { log, window } = this;
    log.seal();
    transmit(window, this.hop, false, log.sealed);
    log.trim(window.consumed);
    this.followUp(false);
  }

  /** Sends its own copies of a shared log, and goes live on reaching `head`. Returns how many were dropped for it. */
  catchUp(head: number): number {
    const { state, window } = this;
    if (state.pace === 'live' || state.phase === 'ended') return 0;
    const dropped = state.pace === 'lagging' ? window.skipDropped() : 0;
    transmit(window, this.hop, false, Math.min(head, state.end?.seq ?? Infinity));
    // One that lagged must have room to spare, or a slow receiver would hold up the others again and again.
    const recovered = state.pace === 'behind' || (!this.origin.system && this.level && window.hasRoom);
    if (window.cursor === head && recovered && !this.absent && state.joinHead())
      this.hop.send({ op: 'live', on: true });
    return dropped;
  }

  /** The live bindings have been sent the messages before `head`. */
  followHead(head: number): void {
    if (this.pace === 'live') this.window.advanceTo(head);
  }

  /** Says what must follow the messages that have just been sent. `blocked`: a broadcast sender waits for room. */
  followUp(blocked: boolean): void {
    const { window, hop, state } = this;
    if (state.phase === 'gone') return;
    const waits = blocked || (this.sender.broadcast && window.cursor < this.log.end);
    if (waits && !window.hasRoom) window.setStarved(true);
    if (window.consumed < window.cursor) this.runtime.scheduler.confirmLater(this);
    if (state.reachEnd(window.cursor)) {
      this.leaveHead();
      hop.tell({ op: 'end', ...state.end! });
      this.reviewEnd();
    } else if (state.phase !== 'ended' && window.takeRequest()) {
      hop.send({ op: 'want', seq: window.cursor, leaving: this.hurried || this.origin.hurried });
    }
  }

  askAgain(): void {
    this.window.askAgain();
    this.origin.serveSoon(this);
    this.reviewEnd();
  }

  /** A closing router waits only briefly for a receiver that is silent further on. Its own links decide for themselves. */
  reviewPatience(): void {
    const { clock, turns } = this.runtime;
    this.cancelPatience?.();
    if (!this.silent || !this.origin.hurried || this.state.phase === 'gone') return;
    const giveUp = (): void => {
      // A job is better off with a worker that is stuck than with none.
      if (this.link.silent || (this.sender.retries && this.origin.targets.size <= 1)) return;
      this.hop.close(Reason.broken);
      this.remove(true, 'it gave no answer while this router closed');
    };
    const left = this.silentSince + this.link.closingPatience - clock.now();
    if (left < Infinity) this.cancelPatience = clock.after(Math.max(0, left), () => turns.run(giveUp));
  }

  giveUpOnSilence(): void {
    if (this.silent) this.hurried = true;
    this.reviewEnd();
  }

  confirm(): void {
    if (this.pace !== 'lagging' || this.origin.system) this.hop.tell({ op: 'poll' });
  }

  /** Sends what has been accepted, then the end. With `cut`, the sender itself goes on. */
  finish(cut: boolean): void {
    if (!this.state.finish(this.log.end, cut)) return;
    this.origin.serveSoon(this);
    this.origin.retire(this);
    this.line?.end();
  }

  /** Takes the route of a later attempt. Returns `false` for any other. */
  moveTo(hop: Hop, join: Op<'join'>): boolean {
    if (join.attempt <= this.route.attempt) return false;
    this.hop.close(Reason.moved);
    this.state.move();
    this.window.rewind();
    this.log.reformat();
    this.takeRoute(hop, join);
    this.line?.rewind();
    this.countInterruptions(0);
    this.countSilences(0);
    this.origin.serveSoon(this);
    return true;
  }

  receive(op: RouteOp): void {
    switch (op.op) {
      case 'credit':
        return op.note ? this.line?.onCredit(op) : this.onCredit(op);
      case 'direct':
        return op.note && this.sender.duplex ? this.line?.onNotes(op) : undefined;
      case 'poll':
        return this.line?.acknowledge();
      case 'recall':
        return this.onRecall();
      case 'lag':
        return this.onLag();
      case 'away':
        return this.countInterruptions(Math.max(0, this.interruptions + (op.on ? 1 : -1)));
      case 'silent':
        return this.countSilences(Math.max(0, this.silences + (op.on ? 1 : -1)));
      case 'weight':
        return this.hub === 0 ? undefined : this.origin.setWeight?.(this, op.count);
      case 'progress':
        this.ledger?.onProgress(op);
        this.window.onReceived(op.received);
        return this.reviewEnd();
      case 'failed':
        this.ledger?.onFailed(op);
        return this.hop.send({ op: 'forget', seq: op.seq });
      case 'drain':
        // What `publish` has queued still goes to a receiver that is leaving, unless another can take its share.
        return this.finishAfter(this.sender.broadcast || this.origin.targets.size === 1, false);
      case 'cut':
        this.hurried = true;
        this.askAgain();
        return this.finishAfter(true, true);
      case 'close':
        return this.onClose(op.reason);
      default:
        return;
    }
  }

  private get missing(): number {
    return (this.state.end?.seq ?? this.log.end) - this.window.received;
  }

  /** Whether the receiver's router has all its messages, and has been sent the end. */
  private get complete(): boolean {
    return this.state.phase === 'ended' && this.missing <= 0 && !this.line?.undelivered;
  }

  /** A route that stays only for a silent receiver, or to hear of unread jobs, must not keep a link from closing. */
  private reviewEnd(): void {
    if (!this.complete || !this.dispensable) return;
    const leaving = (this.hurried || this.origin.hurried) && (this.silent || !this.sender.retries);
    this.runtime.turns.run(() => {
      if (!leaving || !this.complete) return this.origin.checkClosed();
      this.hop.close(Reason.done);
      this.remove(this.line !== undefined || (this.silent && this.ledger !== undefined));
    });
  }

  private countSilences(count: number): void {
    const before = this.silent;
    this.silences = count;
    if (this.silent === before) return;
    this.silentSince = this.runtime.clock.now();
    this.reviewPatience();
    if (this.absent && this.sender.broadcast) this.leaveHead();
    this.credited = true;
    this.origin.serveSoon(this);
    this.reviewEnd();
  }

  private takeRoute(hop: Hop, { attempt, codec, messageSize, nesting }: Op<'join'>): void {
    this.hop = hop;
    this.route = { attempt, codec, messageSize, nesting };
    hop.leadTo(this);
    hop.tell({
      op: 'bound',
      skipped: this.skipped,
      hears: Number(this.ledger !== undefined),
      seq: this.start,
      messageSize: UNLIMITED,
      nesting: UNLIMITED,
    });
  }

  private leaveHead(): void {
    if (this.state.leaveHead()) this.hop.send({ op: 'live', on: false });
  }

  private countInterruptions(count: number): void {
    const changed = count > 0 !== this.interruptions > 0;
    this.interruptions = count;
    if (!changed) return;
    this.credited = true;
    this.origin.serveSoon(this);
    this.line?.interrupted(count > 0);
  }

  private onCredit(op: Op<'credit'>): void {
    const { window } = this;
    window.onCredit(op);
    if (window.hasRoom || this.sender.broadcast) window.setStarved(false);
    this.credited = true;
    this.origin.serveSoon(this);
    this.reviewEnd();
  }

  /** Gives back unused credit. A blocked sender keeps one, or two of them could each hold what the other needs. */
  private onRecall(): void {
    const { window, origin } = this;
    // A sender that still waits finds that out again. One that does not must stop asking.
    window.setStarved(false);
    origin.wake();
    if (this.state.phase === 'gone') return;
    // A sender that waits for other receivers keeps one place. Thousands that wait for the link must not.
    window.release(this.link.congested ? 0 : Math.min(this.sender.queued, 1));
    origin.serveNow(this);
    this.hop.send({ op: 'recalled', limit: window.limit });
    // A want that went before this was taken as answered by the credit that has now been given back.
    this.askAgain();
  }

  private onLag(): void {
    if (!this.sender.broadcast) return;
    this.leaveHead();
    this.state.lag();
    this.origin.serveSoon(this);
    this.origin.checkClosed();
  }

  /** Finishes, after what `publish` has queued if that is `owed`. */
  private finishAfter(owed: boolean, cut: boolean): void {
    const { sender } = this;
    const finish = (): void => this.runtime.turns.run(() => this.finish(cut));
    if (this.origin.detains?.(this, finish)) return;
    if (!owed || !sender.transient || sender.duplex || (sender.queued === 0 && !cut)) return this.finish(cut);
    sender.afterQueued(finish);
  }

  /** A bridge answers the end only once its far side has everything. Only it knows what is missing, so all count. */
  private onClose(reason: number): void {
    const { state, link } = this;
    if (reason === Reason.untaken)
      return this.remove(true, 'it was a call of once, which had ended by then. Give the sender retry');
    // A hub of version 1 does not say which of its receivers is its bridge.
    const bridge = this.hub !== 0 || (!state.end?.cut && this.sender.broadcast && link.wants(Wants.bridged));
    const unanswered = reason === Reason.broken && bridge && state.phase === 'ended' && this.missing === 0;
    if (reason !== Reason.unrelayed && !unanswered) return this.remove(reason !== Reason.done);
    const why = unanswered
      ? `${link.title} was lost before its bridge had passed them on`
      : `the bridge at ${link.title} could not pass on some or all of them, and its faults say why`;
    this.origin.reportLoss((state.end?.seq ?? this.log.end) - this.start, why, false);
    this.remove(this.line !== undefined);
  }

  private remove(lost: boolean, why = `the way through ${this.link.title} was lost`): void {
    const { ledger, sender } = this;
    const wasOpen = this.state.phase === 'open';
    if (!this.state.remove()) return;
    this.cancelPatience?.();
    this.runtime.scheduler.forget(this);
    const unread = ledger?.undone(this.state.end?.seq ?? this.log.end) ?? 0;
    if (lost && !sender.retries) this.origin.reportLoss(Math.max(unread, this.missing), why, wasOpen);
    const id = sender.id.toString();
    const ending = (): ChanmeshError =>
      lost
        ? new ChanmeshError('ERR_LINK_LOST', `The receiver on ${id} was cut off: ${why}.`, { id })
        : new ChanmeshError('ERR_CLOSED', `The receiver on ${id} closed before it was done.`, { id });
    if (sender.retries) ledger!.close(lost, ending());
    this.origin.remove(this);
    this.line?.stop(lost ? ending() : undefined);
  }
}
