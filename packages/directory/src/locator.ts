import { dial, type DialOptions, type Proxy } from '@chanmesh/node';
import type { Router, StrKind } from '@chanmesh/router';
import { type Backoff, ChanmeshError, messageOf } from '@chanmesh/router/base';
import { type Client, codeOf, isOutage, retryBackoff, urlsIn } from './client.js';
import { Condition } from './condition.js';
import { privateRouter } from './host.js';
import { quoted, sameUrls } from './names.js';

/** A direct link to one holder of a name. Each has its own router, so nothing sent to it can reach another. */
export interface HolderLink {
  readonly router: Router<StrKind>;
  readonly proxy: Proxy;
}

/** Failures of a dial that a later one may not meet. */
const PASSING = ['ERR_CONNECTION_REFUSED', 'ERR_CONNECTION', 'ERR_HANDSHAKE', 'ERR_LIMIT'];

/** Keeps track of where a name is, and links to it on demand. */
export class Locator {
  private readonly changed = new Condition();
  private readonly stop = new AbortController();
  private readonly routers = new Set<Router<StrKind>>();
  private readonly backoff: Backoff;
  /** The last that were registered. They stay when the name lapses, which may only mean that the directory restarted. */
  private urls: readonly string[] | undefined;
  private answered = false;
  private registered = false;
  private holder: HolderLink | undefined;
  private dialling: AbortController | undefined;
  private failure: { error: unknown } | undefined;
  /** Why the latest dial failed. */
  private miss: { error: unknown } | undefined;

  constructor(
    readonly name: string,
    private readonly client: Client,
    private readonly link: DialOptions<StrKind> | undefined,
  ) {
    this.backoff = retryBackoff(client.port.clock);
    this.watch().catch((error: unknown) => this.fail(error));
  }

  /** The link to the holder, if there is one now. */
  get current(): HolderLink | undefined {
    const state = this.holder?.proxy.state;
    return state === 'open' || state === 'interrupted' ? this.holder : undefined;
  }

  /** Whether it has failed for good. */
  get broken(): boolean {
    return this.failure !== undefined;
  }

  /** Links to the holder. Unless it is to `wait` for one, it fails with `ERR_NO_RESPONDER` when none answers. */
  async reach(wait: boolean, signal?: AbortSignal): Promise<HolderLink> {
    if (!wait && !this.current) await this.lookUp(signal);
    for (let tried = false; ;) {
      signal?.throwIfAborted();
      if (this.failure) throw this.failure.error;
      if (this.current) return this.current;
      if (this.dialling) {
        tried = true;
        await this.changed.wait(signal);
      } else if (tried && this.miss) {
        const { error } = this.miss;
        if (!isOutage(error) && !PASSING.includes(codeOf(error) as string)) throw error;
        if (!wait) throw this.absent(error);
        tried = false;
        await this.pause(signal);
      } else if (this.urls && (this.registered || !wait || !this.miss)) {
        void this.dial(this.urls);
      } else if (wait) {
        await this.changed.wait(signal);
      } else {
        throw this.absent();
      }
    }
  }

  /** `holder` turned out not to serve the name. Resolves when it is worth trying again. */
  async abandon(holder: HolderLink, signal?: AbortSignal): Promise<void> {
    if (holder !== this.holder) return;
    this.retire();
    this.miss = { error: this.absent() };
    await this.pause(signal);
  }

  /** The holder has answered, so the next failure is retried soon. */
  confirm(): void {
    this.backoff.reset();
  }

  async close(): Promise<void> {
    this.fail(new ChanmeshError('ERR_CLOSED', `The link to ${quoted(this.name)} was closed.`));
    const { signal } = this.client.cutShort;
    await Promise.all([...this.routers].map((router) => router.close({ signal })));
  }

  absent(cause?: unknown): ChanmeshError {
    const why = cause === undefined ? '' : ` (${messageOf(cause)})`;
    const message = `Nothing answers to the name ${quoted(this.name)}${why}. Start its server, or ask the call to wait.`;
    return new ChanmeshError('ERR_NO_RESPONDER', message, { cause });
  }

  /** Ends early if anything changes. */
  private pause(signal: AbortSignal | undefined): Promise<void> {
    return this.changed.waitAtMost(this.client.port.clock, this.backoff.next(), signal);
  }

  private async watch(): Promise<void> {
    for await (const reply of this.client.follow({ op: 'watch', name: this.name }, this.stop.signal)) {
      this.learn(urlsIn(reply));
    }
  }

  /** The watch may lag behind a registration that the caller already knows of. */
  private async lookUp(signal: AbortSignal | undefined): Promise<void> {
    try {
      this.learn(urlsIn(await this.client.ask({ op: 'lookup', name: this.name }, { wait: false, signal })));
    } catch (error) {
      if (!this.answered || !isOutage(error)) throw error;
    }
  }

  private learn(urls: readonly string[] | undefined): void {
    this.answered = true;
    this.registered = urls !== undefined;
    if (urls && !sameUrls(urls, this.urls)) {
      this.urls = urls;
      this.miss = undefined;
      this.backoff.reset();
      this.dialling?.abort();
      this.dialling = undefined;
      this.retire();
    }
    this.changed.notifyAll();
  }

  private async dial(urls: readonly string[]): Promise<void> {
    this.retire();
    const attempt = (this.dialling = new AbortController());
    const router = privateRouter(this.client.port);
    const dispose = (): Promise<unknown> => router.close().then(() => this.routers.delete(router));
    this.routers.add(router);
    try {
      const proxy = await dial(router, urls, { reconnect: false, ...this.link, signal: attempt.signal });
      void proxy.closed.then(dispose);
      if (attempt !== this.dialling) return;
      this.holder = { router, proxy };
      this.miss = undefined;
    } catch (error) {
      void dispose();
      if (attempt !== this.dialling) return;
      this.miss = { error };
    }
    this.dialling = undefined;
    this.changed.notifyAll();
  }

  /** The link closes once the calls on it are over. Any that it fails reject by themselves. */
  private retire(): void {
    this.holder?.proxy.close().catch(() => undefined);
    this.holder = undefined;
  }

  private fail(error: unknown): void {
    this.failure ??= { error };
    this.stop.abort();
    this.dialling?.abort();
    this.changed.notifyAll();
  }
}
