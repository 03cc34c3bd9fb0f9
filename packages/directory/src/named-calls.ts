import type { DialOptions } from '@chanmesh/node';
import type { StrKind } from '@chanmesh/router';
import { ChanmeshError, checkHeaders } from '@chanmesh/router/base';
import { call, type CallDefinition, type CallOptions } from '@chanmesh/rpc';
import { checkCallOptions } from '@chanmesh/rpc/extension';
import { type Client, codeOf } from './client.js';
import { idOf } from './host.js';
import { Locator, type HolderLink } from './locator.js';
import { quoted } from './names.js';

/** Past this many names, the one that was called longest ago gives up its link. */
const MAX_LINKED_NAMES = 1024;

/** Calls to servers that are found by name. The link to each is kept for the next call. */
export class NamedCalls {
  private readonly locators = new Map<string, Locator>();
  private readonly busy = new Map<Locator, number>();

  constructor(
    private readonly client: Client,
    private readonly link: DialOptions<StrKind> | undefined,
  ) {}

  async call(
    definition: CallDefinition<unknown, unknown>,
    args: unknown,
    options: CallOptions,
  ): Promise<unknown> {
    checkCallOptions(options);
    const headers = checkHeaders(options.headers);
    const { clock } = this.client.port;
    const { wait = false, timeout = Infinity, signal } = options;
    const deadline = clock.now() + timeout;
    const left = (): number => Math.max(deadline - clock.now(), 0);
    const locator = this.locatorOf(definition.id);
    const target = definition.at(idOf('calls', definition.id));
    this.busy.set(locator, (this.busy.get(locator) ?? 0) + 1);
    try {
      for (let first = true; ; first = false) {
        const holder = locator.current ?? (await this.reach(locator, wait, left(), signal));
        try {
          const result = await call(holder.router, target, args, {
            ...options,
            headers,
            wait: false,
            timeout: left(),
          });
          locator.confirm();
          return result;
        } catch (error) {
          // From a handler the same code says nothing of whether this call ran.
          if (codeOf(error) !== 'ERR_NO_RESPONDER' || 'remote' in (error as Error)) throw error;
        }
        await locator.abandon(holder, signal);
        if (!wait && !first) throw locator.absent();
      }
    } finally {
      const calls = this.busy.get(locator)! - 1;
      if (calls > 0) this.busy.set(locator, calls);
      else this.busy.delete(locator);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.locators.values()].map((locator) => locator.close()));
    this.locators.clear();
  }

  private async reach(
    locator: Locator,
    wait: boolean,
    ms: number,
    signal?: AbortSignal,
  ): Promise<HolderLink> {
    const expiry = new AbortController();
    const expire = (): void => {
      const message = `No server named ${quoted(locator.name)} was reached in time, so the call did not run.`;
      expiry.abort(new ChanmeshError('ERR_TIMEOUT', message));
    };
    const cancel = ms === Infinity ? undefined : this.client.port.clock.after(ms, expire);
    try {
      return await locator.reach(wait, signal ? AbortSignal.any([signal, expiry.signal]) : expiry.signal);
    } finally {
      cancel?.();
    }
  }

  private locatorOf(name: string): Locator {
    const { locators } = this;
    let locator = locators.get(name);
    if (locator?.broken) void locator.close();
    if (!locator || locator.broken) locator = new Locator(name, this.client, this.link);
    locators.delete(name);
    if (locators.size >= MAX_LINKED_NAMES) this.dropOldest();
    locators.set(name, locator);
    return locator;
  }

  private dropOldest(): void {
    for (const [name, locator] of this.locators) {
      if (this.busy.has(locator)) continue;
      this.locators.delete(name);
      return void locator.close();
    }
  }
}
