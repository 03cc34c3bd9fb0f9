import { Queue } from '@chanmesh/router/base';
import type { RouteObserver } from '../routing/observer.js';

/** A message that came over a bridge, and may also come over links. */
interface Copy {
  /** One more than its number in the mesh, or 0 if its origin sent it over no link. */
  readonly rank: number;
  /** Called once, in order of arrival. */
  settle(needed: boolean): void;
}

/** The ranks above `start`, up to `reached`, came over links. */
interface Span {
  start: number;
  reached: number;
}

const MAX_PAST_SPANS = 64;

/**
 * One stream as one receiver may get it both over links and over a bridge. The links win: the bridge's copy waits
 * while a route may still bring the message, and is delivered only if none did.
 */
export class Overlap implements RouteObserver {
  /** The highest rank that the bridge has delivered. A route that joins later must skip up to here. */
  taken = 0;
  private usedLately = true;
  private routes = 0;
  private span: Span = { start: Infinity, reached: 0 };
  private readonly past: Span[] = [];
  private readonly waiting = new Queue<Copy>();

  constructor(private readonly routesChanged: () => void) {}

  get linked(): boolean {
    return this.routes > 0;
  }

  /** Whether it has been used since this was last asked. */
  takeUse(): boolean {
    const { usedLately } = this;
    this.usedLately = false;
    return usedLately;
  }

  openRoute(): void {
    if (this.routes++ === 0) this.routesChanged();
  }

  /** A route starts at the message with this number. */
  bound(seq: number): void {
    this.span.start = Math.min(this.span.start, seq);
    this.release();
  }

  reach(rank: number): void {
    this.span.reached = Math.max(this.span.reached, rank);
    this.release();
  }

  closeRoute(reached = 0): void {
    const { span, past } = this;
    span.reached = Math.max(span.reached, reached);
    if (--this.routes > 0) return;
    if (span.start < span.reached && past.push(span) > MAX_PAST_SPANS) past.shift();
    this.span = { start: Infinity, reached: 0 };
    this.usedLately = true;
    this.release();
    this.routesChanged();
  }

  /** The bridge limits how many copies it has waiting. */
  offer(copy: Copy): void {
    this.usedLately = true;
    this.waiting.push(copy);
    this.release();
  }

  private release(): void {
    const { waiting } = this;
    while (waiting.length > 0) {
      const { rank } = waiting.at(0)!;
      const covers = ({ start, reached }: Span): boolean => start < rank && rank <= reached;
      const needed = !covers(this.span) && !this.past.some(covers);
      const { start } = this.span;
      if (needed && rank > 0 && this.linked && (start < rank || start === Infinity)) return;
      if (needed) this.taken = Math.max(this.taken, rank);
      waiting.shift().settle(needed);
    }
  }
}
