import type { Gateway, BridgeSender } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, type Clock, messageOf } from '@chanmesh/router/base';
import type { Losses } from '../losses.js';
import type { PendingBudget } from './budget.js';
import { type InboundMessage, typedKey } from './message.js';
import { type BoundedQueue, PendingQueue } from './pending-queue.js';

interface Entry {
  readonly sender: BridgeSender;
  readonly queue: PendingQueue;
  usedLately: boolean;
}

/** A sender that was not used between two sweeps is closed. Milliseconds. */
const SWEEP_INTERVAL = 1000;
const MAX_SENDERS = 250_000;
const CROWDED = `from NATS had to be dropped, as ${MAX_SENDERS} other ids were being relayed`;
const BEHIND = "from NATS had to be dropped, as a leaf fell behind. Speed it up, or set its link's overflow";
const CUT_OFF = 'from NATS had to be dropped, as the bridge closed before a leaf had room for them';

/** Passes messages from NATS on to the router's leaves, on the bus, or else in a stream for each id in use. */
export class Leaves implements BoundedQueue {
  private readonly entries = new Map<string, Entry>();
  private cancelSweep: (() => void) | undefined;

  constructor(
    private readonly gateway: Pick<Gateway, 'relays' | 'publishToLeaves' | 'openSender'>,
    readonly budget: PendingBudget,
    private readonly losses: Losses,
    private readonly clock: Clock,
  ) {}

  add(message: InboundMessage): void {
    if (!this.gateway.relays) return;
    const { entries } = this;
    const { id } = message.from;
    const entry = entries.size > 0 ? entries.get(typedKey(id)) : undefined;
    // An id stays on its stream until that is idle, so that the bus does not overtake it.
    if ((entry && !isIdle(entry)) || !this.publish(message))
      return this.stream(entry ?? this.open(id), message);
    if (entry && entries.delete(typedKey(id))) entry.sender.close();
  }

  async emptied(): Promise<void> {
    await Promise.all([...this.entries.values()].map(({ queue }) => queue.emptied()));
  }

  close(): void {
    this.cancelSweep?.();
    for (const { sender, queue } of this.entries.values()) {
      if (!queue.empty) this.losses.add('ERR_MESSAGES_LOST', sender.id, queue.length, CUT_OFF);
      queue.close();
      sender.close();
    }
    this.entries.clear();
  }

  /** Returns `false` if a stream must be used. */
  private publish({ from: { id }, value }: InboundMessage): boolean {
    try {
      return this.gateway.publishToLeaves(id, value);
    } catch (error) {
      const full = error instanceof ChanmeshError && error.code === 'ERR_OVERFLOW';
      this.losses.dropped(1);
      if (full) this.losses.add('ERR_SLOW_PEER', id, 1, BEHIND);
      else this.losses.add('ERR_ENCODE', id, 1, `from NATS could not cross a link: ${messageOf(error)}`);
      return true;
    }
  }

  private open(id: Id): Entry | undefined {
    if (this.entries.size >= MAX_SENDERS) return undefined;
    const sender = this.gateway.openSender(id);
    const entry = { sender, queue: new PendingQueue(sender, this.budget, this.losses), usedLately: true };
    this.entries.set(typedKey(id), entry);
    this.sweepLater();
    return entry;
  }

  private stream(entry: Entry | undefined, message: InboundMessage): void {
    if (!entry) return this.losses.add('ERR_LIMIT', message.from.id, 1, CROWDED);
    entry.usedLately = true;
    entry.queue.add(message);
  }

  private sweepLater(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      for (const [key, entry] of this.entries) {
        if (!entry.usedLately && isIdle(entry) && this.entries.delete(key)) entry.sender.close();
        entry.usedLately = false;
      }
      if (this.entries.size > 0) this.sweepLater();
    };
    this.cancelSweep ??= this.clock.after(SWEEP_INTERVAL, sweep, true);
  }
}

function isIdle({ queue, sender }: Entry): boolean {
  return queue.empty && sender.quiet;
}
