import { ChanmeshError } from '@chanmesh/router/base';
import type { Line, Target } from '@chanmesh/router/extension';
import { type Op, Reason, type RouteOp, UNLIMITED } from '../mesh/ops.js';
import type { DownHop, RouteEnd } from '../routing/hop.js';
import type { Format } from './batch.js';
import { NoteLine } from './note-line.js';
import type { Origin } from './origin.js';
import type { Outflow } from './outflow.js';

/** One remote receiver as its sender sees it. It outlasts any one route. */
export class Binding implements Target, RouteEnd {
  readonly member = 'remote';
  readonly token: number;
  readonly key: number;
  readonly flow: Outflow;
  hop!: DownHop;
  attempt!: number;
  format!: Format;
  live = false;
  /** Whether the sender has stopped waiting for it, so that it may miss messages. */
  lagging: boolean;
  /** Whether the sender has lacked credit since the last came. */
  starved = false;
  /** Where its messages end, once it takes no new ones. */
  endAt: number | undefined;
  endSent = false;
  private readonly origin: Origin;
  private readonly start: number;
  /** How many links on its route are interrupted. */
  private interruptions = 0;
  private asked = false;
  private credited = false;
  private cutOff = false;
  private leaving = false;
  private gone = false;
  private scheduled = false;
  private line: NoteLine | undefined;

  constructor(origin: Origin, hop: DownHop, join: Op<'join'>, flow: Outflow) {
    this.origin = origin;
    this.token = join.token;
    this.key = join.key;
    this.flow = flow;
    this.start = flow.cursor;
    this.lagging = origin.system;
    this.takeRoute(hop, join);
  }

  get undelivered(): boolean {
    return !this.lagging && this.missing > 0;
  }

  get ready(): boolean {
    if (this.interruptions > 0) return false;
    if (this.flow.hasRoom) return !this.hop.neighbour.congests(this.origin.sender);
    if (!this.starved) this.origin.serveSoon(this);
    this.starved = true;
    return false;
  }

  push(value: unknown): void {
    if (this.flow.log.append(value)) return this.origin.serveNow(this);
    if (!this.scheduled) this.origin.serveSoon(this);
    this.scheduled = true;
  }

  lineFrom(): Line {
    return this.openLine();
  }

  flush(): void {
    this.scheduled = false;
    if (this.gone) return;
    this.origin.serveNow(this);
    if (!this.credited) return;
    this.credited = false;
    this.origin.sender.wake();
  }

  /** Says what must follow the messages that have just been sent. */
  followUp(): void {
    const { flow, hop, origin } = this;
    if (this.gone) return;
    if (flow.consumed < flow.cursor) origin.mesh.agenda.unconfirmed.add(this);
    if (this.endSent) return;
    if (this.endAt !== undefined && flow.cursor >= this.endAt) {
      this.setLive(false);
      this.endSent = true;
      this.endAt = flow.cursor;
      hop.tell({ op: 'end', seq: flow.cursor, cut: this.cutOff });
    } else if ((this.starved || (flow.cursor < flow.log.end && !flow.hasRoom)) && !this.asked) {
      this.asked = true;
      hop.send({ op: 'want', seq: flow.cursor, leaving: this.leaving || origin.leaving });
    }
  }

  askAgain(): void {
    this.asked = false;
    this.origin.serveSoon(this);
  }

  confirm(): void {
    if (!this.lagging || this.origin.system) this.hop.tell({ op: 'poll' });
  }

  setLive(live: boolean): void {
    if (live === this.live) return;
    this.live = live;
    if (live) this.lagging = false;
    this.hop.send({ op: 'live', on: live });
  }

  /** Sends what has been accepted, then the end. With `cutOff`, the sender itself goes on. */
  finish(cutOff: boolean): void {
    if (this.endAt !== undefined || this.gone) return;
    this.endAt = this.flow.log.end;
    this.cutOff = cutOff;
    this.origin.serveSoon(this);
    this.origin.retire(this);
    this.line?.end();
  }

  moveTo(hop: DownHop, join: Op<'join'>): void {
    this.hop.close(Reason.moved);
    this.live = this.asked = this.endSent = false;
    this.flow.rewind();
    this.flow.log.reformat();
    this.takeRoute(hop, join);
    this.line?.rewind();
    this.countInterruptions(0);
    this.origin.serveSoon(this);
  }

