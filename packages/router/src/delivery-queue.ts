import { detached } from './async-context.js';
import { type ErrorCode, messageOf } from './errors.js';
import type { Check, Verdict } from './message-check.js';
import type { ReceiverPort } from './port.js';
import type { Queue } from './queue.js';
import { Unreadable } from './unreadable.js';

/** Messages that wait, in order, to pass their receiver's check and for room in it. */
export abstract class DeliveryQueue<
  Item,
  Items extends Pick<Queue<Item>, 'length' | 'shift' | 'first'> = Queue<Item>,
> {
  /** The oldest item: its check has not begun, is under way, or gave this value. */
  private oldest: 'unchecked' | { readonly checking: Item } | { readonly value: unknown } = 'unchecked';
  private delivering = false;
  private held = false;

  constructor(
    protected readonly items: Items,
    private readonly destination: Pick<ReceiverPort, 'room' | 'admits' | 'whenRoom' | 'stopWaiting'>,
    private readonly check: Check | undefined,
  ) {}

  /** An `Unreadable` is rejected. */
  protected abstract valueIn(item: Item): unknown;
  protected abstract deliver(value: unknown, item: Item): void;
  /** `why` ends the sentence "The message ...". */
  protected abstract reject(code: ErrorCode, why: string, item: Item): void;
  /** It has delivered all that it can for now. */
  protected abstract paused(): void;
  /** Whether the item comes from this router, and so needs no check. */
  protected trusts?(item: Item): boolean;
  /** The bytes that `valueIn` would decode for the oldest item. */
  protected undecodedBytes?(): number;

  get length(): number {
    return this.items.length;
  }

  /** Whether an item that came now would be delivered at once. */
  protected get clear(): boolean {
    return this.items.length === 0 && !this.check && !this.delivering && this.destination.room > 0;
  }

  /** Delivers nothing until the result is called. */
  hold(): () => void {
    this.held = true;
    return () => {
      this.held = false;
      this.wake();
    };
  }

  wake(): void {
    if (this.delivering) return;
    this.delivering = true;
    if (this.items.length > 0 && !this.held) detached(this.deliverAll);
    this.delivering = false;
    this.paused();
  }

  private readonly deliverAll = (): void => {
    const { items, destination } = this;
    while (items.length > 0) {
      const { oldest } = this;
      if (oldest !== 'unchecked' && 'checking' in oldest) break;
      if (destination.room <= 0 || (oldest === 'unchecked' && !this.mayDecode())) {
        destination.whenRoom(this);
        break;
      }
      if (oldest === 'unchecked') this.takeOldest();
      else this.deliver(oldest.value, this.removeOldest());
    }
  };

  protected removeOldest(): Item {
    this.oldest = 'unchecked';
    return this.items.shift();
  }

  /** Removes every item, and tells `each` of it. */
  protected discardAll(each?: (item: Item) => void): void {
    while (this.items.length > 0) {
      const item = this.removeOldest();
      each?.(item);
    }
    this.destination.stopWaiting(this);
  }

  private mayDecode(): boolean {
    const size = this.undecodedBytes?.() ?? 0;
    return size === 0 || this.destination.admits?.(size) !== false;
  }

  private takeOldest(): void {
    const { items, check } = this;
    const item = items.first;
    const value = this.valueIn(item);
    if (value instanceof Unreadable) {
      this.reject(value.error.code, `could not be read: ${value.error.message}`, items.shift());
    } else if (!check || this.trusts?.(item)) {
      this.deliver(value, items.shift());
    } else {
      this.startCheck(check, value, item);
    }
  }

  private startCheck(check: Check, value: unknown, item: Item): void {
    const checking = (this.oldest = { checking: item });
    const conclude = (verdict: Verdict): void => {
      if (this.oldest !== checking) return;
      if ('problem' in verdict)
        this.reject('ERR_SCHEMA', `failed its schema: ${verdict.problem}`, this.removeOldest());
      else this.oldest = verdict;
      this.wake();
    };
    const threw = (error: unknown): void => conclude({ problem: messageOf(error) });
    try {
      const verdict = check(value);
      if ('then' in verdict) verdict.then(conclude, threw);
      else conclude(verdict);
    } catch (error) {
      threw(error);
    }
  }
}
