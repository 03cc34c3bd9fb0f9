import { ChanmeshError, checkKeys, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import { call } from '@chanmesh/rpc';
import { Bell } from './bell.js';
import { codeOf } from './client.js';
import { idOf } from './host.js';
import type { Locator, Place } from './locator.js';
import { quoted } from './names.js';

/** The sending end of a named mailbox. */
export interface MailboxSender<T = unknown> extends AsyncDisposable {
  readonly name: string;
  /**
   * Resolves when the mailbox has taken the value, and waits until there is one. Calls not awaited keep their
   * order. If the link breaks with the value under way it rejects, as the value may or may not have been taken.
   */
  send(value: T, options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Finishes the sends while a mailbox is there to take them, rejects the rest with `ERR_CLOSED`, and unlinks. */
  close(): Promise<void>;
}

interface Letter {
  readonly value: unknown;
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
  readonly #letters = new Set<Letter>();
  readonly #bell = new Bell();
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

  send(value: T, options: { readonly signal?: AbortSignal } = {}): Promise<void> {
    return new Promise((resolve, reject) => {
      checkKeys('the options of send', options, ['signal']);
      const { signal } = options;
      signal?.throwIfAborted();
      if (this.#closing) throw this.#closedError();
      if (this.#letters.size >= MAX_WAITING) {
        throw new ChanmeshError(
          'ERR_OVERFLOW',
          `${MAX_WAITING} messages already wait for ${quoted(this.name)}. Await your sends.`,
        );
      }
      const letter: Letter = {
        value,
        signal,
        underWay: false,
        aborted: (error) => {
          if (!letter.underWay) letter.settle({ error });
        },
        settle: (failure) => {
          if (signal) unwatchAbort(signal, letter);
          this.#letters.delete(letter);
          if (this.#letters.size === 0) this.#search?.abort();
          if (failure) reject(failure.error);
          else resolve();
        },
      };
      if (signal) watchAbort(signal, letter);
      this.#letters.add(letter);
      this.#bell.ring();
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
    while (this.#letters.size > 0) {
      const place = this.#locator.current ?? (await this.#find());
      if (!place || (await this.#deliver(place))) continue;
      await this.#locator.abandon(place);
      if (this.#closing && !(await this.#moved(place))) this.#failAll(this.#closedError());
    }
    this.#running = undefined;
  }

  async #moved(from: Place): Promise<boolean> {
    const place = await this.#find();
    return place !== undefined && !sameHolder(place, from);
  }

  /** While closing it looks once; before that it waits for as long as anything is left to send. */
  async #find(): Promise<Place | undefined> {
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

  /** Sends until nothing is left or the name has moved. Returns `false` if the place refused something. */
  async #deliver(place: Place): Promise<boolean> {
    const unsent = this.#letters.values();
    let underWay = 0;
    let refused = false;
    const post = async (letter: Letter): Promise<void> => {
      try {
        // How long a send outlasts a cut is for the link to say.
        const options = { signal: letter.signal, resumeTimeout: Infinity };
        const taken = await call(place.router, this.#id, letter.value, options);
        if (taken === true) {
          letter.settle();
          this.#locator.confirm();
        } else {
          refused = true;
        }
      } catch (error) {
        if (codeOf(error) === 'ERR_NO_RESPONDER') refused = true;
        else letter.settle({ error });
      }
      letter.underWay = false;
      if (letter.signal?.aborted) letter.settle({ error: letter.signal.reason });
      underWay--;
      this.#bell.ring();
    };
    for (;;) {
      while (
        !refused &&
        underWay < Math.min(MAX_UNDER_WAY, this.#letters.size) &&
        place === this.#locator.current
      ) {
        // Some letter is not under way, so the iterator has not run out.
        const letter = unsent.next().value!;
        letter.underWay = true;
        underWay++;
        void post(letter);
      }
      if (underWay === 0) return !refused;
      await this.#bell.next();
    }
  }

  #failAll(error: unknown): void {
    for (const letter of this.#letters) letter.settle({ error });
  }

  #closedError(cause?: unknown): ChanmeshError {
    const message = `The sender to ${quoted(this.name)} is closed, and this message was not taken. Dial the mailbox again.`;
    return new ChanmeshError('ERR_CLOSED', message, { cause });
  }
}

function sameHolder(a: Place, b: Place): boolean {
  return a.proxy.peer.router === b.proxy.peer.router;
}
