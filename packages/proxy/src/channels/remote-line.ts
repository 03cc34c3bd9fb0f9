import { Unreadable } from '@chanmesh/link/extension';
import type { Id, PeerInfo } from '@chanmesh/router';
import { ChanmeshError, heapLimit } from '@chanmesh/router/base';
import type { Line, LineEvents } from '@chanmesh/router/extension';
import type { PeerLink, HeldLine } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { ReplayLog } from '../credit/replay-log.js';
import { SendWindow } from '../credit/send-window.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from '../credit/windows.js';
import type { Hop } from '../routing/hop.js';
import type { Format } from '../wire/batch.js';
import { BatchBuilder } from '../wire/batch-builder.js';
import { type Op, Reason } from '../wire/ops.js';

const MAX_QUEUED_NOTES = 1_000_000;
const MAX_QUEUED_BYTES = 512 * 2 ** 20;
/** The router's budget acts only between steps, and one step can answer a thousand calls. */
const SHARE_OF_HEAP = 1 / 2;

/** The binding or feed that a line belongs to. */
export interface LineOwner {
  readonly id: Id;
  hop(): Hop;
  format(): Format;
  /** Sends the messages that were accepted before the notes about to go. */
  beforeNotes?(): void;
  /** This end has closed, and its notes have arrived. */
  lineClosed(): void;
}

/** Sends on one route what its credit covers, up to `upTo`. */
export function transmit(window: SendWindow, hop: Hop, note: boolean, upTo: number): void {
  for (let batch; (batch = window.take(upTo));)
    hop.send({ op: 'direct', note, seq: window.cursor - batch.count, batch });
}

/** One end of a line across links. Notes share the route of their binding, with the same numbering and replay. */
export class RemoteLine implements Line, HeldLine {
  private readonly log = new ReplayLog(() => new BatchBuilder([this.owner.format()]));
  private readonly window = new SendWindow(this.log, 0, DEFAULT_WINDOW, FULL_WINDOW_BYTES);
  private readonly mostBytes = Math.min(MAX_QUEUED_BYTES, heapLimit() * SHARE_OF_HEAP);
  private events: LineEvents | undefined;
  private received = 0;
  private acknowledged = 0;
  private unacknowledgedCost = 0;
  private state: 'open' | 'closing' | 'over' = 'open';
  private ended = false;
  private scheduled = false;
  /** The link under which its notes count toward the router's budget, and how many bytes that has been told of. */
  private payer: PeerLink | undefined;
  private charged = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly owner: LineOwner,
  ) {}

  get via(): PeerInfo {
    return this.owner.hop().link.terms.peer;
  }

  get undelivered(): boolean {
    return this.window.received < this.log.end;
  }

  get title(): string {
    return `the calls on ${this.owner.id.toString()} by way of ${this.owner.hop().link.title}`;
  }

  get heldBytes(): number {
    return this.log.cost;
  }

  cut(): void {
    this.owner.hop().sever(Reason.broken);
  }

  send(note: unknown): void {
    const { log } = this;
    if (this.state !== 'open') throw this.refusal('ERR_CLOSED', 'has closed');
    if (log.end - log.start >= MAX_QUEUED_NOTES || log.keptBytes >= this.mostBytes) {
      throw this.refusal('ERR_OVERFLOW', 'is not taking what is sent to it');
    }
    if (log.append(note)) this.flush();
    else this.schedule();
  }

  listen(events: LineEvents): void {
    this.events = events;
  }

  close(): void {
    if (this.state !== 'open') return;
    this.state = 'closing';
    this.runtime.turns.run(() => {
      this.flush();
      if (this.undelivered) this.owner.hop().send({ op: 'poll' });
    });
  }

  flush(): void {
    const { log, window, owner } = this;
    this.scheduled = false;
    if (this.state === 'over') return;
    owner.beforeNotes?.();
    log.seal();
    transmit(window, owner.hop(), true, log.sealed);
    log.trim(window.consumed);
    this.charge();
    if (this.state !== 'closing' || this.undelivered) return;
    this.state = 'over';
    this.chargeTo(undefined);
    this.runtime.turns.change(() => owner.lineClosed());
  }

  onNotes({ seq, batch }: Op<'direct'>): void {
    const notes = batch.decode(this.owner.hop().link.format);
    for (let index = this.received - seq; index >= 0 && index < notes.length; index++) {
      const note = notes[index];
      this.received++;
      if (note instanceof Unreadable) this.garbled(note.error);
      else if (this.state === 'open') this.events?.note(note);
    }
    this.unacknowledgedCost += batch.cost;
    const due =
      this.received - this.acknowledged >= DEFAULT_WINDOW / 4 ||
      this.unacknowledgedCost >= FULL_WINDOW_BYTES / 4;
    if (due) this.acknowledge();
    else this.owner.hop().link.acks.add(this, this.ended ? 'soon' : 'routine');
  }

  onCredit(op: Op<'credit'>): void {
    this.window.onCredit(op);
    this.schedule();
  }

  acknowledge(): void {
    const { received } = this;
    if (this.state === 'over' || this.unacknowledgedCost === 0) return;
    this.acknowledged = received;
    this.unacknowledgedCost = 0;
    const limit = received + DEFAULT_WINDOW;
    this.owner
      .hop()
      .send({ op: 'credit', note: true, received, consumed: received, limit, bytes: FULL_WINDOW_BYTES });
  }

  /** The route has changed. */
  rewind(): void {
    this.window.rewind();
    this.log.reformat();
    this.schedule();
  }

  interrupted(on: boolean): void {
    if (this.state === 'open') this.events?.interrupted?.(on);
  }

  garbled(error: ChanmeshError): void {
    if (this.state === 'open') this.events?.garbled(error);
  }

  /** The binding carries no more messages. */
  end(): void {
    if (this.ended) return;
    this.ended = true;
    if (this.state === 'open') this.events?.ended();
  }

  /** The route is gone. */
  stop(error: ChanmeshError | undefined): void {
    const wasOpen = this.state === 'open';
    this.state = 'over';
    this.chargeTo(undefined);
    this.log.seal();
    this.log.trim(this.log.end);
    if (wasOpen) this.events?.closed(error);
  }

  private charge(): void {
    const { log, charged } = this;
    const link = log.end > log.start && this.state !== 'over' ? this.owner.hop().link : undefined;
    this.chargeTo(link);
    this.charged = log.bytes;
    link?.grew(log.bytes - charged);
  }

  private chargeTo(link: PeerLink | undefined): void {
    if (link === this.payer) return;
    this.payer?.setHeldLine(this, false);
    (this.payer = link)?.setHeldLine(this, true);
  }

  private schedule(): void {
    if (!this.scheduled) this.runtime.scheduler.soon(this);
    this.scheduled = true;
  }

  private refusal(code: 'ERR_CLOSED' | 'ERR_OVERFLOW', why: string): ChanmeshError {
    const id = this.owner.id.toString();
    return new ChanmeshError(code, `The other end of the call on ${id} ${why}.`, { id });
  }
}
