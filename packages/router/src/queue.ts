const NO_SLOTS: undefined[] = [];
/** An emptied queue gives back storage beyond this, so a burst leaves nothing behind. */
const KEPT_SLOTS = 1024;

/** A first-in, first-out ring that allocates only to grow. Its owner sets the limit. */
export class Queue<T> {
  length = 0;
  private slots: (T | undefined)[] = NO_SLOTS;
  private head = 0;

  /** The oldest item. The queue must not be empty. */
  get first(): T {
    return this.slots[this.head] as T;
  }

  push(item: T): void {
    if (this.length === this.slots.length) this.grow();
    this.slots[(this.head + this.length++) & (this.slots.length - 1)] = item;
  }

  /** Removes the oldest item. The queue must not be empty. */
  shift(): T {
    const { slots, head } = this;
    const item = slots[head] as T;
    slots[head] = undefined;
    this.head = (head + 1) & (slots.length - 1);
    if (--this.length === 0 && slots.length > KEPT_SLOTS) this.clear();
    return item;
  }

  /** The item `index` places after the oldest. */
  at(index: number): T | undefined {
    return index < this.length ? this.slots[(this.head + index) & (this.slots.length - 1)] : undefined;
  }

  /** Drops the items that fail `keep`; the rest stay in order. */
  retain(keep: (item: T) => boolean): void {
    for (let left = this.length; left > 0; left--) {
      const item = this.shift();
      if (keep(item)) this.push(item);
    }
  }

  clear(): void {
    this.slots = NO_SLOTS;
    this.head = this.length = 0;
  }

  private grow(): void {
    const slots = new Array<T | undefined>(this.length * 2 || 4).fill(undefined);
    for (let index = 0; index < this.length; index++) slots[index] = this.at(index);
    this.slots = slots;
    this.head = 0;
  }
}
