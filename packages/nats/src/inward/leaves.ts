import type { Gateway, BridgeSender } from '@chanmesh/proxy/extension';
import type { Clock } from '@chanmesh/router/base';
import type { Losses } from '../losses.js';
import type { Budget } from './budget.js';
import type { InboundMessage } from './message.js';
import { type BoundedQueue, PendingQueue } from './pending-queue.js';

interface Entry {
  readonly sender: BridgeSender;
  readonly queue: PendingQueue;
  usedLately: boolean;
}

/** A sender that was not used between two sweeps is closed. Milliseconds. */
const SWEEP_INTERVAL = 1000;
const MAX_SENDERS = 250_000;

/** Passes messages from NATS on to the router's leaves, in one stream for each id that is in use. */
export class Leaves implements BoundedQueue {
  private readonly entries = new Map<string, Entry>();
  private cancelSweep: (() => void) | undefined;

  constructor(
    private readonly gateway: Pick<Gateway, 'relays' | 'openSender'>,
    readonly budget: Budget,
    private readonly losses: Losses,
    private readonly clock: Clock,
  ) {}

  add(message: InboundMessage): void {
    const { gateway, losses, entries } = this;
    const { id } = message.from;
    const key = id.type === undefined ? ` ${id.toString()}` : JSON.stringify([id.type, id.toString()]);
    let entry = entries.get(key);
    if (!entry) {
      if (!gateway.relays) return;
      if (entries.size >= MAX_SENDERS) {
        const why = `from NATS had to be dropped, as ${MAX_SENDERS} other ids were being relayed`;
        return losses.add('ERR_LIMIT', id, 1, why);
      }
      const sender = gateway.openSender(id);
      entries.set(
        key,
        (entry = { sender, queue: new PendingQueue(sender, this.budget, losses), usedLately: true }),
      );
      this.sweepLater();
    }
    entry.usedLately = true;
    entry.queue.add(message);
  }

  async emptied(): Promise<void> {
    await Promise.all([...this.entries.values()].map(({ queue }) => queue.emptied()));
  }

  close(): void {
    this.cancelSweep?.();
    for (const { sender, queue } of this.entries.values()) {
      queue.close();
      sender.close();
    }
    this.entries.clear();
  }

  private sweepLater(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      for (const [key, entry] of this.entries) {
        if (!entry.usedLately && entry.queue.empty && entry.sender.quiet && this.entries.delete(key))
          entry.sender.close();
        entry.usedLately = false;
      }
      if (this.entries.size > 0) this.sweepLater();
    };
    this.cancelSweep ??= this.clock.after(SWEEP_INTERVAL, sweep, true);
  }
}
