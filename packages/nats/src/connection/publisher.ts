import { type Clock, Queue } from '@chanmesh/router/base';
import type { NatsConnection, PublishOptions } from '@nats-io/nats-core';
import { HeadedPayload, type Payload } from './payloads.js';
import { type LossReporter, PingRound, UNCOUNTED } from './ping-round.js';

export interface SendOptions extends PublishOptions {
  /** They serve only to tell the message's echo, and are left off if there will be none. */
  readonly forEcho?: true;
}

interface Publication {
  /** Its place in the current round. */
  readonly place: number;
  readonly subject: string;
  readonly data: Payload;
  readonly options: SendOptions | undefined;
}

interface Waiter {
  wake(): void;
}

/** How long to wait for a server or bridge that does not answer, in milliseconds. */
export const ANSWER_TIMEOUT = 1000;

/** What a message counts for on top of its payload and subjects. */
const OVERHEAD = 32;
/** How long a few messages go unconfirmed, in milliseconds. */
const PING_DELAY = 20;
const REPLY_WINDOWS = 64;
/** The most messages that wait for the end of a turn. */
const BATCH = 256;

/**
 * The way out to NATS. The client buffers without limit and forgets its buffer when it redials, so this sends a window
 * at a time, learns from pings what the server has read, and keeps messages itself while there is no connection.
 */
export class NatsPublisher {
  state: 'open' | 'interrupted' | 'closed' = 'open';
  /** The server's `max_payload`, as last heard. */
  maxPayload = 2 ** 20;
  /** A server that does not would close the connection on the first. */
  takesHeaders = true;
  /** Goes up after each turn of the event loop in which something was sent. */
  turn = 0;
  /** Goes up with each answer to a ping. */
  confirmations = 0;
  private current = new PingRound();
  private pinged: PingRound | undefined;
  private readonly held = new Queue<Publication>();
  private readonly blocked = new Set<Waiter>();
  private firstInLine: Waiter | undefined;
  private scheduled = false;
  private cancelPing: (() => void) | undefined;
  /** Once `hurried`, a ping that goes unanswered for `ANSWER_TIMEOUT` makes the server `silent`, until it answers. */
  private patience: 'patient' | 'hurried' | 'silent' = 'patient';
  private cancelSilence: (() => void) | undefined;

  /** `hears` says whether a subscription of the bridge may cover a subject. */
  constructor(
    private readonly connection: Pick<NatsConnection, 'publish' | 'flush' | 'info'>,
    private readonly clock: Clock,
    private readonly window: number,
    private readonly hears: (subject: string) => boolean = () => true,
  ) {
    this.readLimits();
  }

  /** Whether all that was sent has been confirmed or given up. */
  get idle(): boolean {
    return this.unconfirmed === 0;
  }

  /** Whether the server has stopped answering since `hurry`. */
  get silent(): boolean {
    return this.patience === 'silent';
  }

  /** After `false`, `sender` is woken when there is room. */
  hasRoom(sender: Waiter): boolean {
    if (this.unconfirmed < this.window && !this.firstInLine) return true;
    this.wakeAtNextAnswer(sender);
    return false;
  }

  /** Wakes `sender` when the server next confirms anything, or that is given up. */
  wakeAtNextAnswer(sender: Waiter): void {
    this.blocked.add(sender);
  }

  /** Like `hasRoom`, for the one waiter that goes before all others. */
  hasRoomFirst(waiter: Waiter): boolean {
    if (this.unconfirmed < this.window) return true;
    this.firstInLine = waiter;
    return false;
  }

  /** Replies cannot wait for room, so new requests are refused once the window is exceeded many times over. */
  hasRoomForReply(): boolean {
    return this.unconfirmed < this.window * REPLY_WINDOWS;
  }

  send(reporter: LossReporter, subject: string, data: Payload, options?: SendOptions): void {
    if (this.state === 'closed') return reporter.lost?.(1, 'the bridge had closed');
    const place = this.current.add(reporter, subject, sizeOf(subject, data, options));
    this.held.push({ place, subject, data, options });
    // The client writes to its socket between any two promise jobs, which would be once for each awaited send.
    if (this.held.length >= BATCH) this.publishHeld();
    if (!this.scheduled) this.publishSoon();
    if (!this.pinged) this.pingIfDue();
  }

  /** Sends what need not be kept, as it is said again after an interruption. */
  tell(subject: string, text: string, options?: PublishOptions, reporter = UNCOUNTED): void {
    this.publishHeld();
    if (this.state !== 'open' || !this.publish(subject, text, options)) return;
    this.current.add(reporter, subject, sizeOf(subject, text, options));
    if (!this.pinged) this.pingIfDue();
  }

  /** The server refused a message. Returns who answers for it, unless it was the connection's owner that sent it. */
  refused(subject: string): LossReporter | undefined {
    return this.pinged?.takeOn(subject) ?? this.current.takeOn(subject);
  }

  /** Whether all of a reporter's messages have been confirmed or given up. */
  isClear(reporter: LossReporter): boolean {
    return !this.current.has(reporter) && !this.pinged?.has(reporter);
  }

  /** Resolves when the server has read all that was sent so far, and its answers to that have arrived. */
  confirm(): Promise<void> {
    if (this.state === 'closed' || this.pointless) return Promise.resolve();
    return new Promise((resolve) => {
      if (!this.current.awaited) this.clock.defer(() => this.pingIfDue());
      this.current.addWaiter(resolve);
    });
  }

