import { type DirectConnection, type DirectEvents, UNSENT } from '@chanmesh/link/extension';
import { Queue } from '@chanmesh/router/base';
import type { Random } from './random.js';
import type { ProcessClock, Scheduler } from './scheduler.js';

export interface CableSpec {
  /** Milliseconds each way. */
  readonly latency: number;
  /** A chunk takes longer by up to this share of `latency`. Default 1. */
  readonly jitter?: number;
  /** The bytes under way at which `write` asks for a pause. */
  readonly capacity: number;
}

/** One simulated connection. It delays and splits chunks, and can be stalled, or cut at any byte. */
export class Cable {
  readonly ends: readonly [CableEnd, CableEnd];
  broken = false;
  stalledUntil = 0;
  /** How many more bytes arrive before the cut. */
  fuse = Infinity;
  private silentEnds: readonly boolean[] = [];

  constructor(
    readonly scheduler: Scheduler,
    readonly random: Random,
    readonly spec: CableSpec,
    clocks: readonly [ProcessClock, ProcessClock],
  ) {
    this.ends = [new CableEnd(this, clocks[0]), new CableEnd(this, clocks[1])];
  }

  /** Cuts after `bytes` more, or in `ms` if they do not come. A silent end gets no sign of it. */
  cutSoon(bytes: number, ms: number, silentEnds: readonly boolean[]): void {
    this.fuse = bytes;
    this.silentEnds = silentEnds;
    this.scheduler.after(ms, () => this.cut());
  }

  cut(): void {
    if (this.broken) return;
    this.broken = true;
    for (const [index, end] of this.ends.entries()) {
      if (!this.silentEnds[index]) this.scheduler.after(this.delay(), () => end.close(new Error('reset')));
    }
  }

  delay(): number {
    return this.spec.latency * (1 + (this.spec.jitter ?? 1) * this.random.next());
  }
}

class CableEnd implements DirectConnection {
  readonly info = { transport: 'sim' };
  /** It copies what it is given. */
  readonly [UNSENT] = 0;
  /** How many bytes it has been given. */
  written = 0;
  private events: DirectEvents | undefined;
  private readonly outgoing = new Queue<{ readonly due: number; readonly chunk: Uint8Array | 'end' }>();
  private underWay = 0;
  private blocked = false;
  private ended = false;
  private closed = false;

  constructor(
    private readonly cable: Cable,
    private readonly clock: ProcessClock,
  ) {}

  open(events: DirectEvents): void {
    this.events = events;
  }

  write(chunk: Uint8Array): boolean {
    if (this.ended || this.clock.crashed) return true;
    const { random, spec } = this.cable;
    const split = chunk.length > 1 && random.chance(0.1) ? random.int(1, chunk.length - 1) : 0;
    if (split > 0) this.enqueue(new Uint8Array(chunk.subarray(0, split)));
    this.enqueue(new Uint8Array(chunk.subarray(split)));
    this.written += chunk.length;
    this.underWay += chunk.length;
    this.blocked ||= this.underWay >= spec.capacity;
    return !this.blocked;
  }

  end(): void {
    if (!this.ended) this.enqueue('end');
    this.ended = true;
  }

  /** As with a socket, what was written may or may not still arrive. */
  destroy(): void {
    if (this.closed) return;
    if (this.cable.random.chance(0.5) && !this.ended) this.cable.cut();
    else this.end();
    this.clock.defer(() => this.close());
  }

  close(error?: Error): void {
    if (this.closed) return;
    this.closed = true;
    this.clock.run(() => this.events?.close(error));
  }

  /** Chunks of odd length are only lent, and spoilt afterwards. A release borrows none. */
  private receive(chunk: Uint8Array): void {
    const { events } = this;
    if (!events?.borrowed || chunk.length % 2 === 0) return events?.data(chunk);
    events.borrowed(chunk, chunk.length);
    chunk.fill(0xdb);
  }

  private enqueue(chunk: Uint8Array | 'end'): void {
    const { cable, outgoing } = this;
    if (cable.broken) return;
    const delay = cable.delay();
    outgoing.push({ due: cable.scheduler.now + delay, chunk });
    if (outgoing.length === 1) cable.scheduler.after(delay, this.deliver);
  }

  private readonly deliver = (): void => {
    const { cable, outgoing } = this;
    const { scheduler, ends } = cable;
    if (cable.broken) return;
    if (cable.stalledUntil > scheduler.now + 0.001) {
      return void scheduler.after(cable.stalledUntil - scheduler.now, this.deliver);
    }
    const peer = ends[ends[0] === this ? 1 : 0];
    // What a paused process has not read stays under way, so its peer's writes back up.
    if (peer.clock.paused && !peer.clock.crashed) return peer.clock.run(this.deliver);
    const { chunk } = outgoing.shift();
    const next = outgoing.at(0);
    if (next) scheduler.after(Math.max(0, next.due - scheduler.now), this.deliver);

    if (chunk === 'end') {
      peer.end();
      return peer.close();
    }
    const arriving = chunk.length > cable.fuse ? chunk.subarray(0, cable.fuse) : chunk;
    if ((cable.fuse -= arriving.length) === 0) cable.cut();
    if (!peer.closed && !peer.clock.crashed) peer.receive(arriving);
    this.underWay -= chunk.length;
    if (!this.blocked || this.underWay > 0 || this.closed || this.clock.crashed) return;
    this.blocked = false;
    this.clock.run(() => this.events?.drain());
  };
}
