import { type AbortWatcher, ChanmeshError, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import type { Failure } from '../failure.js';
import type { Downstream, Writer } from './flow.js';

/** The sending end of a channel. A router's `Sender` is one too. */
export interface SendEnd<T = unknown> extends AsyncDisposable {
  /** Resolves once accepted, and waits while there is no room. Calls not awaited keep their order. */
  send(value: T, options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Ends the channel. Resolves when what was sent has reached the reader's side, and rejects if it cannot. */
  close(): Promise<void>;
}

interface Send extends AbortWatcher {
  readonly value: unknown;
  readonly signal: AbortSignal | undefined;
  resolve(): void;
  reject(error: unknown): void;
}

/** Sends that nobody awaited, per send end. */
const MAX_WAITING = 100_000;

const writers = new WeakMap<object, ChannelWriter>();

export function writerOf(sendEnd: object): ChannelWriter | undefined {
  return writers.get(sendEnd);
}

/** A writer that a program sends on. */
export class ChannelWriter implements Writer {
  readonly sendEnd: SendEnd = {
    send: (value, options) => this.send(value, options?.signal),
    close: () => this.close(),
    [Symbol.asyncDispose]: () => this.close(),
  };
  private readonly watchers = new Set<(failure?: Failure) => void>();
  private readonly waiting = new Set<Send>();
  /** Kept between flushes: a fresh iterator would step over every deleted entry again. */
  private oldest = this.waiting.values();
  private flushing = false;
  /** Set once it is to end, which it does after the sends that wait. */
  private ending: { failure: Failure | undefined; sent: boolean } | undefined;
  private outcome: { failure: Failure | undefined } | undefined;
  private closing: Promise<void> | undefined;
  private settleClose: (() => void) | undefined;

  constructor(
    private readonly downstream: Downstream,
    private credit: number,
  ) {
    writers.set(this.sendEnd, this);
  }

  /** Whether the reader chose to leave, so that what it misses is no loss. */
  get deserted(): boolean {
    return this.outcome !== undefined && !this.outcome.failure && !this.ending?.sent;
  }

  /** Until the result is called, `watcher` is told once when it takes no more sends: with no failure if the reader left. */
  watch(watcher: (failure?: Failure) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  granted(count: number): void {
    this.credit += count;
    this.flush();
  }

  stopped(failure?: Failure): void {
    if (this.outcome) return;
    this.outcome = { failure };
    for (const send of this.waiting) this.remove(send).reject(this.refusal());
    this.settleClose?.();
    this.tellWatchers(failure);
  }

  /** Ends the channel after the sends that wait; with a failure, the reader then throws. */
  end(failure?: Failure): void {
    if (this.ending || this.outcome) return;
    this.ending = { failure, sent: false };
    if (this.watchers.size > 0) this.tellWatchers({ error: this.refusal() });
    this.flush();
  }

  private send(value: unknown, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.ending || this.outcome) return reject(this.refusal());
      if (this.waiting.size >= MAX_WAITING) {
        throw new ChanmeshError(
          'ERR_OVERFLOW',
          `${MAX_WAITING} values already wait on this send end. Await your sends.`,
        );
      }
      const send: Send = {
        value,
        signal,
        resolve,
        reject,
        aborted: (reason) => {
          this.remove(send).reject(reason);
          // An iterator that is not advanced keeps the set's old tables alive.
          this.oldest = this.waiting.values();
          this.flush();
        },
      };
      if (signal) watchAbort(signal, send);
      this.waiting.add(send);
      this.flush();
    });
  }

  private close(): Promise<void> {
    return (this.closing ??= new Promise((resolve, reject) => {
      this.settleClose = () => (this.outcome?.failure ? reject(this.outcome.failure.error) : resolve());
      if (this.outcome) this.settleClose();
      else this.end();
    }));
  }

  private flush(): void {
    if (this.flushing) return;
    this.flushing = true;
    while (this.credit > 0 && this.waiting.size > 0) {
      const send = this.remove(this.oldest.next().value!);
      this.credit--;
      try {
        this.downstream.item(send.value);
        send.resolve();
      } catch (error) {
        this.credit++;
        send.reject(error);
      }
    }
    this.flushing = false;
    const { ending } = this;
    if (!ending || ending.sent || this.outcome || this.waiting.size > 0) return;
    ending.sent = true;
    this.downstream.end(ending.failure);
  }

  private remove(send: Send): Send {
    this.waiting.delete(send);
    if (send.signal) unwatchAbort(send.signal, send);
    return send;
  }

  private tellWatchers(failure: Failure | undefined): void {
    const watchers = [...this.watchers];
    this.watchers.clear();
    for (const watcher of watchers) watcher(failure);
  }

  private refusal(): unknown {
    const failure = this.outcome?.failure ?? this.ending?.failure;
    if (failure) return failure.error;
    const why = this.ending ? 'This send end is closed' : 'The reader of this channel has left';
    return new ChanmeshError('ERR_CLOSED', `${why}. Stop sending on it.`);
  }
}
