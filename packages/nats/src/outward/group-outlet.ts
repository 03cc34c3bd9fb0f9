import type { Target } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import { GRACE } from '../connection/propagation.js';
import { ANSWER_TIMEOUT } from '../connection/publisher.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import { isNoResponders } from '../wire/notices.js';
import { BridgeOutlet, type Egress, natsTarget, type OutletSender } from './bridge-outlet.js';
import type { GroupPoll } from './group-poll.js';

/** A new sender waits for answers for one round trip and `GRACE`, or for `HOLD` if that is less. Milliseconds. */
const HOLD = 100;

export interface GroupSender extends OutletSender {
  audienceChanged(): void;
  /** Present while messages are on their way here for a group that has no members any more. */
  sending?(): Promise<void> | undefined;
}

/**
 * A round-robin or random sender's queue group. The sender asks who has a receiver for its id, and exactly those
 * join. So a message never goes to a router whose pattern or filter rejects it, nor back to its own.
 */
export class GroupOutlet extends BridgeOutlet<GroupSender> {
  private readonly bounces: string;
  private readonly members: Target[] = [];
  private readonly cancelTimers: (() => void)[];
  private holding = true;
  private stopped = false;

  /** With `searching`, the sender waits up to `ANSWER_TIMEOUT` for a first member. */
  constructor(
    egress: Egress,
    sender: GroupSender,
    private readonly subject: string,
    private readonly poll: GroupPoll,
    private readonly replies: ReplyMux,
    searching: boolean,
  ) {
    super(egress, sender);
    const { clock, publisher } = this;
    this.bounces = replies.open((message) => this.onBounce(message));
    this.searching = searching;
    this.cancelTimers = [
      clock.after(HOLD, () => this.stopHolding()),
      clock.after(ANSWER_TIMEOUT, () => this.stopSearching()),
    ];
    poll.start({
      resized: (size) => this.resize(size),
      found: () => this.stopSearching(),
      denied: (why) => this.denied(why),
      sending: () => sender.sending?.(),
      unheard: () => {
        this.stopHolding();
        this.stopSearching();
      },
    });
    void publisher.confirmWithin(HOLD).then(() => {
      if (!this.stopped) this.cancelTimers.push(clock.after(GRACE, () => this.stopHolding()));
    });
  }

  /** Picking before the answers are in would favour the nearest receivers. */
  override hasRoom(): boolean {
    return !this.holding;
  }

  /** After `false`, the sender is woken when there is room. */
  readonly ready = (): boolean => this.publisher.hasRoom(this.sender);

  /** Throws if NATS cannot carry the value. */
  readonly send = (value: unknown): void => {
    const data = this.payloads.encode(value, this.sender.id);
    this.publisher.send(this, this.subject, data, { reply: this.bounces });
  };

  override resumed(): void {
    this.poll.ask(true);
  }

  override denied(why: string): void {
    super.denied(why);
    this.stopSearching();
  }

  override stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    for (const cancel of this.cancelTimers) cancel();
    this.replies.close(this.bounces);
    this.poll.stop();
    this.stopHolding();
    this.stopSearching();
  }

  private onBounce(message: Msg): void {
    if (!isNoResponders(message)) return;
    this.lost(1, 'their last receiver had gone');
    this.poll.recount();
  }

  private resize(size: number): void {
    const { sender, members } = this;
    while (members.length < size) members.push(natsTarget(this.clock, this.ready, this.send));
    members.length = size;
    this.targets = new Set(members);
    sender.audienceChanged();
  }

  private stopHolding(): void {
    if (!this.holding) return;
    this.holding = false;
    this.sender.wake();
  }

  private stopSearching(): void {
    if (!this.searching) return;
    this.searching = false;
    this.sender.audienceChanged();
  }
}