  /** Like `confirm`, but waits for `ms` at most, and not through an interruption. */
  confirmWithin(ms: number): Promise<void> {
    if (this.state !== 'open' || this.silent) return Promise.resolve();
    return new Promise((resolve) => {
      const cancel = this.clock.after(ms, resolve);
      void this.confirm().then(cancel).then(resolve);
    });
  }

  /** From now on, a server that stops answering is waited for only while it has messages to confirm. */
  hurry(): void {
    this.patience = 'hurried';
    this.watchForSilence();
    void this.confirm();
  }

  interrupt(): void {
    if (this.state !== 'open') return;
    this.state = 'interrupted';
    const waiters = this.giveUp('the connection to NATS broke');
    this.current.inheritWaiters(waiters);
    this.watchForSilence();
    this.wakeBlocked();
  }

  resume(): void {
    if (this.state !== 'interrupted') return;
    this.state = 'open';
    this.readLimits();
    this.publishHeld();
    this.pingIfDue();
  }

  /** What it holds is still handed to the connection, but counts as lost, since nothing will confirm it. */
  close(why: string): void {
    this.publishHeld();
    this.state = 'closed';
    this.cancelPing?.();
    this.cancelSilence?.();
    for (const resolve of this.giveUp(why)) resolve();
    this.wakeBlocked();
  }

  private get unconfirmed(): number {
    return this.current.bytes + (this.pinged?.bytes ?? 0);
  }

  /** Whether a confirmation is neither coming nor needed. */
  private get pointless(): boolean {
    return this.silent && !this.pinged?.matters && !this.current.matters;
  }

  private watchForSilence(): void {
    if (this.patience === 'patient') return;
    this.patience = 'hurried';
    this.cancelSilence?.();
    if (!this.pinged && this.state === 'open') return;
    this.cancelSilence = this.clock.after(ANSWER_TIMEOUT, () => {
      this.patience = 'silent';
      this.releaseIfPointless();
    });
  }

  private releaseIfPointless(): void {
    if (!this.pointless) return;
    for (const round of [this.pinged, this.current])
      for (const resolve of round?.takeWaiters() ?? []) resolve();
  }

  private readLimits(): void {
    this.maxPayload = this.connection.info?.max_payload ?? this.maxPayload;
    this.takesHeaders = this.connection.info?.headers ?? this.takesHeaders;
  }

  private publishSoon(): void {
    this.scheduled = true;
    this.clock.defer(() => {
      this.scheduled = false;
      this.turn++;
      this.publishHeld();
    });
  }

  private publishHeld(): void {
    while (this.state === 'open' && this.held.length > 0) {
      const { place, subject, data, options } = this.held.shift();
      // Decided only now, as the server takes subscriptions and messages in the order that the client is given them.
      const bare = options?.forEcho && !this.hears(subject);
      if (!this.publish(subject, data, bare ? undefined : options))
        this.current.take(place).lost?.(1, 'the connection refused it');
    }
  }

  /** The client throws once its owner drains or closes it. */
  private publish(subject: string, data: Payload, options: PublishOptions | undefined): boolean {
    try {
      if (data instanceof HeadedPayload)
        this.connection.publish(subject, data.bytes, { reply: options?.reply, headers: data.headers });
      else this.connection.publish(subject, data, options);
      return true;
    } catch {
      return false;
    }
  }

  private pingIfDue(): void {
    const { bytes, awaited } = this.current;
    if (awaited || bytes >= this.window / 4) return this.ping();
    if (bytes === 0 || this.cancelPing) return;
    this.cancelPing = this.clock.after(PING_DELAY, () => {
      this.cancelPing = undefined;
      this.ping();
    });
  }

  private ping(): void {
    if (this.pinged || this.state !== 'open') return;
    this.publishHeld();
    const round = (this.pinged = this.current);
    this.current = new PingRound();
    this.watchForSilence();
    const confirmed = (): void => {
      if (this.pinged !== round) return;
      this.pinged = undefined;
      this.watchForSilence();
      this.confirmations++;
      for (const resolve of round.takeWaiters()) resolve();
      this.pingIfDue();
      this.wakeBlocked();
    };
    // The client tells of denials through promise jobs, which the answer that came after them can overtake.
    const answered = (): void => {
      round.onAnswer();
      this.clock.defer(confirmed);
    };
    // A bridge made while the client was redialling hears of the interruption only from this.
    const failed = (): void => void (this.pinged === round && this.interrupt());
    this.connection.flush().then(answered, failed);
  }

  /** Returns those who were waiting for a confirmation. */
  private giveUp(why: string): (() => void)[] {
    const rounds = this.pinged ? [this.pinged, this.current] : [this.current];
    this.pinged = undefined;
    this.current = new PingRound();
    this.held.clear();
    const counts = new Map<LossReporter, number>();
    for (const round of rounds) round.tally(counts);
    for (const [reporter, count] of counts) reporter.lost?.(count, why);
    return rounds.flatMap((round) => round.takeWaiters());
  }

  private wakeBlocked(): void {
    const { firstInLine } = this;
    this.firstInLine = undefined;
    firstInLine?.wake();
    const senders = [...this.blocked];
    this.blocked.clear();
    for (const sender of senders) sender.wake();
  }
}

function sizeOf(subject: string, data: Payload, options: PublishOptions | undefined): number {
  return data.length + subject.length + (options?.reply?.length ?? 0) + OVERHEAD;
}
