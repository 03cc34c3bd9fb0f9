import type { Kind, Router } from '@chanmesh/router';
import { Backoff, ChanmeshError, type Clock } from '@chanmesh/router/base';
import { portOf, type RouterPort, toId } from '@chanmesh/router/extension';
import { call, type CallOptions } from '@chanmesh/rpc';
import { Condition } from './condition.js';
import { checkUrls } from './names.js';
import type { Request } from './protocol.js';

const FIRST_PAUSE = 20;
const LONGEST_PAUSE = 1000;
/** Failures that say the directory went away, not that it refused. */
const OUTAGES = ['ERR_CLOSED', 'ERR_LINK_LOST', 'ERR_MESSAGES_LOST', 'ERR_NO_RESPONDER', 'ERR_TIMEOUT'];

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

export function isOutage(error: unknown): boolean {
  return OUTAGES.includes(codeOf(error) as string);
}

export function urlsIn(reply: unknown): readonly string[] | undefined {
  return reply === null ? undefined : checkUrls(reply);
}

/** The pauses between attempts to reach the directory, or the holder of a name. */
export function retryBackoff(clock: Clock): Backoff {
  return new Backoff(FIRST_PAUSE, LONGEST_PAUSE, clock);
}

/** Speaks to the directory service, across its restarts. */
export class Client {
  readonly port: RouterPort;
  /** Aborted when closing is cut short, which ends the direct links too. */
  readonly cutShort = new AbortController();
  private readonly id: unknown;

  constructor(
    private readonly router: Router<Kind>,
    id: unknown,
    readonly timeout: number,
  ) {
    this.port = portOf(router);
    this.id = toId(this.port.kind, id);
  }

  /** By default it waits for the directory, up to the timeout. */
  ask(request: Request, options?: CallOptions): Promise<unknown> {
    return call(this.router, this.id, request, { wait: true, timeout: this.timeout, ...options });
  }

  /** The values of a streamed reply, asked for anew whenever the directory has been away. Ends on `signal`. */
  async *follow(request: Request, signal: AbortSignal): AsyncGenerator<unknown, void> {
    const { clock } = this.port;
    const backoff = retryBackoff(clock);
    while (!signal.aborted) {
      try {
        const values = await this.ask(request, { signal, timeout: Infinity });
        if (!(Symbol.asyncIterator in Object(values))) {
          throw new ChanmeshError('ERR_PROTOCOL', 'What serves the id of the directory is not a directory.');
        }
        for await (const value of values as AsyncIterable<unknown>) {
          backoff.reset();
          yield value;
        }
      } catch (error) {
        if (signal.aborted || this.port.closed) return;
        if (!isOutage(error)) throw error;
      }
      await new Condition().waitAtMost(clock, backoff.next(), signal);
    }
  }
}
