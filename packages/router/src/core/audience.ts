import type { Dispatch } from '../dispatch.js';
import { ChanmeshError, messageOf } from '../errors.js';
import type { Id } from '../ids/id.js';
import type { Outlet, ReceiverPort, Target, Waiter } from '../port.js';
import type { Sink } from './sink.js';

const NO_OUTLETS: readonly Outlet[] = [];
const NO_TARGETS: readonly Target[] = [];

const hasFallback = (outlet: Outlet): boolean => outlet.fallback !== undefined;

/** The receivers bound to one sender, here and behind its outlets, and the choice among them. */
export class Audience {
  /**
   * In the order they came. A dispatch in progress reads this, so it only grows in place:
   * sinks that have left stay until `tidy` replaces the array.
   */
  sinks: Sink[] = [];
  outlets = NO_OUTLETS;
  /** The index of the target that was picked last. */
  private previous = -1;
  /** The last pick was a local receiver, while a remote one was waiting for news of room. */
  outranRemote = false;
  private gone = 0;
  private targets: readonly Target[] | undefined;
  /** Full sinks that have since offered a place to the oldest waiting message. */
  private granted: Set<ReceiverPort> | undefined;

  get size(): number {
    const { bound } = this;
    return bound > 0 || this.outlets.length === 0 ? bound : this.fallbacks().length;
  }

  /** Its size without fallbacks. */
  get bound(): number {
    let count = this.sinks.length - this.gone;
    for (const outlet of this.outlets) count += outlet.targets.size;
    return count;
  }

  get searching(): boolean {
    for (const outlet of this.outlets) if (outlet.searching) return true;
    return false;
  }

  add(sink: Sink): void {
    this.sinks.push(sink);
  }

  addOutlet(outlet: Outlet): void {
    this.outlets = [...this.outlets, outlet];
  }

  removeOutlet(outlet: Outlet): void {
    this.outlets = this.outlets.filter((other) => other !== outlet);
  }

  /** Has a policy go on as if it had just picked the target at `index`. */
  startAfter(index: number): void {
    this.previous = index;
  }

  clear(): void {
    this.sinks = [];
    this.outlets = NO_OUTLETS;
    this.targets = undefined;
    this.gone = 0;
  }

  /** One of the sinks is no longer open. */
  noteGone(): void {
    if (++this.gone * 2 > this.sinks.length) this.dropGone();
  }

  /** Must follow any change, before the next message. Returns whether calling handlers is all that a broadcast takes. */
  tidy(): boolean {
    if (this.gone > 0) this.dropGone();
    this.targets = undefined;
    const { sinks } = this;
    return (
      sinks.length > 0 && this.size === sinks.length && !this.searching && sinks.every((sink) => sink.direct)
    );
  }

  /**
   * Remembers that `sink` had a place. A broadcast needs places everywhere at once,
   * and without this, other senders that keep different sinks full could starve it.
   */
  grant(sink: ReceiverPort): void {
    if (this.sinks.length + this.outlets.length > 1 && sink.capacity > 0)
      (this.granted ??= new Set()).add(sink);
  }

  clearGrants(): void {
    this.granted = undefined;
  }

  sinksHaveRoom(count = 1): boolean {
    for (const sink of this.sinks) if (sink.room < count && !this.granted?.has(sink)) return false;
    return true;
  }

  outletsHaveRoom(): boolean {
    for (const outlet of this.outlets) if (!outlet.hasRoom()) return false;
    return true;
  }

  /** Asks the policy. Returns `undefined` if the message must wait. */
  pick(
    dispatch: Dispatch,
    value: unknown,
    id: Id,
    overfill: boolean,
  ): Target | readonly Target[] | undefined {
    const targets = (this.targets ??= this.listTargets());
    let choice: Target | readonly Target[] | undefined;
    try {
      choice = dispatch(value, targets, this.previous % targets.length || 0) as typeof choice;
    } catch (cause) {
      throw dispatchError(id, messageOf(cause), cause);
    }
    if (choice === undefined) return overfill ? this.sinks[++this.previous % this.sinks.length] : undefined;

    let index = this.previous;
    for (const target of Array.isArray(choice) ? (choice as Target[]) : [choice as Target]) {
      index = targets[index + 1] === target ? index + 1 : targets.indexOf(target);
      if (index < 0) throw dispatchError(id, 'it returned something that is not one of the receivers');
      if (!target.ready && !(overfill && target.member === 'local')) return undefined;
    }
    this.previous = index;
    const last = targets.at(-1);
    this.outranRemote = targets[index]?.member === 'local' && last?.member === 'remote' && !last.ready;
    return choice;
  }

  /** Has the full sinks wake `waiter` when they have room. */
  waitForRoom(waiter: Waiter): void {
    for (const sink of this.sinks) if (sink.room <= 0) sink.whenRoom(waiter);
  }

  listTargets(): readonly Target[] {
    const targets = [...this.sinks, ...this.outlets.flatMap((outlet) => [...outlet.targets])];
    return targets.length > 0 ? targets : this.fallbacks();
  }

  private fallbacks(): readonly Target[] {
    if (this.searching || !this.outlets.some(hasFallback)) return NO_TARGETS;
    return this.outlets.flatMap((outlet) => outlet.fallback ?? []);
  }

  private dropGone(): void {
    this.sinks = this.sinks.filter((sink) => sink.state === 'open');
    this.gone = 0;
  }
}

function dispatchError(id: Id, why: string, cause?: unknown): ChanmeshError {
  const message = `The dispatch policy of ${id.toString()} failed: ${why}.`;
  return new ChanmeshError('ERR_DISPATCH', message, { cause, id: id.toString() });
}
