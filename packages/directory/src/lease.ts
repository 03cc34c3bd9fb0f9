import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { randomUUID } from 'node:crypto';
import { type Client, codeOf, isOutage } from './client.js';
import { quoted } from './names.js';

/** A name that is held, and renewed until it is closed. */
export interface Lease extends AsyncDisposable {
  /** The name that is held. */
  readonly name: string;
  /** What `lookup` gives for it. */
  readonly urls: readonly string[];
  /** Resolves when it is over: with `ERR_NAME_TAKEN` if it ran out and another took the name. Never rejects. */
  readonly closed: Promise<Error | undefined>;
  /** Unregisters the name. If the directory cannot be reached, the lease is left to run out. */
  close(): Promise<void>;
}

export interface LeaseTerms {
  readonly renewEvery: number;
  readonly ttl: number;
}

const UNREGISTER_TIMEOUT = 1000;

export class RenewedLease implements Lease {
  readonly closed: Promise<Error | undefined>;
  /** The secret that tells this holder from any other. */
  readonly #owner = randomUUID();
  readonly #client: Client;
  readonly #terms: LeaseTerms;
  readonly #stop = new AbortController();
  #settle!: (error: Error | undefined) => void;
  #cancelTimer: (() => void) | undefined;
  #closing: Promise<void> | undefined;
  #held = false;

  constructor(
    readonly name: string,
    readonly urls: readonly string[],
    client: Client,
    terms: LeaseTerms,
  ) {
    this.#client = client;
    this.#terms = terms;
    this.closed = new Promise((resolve) => (this.#settle = resolve));
  }

  async acquire(): Promise<void> {
    try {
      await this.#register(true);
      this.#stop.signal.throwIfAborted();
    } catch (error) {
      // After a timeout the name may have been taken all the same.
      void this.close();
      throw error;
    }
    this.#held = true;
    this.#renewLater();
  }

  /** Does not wait for the directory: its return brings a renewal of its own. */
  renew(): void {
    if (!this.#held || this.#closing) return;
    this.#renewLater();
    this.#register(false).catch((cause: unknown) => {
      if (this.#closing || isOutage(cause)) return;
      const taken = codeOf(cause) === 'ERR_NAME_TAKEN';
      const error = taken
        ? new ChanmeshError(
            'ERR_NAME_TAKEN',
            `The lease on ${quoted(this.name)} ran out, and another took the name.`,
          )
        : new ChanmeshError(
            'ERR_HANDLER',
            `The directory refused to renew ${quoted(this.name)}: ${messageOf(cause)}`,
            { cause },
          );
      this.#client.port.fault(error);
      if (taken) void this.#end(error);
    });
  }

  close(): Promise<void> {
    return this.#end(undefined);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #register(wait: boolean): Promise<unknown> {
    const { name, urls } = this;
    const request = { op: 'register', name, urls, owner: this.#owner, ttl: this.#terms.ttl } as const;
    return this.#client.ask(request, { wait, signal: this.#stop.signal });
  }

  #renewLater(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.#client.port.clock.after(this.#terms.renewEvery, () => this.renew(), true);
  }

  #end(error: Error | undefined): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#cancelTimer?.();
    this.#stop.abort(new ChanmeshError('ERR_CLOSED', `The lease on ${quoted(this.name)} was closed.`));
    const request = { op: 'unregister', name: this.name, owner: this.#owner } as const;
    const timeout = Math.min(this.#client.timeout, UNREGISTER_TIMEOUT);
    const settle = (): void => this.#settle(error);
    const { signal } = this.#client.cutShort;
    return (this.#closing = this.#client.ask(request, { wait: false, timeout, signal }).then(settle, settle));
  }
}
