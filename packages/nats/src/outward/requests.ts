import type { ChanmeshError, Clock } from '@chanmesh/router/base';
import { Expiry } from '../expiry.js';

export interface Request {
  fail(code: ChanmeshError['code'], why: string): void;
}

/** How many of the calls are one leaf's. */
export interface Share {
  calls: number;
}

/** The calls of one bridge that await a reply from NATS. */
export class Requests {
  private readonly pending: Expiry<Request>;
  private readonly blocked = new Set<{ wake(): void }>();
  private whenNone: (() => void)[] = [];

  constructor(
    clock: Clock,
    private readonly limit: number,
    timeout: number,
  ) {
    const why = `had no reply over NATS within timeouts.call (${timeout} ms). It may have run`;
    this.pending = new Expiry(clock, timeout, (request) => request.fail('ERR_TIMEOUT', why));
  }

  get size(): number {
    return this.pending.size;
  }

  /** After `false`, `sender` is woken when there is room. A leaf may have only as many calls as it leaves room for. */
  hasRoom(sender: { wake(): void }, share?: Share): boolean {
    if (this.pending.size + (share?.calls ?? 0) < this.limit) return true;
    this.blocked.add(sender);
    return false;
  }

  add(request: Request, share?: Share): void {
    if (share) share.calls++;
    this.pending.renew(request);
  }

  delete(request: Request, share?: Share): void {
    const { blocked } = this;
    if (share) share.calls--;
    this.pending.delete(request);
    if (this.pending.size === 0) for (const resolve of this.whenNone.splice(0)) resolve();
    if (blocked.size === 0) return;
    const senders = [...blocked];
    blocked.clear();
    queueMicrotask(() => senders.forEach((sender) => sender.wake()));
  }

  drain(): Promise<void> {
    return new Promise((resolve) => (this.pending.size === 0 ? resolve() : this.whenNone.push(resolve)));
  }

  failAll(code: ChanmeshError['code'], why: string): void {
    for (const request of this.pending.items()) request.fail(code, why);
  }

  close(): void {
    this.failAll('ERR_CLOSED', 'was cut off, as the bridge closed. It may have run');
    this.pending.clear();
  }
}
