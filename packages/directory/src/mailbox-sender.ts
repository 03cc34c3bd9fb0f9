import type { MessageHeaders, SendOptions } from '@chanmesh/router';
import { ChanmeshError, checkHeaders, checkKeys, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import { call } from '@chanmesh/rpc';
import { codeOf } from './client.js';
import { Condition } from './condition.js';
import { idOf } from './host.js';
import type { Locator, HolderLink } from './locator.js';
import { quoted } from './names.js';

/** The sending end of a named mailbox. */
export interface MailboxSender<T = unknown> extends AsyncDisposable {
  /** The name of the mailbox. */
  readonly name: string;
  /**
   * Resolves when the mailbox has taken the value, and waits until there is one. Calls not awaited keep their
   * order. If the link breaks with the value under way it rejects, as the value may or may not have been taken.
   */
  send(value: T, options?: SendOptions): Promise<void>;
  /** Finishes the sends while a mailbox is there to take them, rejects the rest with `ERR_CLOSED`, and unlinks. */
  close(): Promise<void>;
}

interface PendingSend {
  readonly value: unknown;
  readonly headers: MessageHeaders | undefined;
  readonly signal: AbortSignal | undefined;
  underWay: boolean;
  aborted(reason: unknown): void;
  settle(failure?: { error: unknown }): void;
}

const MAX_UNDER_WAY = 64;
const MAX_WAITING = 100_000;

/**
 * Each message is a call that the mailbox answers with whether it took it. Those it refuses are always the last
 * ones sent, so sending them again, once all are answered, keeps the order and doubles nothing.
 */
export class FollowingSender<T> implements MailboxSender<T> {
  readonly name: string;
  readonly #id: string;
  readonly #locator: Locator;
  readonly #onClosed: () => void;
  /** Every send that is not settled, oldest first. */
  readonly #unsettled = new Set<PendingSend>();
  readonly #changed = new Condition();
  #running: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  /** Calls off the wait for a mailbox. */
  #search: AbortController | undefined;

  constructor(locator: Locator, onClosed: () => void) {
    this.name = locator.name;
    this.#id = idOf('mailbox', locator.name);
    this.#locator = locator;
    this.#onClosed = onClosed;
  }

  send(value: T, options: SendOptions = {}): Promise<void> {
    return new Promise((resolve, reject) => {
      checkKeys('the options of send', options, ['signal', 'headers']);
      const { signal } = options;
      const headers = checkHeaders(options.headers);
      signal?.throwIfAborted();
      if (this.#closing) throw this.#closedError();
      if (this.#unsettled.size >= MAX_WAITING) {
        throw new ChanmeshError(
          'ERR_OVERFLOW',
          `${MAX_WAITING} messages already wait for ${quoted(this.name)}. Await your sends.`,
        );
      }
      const pending: PendingSend = {
        value,
        headers,
        signal,
        underWay: false,
        aborted: (error) => {
          if (!pending.underWay) pending.settle({ error });
        },
        settle: (failure) => {
          if (signal) unwatchAbort(signal, pending);
          this.#unsettled.delete(pending);
          if (this.#unsettled.size === 0) this.#search?.abort();
          if (failure) reject(failure.error);
          else resolve();
        },
      };
      if (signal) watchAbort(signal, pending);
      this.#unsettled.add(pending);
      this.#changed.notifyAll();
      this.#running ??= this.#run();
    });
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#search?.abort();
    return (this.#closing = Promise.resolve(this.#running).then(() => this.abort()));
  }

  /** Closes without waiting for any send. */
  async abort(): Promise<void> {
    this.#closing ??= Promise.resolve();
    this.#onClosed();
    await this.#locator.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #run(): Promise<void> {
    // So that `#running` is set before this can clear it.
    await Promise.resolve();
    while (this.#unsettled.size > 0) {
      const holder = this.#locator.current ?? (await this.#find());
      if (!holder || (await this.#deliver(holder))) continue;
      await this.#locator.abandon(holder);
      if (this.#closing && !(await this.#moved(holder))) this.#failAll(this.#closedError());
    }
    this.#running = undefined;
  }

  async #moved(from: HolderLink): Promise<boolean> {
    const holder = await this.#find();
    return holder !== undefined && !sameHolder(holder, from);
  }

  /** While closing it looks once; before that it waits for as long as anything is left to send. */
  async #find(): Promise<HolderLink | undefined> {
    const search = this.#closing ? undefined : (this.#search = new AbortController());
    try {
      return await this.#locator.reach(search !== undefined, search?.signal);
    } catch (error) {
      if (!search?.signal.aborted) this.#failAll(search ? error : this.#closedError(error));
      return undefined;
    } finally {
      this.#search = undefined;
    }
  }

  /** Sends until nothing is left or the name has moved. Returns `false` if the holder refused something. */
  async #deliver(holder: HolderLink): Promise<boolean> {
    const unsent = this.#unsettled.values();
    let underWay = 0;
    let refused = false;
    const post = async (pending: PendingSend): Promise<void> => {
      try {
        // How long a send outlasts a cut is for the link to say.
        const options = { signal: pending.signal, headers: pending.headers, resumeTimeout: Infinity };
        const taken = await call(holder.router, this.#id, pending.value, options);
        if (taken === true) {
          pending.settle();
          this.#locator.confirm();
        } else {
          refused = true;
        }
      } catch (error) {
        if (codeOf(error) === 'ERR_NO_RESPONDER') refused = true;
        else pending.settle({ error });
      }
      pending.underWay = false;
      if (pending.signal?.aborted) pending.settle({ error: pending.signal.reason });
      underWay--;
      this.#changed.notifyAll();
    };
    for (;;) {
      while (
        !refused &&
        underWay < Math.min(MAX_UNDER_WAY, this.#unsettled.size) &&
        holder === this.#locator.current
      ) {
        // Some send is not under way, so the iterator has not run out.
        const pending = unsent.next().value!;
        pending.underWay = true;
        underWay++;
        void post(pending);
      }
      if (underWay === 0) return !refused;
      await this.#changed.wait();
    }
  }

  #failAll(error: unknown): void {
    for (const pending of this.#unsettled) pending.settle({ error });
  }

  #closedError(cause?: unknown): ChanmeshError {
    const message = `The sender to ${quoted(this.name)} is closed, and this message was not taken. Dial the mailbox again.`;
    return new ChanmeshError('ERR_CLOSED', message, { cause });
  }
}

function sameHolder(a: HolderLink, b: HolderLink): boolean {
  return a.proxy.peer.router === b.proxy.peer.router;
}
