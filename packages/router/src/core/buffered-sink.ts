import { ChanmeshError, checkChoice, checkCount } from '../errors.js';
import { headersOf, type MessageHeaders } from '../headers.js';
import { wouldCrowdHeap } from '../heap.js';
import { Id } from '../ids/id.js';
import type { Feeder, Job } from '../port.js';
import { Queue } from '../queue.js';
import { isSystemId } from '../system/system-ids.js';
import { Sink, type SinkHost } from './sink.js';

/** What a full buffer does: makes senders wait, discards its oldest message, or discards the new one. */
export type Overflow = 'wait' | 'drop-oldest' | 'drop-newest';

/** How many messages a receiver or subscription holds, and what happens to the next. */
export interface BufferOptions {
  /** How many messages may wait: 32 by default, 0 for a rendezvous, or Infinity. */
  readonly buffer?: number;
  /** What a full buffer does to the next message. Default `'wait'`. */
  readonly overflow?: Overflow;
}

const OVERFLOWS: readonly Overflow[] = ['wait', 'drop-oldest', 'drop-newest'];
const DEFAULT_BUFFER = 32;
/** System events come in bursts as large as a peer's namespace, and cannot be made to wait. */
const SYSTEM_BUFFER = 1_000_000;

/** A sink that keeps the messages which its reader or handler is not ready for. */
export abstract class BufferedSink extends Sink {
  dropped = 0;
  /** Whether its owner chose `overflow: 'wait'`. */
  readonly insists: boolean;
  protected readonly size: number;
  private readonly overflow: Overflow;
  private readonly sized: boolean;
  /** Each message as two items, its id or job and then its value. */
  private slots: Queue<unknown> | undefined = undefined;

  constructor(host: SinkHost, id: Id, options: BufferOptions) {
    super(host, id);
    const system = isSystemId(id);
    const size = options.buffer ?? (system ? SYSTEM_BUFFER : host.buffer);
    const overflow = checkChoice('overflow', options.overflow ?? 'wait', OVERFLOWS);
    this.insists = options.overflow === 'wait';
    this.sized = size !== undefined;
    this.size = checkCount('buffer', size ?? DEFAULT_BUFFER);
    this.overflow = system && overflow === 'wait' ? 'drop-oldest' : overflow;
  }

  /** How many messages would be taken at once, without being kept. */
  protected abstract readonly takers: number;

  /** Like `push`, for a message that has no sender. */
  abstract accept(value: unknown, id: Id, job?: Job): void;

  push(value: unknown, from: Feeder): void {
    this.accept(value, from.id, from.job);
  }

  admits(size: number): boolean {
    if (this.empty || this.state !== 'open' || this.overflow !== 'wait') return true;
    return !wouldCrowdHeap(size, 1 / 2);
  }

  get capacity(): number {
    return this.overflow === 'wait' ? this.size : Infinity;
  }

  get capped(): boolean {
    return this.sized && this.capacity !== Infinity;
  }

  get length(): number {
    return this.slots === undefined ? 0 : this.slots.length >> 1;
  }

  protected get space(): number {
    return this.overflow === 'wait' ? this.size + this.takers - this.length : Infinity;
  }

  /** The id of the message that `shift` would return. */
  get nextId(): Id {
    const first = this.slots!.at(0) as Id | Job;
    return first instanceof Id ? first : first.id;
  }

  get nextHeaders(): MessageHeaders | undefined {
    return headersOf(this.slots!.at(1));
  }

  protected get nextJob(): Job | undefined {
    const first = this.slots!.at(0) as Id | Job;
    return first instanceof Id ? undefined : first;
  }

  protected keep(value: unknown, id: Id, job: Job | undefined): void {
    if (this.overflow !== 'wait' && this.length >= this.size) {
      this.countDropped(1);
      const newest = this.overflow === 'drop-newest' || this.size === 0;
      (newest ? job : this.nextJob)?.fail(
        new ChanmeshError('ERR_OVERFLOW', `The receiver on ${this.id.toString()} dropped it.`),
      );
      if (newest) return;
      this.shift();
    }
    const slots = (this.slots ??= new Queue());
    slots.push(job ?? id);
    slots.push(value);
  }

  protected shift(): unknown {
    this.slots!.shift();
    return this.slots!.shift();
  }

  protected release(): void {
    this.countDropped(this.length);
    for (; this.length > 0; this.shift()) this.nextJob?.giveBack();
    this.slots = undefined;
  }

  private countDropped(count: number): void {
    this.dropped += count;
    this.host.dropped(count);
  }
}
