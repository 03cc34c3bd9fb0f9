import { ChanmeshError, detached, messageOf } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Downstream, Writer } from './flow.js';
import { channelKind, substitute } from './substitute.js';

/** A writer that pulls from an async iterable, one value for each credit. */
export class Pump implements Writer {
  private iterator: AsyncIterator<unknown> | undefined;
  private credit = 0;
  private pulling = false;
  private over = false;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly source: AsyncIterable<unknown>,
    private readonly downstream: Downstream,
    private readonly port: RouterPort,
    unreadTimeout: number,
  ) {
    if (unreadTimeout === Infinity) return;
    const reclaim = (): void => {
      const message = `Nobody began to read this iterable within ${unreadTimeout} ms. Read it sooner, or raise unreadTimeout where it is sent.`;
      this.fail(new ChanmeshError('ERR_TIMEOUT', message));
    };
    this.cancelTimer = port.clock.after(unreadTimeout, reclaim, true);
  }

  granted(count: number): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.credit += count;
    if (!this.pulling) detached(() => void this.pull());
  }

  stopped(): void {
    if (this.over) return;
    this.over = true;
    this.cancelTimer?.();
    detached(() => release(this.port, this.source, this.iterator));
  }

  private async pull(): Promise<void> {
    this.pulling = true;
    try {
      this.iterator ??= this.source[Symbol.asyncIterator]();
      while (this.credit > 0 && !this.over) {
        const next = await this.iterator.next();
        if (this.over) return releaseWithin(this.port, next.value);
        if (next.done) {
          this.over = true;
          return this.downstream.end();
        }
        this.credit--;
        this.downstream.item(next.value);
      }
    } catch (error) {
      this.fail(error);
    }
    this.pulling = false;
  }

  private fail(error: unknown): void {
    if (this.over) return;
    this.stopped();
    this.downstream.end({ error });
  }
}

/** Closes the iterables in a value that will never be sent. */
export function releaseWithin(port: RouterPort, value: unknown): void {
  try {
    substitute(value, false, (found) => {
      if (channelKind(found) !== 'iterable') return undefined;
      release(port, found as AsyncIterable<unknown>);
      return null;
    });
  } catch {
    // A getter threw in a value that nobody wants.
  }
}

function release(port: RouterPort, source: AsyncIterable<unknown>, iterator?: AsyncIterator<unknown>): void {
  const leave = async (): Promise<unknown> => (iterator ?? source[Symbol.asyncIterator]()).return?.();
  leave().catch((cause: unknown) => {
    const message = `An iterable in a call threw while it was being closed: ${messageOf(cause)}`;
    port.fault(new ChanmeshError('ERR_HANDLER', message, { cause }));
  });
  // `return` does not reach a Node stream that is unread, or whose read is waiting.
  const dispose = async (): Promise<unknown> => (source as Partial<AsyncDisposable>)[Symbol.asyncDispose]?.();
  dispose().catch(() => undefined);
}
