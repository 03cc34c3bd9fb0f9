import { ChanmeshError, heapLimit } from '@chanmesh/router/base';
import type { Runtime } from '../changes/runtime.js';
import { Cost } from '../policy/costs.js';

/** The part of the heap limit that all of a router's peers together may make it hold. */
const SHARE_OF_HEAP = 1 / 2;
const SHARE_FOR_LINKS = 1 / 4;
/** Past this part of the budget, the peers that have most waiting are slowed down. */
const TIGHT = 1 / 2;
/** It adds up again once this part of the budget may have been added, and this often while it is tight. */
const STEP = 1 / 32;
const RECHECK = 100;

export interface Spender {
  readonly link: { readonly title: string };
  readonly heldBytes: number;
  readonly waitingBytes: number;
  readonly behind: boolean;
  throttle(allowance: number): void;
  abort(error: ChanmeshError): void;
}

/** One bound on the memory that a router holds for all its links. It slows the heaviest first, and then closes it. */
export class Budget {
  readonly bytes = Math.floor(heapLimit() * SHARE_OF_HEAP);
  private growth = 0;
  private throttling = false;
  private cancelRecheck: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly spenders: () => Spender[],
    private readonly bus: { readonly ownBytes: number; shed(budget: number): void },
  ) {}

  /** Throws if the router has as many `links` as its heap has room for. What they take when idle is outside the budget. */
  checkRoom(links: number): void {
    if (links * Cost.link < heapLimit() * SHARE_FOR_LINKS) return;
    const message = `The router has ${links} links, and no memory for more. Try later, or give its process a larger heap.`;
    throw new ChanmeshError('ERR_LIMIT', message);
  }

  grew(bytes: number): void {
    if ((this.growth += bytes) >= this.bytes * STEP) this.review();
  }

  stop(): void {
    this.cancelRecheck?.();
  }

  private review(): void {
    const { clock, turns } = this.runtime;
    this.growth = 0;
    this.cancelRecheck?.();
    turns.run(() => this.enforce());
    if (this.throttling) this.cancelRecheck = clock.after(RECHECK, () => this.review(), true);
  }

  private enforce(): void {
    const spenders = this.spenders();
    // What no link answers for is kept once for all who are behind.
    const share = this.bus.ownBytes / spenders.filter(({ behind }) => behind).length;
    const all = spenders.map((spender) => ({
      spender,
      held: spender.heldBytes + (spender.behind ? share : 0),
      waiting: spender.waitingBytes,
    }));
    const sum = (): number => spenders.reduce((bytes, { heldBytes }) => bytes + heldBytes, this.bus.ownBytes);
    let total = sum();
    if (total <= this.bytes * TIGHT && !this.throttling) return;
    this.throttling = total > this.bytes * TIGHT * (this.throttling ? 1 / 2 : 1);
    const allowance = this.throttling ? this.fairShare(all.map(({ waiting }) => waiting)) : Infinity;
    for (const { spender } of all) spender.throttle(allowance);
    if (total <= this.bytes) return;
    this.bus.shed(this.bytes);
    if ((total = sum()) <= this.bytes) return;
    for (const { spender, held } of all.sort((a, b) => b.held - a.held)) {
      const mebibytes = (bytes: number): number => Math.ceil(bytes / 2 ** 20);
      const message = `The router is short of memory, and holds most for ${spender.link.title}: ${mebibytes(held)} of the ${mebibytes(this.bytes)} MiB that its links may take. Attach less, or give the process a larger heap.`;
      spender.abort(new ChanmeshError('ERR_LIMIT', message));
      if ((total -= held) <= this.bytes * (1 - 4 * STEP)) return;
    }
  }

  /** The most that each may have waiting for all to fit, if those that need less keep what they have. */
  private fairShare(waiting: number[]): number {
    let room = this.bytes * TIGHT * TIGHT;
    for (const [place, bytes] of waiting.sort((a, b) => a - b).entries()) {
      const share = room / (waiting.length - place);
      if (bytes >= share || place === waiting.length - 1) return share;
      room -= bytes;
    }
    return room;
  }
}
