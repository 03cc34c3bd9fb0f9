import { ChanmeshError, checkCount, messageOf } from '../errors.js';
import type { Id } from '../ids/id.js';
import type { Feeder } from '../port.js';
import { BufferedSink, type BufferOptions } from './buffered-sink.js';
import type { Handler } from './sink.js';
import { Source } from './source.js';
import type { Switchboard } from './switchboard.js';

const ignore: Handler = () => undefined;

/**
 * The sink behind a Subscription: messages are pushed into a handler.
 * Senders call the handler themselves until it first returns a promise; from then on they come through `push`.
 */
export class HandlerSink extends BufferedSink {
  private readonly handler: Handler;
  private readonly concurrency: number;
  private running = 0;
  private resuming = false;

  constructor(
    board: Switchboard,
    id: Id,
    handler: Handler,
    options: BufferOptions & { concurrency?: number },
  ) {
    super(board, id, options);
    this.concurrency = checkCount('concurrency', options.concurrency ?? 1, 1);
    this.direct = this.handler = handler;
  }

  override get capacity(): number {
    return super.capacity + this.concurrency;
  }

  protected get takers(): number {
    return this.concurrency - this.running;
  }

  protected get empty(): boolean {
    return this.length === 0 && this.running === 0 && !this.resuming;
  }

  protected get endsWithSenders(): boolean {
    return false;
  }

  push(value: unknown, from: Feeder): void {
    if (this.state === 'closed') return;
    if (this.running < this.concurrency && this.length === 0) this.call(value, from.id);
    else this.keep(value, from.id);
  }

  /** Takes note of what the handler returned: a promise holds one of its places until it settles. */
  returned(result: unknown, id: Id): void {
    if (typeof (result as PromiseLike<unknown> | null)?.then !== 'function') return;
    this.running++;
    if (this.direct === this.handler) {
      this.direct = undefined;
      for (const feeder of this.feeders ?? []) if (feeder instanceof Source) feeder.replan();
    }
    Promise.resolve(result).then(
      () => this.resume(),
      (error: unknown) => {
        this.threw(error, id);
        this.resume();
      },
    );
  }

  threw(cause: unknown, id: Id): void {
    const message = `The handler for ${this.id.toString()} failed on ${id.toString()}: ${messageOf(cause)}`;
    const error = new ChanmeshError('ERR_HANDLER', message, { cause, id: id.toString() });
    // Raising this as a fault would only call the same handler again.
    if (this.id.kind === 'sys' && this.id.value === 'fault') this.board.printFault(error);
    else this.board.fault(error);
  }

  protected override release(): void {
    super.release();
    this.direct = ignore;
  }

  private call(value: unknown, id: Id): void {
    const { handler } = this;
    try {
      const result = handler(value, id);
      if (result !== undefined) this.returned(result, id);
    } catch (error) {
      this.threw(error, id);
    }
  }

  private resume(): void {
    this.running--;
    this.resuming = true;
    while (this.running < this.concurrency && this.length > 0) {
      const id = this.nextId;
      this.call(this.shift(), id);
    }
    this.resuming = false;
    this.roomMade();
    this.checkEnd();
  }
}
