import type { Check, Verdict } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { messageOf, Queue } from '@chanmesh/router/base';
import type { Feeder, Waiter } from '@chanmesh/router/extension';
import { noLine } from '../outward/bridge-outlet.js';
import type { Site } from '../site.js';
import type { Budget } from './budget.js';

/** A receiver, or the way to the leaves. */
export interface Destination {
  readonly room: number;
  push(value: unknown, from: Feeder): void;
  whenRoom(waiter: Waiter & { wake(): void }): void;
  stopWaiting(waiter: Waiter): void;
}

/** A decoded message. Its `size` is what it took on the wire. */
export interface Parcel {
  readonly value: unknown;
  readonly from: Feeder;
  readonly size: number;
}

/** Gives receivers the id of what comes from NATS. */
export function feederOn(id: Id): Feeder {
  return { id, receiverLeft: () => undefined, lineTo: noLine };
}

export interface Taker {
  readonly budget: Budget;
  add(parcel: Parcel): void;
}

/** Messages from NATS that wait, in order, for room in their receiver. NATS cannot be made to wait, so it may drop. */
export class Inbox implements Taker {
  private readonly parcels = new Queue<Parcel>();
  /** Whether the oldest parcel is being checked against the schema, or has passed. */
  private checking: 'no' | 'waiting' | { value: unknown } = 'no';
  private delivering = false;
  private closed = false;
  private whenEmpty: (() => void)[] = [];

  constructor(
    private readonly site: Site,
    private readonly destination: Destination,
    readonly budget: Budget,
    private readonly check?: Check,
  ) {}

  get empty(): boolean {
    return this.parcels.length === 0;
  }

  add(parcel: Parcel): void {
    if (this.closed) return;
    if (this.empty && !this.check && !this.delivering && this.destination.room > 0) {
      return this.push(parcel.value, parcel.from);
    }
    if (!this.budget.reserve(parcel)) return;
    this.parcels.push(parcel);
    this.wake();
  }

  wake(): void {
    if (this.delivering) return;
    const { parcels, destination, check } = this;
    this.delivering = true;
    while (parcels.length > 0 && this.checking !== 'waiting') {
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
    this.site.port.dropped(this.parcels.length);
    while (!this.empty) this.shift();
    this.destination.stopWaiting(this);
    this.wake();
  }

  private shift(): Parcel {
    const parcel = this.parcels.shift();
    this.checking = 'no';
    this.budget.give(parcel.size);
    return parcel;
  }

  /** Only the way to the leaves can refuse a value. */
  private push(value: unknown, from: Feeder): void {
    try {
      this.destination.push(value, from);
    } catch (error) {
      this.site.losses.add('ERR_ENCODE', from.id, 1, `from NATS could not cross a link: ${messageOf(error)}`);
    }
  }

  private startCheck(check: Check): void {
    const conclude = (verdict: Verdict): void => {
      if (this.checking !== 'waiting') return;
      if ('problem' in verdict) {
        const why = `from NATS failed the schema: ${verdict.problem}`;
        this.site.losses.add('ERR_SCHEMA', this.shift().from.id, 1, why);
      } else {
        this.checking = verdict;
      }
      this.wake();
    };
    const threw = (error: unknown): void => conclude({ problem: messageOf(error) });
    this.checking = 'waiting';
    try {
      const verdict = check(this.parcels.at(0)!.value);
      if ('then' in verdict) verdict.then(conclude, threw);
      else conclude(verdict);
    } catch (error) {
      threw(error);
    }
  }
}

/** Decodes a message, or reports that it cannot be. */
export function unwrap(site: Site, data: Uint8Array, from: Feeder): Parcel | undefined {
  try {
    return { value: site.settings.codec.decode(data), from, size: data.length };
  } catch (error) {
    site.losses.add('ERR_DECODE', from.id, 1, `from NATS could not be read: ${messageOf(error)}`);
    return undefined;
  }
}
