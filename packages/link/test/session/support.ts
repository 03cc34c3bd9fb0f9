import type { ChanmeshError, Clock } from '@chanmesh/router/base';
import { ByteWriter } from '../../src/bytes.js';
import type { Connection, ConnectionEvents } from '../../src/connection.js';
import { Handshake, type HandshakePlan } from '../../src/session/handshake.js';
import type { ResumableLink } from '../../src/session/resumable-link.js';
import { type LinkOptions, resolveSettings, type Role } from '../../src/session/settings.js';

export const KIB = 1024;
export const MIB = KIB * KIB;

/** Virtual time and seeded chance. */
export class TestClock implements Clock {
  private time = 0;
  private readonly deferred: (() => void)[] = [];
  readonly timers = new Set<{ at: number; task: () => void }>();

  constructor(private seed = 1) {}

  now = () => this.time;
  defer = (task: () => void) => void this.deferred.push(task);
  random = () => (this.seed = (this.seed * 48271) % 0x7fffffff) / 0x7fffffff;
  below = (bound: number) => Math.floor(this.random() * bound);

  after(ms: number, task: () => void) {
    const timer = { at: this.time + ms, task };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Moves time on without running anything, as a blocked event loop does. */
  block(ms: number) {
    this.time += ms;
  }

  run(ms = 100) {
    for (const until = this.time + ms; ;) {
      while (this.deferred.length > 0) this.deferred.shift()!();
      const [next] = [...this.timers].filter(({ at }) => at <= until).sort((a, b) => a.at - b.at);
      this.time = Math.max(this.time, next?.at ?? until);
      if (!next) return;
      this.timers.delete(next);
      next.task();
    }
  }
}

/** One end of a wire that takes a millisecond, and can be slowed, stalled, split and cut. */
export class WireEnd implements Connection {
  other!: WireEnd;
  readonly written: Buffer[] = [];
  writes = 0;
  closed = false;
  /** What happens to this end's bytes. */
  stalled = false;
  bytesPerMs = Infinity;
  cutAfter = Infinity;
  splitting = false;
  capacity = 64 * KIB;
  /** Delivers a chunk only once all of it has crossed. */
  framed = false;
  private readonly frames: number[] = [];
  private crossed = Buffer.alloc(0);
  private events: ConnectionEvents | undefined;
  private pending = Buffer.alloc(0);
  private ending = false;
  private moving = false;

  constructor(private readonly clock: TestClock) {}

  open(events: ConnectionEvents) {
    this.events = events;
  }

  write(chunk: Uint8Array) {
    return this.writev([chunk]);
  }

  writev(chunks: readonly Uint8Array[]) {
    this.writes++;
    if (this.framed) for (const { length } of chunks) this.frames.push(length);
    this.written.push(Buffer.concat(chunks));
    this.pending = Buffer.concat([this.pending, ...chunks]);
    this.move();
    return this.pending.length < this.capacity;
  }

  end() {
    this.ending = true;
    this.move();
  }

  destroy() {
    this.close();
    if (!this.stalled) this.clock.after(1, () => this.other.close());
  }

  close() {
    if (this.closed) return;
    this.closed = true;
    this.clock.defer(() => this.events?.close());
  }

  move() {
    if (this.moving) return;
    this.moving = true;
    this.clock.after(1, () => {
      this.moving = false;
      if (this.stalled || this.closed) return;
      const size = Math.min(this.pending.length, this.bytesPerMs, this.cutAfter);
      const bytes = this.pending.subarray(0, size);
      this.pending = this.pending.subarray(size);
      if (this.framed) this.deliverFrames(bytes);
      for (let at = 0; at < size && !this.framed && !this.other.closed;) {
        const step = this.splitting ? 1 + this.clock.below(2 ** this.clock.below(16)) : size;
        this.other.events?.data(bytes.subarray(at, at + step));
        at += step;
      }
      if ((this.cutAfter -= size) === 0 || (this.ending && this.pending.length === 0)) return this.destroy();
      if (this.pending.length > 0) this.move();
      else this.events?.drain();
    });
  }

  private deliverFrames(bytes: Buffer) {
    this.crossed = Buffer.concat([this.crossed, bytes]);
    while (this.frames[0]! <= this.crossed.length && !this.other.closed) {
      const size = this.frames.shift()!;
      this.other.events?.data(this.crossed.subarray(0, size));
      this.crossed = this.crossed.subarray(size);
    }
  }
}

export function wire(clock: TestClock): [WireEnd, WireEnd] {
  const [a, b] = [new WireEnd(clock), new WireEnd(clock)];
  a.other = b;
  b.other = a;
  return [a, b];
}

export type EndOptions = LinkOptions & Partial<HandshakePlan<object>> & { role?: Role };

/** One end of a link, which records what happens to it. */
export class End {
  link!: ResumableLink;
  wire!: WireEnd;
  refusal: ChanmeshError | undefined;
  error: ChanmeshError | undefined;
  readonly events: string[] = [];
  readonly messages: Buffer[] = [];
  onMessage: ((message: Buffer) => void) | undefined;

  constructor(
    private readonly clock: TestClock,
    readonly options: EndOptions,
  ) {}

  shake(connection: WireEnd, resume: ResumableLink | undefined = this.link) {
    const { options, clock } = this;
    const listening = options.role === 'listener';
    this.wire = connection;
    this.refusal = undefined;
    new Handshake(connection, {
      clock,
      settings: resolveSettings(options, options.role ?? 'symmetric', 30_000),
      codecs: ['cbor'],
      greeting: {},
      admit: () => ({}),
      ...(listening ? { find: (id) => (id === resume?.terms.issued.id ? resume : undefined) } : { resume }),
      ...options,
      failed: (error) => (this.refusal = error),
      done: (link) => link === this.link || this.start(link),
    });
  }

  send(lane: number, message: Uint8Array | string, headSize = 3) {
    const bytes = typeof message === 'string' ? Buffer.from(message) : message;
    this.link.send(lane, new ByteWriter().bytes(bytes.subarray(0, headSize)), bytes.subarray(headSize));
  }

  get texts() {
    return this.messages.map(String);
  }

  private start(link: ResumableLink) {
    this.link = link;
    link.start({
      message: (reader) => {
        const view = reader.bytes(reader.remaining);
        const message = Buffer.from(view.buffer, view.byteOffset, view.length);
        this.messages.push(message);
        this.onMessage?.(message);
      },
      interrupted: () => this.events.push('interrupted'),
      resumed: () => this.events.push('resumed'),
      drained: () => this.events.push('drained'),
      closed: (error) => {
        this.error = error;
        this.events.push('closed');
      },
    });
  }
}

/** Two ends after their handshake. */
export function linked(optionsA: EndOptions = {}, optionsB = optionsA, clock = new TestClock()) {
  const [a, b] = [new End(clock, optionsA), new End(clock, optionsB)];
  const connect = (prepare?: (end: WireEnd) => void) => {
    const ends = wire(clock);
    if (prepare) ends.forEach(prepare);
    a.shake(ends[0]);
    b.shake(ends[1]);
    clock.run(10);
  };
  connect();
  return { a, b, clock, connect };
}

export function patterned(size: number, seed: number): Buffer {
  return Buffer.alloc(size, `${seed}:abcdefghijklmnopqrstuvwxyz.`);
}
