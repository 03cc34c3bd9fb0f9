import { broadcast, type Id, random, roundRobin } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import {
  isSystemId,
  type Outlet,
  restamp,
  type RouterPort,
  type SenderPort,
  type Target,
  typeClash,
} from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import { MAX_WINDOW } from '../credit/windows.js';
import type { Branch, Upstream } from '../routing/branch.js';
import type { Healer } from '../routing/healer.js';
import type { Hop } from '../routing/hop.js';
import { Offering } from '../routing/offering.js';
import type { Offerings } from '../routing/offerings.js';
import { Abilities, type Op, Reason, Traits } from '../wire/ops.js';
import type { Binding } from './binding.js';
import { OriginState } from './origin-state.js';

/** How long messages wait for a slow search before they go to the receivers found so far, in milliseconds. */
const HOLD = 100;
/** How long closing waits for peers that have stopped answering the search, if there is nothing to deliver or the router closes. */
const CLOSING_GRACE = 1000;
const MAX_BINDINGS = 1_000_000;
const MAX_OUTRUN = 1024;

export interface OriginContext extends Runtime {
  readonly port: Pick<RouterPort, 'fault' | 'dropped'>;
  readonly offerings: Pick<Offerings, 'add' | 'withdraw'>;
  readonly healer: Pick<Healer, 'sweep'>;
  /** The sender's stream is over. */
  originGone(sender: SenderPort): void;
}

/** A local sender as the start of a stream. It knows each of its remote receivers, wherever they are. */
export abstract class Origin implements Outlet, Upstream {
  readonly serial: number;
  readonly traits: number;
  readonly window = MAX_WINDOW;
  readonly path = [];
  protected readonly state = new OriginState();
  /** By token: all bindings, those that are finishing too. */
  protected readonly bindings = new Map<number, Binding>();
  protected readonly offering = new Offering(this);
  /** The bindings that take new messages. */
  protected readonly open = new Set<Binding>();
  /** Whether its sender waits to hear that it is quiet. */
  protected watched = false;
  /** The tokens of bindings that are over, and whose earlier attempts to join may still be on their way. */
  private outrun: Set<number> | undefined;
  private fallbacks: Binding[] | undefined;
  private graceIsOver = false;
  private routerClosing = false;
  private searchWaiters: (() => void)[] | undefined;
  private failure: ChanmeshError | undefined;
  private senderClosed: ((error?: ChanmeshError) => void) | undefined;

  /** With `only`, it is offered to those neighbours alone. */
  constructor(
    protected readonly context: OriginContext,
    protected readonly sender: SenderPort,
    private readonly only?: ReadonlySet<PeerLink>,
  ) {
    this.serial = randomNumber(context.clock);
    this.traits =
      (sender.broadcast ? Traits.broadcast : 0) |
      (sender.transient ? Traits.transient : 0) |
      (sender.duplex ? Traits.duplex : 0) |
      (sender.retries ? Traits.retries : 0) |
      (sender.startsOnce ? Traits.startsOnce : 0) |
      ([broadcast, roundRobin, random].includes(sender.dispatch) ? 0 : Traits.keyed) |
      (isSystemId(sender.id) ? Traits.system : 0);
  }

  abstract readonly holdsForSearch: boolean;
  /** How many broadcast messages have a number. One that is pushed with no remote receiver in sight gets none. */
  abstract readonly numbered: number;
  abstract hasRoom(): boolean;
  abstract push(value: unknown): void;
  abstract setLive(branch: Branch, live: boolean): void;
  /** Sends a binding what it is due, at the end of this turn. */
  abstract serveSoon(binding?: Binding): void;
  abstract serveNow(binding: Binding): void;
  /** A bridge stands for this many receivers. */
  setWeight?(binding: Binding, count: number): void;
  /** A receiver wants to leave. Returns whether it must go on taking messages until `then` is called. */
  detains?(binding: Binding, then: () => void): boolean;
  /** Returns whether a join is put aside for later. */
  protected defers?(join: Op<'join'>, hop: Hop): boolean;
  /** A binding has come, gone or moved to another route. */
  protected abstract bindingsChanged(): void;
  protected abstract createBinding(hop: Hop, join: Op<'join'>): Binding;

  get id(): Id {
    return this.sender.id;
  }

  get system(): boolean {
    return (this.traits & Traits.system) !== 0;
  }

  get targets(): ReadonlySet<Target> {
    return this.open;
  }

  /** A bridge of the neighbour, which takes the calls that no server does. The latest is that of a leaf's next hub. */
  get fallback(): Binding | undefined {
    return this.fallbacks?.at(-1);
  }

  get awaitsAbsent(): boolean {
    return this.state.search === 'awaiting absent';
  }

  get searching(): boolean {
    return this.state.search !== 'found';
  }

  /** Whether receivers' routers should take all that is left. */
  get hurried(): boolean {
    return this.routerClosing;
  }

  get quiet(): boolean {
    if (this.searching) return false;
    for (const binding of this.bindings.values()) if (!binding.level) return false;
    return true;
  }

  wakeWhenQuiet(): void {
    this.watched = true;
  }

  /** Offers the stream. The search ends when every offer has been answered, and so every receiver has joined. */
  start(): void {
    const { clock, turns, offerings, healer } = this.context;
    let cancelHold: (() => void) | undefined;
    const offer = (): void => {
      offerings.add(this.offering, true);
      if (this.offering.links().length > 0) cancelHold = clock.after(HOLD, () => this.stopHolding());
    };
    const found = (incomplete: boolean): void => {
      cancelHold?.();
      if (incomplete && this.searching)
        this.reportLoss(this.numbered, 'a link failed or stalled while its receivers were being found', true);
      this.endSearch();
    };
    const almost = (): void => {
      this.state.awaitAbsent();
      if (this.searching) this.stopHolding();
      this.cutSearchShort();
    };
    this.sender.addOutlet(this);
    turns.change(() =>
      turns.after(
        offer,
        (incomplete) => (incomplete ? healer.sweep(() => found(true), almost) : found(false)),
        almost,
      ),
    );
  }

