import { checkFor } from '@chanmesh/proxy/extension';
import type { Id, Kind } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { createIndex, type Feeder, type IdIndex, type ReceiverPort } from '@chanmesh/router/extension';
import { arrivalSubject } from '../outward/arrivals.js';
import { PATIENCE, type Site } from '../site.js';
import { Budget } from './budget.js';
import { Groups } from './groups.js';
import { feederOn, Inbox } from './inbox.js';
import { Leaves } from './leaves.js';
import { Tap, type TapOwner } from './tap.js';
import type { LeafWant, OwnWant, Want } from './want.js';

/** The inward half of a bridge, calls apart: subscriptions for what the router and its leaves receive. */
export class Receivers implements TapOwner {
  readonly wants: IdIndex<Kind, Want>;
  readonly groups: Groups;
  readonly leaves: Leaves;
  version = 0;
  private readonly subscribed = new Set<Want>();
  private readonly taps = new Map<string, Tap>();
  private readonly leafWants = new Map<string, LeafWant>();
  private readonly unannounced = new Set<string>();

  constructor(private readonly site: Site) {
    this.wants = createIndex(site.port.kind);
    this.groups = new Groups(site, this.wants);
    this.leaves = new Leaves(site);
  }

  get any(): boolean {
    return this.subscribed.size > 0;
  }

  attach(receiver: ReceiverPort): void {
    const { site } = this;
    const { id } = receiver;
    const names = site.namesWantedBy(id);
    if (names.length === 0) return;
    if (receiver.capacity === 0) {
      const message = `The receiver on ${id.toString()} has buffer 0, but no sender can wait for it across NATS, so it gets nothing from there. Give it a buffer, or keep the id off the bridge with a filter.`;
      return site.port.fault(new ChanmeshError('ERR_UNSUPPORTED', message, { id: id.toString() }));
    }
    const inbox = new Inbox(site, receiver, new Budget(site), checkFor(receiver));
    const feeder: Feeder = {
      ...feederOn(id),
      receiverLeft: (_receiver, how) => {
        if (how === 'drain') return void this.release(want);
        inbox.close();
        void this.groups.leave(want);
        this.unsubscribe(want);
      },
    };
    const want: OwnWant = { id, names, receiver, inbox, feeder };
    receiver.addFeeder(feeder);
    this.subscribe(want);
    this.announce(want);
  }

  /** Subscribes for a leaf, until the result is called. */
  attachLeaf(id: Id): () => void {
    const { leafWants } = this;
    let want = leafWants.get(id.toString());
    if (!want) {
      want = { id, names: this.site.namesWantedBy(id), receiver: undefined, order: this.version, users: 0 };
      leafWants.set(id.toString(), want);
      this.subscribe(want);
    }
    want.users++;
    return () => {
      if (--want.users === 0 && leafWants.delete(id.toString())) this.unsubscribe(want);
    };
  }

  resumed(): void {
    for (const want of this.subscribed) if (want.receiver) this.announce(want);
    this.groups.resumed();
  }

  /** Resolves when what NATS had sent is in the receivers' inboxes, which outlast the bridge, or with the leaves. */
  async drain(): Promise<void> {
    await Promise.all([...this.subscribed].map((want) => this.release(want)));
    await this.leaves.emptied();
  }

  close(): void {
    for (const want of [...this.subscribed]) this.unsubscribe(want);
    this.groups.close();
    this.leaves.close();
  }

  private async release(want: Want): Promise<void> {
    if (!this.subscribed.has(want)) return;
    await Promise.all([this.site.uplink.confirmWithin(PATIENCE), want.receiver && this.groups.leave(want)]);
    this.unsubscribe(want);
  }

  private subscribe(want: Want): void {
    this.version++;
    this.site.changes++;
    this.subscribed.add(want);
    this.wants.add(want.id, want);
    for (const name of want.names) {
      const key = name.join('.');
      const tap = this.taps.get(key) ?? new Tap(this.site, this, name);
      this.taps.set(key, tap);
      tap.users++;
    }
  }

  private unsubscribe(want: Want): void {
    if (!this.subscribed.delete(want)) return;
    this.version++;
    this.wants.delete(want.id, want);
    for (const name of want.names) {
      const key = name.join('.');
      const tap = this.taps.get(key)!;
      if (--tap.users === 0 && this.taps.delete(key)) tap.stop();
    }
    if (want.receiver) void want.inbox.emptied().then(() => want.receiver.removeFeeder(want.feeder));
  }

  /** Has the round-robin senders that may match ask for receivers again. */
  private announce({ names }: OwnWant): void {
    const { site, unannounced } = this;
    if (unannounced.size === 0) {
      site.port.clock.defer(() => {
        for (const subject of unannounced) site.uplink.tell(subject, '');
        unannounced.clear();
      });
    }
    for (const name of names) unannounced.add(arrivalSubject(site, name));
  }
}
