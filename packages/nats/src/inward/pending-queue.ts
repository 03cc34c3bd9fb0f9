import type { Check, Verdict } from '@chanmesh/proxy/extension';
import { messageOf, Queue } from '@chanmesh/router/base';
import type { Feeder, Waiter } from '@chanmesh/router/extension';
import type { Losses } from '../losses.js';
import type { Budget } from './budget.js';
import type { InboundMessage } from './message.js';

/** A receiver, or the way to the leaves. */
export interface Destination {
  readonly room: number;
  push(value: unknown, from: Feeder): void;
  whenRoom(waiter: Waiter & { wake(): void }): void;
  stopWaiting(waiter: Waiter): void;
}

/** Where messages wait, within a budget. */
export interface BoundedQueue {
  readonly budget: Budget;
  add(message: InboundMessage): void;
}

/** Messages from NATS that wait, in order, for room in their receiver. NATS cannot be made to wait, so it may drop. */
export class PendingQueue implements BoundedQueue {
  private readonly messages = new Queue<InboundMessage>();
  /** Whether the oldest message is being checked against the schema, or has passed. */
  private checking: 'no' | 'waiting' | { value: unknown } = 'no';
  private delivering = false;
  private closed = false;
  private whenEmpty: (() => void)[] = [];

  constructor(
    private readonly destination: Destination,
    readonly budget: Budget,
    private readonly losses: Losses,
    private readonly check?: Check,
  ) {}

  get empty(): boolean {
    return this.messages.length === 0;
  }

  add(message: InboundMessage): void {
    if (this.closed) return;
    if (this.empty && !this.check && !this.delivering && this.destination.room > 0) {
      return this.push(message.value, message.from);
    }
    if (!this.budget.reserve(message)) return;
    this.messages.push(message);
    this.wake();
  }

  wake(): void {
    if (this.delivering) return;
    const { messages, destination, check } = this;
    this.delivering = true;
    while (messages.length > 0 && this.checking !== 'waiting') {
      if (destination.room <= 0) {
        destination.whenRoom(this);
        break;
      }
      if (check && this.checking === 'no') {
        this.startCheck(check);
      } else {
        const { checking } = this;
        const { value, from } = this.shift();
        this.push(checking === 'no' ? value : checking.value, from);
      }
    }
    this.delivering = false;
    if (this.empty) for (const resolve of this.whenEmpty.splice(0)) resolve();
  }

  emptied(): Promise<void> {
    return new Promise((resolve) => (this.empty ? resolve() : this.whenEmpty.push(resolve)));
  }

  /** Discards what it holds, and whatever comes later. */
  close(): void {
    this.closed = true;
    this.losses.dropped(this.messages.length);
    while (!this.empty) this.shift();
    this.destination.stopWaiting(this);
    this.wake();
  }

  private shift(): InboundMessage {
    const message = this.messages.shift();
    this.checking = 'no';
    this.budget.give(message.size);
    return message;
  }

  /** Only the way to the leaves can refuse a value. */
  private push(value: unknown, from: Feeder): void {
    try {
      this.destination.push(value, from);
    } catch (error) {
      this.losses.add('ERR_ENCODE', from.id, 1, `from NATS could not cross a link: ${messageOf(error)}`);
    }
  }

  private startCheck(check: Check): void {
    const conclude = (verdict: Verdict): void => {
      if (this.checking !== 'waiting') return;
      if ('problem' in verdict) {
        const why = `from NATS failed the schema: ${verdict.problem}`;
        this.losses.add('ERR_SCHEMA', this.shift().from.id, 1, why);
      } else {
        this.checking = verdict;
      }
      this.wake();
    };
    const threw = (error: unknown): void => conclude({ problem: messageOf(error) });
    this.checking = 'waiting';
    try {
      const verdict = check(this.messages.at(0)!.value);
      if ('then' in verdict) verdict.then(conclude, threw);
      else conclude(verdict);
    } catch (error) {
      threw(error);
    }
  }
}
