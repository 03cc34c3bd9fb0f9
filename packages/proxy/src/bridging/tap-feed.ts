import type { Id } from '@chanmesh/router';
import { Queue, Unreadable } from '@chanmesh/router/base';
import { type LaggingReceiver, type RouterPort, undeliverable } from '@chanmesh/router/extension';
import type { BusTap } from '../bus/compat/tap.js';
import type { Part, PublishBatch } from '../bus/shared/publish-batch.js';
import type { Turns } from '../changes/turns.js';
import { Loss } from '../wire/ops.js';

type Share = readonly [PublishBatch, Part];

/** Gives leaves' batches to a bridge as it has room. A batch stays open until the far side has it. */
export class TapFeed implements LaggingReceiver {
  readonly receiver = undefined;
  readonly insists = false;
  private readonly waiting = new Queue<Share>();
  private readonly load = { count: 0, size: 0 };
  /** Who waits for the batches up to `last` to be given to the bridge. */
  private readonly whenRelayed: (() => void)[] = [];
  private last: Share | undefined;

  constructor(
    readonly tap: BusTap,
    private readonly turns: Turns,
    private readonly port: Pick<RouterPort, 'fault' | 'dropped'>,
  ) {}

  get remote(): number {
    return this.load.count;
  }

  get cost(): number {
    return this.load.size;
  }

  add(batch: PublishBatch, part: Part): void {
    batch.receipt.hold('open');
    if (this.waiting.length === 0 && this.tap.hasRoom(this)) return this.relay([batch, part]);
    batch.keep();
    this.waiting.push([batch, part]);
    this.count(batch, 1);
  }

  wake(): void {
    this.turns.run(() => {
      while (this.waiting.length > 0 && this.tap.hasRoom(this)) this.takeOldest((share) => this.relay(share));
    });
  }

  /** Their publishers are told. */
  trim(count: number, size: number): void {
    while (this.load.count > count || this.load.size > size) {
      this.takeOldest(([batch, part]) => {
        this.port.dropped(batch.countOf(part));
        finish([batch, part], false);
      });
    }
  }

  /** Calls `then` once the bridge has been given the batches that wait now. */
  afterRelayed(then: () => void): void {
    if (this.waiting.length === 0) return then();
    this.last = this.waiting.at(this.waiting.length - 1);
    this.whenRelayed.push(then);
  }

  private takeOldest(use: (share: Share) => void): void {
    const share = this.waiting.shift();
    const [batch] = share;
    this.count(batch, -1);
    use(share);
    batch.letGo();
    if (share === this.last) for (const then of this.whenRelayed.splice(0)) then();
  }

  private relay([batch, part]: Share): void {
    const messages: { id: Id; value: unknown }[] = [];
    batch.keepFresh(true);
    for (const index of part.indexes ?? batch.routes.keys()) {
      const [{ id }, value] = [batch.routes[index]!, batch.read(index)];
      if (value instanceof Unreadable)
        this.port.fault(undeliverable(id, value.error.code, `could not be read: ${value.error.message}`));
      else messages.push({ id, value });
    }
    batch.keepFresh(false);
    this.tap.relay(messages, (arrived) => this.turns.run(() => finish([batch, part], arrived)));
  }

  private count(batch: PublishBatch, change: 1 | -1): void {
    this.load.count += change * batch.routes.length;
    this.load.size += change * batch.sizeOf(batch.whole);
  }
}

function finish([batch, part]: Share, arrived: boolean): void {
  if (!arrived) batch.receipt.fail({ reason: Loss.cutOff, only: batch.placesOf(part) });
  batch.receipt.release('open');
}
