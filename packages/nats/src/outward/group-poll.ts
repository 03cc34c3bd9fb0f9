import type { Clock } from '@chanmesh/router/base';
import type { Msg } from '@nats-io/nats-core';
import type { Propagation } from '../connection/propagation.js';
import { ANSWER_TIMEOUT, type NatsPublisher } from '../connection/publisher.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import { Expiry } from '../expiry.js';
import { isNoResponders, LEASE, readNotice, RENEWAL, writeNotice } from '../wire/notices.js';
import type { Arrivals } from './arrivals.js';

/** Receivers past these still get their share from NATS, but count for nothing against local and linked ones. */
const MAX_MEMBERS = 10_000;

/** The sender that a poll asks for, and the subject that it asks on. */
export interface PolledGroup {
  readonly subject: string;
  /** Where receivers that may match announce themselves. */
  readonly arrivalSubjects: readonly string[];
  readonly router: string;
  readonly serial: number;
  readonly stream: number | undefined;
  readonly type: string | undefined;
}

export interface PollEvents {
  resized(members: number): void;
  /** A bridge has answered that it has receivers. */
  found(): void;
  /** The server has answered that no bridge listens. */
  unheard(): void;
  /** The server does not allow the question. */
  denied(why: string): void;
  /** Present while the sender still has messages for the members that have left. */
  sending(): Promise<void> | undefined;
}

/** Keeps asking other bridges how many receivers they have in one sender's queue group, and adds up the answers. */
export class GroupPoll {
  private state: 'idle' | 'askingSoon' | 'stopped' = 'idle';
  private readonly answers: string;
  private readonly counts = new Map<string, number>();
  private readonly leases: Expiry<string>;
  private events: PollEvents | undefined;
  private total = 0;
  private unwatch: (() => void) | undefined;
  private cancelRenewal: (() => void) | undefined;

  constructor(
    readonly group: PolledGroup,
    private readonly clock: Clock,
    private readonly publisher: Pick<NatsPublisher, 'tell'>,
    private readonly replies: ReplyMux,
    private readonly propagation: Propagation,
    private readonly arrivals: Arrivals,
  ) {
    this.leases = new Expiry(clock, LEASE, (bridge) => this.setCount(bridge, 0));
    this.answers = replies.open((message) => this.onAnswer(message));
  }

  start(events: PollEvents): void {
    this.events = events;
    this.unwatch = this.arrivals.watch(this.group.arrivalSubjects, () => this.askSoon(false));
    this.ask(true);
  }

  /** With `again`, those that have answered before answer too. */
  ask(again: boolean): void {
    if (this.state === 'stopped') return;
    const { subject, router, serial, stream, type } = this.group;
    const notice = writeNotice({ op: 'open', router, serial, stream, type, again });
    const reporter = { denied: (why: string) => this.events?.denied(why) };
    this.publisher.tell(subject, notice, { reply: this.answers }, reporter);
    this.propagation.changed();
    if (!again) return;
    this.cancelRenewal?.();
    this.cancelRenewal = this.clock.after(RENEWAL, () => this.ask(true), true);
  }

  /** The group has turned out to be empty. A member that is only interrupted joins again by itself. */
  recount(): void {
    if (this.total === 0) return;
    this.counts.clear();
    this.leases.clear();
    this.resize(0);
    this.askSoon(true);
  }

  stop(): void {
    const { subject, serial } = this.group;
    this.state = 'stopped';
    this.unwatch?.();
    this.cancelRenewal?.();
    this.leases.clear();
    // A member that is leaving at this moment waits for an answer.
    if (this.total > 0) this.clock.after(ANSWER_TIMEOUT, () => this.replies.close(this.answers), true);
    else this.replies.close(this.answers);
    this.publisher.tell(subject, writeNotice({ op: 'shut', serial }));
  }

  private askSoon(again: boolean): void {
    if (this.state !== 'idle') return;
    this.state = 'askingSoon';
    this.clock.defer(() => {
      if (this.state === 'stopped') return;
      this.state = 'idle';
      this.ask(again);
    });
  }

  private onAnswer(message: Msg): void {
    if (this.state === 'stopped') return message.reply ? this.publisher.tell(message.reply, '') : undefined;
    if (isNoResponders(message)) return this.events?.unheard();
    const notice = readNotice(message);
    if (notice?.op !== 'members') return;
    this.setCount(notice.bridge, Math.min(notice.count, MAX_MEMBERS));
    if (notice.count > 0) this.events?.found();
    // A receiver that is leaving stays in the group until it hears this.
    const { reply } = message;
    if (!reply) return;
    const sending = this.events?.sending();
    if (sending) void sending.then(() => this.publisher.tell(reply, ''));
    else this.publisher.tell(reply, '');
  }

  private setCount(bridge: string, count: number): void {
    const { counts, leases } = this;
    const before = counts.get(bridge) ?? 0;
    if (before === 0 && counts.size >= MAX_MEMBERS) return;
    if (count > 0) {
      counts.set(bridge, count);
      leases.renew(bridge);
    } else {
      counts.delete(bridge);
      leases.delete(bridge);
    }
    if (count !== before) this.resize(this.total + count - before);
  }

  private resize(total: number): void {
    this.total = total;
    this.events?.resized(Math.min(total, MAX_MEMBERS));
  }
}
