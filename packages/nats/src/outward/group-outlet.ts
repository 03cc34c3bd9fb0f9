import type { SenderPort, Target } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import { Expiry } from '../expiry.js';
import { PATIENCE, type Site } from '../site.js';
import { isNoResponders, LEASE, readNotice, RENEWAL, writeNotice } from '../wire/notices.js';
import type { Name } from '../wire/subjects.js';
import type { Arrivals } from './arrivals.js';
import { BridgeOutlet, natsTarget } from './bridge-outlet.js';

/** A new sender waits for answers for one round trip and `GRACE`, or for `HOLD` if that is less. Milliseconds. */
const HOLD = 100;
export const GRACE = 10;
/** Receivers past these still get their share from NATS, but count for nothing against local and linked ones. */
const MAX_TARGETS = 10_000;

/**
 * A round-robin or random sender's queue group. The sender asks who has a receiver for its id, and exactly those
 * join. So a message never goes to a router whose pattern or filter rejects it, nor back to its own.
 */
export class GroupOutlet extends BridgeOutlet<SenderPort> {
  readonly subjects: readonly [data: string, notices: string];
  private readonly answers: string;
  private readonly bounces: string;
  private readonly counts = new Map<string, number>();
  private readonly leases: Expiry<string>;
  private readonly members: Target[] = [];
  private readonly cleanups: (() => void)[];
  private total = 0;
  private cancelRenewal: (() => void) | undefined;
  private asking = false;
  private holding = true;
  private stopped = false;

  constructor(
    site: Site,
    sender: SenderPort,
    name: Name,
    private readonly serial: number,
    arrivals: Arrivals,
  ) {
    super(site, sender);
    const { port, subjects, uplink } = site;
    this.subjects = [subjects.control('one', [serial.toString(36)]), subjects.control('tx', name)];
    this.leases = new Expiry(port.clock, LEASE, (bridge) => this.setCount(bridge, 0));
    this.answers = site.openReplies((message) => this.onAnswer(message));
    this.bounces = site.openReplies((message) => this.onBounce(message));
    // What is published with no receiver in sight is discarded, so a slow answer is worth waiting for.
    this.searching = sender.transient && !port.receiversOf(sender.id).some(({ duplex }) => !duplex);
    this.cleanups = [
      arrivals.watch(name, () => this.askSoon()),
      port.clock.after(HOLD, () => this.stopHolding()),
      port.clock.after(PATIENCE, () => this.stopSearching()),
    ];
    this.ask(true);
    void uplink.confirmWithin(HOLD).then(() => {
      if (!this.stopped) this.cleanups.push(port.clock.after(GRACE, () => this.stopHolding()));
    });
  }

  /** Picking before the answers are in would favour the nearest receivers. */
  override hasRoom(): boolean {
    return !this.holding;
  }

  override resumed(): void {
    this.ask(true);
  }

  override denied(why: string): void {
    super.denied(why);
    this.stopSearching();
  }

  override stop(): void {
    if (this.stopped) return;
    const { site } = this;
    this.stopped = true;
    for (const cleanup of this.cleanups) cleanup();
    this.cancelRenewal?.();
    this.leases.clear();
    site.closeReplies(this.answers);
    site.closeReplies(this.bounces);
    site.uplink.tell(this.subjects[1], writeNotice({ op: 'shut', serial: this.serial }));
  }

  private ask(again: boolean): void {
    if (this.stopped) return;
    const { site, serial, sender } = this;
    const notice = writeNotice({
      op: 'open',
      router: site.gateway.routerName,
      serial,
      type: sender.id.type,
      again,
    });
    site.uplink.tell(this.subjects[1], notice, { reply: this.answers });
    site.changes++;
    if (!again) return;
    this.cancelRenewal?.();
    this.cancelRenewal = site.port.clock.after(RENEWAL, () => this.ask(true), true);
  }

  private askSoon(again = false): void {
    if (this.asking) return;
    this.asking = true;
    this.site.port.clock.defer(() => {
      this.asking = false;
      this.ask(again);
    });
  }

  private onAnswer(message: Msg): void {
    if (isNoResponders(message)) {
      this.stopHolding();
      return this.stopSearching();
    }
    const notice = readNotice(message);
    if (notice?.op !== 'members') return;
    this.setCount(notice.bridge, Math.min(notice.count, MAX_TARGETS));
    if (notice.count > 0) this.stopSearching();
    // A receiver that is leaving stays in the group until it hears this.
    if (message.reply) this.site.uplink.tell(message.reply, '');
  }

  /** The group was empty. A member that is only interrupted joins again by itself. */
  private onBounce(message: Msg): void {
    if (!isNoResponders(message)) return;
    this.lost(1, 'their last receiver had gone');
    if (this.total === 0) return;
    this.counts.clear();
    this.leases.clear();
    this.resize(0);
    this.askSoon(true);
  }

  private setCount(bridge: string, count: number): void {
    const { counts, leases } = this;
    const before = counts.get(bridge) ?? 0;
    if (before === 0 && counts.size >= MAX_TARGETS) return;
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
    const { site, sender, members } = this;
    const ready = (): boolean => site.uplink.hasRoom(sender);
    const push = (value: unknown): void =>
      site.uplink.send(this, this.subjects[0], site.encode(value, sender.id), { reply: this.bounces });
    const size = Math.min((this.total = total), MAX_TARGETS);
    while (members.length < size) members.push(natsTarget(site, ready, push));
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
