import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Feeder, ReceiverPort, RouterPort } from '@chanmesh/router/extension';
import { ANSWER_TIMEOUT, type NatsPublisher } from '../connection/publisher.js';
import type { IdMapper } from '../id-mapper.js';
import { keyOf } from '../wire/subjects.js';
import type { BroadcastSubscriptions } from './broadcast-subscriptions.js';
import type { Interest, InterestTable, LeafInterest, OwnInterest } from './interests.js';
import type { LeafGroups } from './leaf-groups.js';
import { feederOn } from './message.js';
import type { PendingQueue } from './pending-queue.js';
import type { QueueGroups } from './queue-groups.js';

/** The inward half of a bridge, calls apart: subscribes for what the router and its leaves receive. */
export class BridgedReceivers {
  private readonly leafInterests = new Map<string, LeafInterest>();

  constructor(
    private readonly ids: IdMapper,
    private readonly interests: InterestTable,
    private readonly broadcasts: BroadcastSubscriptions,
    private readonly groups: Pick<QueueGroups, 'announce' | 'leave'>,
    private readonly leafGroups: Pick<LeafGroups, 'announce'>,
    private readonly queueFor: (receiver: ReceiverPort) => PendingQueue,
    private readonly publisher: Pick<NatsPublisher, 'confirmWithin'>,
    private readonly port: Pick<RouterPort, 'fault'>,
  ) {}

  get any(): boolean {
    return this.interests.size > 0;
  }

  attach(receiver: ReceiverPort): void {
    const { id } = receiver;
    const names = this.ids.namesWantedBy(id);
    if (names.length === 0) return;
    if (receiver.capacity === 0) {
      const message = `The receiver on ${id.toString()} has buffer 0, but no sender can wait for it across NATS, so it gets nothing from there. Give it a buffer, or keep the id off the bridge with a filter.`;
      return this.port.fault(new ChanmeshError('ERR_UNSUPPORTED', message, { id: id.toString() }));
    }
    const queue = this.queueFor(receiver);
    const feeder: Feeder = {
      ...feederOn(id),
      receiverLeft: (_receiver, how) => {
        if (how === 'drain') return void this.release(interest);
        queue.close();
        void this.groups.leave(interest);
        this.unsubscribe(interest);
      },
    };
    const order = this.interests.version;
    const interest: OwnInterest = { id, names, keys: names.map(keyOf), order, receiver, queue, feeder };
    receiver.addFeeder(feeder);
    this.subscribe(interest);
    this.groups.announce(interest);
  }

  /** Subscribes for a leaf, until the result is called. */
  attachLeaf(id: Id): () => void {
    const { leafInterests } = this;
    let interest = leafInterests.get(id.toString());
    if (!interest) {
      const names = this.ids.namesWantedBy(id);
      interest = {
        id,
        names,
        keys: names.map(keyOf),
        receiver: undefined,
        order: this.interests.version,
        users: 0,
      };
      leafInterests.set(id.toString(), interest);
      this.subscribe(interest);
      this.leafGroups.announce(names);
    }
    interest.users++;
    return () => {
      if (--interest.users === 0 && leafInterests.delete(id.toString())) this.unsubscribe(interest);
    };
  }

  /** Resolves when what NATS had sent is in the queues. Those of the router's receivers outlast the bridge. */
  async drain(): Promise<void> {
    await Promise.all(this.interests.all().map((interest) => this.release(interest)));
  }

  close(): void {
    for (const interest of this.interests.all()) this.unsubscribe(interest);
  }

  private async release(interest: Interest): Promise<void> {
    if (!this.interests.has(interest)) return;
    await Promise.all([
      this.publisher.confirmWithin(ANSWER_TIMEOUT),
      interest.receiver && this.groups.leave(interest),
    ]);
    this.unsubscribe(interest);
  }

  private subscribe(interest: Interest): void {
    this.interests.add(interest);
    this.broadcasts.retain(interest.names);
  }

  private unsubscribe(interest: Interest): void {
    if (!this.interests.delete(interest)) return;
    this.broadcasts.release(interest.names);
    if (interest.receiver)
      void interest.queue.emptied().then(() => interest.receiver.removeFeeder(interest.feeder));
  }
}
