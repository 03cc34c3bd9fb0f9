import { Unreadable } from '@chanmesh/link/extension';
import type { Id, PeerInfo } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Line, LineEvents } from '@chanmesh/router/extension';
import type { Mesh } from '../mesh/mesh.js';
import type { Op } from '../mesh/ops.js';
import type { Hop } from '../routing/hop.js';
import type { Format } from './batch.js';
import { BatchBuilder } from './batch-builder.js';
import { Log } from './log.js';
import { Outflow } from './outflow.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from './windows.js';

const MAX_QUEUED_NOTES = 1_000_000;
const MAX_QUEUED_BYTES = 512 * 2 ** 20;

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

/** One end of a line across links. Notes share the route of their binding, with the same numbering and replay. */
export class NoteLine implements Line {
  private readonly mesh: Mesh;
  private readonly owner: LineOwner;
  private readonly flow: Outflow;
  private events: LineEvents | undefined;
  private received = 0;
  private acknowledged = 0;
  private unacknowledgedCost = 0;
  private state: 'open' | 'closing' | 'over' = 'open';
  private ended = false;
  private scheduled = false;

  constructor(mesh: Mesh, owner: LineOwner) {
    this.mesh = mesh;
    this.owner = owner;
    this.flow = new Outflow(
      new Log(() => new BatchBuilder([owner.format()])),
      0,
      DEFAULT_WINDOW,
      FULL_WINDOW_BYTES,
    );
  }

  get via(): PeerInfo {
    return this.owner.hop().neighbour.peer;
  }

  get undelivered(): boolean {
    return this.flow.received < this.flow.log.end;
  }

  send(note: unknown): void {
    const { log } = this.flow;
    if (this.state !== 'open') throw this.refusal('ERR_CLOSED', 'has closed');
    if (log.end - log.start >= MAX_QUEUED_NOTES || log.keptBytes >= MAX_QUEUED_BYTES) {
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
    this.mesh.turns.run(() => {
      this.flush();
      if (this.undelivered) this.owner.hop().send({ op: 'poll' });
    });
  }

  flush(): void {
    const { flow, owner } = this;
    this.scheduled = false;
    if (this.state === 'over') return;
    owner.beforeNotes?.();
    flow.log.seal();
    flow.transmit(owner.hop(), true, flow.log.sealed);
    flow.log.trim(flow.consumed);
    if (this.state !== 'closing' || this.undelivered) return;
    this.state = 'over';
    this.mesh.change(() => owner.lineClosed());
  }

  onNotes({ seq, batch }: Op<'direct'>): void {
    const notes = this.owner.hop().neighbour.intake.read(batch, false);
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
    else this.mesh.agenda.eventually(this);
  }

  onCredit(op: Op<'credit'>): void {
    this.flow.onCredit(op);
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
    this.flow.rewind();
    this.flow.log.reformat();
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
    if (wasOpen) this.events?.closed(error);
  }

  private schedule(): void {
    if (!this.scheduled) this.mesh.agenda.soon(this);
    this.scheduled = true;
  }

  private refusal(code: 'ERR_CLOSED' | 'ERR_OVERFLOW', why: string): ChanmeshError {
    const id = this.owner.id.toString();
    return new ChanmeshError(code, `The other end of the call on ${id} ${why}.`, { id });
  }
}
