import { messageOf } from './errors.js';
import type { Check, Verdict } from './message-check.js';
import type { ReceiverPort } from './port.js';
import { Queue } from './queue.js';

/** Messages from another router that wait, in order, to pass their receiver's check and for room in it. */
export abstract class DeliveryQueue<Item> {
  protected readonly items = new Queue<Item>();
  /** The oldest item: its check has not begun, is under way, or gave this value. */
  private oldest: 'unchecked' | 'checking' | { readonly value: unknown } = 'unchecked';
  private delivering = false;

  constructor(
    private readonly destination: Pick<ReceiverPort, 'room' | 'whenRoom' | 'stopWaiting'>,
    private readonly check: Check | undefined,
  ) {}

  protected abstract valueIn(item: Item): unknown;
  protected abstract deliver(value: unknown, item: Item): void;
  protected abstract reject(problem: string, item: Item): void;
  /** It has delivered all that it can for now. */
  protected abstract paused(): void;

  get length(): number {
    return this.items.length;
  }

  /** Whether an item that came now would be delivered at once. */
  protected get clear(): boolean {
    return this.items.length === 0 && !this.check && !this.delivering && this.destination.room > 0;
  }

  wake(): void {
    if (this.delivering) return;
    const { items, destination, check } = this;
    this.delivering = true;
    while (items.length > 0 && this.oldest !== 'checking') {
      const { oldest } = this;
      if (destination.room <= 0) {
        destination.whenRoom(this);
        break;
      }
      if (check && oldest === 'unchecked') {
        this.startCheck(check);
      } else {
        const item = items.shift();
        this.oldest = 'unchecked';
        this.deliver(oldest === 'unchecked' ? this.valueIn(item) : oldest.value, item);
      }
    }
    this.delivering = false;
    this.paused();
  }

  /** Forgets what it holds. */
  protected discardAll(): void {
    this.items.clear();
    this.oldest = 'unchecked';
    this.destination.stopWaiting(this);
  }

  private startCheck(check: Check): void {
    const conclude = (verdict: Verdict): void => {
      if (this.oldest !== 'checking') return;
      this.oldest = 'problem' in verdict ? 'unchecked' : verdict;
      if ('problem' in verdict) this.reject(verdict.problem, this.items.shift());
      this.wake();
    };
    const threw = (error: unknown): void => conclude({ problem: messageOf(error) });
    this.oldest = 'checking';
    try {
      const verdict = check(this.valueIn(this.items.at(0)!));
      if ('then' in verdict) verdict.then(conclude, threw);
      else conclude(verdict);
    } catch (error) {
      threw(error);
    }
  }
}
