import type { Id } from '@chanmesh/router';
import { Queue, Unreadable } from '@chanmesh/router/base';
import { type LaggingReceiver, type RouterPort, undeliverable } from '@chanmesh/router/extension';
import type { Turns } from '../../changes/turns.js';
import { Loss } from '../../wire/ops.js';
import type { BusTap } from '../tap.js';
import type { Run } from './run.js';

/** Gives leaves' runs to a bridge as it has room. A run stays open until the far side has it. */
export class TapFeed implements LaggingReceiver {
  readonly receiver = undefined;
  readonly insists = false;
  private readonly waiting = new Queue<Run>();
  private readonly load = { count: 0, size: 0 };
  /** Who waits for the runs up to `last` to be given to the bridge. */
  private readonly whenRelayed: (() => void)[] = [];
  private last: Run | undefined;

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

  add(run: Run): void {
    run.receipt.hold('open');
    if (this.waiting.length === 0 && this.tap.hasRoom(this)) return this.relay(run);
    run.keep();
    this.waiting.push(run);
    this.count(run, 1);
  }

  wake(): void {
    this.turns.run(() => {
      while (this.waiting.length > 0 && this.tap.hasRoom(this)) this.takeOldest((run) => this.relay(run));
    });
  }

  /** Their publishers are told. */
  trim(count: number, size: number): void {
    while (this.load.count > count || this.load.size > size) {
      this.takeOldest(({ receipt }) => {
        this.port.dropped(receipt.count);
        receipt.fail(Loss.cutOff);
        receipt.release('open');
      });
    }
  }

  /** Calls `then` once the bridge has been given the runs that wait now. */
  afterRelayed(then: () => void): void {
    if (this.waiting.length === 0) return then();
    this.last = this.waiting.at(this.waiting.length - 1);
    this.whenRelayed.push(then);
  }

  private takeOldest(use: (run: Run) => void): void {
    const run = this.waiting.shift();
    this.count(run, -1);
    use(run);
    run.letGo();
    if (run === this.last) for (const then of this.whenRelayed.splice(0)) then();
  }

  private relay(run: Run): void {
    const messages: { id: Id; value: unknown }[] = [];
    run.whileFresh(() => {
      for (const [index, { id, bridged }] of run.routes.entries()) {
        const value = bridged ? run.read(index) : undefined;
        if (value instanceof Unreadable)
          this.port.fault(undeliverable(id, value.error.code, `could not be read: ${value.error.message}`));
        else if (bridged) messages.push({ id, value });
      }
    });
    const { receipt } = run;
    this.tap.relay(messages, (arrived) =>
      this.turns.run(() => {
        if (!arrived) receipt.fail(Loss.cutOff);
        receipt.release('open');
      }),
    );
  }

  private count(run: Run, change: 1 | -1): void {
    this.load.count += change * run.routes.length;
    this.load.size += change * run.sizeOf(run.whole);
  }
}
