import type { Clock } from '@chanmesh/router/base';

/** The share of one second's bytes that copies may take from a full bucket, of the two seconds' that it holds. */
const SHARE = 1 / 2;

/** In bytes: what may be in flight to a peer with this `limits.bytesPerSecond`. It is too little to congest a link. */
export function copyWindow(bytesPerSecond: number): number {
  return Math.min(128 * 1024, bytesPerSecond * SHARE);
}

/** Follows the peer's bucket for `limits.bytesPerSecond`, so that copies take only what the link's own traffic leaves. */
export class SpareRate {
  private tokens: number;
  private checkedAt: number;
  private counted: number;

  constructor(
    readonly perSecond: number,
    private readonly clock: Clock,
    private readonly wire: { readonly bytesSent: number },
  ) {
    this.tokens = this.most;
    this.checkedAt = clock.now();
    this.counted = wire.bytesSent;
  }

  /** No larger copy can ever go. */
  get most(): number {
    return this.perSecond * SHARE;
  }

  /** What it grants is counted again once it is written, which leaves room for framing. */
  take(cost: number): boolean {
    const [now, { bytesSent }] = [this.clock.now(), this.wire];
    const change = ((now - this.checkedAt) / 1000) * this.perSecond - (bytesSent - this.counted);
    [this.checkedAt, this.counted] = [now, bytesSent];
    this.tokens = Math.min(this.most, this.tokens + change);
    if (this.tokens < cost) return false;
    this.tokens -= cost;
    return true;
  }
}
