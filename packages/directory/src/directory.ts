import type { DialOptions } from '@chanmesh/node';
import type { CloseOptions, Id, Kind, PathKind, Router, StrKind } from '@chanmesh/router';
import { ChanmeshError, checkCount, checkKeys, closeWithin } from '@chanmesh/router/base';
import {
  type CallDefinition,
  type CallHandler,
  type CallOptions,
  defineCall,
  serve,
  type ServeOptions,
} from '@chanmesh/rpc';
import { Client, urlsIn } from './client.js';
import { expose, HOST_OPTIONS, type HostOptions, idOf, privateRouter } from './host.js';
import { type Lease, type LeaseTerms, RenewedLease } from './lease.js';
import { Locator } from './locator.js';
import { FollowingSender, type MailboxSender } from './mailbox-sender.js';
import { type Mailbox, mailboxOf, type MailboxOptions, openInbox } from './mailbox.js';
import { NamedCalls } from './named-calls.js';
import { checkName, checkUrls, sameUrls } from './names.js';
import { DEFAULT_ID, MAX_TTL } from './protocol.js';

/** The options of a `Directory`. */
export interface DirectoryOptions<K extends Kind = PathKind> {
  /** Where this router sees the service. Default `/directory`. */
  readonly id?: Id<unknown, K> | K['value'];
  /** Milliseconds that a name lasts after its last renewal. Default 20,000, or twice `renewEvery`. */
  readonly ttl?: number;
  /** Milliseconds between renewals. Default: half of `ttl`. */
  readonly renewEvery?: number;
  /** Milliseconds that `register` and `lookup` wait for the service. Default 10,000. */
  readonly timeout?: number;
  /** Options for the direct links to mailboxes and named servers, such as `token` and `tls`. */
  readonly link?: DialOptions<StrKind>;
}

/** A server that is found by name. `close` gives up the name and finishes the running calls. */
export type NamedServer = Lease;

/** A name, or a definition whose id is the name. */
export type NamedCall<Args, Result, SentArgs, SentResult> =
  string | CallDefinition<Args, Result, string, SentArgs, SentResult>;

/** A client of the directory that `router` can reach. It closes with the router. */
export class Directory<K extends Kind = PathKind> implements AsyncDisposable {
  readonly #client: Client;
  readonly #terms: LeaseTerms;
  readonly #link: DialOptions<StrKind> | undefined;
  readonly #calls: NamedCalls;
  readonly #leases = new Set<RenewedLease>();
  /** How to close each watch, sender and host. */
  readonly #open = new Set<() => unknown>();
  readonly #unextend: () => void;
  #attendance: AbortController | undefined;
  #closing: Promise<void> | undefined;