  receive(op: RouteOp): void {
    const { origin } = this;
    switch (op.op) {
      case 'credit':
        return op.note ? this.line?.onCredit(op) : this.onCredit(op);
      case 'direct':
        return op.note && origin.sender.duplex ? this.line?.onNotes(op) : undefined;
      case 'poll':
        return this.line?.acknowledge();
      case 'recall':
        return this.onRecall();
      case 'lag':
        if (!origin.sender.broadcast) return;
        this.setLive(false);
        this.lagging = true;
        origin.serveSoon(this);
        return origin.checkClosed();
      case 'away':
        return this.countInterruptions(Math.max(0, this.interruptions + (op.on ? 1 : -1)));
      case 'drain':
        return this.onDrain();
      case 'cut':
        return this.onCut();
      case 'close':
        return this.remove(op.reason !== Reason.done);
      default:
        return;
    }
  }

  private get missing(): number {
    return (this.endAt ?? this.flow.log.end) - this.flow.received;
  }

  private takeRoute(hop: DownHop, { attempt, codec, messageSize, nesting }: Op<'join'>): void {
    this.hop = hop;
    this.attempt = attempt;
    this.format = { codec, messageSize, nesting };
    hop.end = this;
    hop.tell({ op: 'bound', seq: this.start, messageSize: UNLIMITED, nesting: UNLIMITED });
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
    this.flow.onCredit(op);
    this.asked = false;
    this.starved &&= !this.flow.hasRoom && !this.origin.sender.broadcast;
    this.credited = true;
    this.origin.serveSoon(this);
  }

  /** Gives back unused credit. A blocked sender keeps one, or two of them could each hold what the other needs. */
  private onRecall(): void {
    const { flow, origin } = this;
    // A sender that still waits finds that out again. One that does not must stop asking.
    this.starved = false;
    origin.wake();
    if (this.gone) return;
    // A sender that waits for other receivers keeps one place. Thousands that wait for the link must not.
    const kept = this.hop.neighbour.wire.congested ? 0 : Math.min(origin.sender.queued, 1);
    flow.limit = Math.min(flow.limit, flow.log.end + kept);
    origin.serveNow(this);
    this.hop.send({ op: 'recalled', limit: flow.limit });
    // A want that went before this was taken as answered by the credit that has now been given back.
    this.askAgain();
  }

  /** The receiver is leaving. What `publish` has queued still goes to it, unless another can take its share. */
  private onDrain(): void {
    const { sender, mesh, targets } = this.origin;
    const owed = sender.transient && !sender.duplex && (sender.broadcast || targets.size === 1);
    if (!owed || sender.queued === 0) return this.finish(false);
    sender.afterQueued(() => mesh.turns.run(() => this.finish(false)));
  }

  /** A link on the route is closing, and there is no other way. What `publish` has queued still goes. */
  private onCut(): void {
    const { sender, mesh } = this.origin;
    this.leaving = true;
    this.askAgain();
    if (!sender.transient || sender.duplex) return this.finish(true);
    sender.afterQueued(() => mesh.turns.run(() => this.finish(true)));
  }

  private openLine(): NoteLine {
    return (this.line ??= new NoteLine(this.origin.mesh, {
      id: this.origin.id,
      hop: () => this.hop,
      format: () => this.format,
      beforeNotes: () => this.origin.serveNow(this),
      lineClosed: () => {
        this.hop.close(Reason.done);
        this.remove(false);
      },
    }));
  }

  private remove(lost: boolean): void {
    if (this.gone) return;
    const { origin } = this;
    const why = `the way through ${this.hop.neighbour.title} was lost`;
    this.gone = true;
    origin.mesh.agenda.unconfirmed.delete(this);
    if (lost) origin.reportLoss(Math.max(0, this.missing), why, this.endAt === undefined);
    origin.remove(this);
    if (!this.line) return;
    const id = origin.id.toString();
    this.line.stop(
      lost
        ? new ChanmeshError('ERR_LINK_LOST', `The receiver on ${id} was cut off: ${why}.`, { id })
        : undefined,
    );
  }
}
