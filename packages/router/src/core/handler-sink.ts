import { detached } from '../async-context.js';
import { ChanmeshError, checkCount, messageOf } from '../errors.js';
import { callWith, withHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import type { Job } from '../port.js';
import { BufferedSink, type BufferOptions } from './buffered-sink.js';
import type { Handler, SinkHost } from './sink.js';

/**
 * The sink behind a Subscription: messages are pushed into a handler.
 * Senders call the handler themselves until it is known to return promises; from then on they come through `accept`.
 */
export class HandlerSink extends BufferedSink {
  /** The user's handler, and what is called: the same, unless an interceptor stands around it. */
  private readonly given: Handler;
  private handler: Handler;
  readonly concurrency: number;
  private running = 0;
  private resuming = false;

  constructor(host: SinkHost, id: Id, handler: Handler, options: BufferOptions & { concurrency?: number }) {
    super(host, id, options);
    this.concurrency = checkCount('concurrency', options.concurrency ?? 1, 1);
    this.given = this.handler = handler;
    if (Object.prototype.toString.call(handler) !== '[object AsyncFunction]') this.direct = handler;
    if (host.interceptor) this.rewrap();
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

  accept(value: unknown, id: Id, job?: Job): void {
    if (this.state === 'closed') job?.giveBack();
    else if (this.running < this.concurrency && this.length === 0) this.call(value, id, job);
    else this.keep(value, id, job);
  }

  /** The router's interceptor has changed. Senders must `replan` next. */
  rewrap(): void {
    const { given, id: attached } = this;
    const interceptor = attached.kind === 'sys' ? undefined : this.host.interceptor;
    this.handler = interceptor
      ? (value, id, headers) =>
          interceptor.handle('process', attached, id, headers, () =>
            callWith(given, withHeaders(value, headers), id),
          )
      : given;
    this.direct &&= this.handler;
  }

  /** Takes note of what the handler returned: a promise holds one of its places until it settles. */
  returned(result: unknown, id: Id, job?: Job): void {
    if (typeof (result as PromiseLike<unknown> | null)?.then !== 'function') return job?.done();
    this.running++;
    if (this.direct === this.handler) {
      this.direct = undefined;
      for (const feeder of this.feeders ?? []) feeder.replan?.();
    }
    Promise.resolve(result).then(
      () => {
        job?.done();
        this.resume();
      },
      (error: unknown) => {
        job?.fail(error);
        this.threw(error, id);
        this.resume();
      },
    );
  }

  threw(cause: unknown, id: Id): void {
    const message = `The handler for ${this.id.toString()} failed on ${id.toString()}: ${messageOf(cause)}`;
    const error = new ChanmeshError('ERR_HANDLER', message, { cause, id: id.toString() });
    // As a fault it could call the same handler again, for ever: directly, or by being logged.
    const { kind, value } = this.id;
    if (kind === 'sys' && (value === 'fault' || value === 'log')) this.host.printFault(error);
    else this.host.fault(error);
  }

  protected override release(): void {
    super.release();
    this.direct = undefined;
  }

  private call(value: unknown, id: Id, job: Job | undefined): void {
    const { handler, running } = this;
    // An async handler holds its place from the start, or a message that it sends itself would run beside it.
    const held = this.direct === undefined ? 1 : 0;
    this.running += held;
    job?.start();
    try {
      const result = callWith(handler, value, id);
      if (result !== undefined) this.returned(result, id, job);
      else job?.done();
    } catch (error) {
      job?.fail(error);
      this.threw(error, id);
    }
    this.running -= held;
    if (held === 0 || this.running > running || this.resuming) return;
    // It gave no promise this time, so nothing else will see to what it held up.
    if (this.length > 0 || this.awaited || this.state === 'draining') queueMicrotask(() => this.catchUp());
  }

  private resume(): void {
    this.running--;
    this.catchUp();
  }

  private catchUp(): void {
    this.resuming = true;
    if (this.length > 0) detached(() => this.callWaiting());
    this.resuming = false;
    this.roomMade();
    this.checkEnd();
  }

  private callWaiting(): void {
    while (this.running < this.concurrency && this.length > 0) {
      const { nextId, nextJob } = this;
      this.call(this.shift(), nextId, nextJob);
    }
  }
}
