import type { RouterPort, SenderPort, Target } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import { GRACE } from '../connection/propagation.js';
import { ANSWER_TIMEOUT } from '../connection/publisher.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import { isNoResponders } from '../wire/notices.js';
import { BridgeOutlet, type Egress, natsTarget } from './bridge-outlet.js';
import type { GroupPoll } from './group-poll.js';

/** A new sender waits for answers for one round trip and `GRACE`, or for `HOLD` if that is less. Milliseconds. */
const HOLD = 100;

/**
 * A round-robin or random sender's queue group. The sender asks who has a receiver for its id, and exactly those
 * join. So a message never goes to a router whose pattern or filter rejects it, nor back to its own.
 */
export class GroupOutlet extends BridgeOutlet<SenderPort> {
  private readonly bounces: string;
  private readonly members: Target[] = [];
  private readonly cancelTimers: (() => void)[];
  private holding = true;
  private stopped = false;

  constructor(
    egress: Egress,
    sender: SenderPort,
    private readonly subject: string,
    private readonly poll: GroupPoll,
    private readonly replies: ReplyMux,
    port: Pick<RouterPort, 'receiversOf'>,
  ) {
    super(egress, sender);
    const { clock, publisher } = this;
    this.bounces = replies.open((message) => this.onBounce(message));
    // What is published with no receiver in sight is discarded, so a slow answer is worth waiting for.
    this.searching = sender.transient && !port.receiversOf(sender.id).some(({ duplex }) => !duplex);
    this.cancelTimers = [
      clock.after(HOLD, () => this.stopHolding()),
      clock.after(ANSWER_TIMEOUT, () => this.stopSearching()),
    ];
    poll.start({
      resized: (size) => this.resize(size),
      found: () => this.stopSearching(),
      denied: (why) => this.denied(why),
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
  }

  private onBounce(message: Msg): void {
    if (!isNoResponders(message)) return;
    this.lost(1, 'their last receiver had gone');
    this.poll.recount();
  }

  private resize(size: number): void {
    const { publisher, payloads, sender, members } = this;
    const ready = (): boolean => publisher.hasRoom(sender);
    const push = (value: unknown): void =>
      publisher.send(this, this.subject, payloads.encode(value, sender.id), { reply: this.bounces });
    while (members.length < size) members.push(natsTarget(this.clock, ready, push));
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
