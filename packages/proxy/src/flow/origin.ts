import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { isSystemId, type Outlet, restamp, type SenderPort, typeClash } from '@chanmesh/router/extension';
import type { Mesh } from '../mesh/mesh.js';
import { type Op, Reason, Traits } from '../mesh/ops.js';
import type { DownHop } from '../routing/hop.js';
import { type Branch, Offering, type Upstream } from '../routing/offering.js';
import { Binding } from './binding.js';
import type { Outflow } from './outflow.js';
import { MAX_WINDOW } from './windows.js';

/** How long messages wait for a slow search before they go to the receivers found so far, in milliseconds. */
const HOLD = 100;
const MAX_BINDINGS = 1_000_000;

/** A local sender as the start of a stream. It knows each of its remote receivers, wherever they are. */
export abstract class Origin implements Outlet, Upstream {
  readonly mesh: Mesh;
  readonly sender: SenderPort;
  readonly serial: number;
  readonly traits: number;
  readonly window = MAX_WINDOW;
  readonly path = [];
  readonly branches = new Set<Branch>();
  /** The bindings that take new messages. */
  readonly targets = new Set<Binding>();
  searching = true;
  /** Set while a link or the router is closing, and receivers' routers should take all that is left. */
  leaving = false;
  /** Called when the search ends. */
  afterSearch: (() => void)[] | undefined;
  protected holding = true;
  /** By token: all bindings, those that are finishing too. */
  protected readonly bindings = new Map<number, Binding>();
  protected readonly offering = new Offering(this);
  private failure: ChanmeshError | undefined;
  private closing: ((error?: ChanmeshError) => void) | undefined;
  private closed = false;

  constructor(mesh: Mesh, sender: SenderPort) {
    this.mesh = mesh;
    this.sender = sender;
    this.serial = mesh.randomNumber();
    this.traits =
      (sender.broadcast ? Traits.broadcast : 0) |
      (sender.transient ? Traits.transient : 0) |
      (sender.duplex ? Traits.duplex : 0) |
      (isSystemId(sender.id) ? Traits.system : 0);
  }

  abstract readonly holdsForSearch: boolean;
  /** How many broadcast messages have a number. One that is pushed with no remote receiver in sight gets none. */
  abstract readonly numbered: number;
  abstract hasRoom(): boolean;
  abstract push(value: unknown): void;
  /** Sends a binding what it is due, at the end of this turn. */
  abstract serveSoon(binding?: Binding): void;
  abstract serveNow(binding: Binding): void;
  /** A binding has come, gone or moved to another route. */
  protected abstract bindingsChanged(): void;
  protected abstract openFlow(join: Op<'join'>, binding: () => Binding): Outflow;

  get id(): Id {
    return this.sender.id;
  }

  get system(): boolean {
    return (this.traits & Traits.system) !== 0;
  }

  get quiet(): boolean {
    if (this.searching) return false;
    for (const { flow } of this.bindings.values()) if (flow.consumed < flow.log.end) return false;
    return true;
  }

  /** Offers the stream. The search ends when every offer has been answered, and so every receiver has joined. */
  start(): void {
    const { mesh, offering } = this;
    let cancelHold: (() => void) | undefined;
    const offer = (): void => {
      mesh.offerings.add(offering);
      if (offering.offers.size > 0) cancelHold = mesh.clock.after(HOLD, () => this.stopHolding());
    };
    const found = (incomplete: boolean): void => {
      cancelHold?.();
      if (incomplete)
        this.reportLoss(this.numbered, 'a link failed or stalled while its receivers were being found', true);
      this.searching = false;
      this.bindingsChanged();
      for (const then of this.afterSearch?.splice(0) ?? []) then();
      this.stopHolding();
    };
    mesh.origins.set(this.sender, this);
    this.sender.addOutlet(this);
    mesh.change(() =>
      mesh.turns.after(offer, (incomplete) =>
        incomplete ? mesh.healer.sweep(() => found(true)) : found(false),
      ),
    );
  }

  join(op: Op<'join'>, hop: DownHop): void {
    const known = this.bindings.get(op.token);
    if (known && op.attempt > known.attempt) {
      known.moveTo(hop, op);
      return this.bindingsChanged();
    }
    const clash =
      op.type === '' ? undefined : typeClash(this.id, restamp(this.id, { type: op.type }, 'remote'));
    if (known || clash || op.resuming || this.closed || this.bindings.size >= MAX_BINDINGS) {
      hop.close(Reason.refused);
      if (clash) this.mesh.port.fault(clash);
      return;
    }
    const binding: Binding = new Binding(
      this,
      hop,
      op,
      this.openFlow(op, () => binding),
    );
    this.bindings.set(op.token, binding);
    this.targets.add(binding);
    this.bindingsChanged();
    this.sender.audienceChanged();
  }

  probe(): void {}

  wake(): void {
    this.sender.wake();
  }

  hurry(): void {
    this.leaving = true;
    for (const binding of this.bindings.values()) binding.askAgain();
  }

  close(done: (error?: ChanmeshError) => void): void {
    this.closed = true;
    this.closing = done;
    this.mesh.change(() => {
      for (const binding of [...this.bindings.values()]) binding.finish(false);
      this.checkClosed();
    });
  }

  /** The binding takes no new messages. */
  retire(binding: Binding): void {
    if (this.targets.delete(binding) && !this.closed) this.sender.audienceChanged();
  }

  remove(binding: Binding): void {
    this.bindings.delete(binding.token);
    this.bindingsChanged();
    this.retire(binding);
    this.checkClosed();
  }

  /** With `queuedToo`, what `publish` has queued counts as well: it was meant for the same receiver. */
  reportLoss(accepted: number, why: string, queuedToo: boolean): void {
    const { transient, duplex, queued } = this.sender;
    const count = accepted + (queuedToo && transient && !duplex ? queued : 0);
    // Calls report their own failures, and a lost log must not make another.
    if (count === 0 || duplex || this.system) return;
    const id = this.id.toString();
    const message = `${count} message${count === 1 ? '' : 's'} on ${id} may not have reached a receiver: ${why}.`;
    const error = new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count });
    this.failure ??= error;
    this.mesh.port.fault(error);
  }

  /** The stream stays on offer until its last binding has finished, so that those can still change routes. */
  checkClosed(): void {
    const done = this.closing;
    if (!done) return;
    for (const binding of this.bindings.values()) if (!binding.lagging) return;
    this.closing = this.bindings.size > 0 ? () => undefined : undefined;
    if (!this.closing) {
      this.mesh.origins.delete(this.sender);
      this.mesh.change(() => this.mesh.offerings.withdraw(this.offering, true), true);
    }
    done(this.failure);
  }

  private stopHolding(): void {
    this.holding = false;
    if (this.bindings.size > 0 || this.numbered > 0) this.serveSoon();
    this.sender.audienceChanged();
  }
}