  /** It needs no service yet: `register` and `lookup` wait for one, up to `timeout`. */
  constructor(router: Router<K>, options: DirectoryOptions<NoInfer<K>> = {}) {
    checkKeys('the options of Directory', options, ['id', 'ttl', 'renewEvery', 'timeout', 'link']);
    const { id = DEFAULT_ID, timeout = 10_000, link } = options;
    this.#terms = termsOf(options);
    this.#client = new Client(router as unknown as Router<Kind>, id, checkCount('timeout', timeout, 1));
    this.#link = link;
    this.#calls = new NamedCalls(this.#client, link);
    this.#unextend = this.#client.port.extend({
      close: () => this.close(),
      abort: (error) => this.#client.cutShort.abort(error),
    });
  }

  /** Holds `name` until the lease is closed. Rejects with `ERR_NAME_TAKEN` while another holds it. */
  async register(name: string, urls: string | readonly string[]): Promise<Lease> {
    this.#checkOpen();
    const list = checkUrls(typeof urls === 'string' ? [urls] : urls);
    const lease = new RenewedLease(checkName(name), list, this.#client, this.#terms);
    this.#leases.add(lease);
    void lease.closed.then(() => this.#forget(lease));
    await lease.acquire();
    if (!this.#attendance) void this.#attend((this.#attendance = new AbortController()).signal);
    return lease;
  }

  /** The URLs of `name`, or `undefined` if nobody holds it. */
  async lookup(
    name: string,
    options: { readonly signal?: AbortSignal } = {},
  ): Promise<readonly string[] | undefined> {
    this.#checkOpen();
    checkKeys('the options of lookup', options, ['signal']);
    return urlsIn(await this.#client.ask({ op: 'lookup', name: checkName(name) }, options));
  }

  /** What `lookup` would give, now and after each change. It outlasts restarts, and ends on `signal` or `close`. */
  watch(
    name: string,
    options: { readonly signal?: AbortSignal } = {},
  ): AsyncIterableIterator<readonly string[] | undefined> {
    this.#checkOpen();
    checkKeys('the options of watch', options, ['signal']);
    const stop = new AbortController();
    const changes = this.#changes(checkName(name), stop, options.signal);
    return {
      next: () => changes.next(),
      // A generator would put this off until the next change.
      return: () => (stop.abort(), changes.return()),
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  /** Listens for the senders to `name`, and registers it. */
  async openMailbox<T = unknown>(name: string, options: MailboxOptions<T> = {}): Promise<Mailbox<T>> {
    checkKeys('the options of openMailbox', options, [...HOST_OPTIONS, 'buffer', 'schema']);
    const router = privateRouter(this.#client.port);
    const { messages, stop } = openInbox(router, checkName(name), options);
    return mailboxOf(await this.#host(name, router, options, stop), messages);
  }

  /** A sender to whoever holds the mailbox `name`, now or later. */
  dialMailbox<T = unknown>(name: string): MailboxSender<T> {
    this.#checkOpen();
    const abort = (): Promise<void> => sender.abort();
    const sender = new FollowingSender<T>(new Locator(checkName(name), this.#client, this.#link), () =>
      this.#open.delete(abort),
    );
    this.#open.add(abort);
    return sender;
  }

  /** Listens for the calls to `name`, and registers it. */
  async serve<Args = unknown, Result = unknown, SentArgs = Args, SentResult = Result>(
    name: NamedCall<Args, Result, SentArgs, SentResult>,
    handler: CallHandler<Args, NoInfer<SentResult>, StrKind>,
    options: HostOptions & ServeOptions = {},
  ): Promise<NamedServer> {
    checkKeys('the options of serve', options, [...HOST_OPTIONS, 'concurrency', 'buffer', 'unreadTimeout']);
    const { concurrency, buffer, unreadTimeout } = options;
    const definition = definitionOf(name);
    const router = privateRouter(this.#client.port);
    const target = definition.at(idOf('calls', definition.id));
    const server = serve(router, target, handler, { concurrency, buffer, unreadTimeout });
    return this.#host(definition.id, router, options, () => server.close());
  }

  /** Calls whoever serves `name`, over a direct link. */
  call<Args = unknown, Result = unknown, SentArgs = Args, SentResult = Result>(
    name: NamedCall<Args, Result, SentArgs, SentResult>,
    ...rest: undefined extends SentArgs
      ? [args?: NoInfer<SentArgs>, options?: CallOptions]
      : [args: NoInfer<SentArgs>, options?: CallOptions]
  ): Promise<Result>;
  async call(
    name: NamedCall<unknown, unknown, unknown, unknown>,
    args?: unknown,
    options: CallOptions = {},
  ): Promise<unknown> {
    this.#checkOpen();
    return this.#calls.call(definitionOf(name), args, options);
  }

  /**
   * Gives up its names, and closes its mailboxes, servers, senders and watches without waiting for their work.
   * Their links deliver what they hold, until `signal` fires.
   */
  close(options?: CloseOptions): Promise<void> {
    const closeAll = async (): Promise<void> => {
      this.#attendance?.abort();
      const leases = [...this.#leases].map((lease) => lease.close());
      await Promise.all([...leases, ...[...this.#open].map((close) => close()), this.#calls.close()]);
      this.#unextend();
    };
    return closeWithin(
      options,
      () => (this.#closing ??= closeAll()),
      (error) => this.#client.cutShort.abort(error),
    );
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Puts `router` under `name`. Closing the result runs `stop`, which finishes its work, and then closes it. */
  async #host(
    name: string,
    router: Router<StrKind>,
    options: HostOptions,
    stop: () => Promise<void>,
  ): Promise<Lease> {
    const abort = (): Promise<void> => {
      const { signal } = this.#client.cutShort;
      this.#open.delete(abort);
      // What `stop` can answer at once, such as a refusal that lets a sender move on, goes out first.
      return Promise.race([stop(), new Promise(setImmediate)]).then(() => router.close({ signal }));
    };
    this.#open.add(abort);
    try {
      this.#checkOpen();
      const lease = await this.register(name, await expose(router, options));
      let closing: Promise<void> | undefined;
      const close = (): Promise<void> => (closing ??= Promise.all([lease.close(), stop()]).then(abort));
      const closed = lease.closed.then((error) => close().then(() => error));
      return { name, urls: lease.urls, closed, close, [Symbol.asyncDispose]: close };
    } catch (error) {
      await abort();
      throw error;
    }
  }

  async *#changes(
    name: string,
    stop: AbortController,
    signal?: AbortSignal,
  ): AsyncGenerator<readonly string[] | undefined, void> {
    if (signal?.aborted || this.#closing) return;
    const abort = (): void => stop.abort();
    signal?.addEventListener('abort', abort);
    this.#open.add(abort);
    let last: { urls: readonly string[] | undefined } | undefined;
    try {
      for await (const reply of this.#client.follow({ op: 'watch', name }, stop.signal)) {
        const urls = urlsIn(reply);
        if (last && sameUrls(last.urls, urls)) continue;
        last = { urls };
        yield urls;
      }
    } finally {
      signal?.removeEventListener('abort', abort);
      this.#open.delete(abort);
    }
  }

  /** Renews every lease whenever the service comes back, so that no name stays free for long. */
  async #attend(signal: AbortSignal): Promise<void> {
    const arrivals = this.#client.follow({ op: 'attend' }, signal);
    try {
      while (!(await arrivals.next()).done) for (const lease of this.#leases) lease.renew();
    } catch (error) {
      this.#client.port.fault(error as Error);
    }
  }

  #forget(lease: RenewedLease): void {
    this.#leases.delete(lease);
    if (this.#leases.size > 0) return;
    this.#attendance?.abort();
    this.#attendance = undefined;
  }

  #checkOpen(): void {
    if (this.#closing) throw new ChanmeshError('ERR_CLOSED', 'This Directory is closed. Create a new one.');
  }
}

function definitionOf<Args, Result, SentArgs, SentResult>(
  name: NamedCall<Args, Result, SentArgs, SentResult>,
): CallDefinition<Args, Result, string, SentArgs, SentResult> {
  if (typeof name !== 'object' || typeof name?.at !== 'function') return defineCall(checkName(name));
  checkName(name.id);
  return name;
}

function termsOf(options: Pick<DirectoryOptions, 'ttl' | 'renewEvery'>): LeaseTerms {
  if (options.renewEvery !== undefined) checkCount('renewEvery', options.renewEvery, 1);
  const { ttl = 2 * (options.renewEvery ?? 10_000), renewEvery = ttl / 2 } = options;
  if (checkCount('ttl', ttl, 1) > MAX_TTL || renewEvery >= ttl) {
    const message = `ttl must be more than renewEvery (${renewEvery}) and at most ${MAX_TTL}, but is ${ttl}.`;
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
  }
  return { ttl, renewEvery };
}