  /** If receivers are still being looked for, returns `true` and calls `then` once they are found. */
  afterSearch(then: () => void): boolean {
    return this.searching && (this.searchWaiters ??= []).push(then) > 0;
  }

  join(op: Op<'join'>, hop: Hop): void {
    const { bindings } = this;
    const known = bindings.get(op.token);
    if (known?.moveTo(hop, op)) return this.bindingsChanged();
    const clash =
      op.type === '' ? undefined : typeClash(this.id, restamp(this.id, { type: op.type }, 'remote'));
    const stale = known !== undefined || op.resuming || this.outrun?.has(op.token) === true;
    const unfit = this.sender.retries && !((op.abilities ?? 0) & Abilities.reports);
    if (stale || clash || unfit || this.state.life !== 'open' || bindings.size >= MAX_BINDINGS) {
      hop.close(op.resuming && !known ? Reason.forgotten : Reason.refused);
      if (clash) this.context.port.fault(clash);
      else if (unfit && !stale) this.context.port.fault(cannotRetry(this.id, hop));
      return;
    }
    if (this.defers?.(op, hop)) return;
    const binding = this.createBinding(hop, op);
    bindings.set(op.token, binding);
    if (binding.isFallback) (this.fallbacks ??= []).push(binding);
    else this.open.add(binding);
    this.bindingsChanged();
    this.sender.audienceChanged();
  }

  probe(): void {}

  isFor(link: PeerLink): boolean {
    return this.only?.has(link) ?? true;
  }

  /** The neighbour has been taken out of `only`. */
  exclude(link: PeerLink): void {
    this.offering.withdrawFrom(link, true);
    for (const binding of [...this.open]) if (binding.link === link) binding.finish(false);
  }

  wake(): void {
    this.watched = false;
    this.sender.wake();
  }

  /** The router is closing. */
  hurry(): void {
    this.routerClosing = true;
    for (const binding of this.bindings.values()) {
      binding.askAgain();
      binding.reviewPatience();
    }
    if (this.searching) this.startGrace();
  }

  close(done: (error?: ChanmeshError) => void): void {
    const { turns } = this.context;
    const close = (): void => {
      this.state.close();
      turns.change(() => {
        for (const binding of [...this.bindings.values()]) binding.finish(false);
        this.checkClosed();
      });
    };
    this.senderClosed = done;
    if (!this.searching) return close();
    this.startGrace();
    this.afterSearch(close);
  }

  /** The binding takes no new messages. */
  retire(binding: Binding): void {
    const wasFallback = binding.isFallback && this.fallbacks!.includes(binding);
    if (wasFallback) this.fallbacks = this.fallbacks!.filter((other) => other !== binding);
    if ((this.open.delete(binding) || wasFallback) && this.state.life === 'open')
      this.sender.audienceChanged();
  }

  remove(binding: Binding): void {
    this.bindings.delete(binding.token);
    if (binding.attempt > 1) this.rememberOutrun(binding.token);
    this.bindingsChanged();
    this.retire(binding);
    this.checkClosed();
    if (this.watched) this.wake();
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
    this.context.port.fault(error);
  }

  /** The stream stays on offer until its last binding has finished, so that those can still change routes. */
  checkClosed(): void {
    const { state, context, bindings } = this;
    if (state.life === 'open' || state.life === 'closed') return;
    for (const binding of bindings.values()) if (!binding.dispensable) return;
    const before = state.finishClosing(bindings.size > 0);
    if (bindings.size === 0) {
      context.originGone(this.sender);
      context.turns.change(() => context.offerings.withdraw(this.offering, true), true);
    }
    if (before === 'closing') this.senderClosed!(this.failure);
  }

  private endSearch(): void {
    if (!this.searching) return;
    this.state.endSearch();
    this.bindingsChanged();
    for (const then of this.searchWaiters?.splice(0) ?? []) then();
    this.stopHolding();
  }

  private startGrace(): void {
    const { turns, clock } = this.context;
    const cancel = clock.after(CLOSING_GRACE, () => {
      this.graceIsOver = true;
      turns.run(() => this.cutSearchShort());
    });
    this.afterSearch(cancel);
  }

  private cutSearchShort(): void {
    if (!this.graceIsOver || this.state.search !== 'awaiting absent') return;
    // A link of its own that is silent decides for itself how long it waits.
    if (this.numbered > 0 && (!this.routerClosing || this.offering.links().some(({ silent }) => silent)))
      return;
    this.reportLoss(this.numbered, 'a router that may have one gave no answer while this one closed', true);
    this.endSearch();
  }

  private rememberOutrun(token: number): void {
    const outrun = (this.outrun ??= new Set()).add(token);
    if (outrun.size > MAX_OUTRUN) outrun.delete(outrun.values().next().value!);
  }

  private stopHolding(): void {
    this.state.stopHolding();
    if (this.bindings.size > 0 || this.numbered > 0) this.serveSoon();
    this.sender.audienceChanged();
  }
}

function cannotRetry(on: Id, { link }: Hop): ChanmeshError {
  const id = on.toString();
  const message = `The sender on ${id} has retry, so a receiver behind ${link.title} gets nothing from it: that router, or one on the way, is too old to say when a message is done. Upgrade it.`;
  return new ChanmeshError('ERR_UNSUPPORTED', message, { id });
}
