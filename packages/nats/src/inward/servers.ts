import type { Id } from '@chanmesh/router';
import type { Feeder, ReceiverPort } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import type { Propagation } from '../connection/propagation.js';
import type { NatsSubscription, NatsSubscriptions } from '../connection/subscriptions.js';
import type { IdMapper } from '../id-mapper.js';
import { QUEUE } from '../wire/notices.js';
import { headOf, readStreamHead } from '../wire/stamps.js';
import type { Name, Subjects } from '../wire/subjects.js';
import type { LeafRequests } from './leaf-requests.js';
import { feederOn } from './message.js';
import type { RequestDispatcher } from './request-dispatcher.js';
import type { RequestForwarder } from './request-forwarder.js';
import type { ServerIndex } from './server-index.js';

interface Attachment {
  readonly feeder: Feeder;
  readonly subscriptions: NatsSubscription[];
}

/** An id or pattern that leaves serve. */
interface LeafService {
  readonly id: Id;
  readonly names: readonly Name[];
  readonly seeks: readonly NatsSubscription[];
  /** For each leaf, up to `MAX_PLACES`, its subscriptions in the queue group. */
  readonly places: NatsSubscription[][];
  leaves: number;
}

const MAX_PLACES = 64;

/** Subscribes to NATS requests for the servers of the router and its leaves. All servers everywhere share one queue group. */
export class BridgedServers {
  private readonly attached = new Map<ReceiverPort, Attachment>();
  private readonly services = new Map<string, LeafService>();
  /** Places of leaves that have left, and whose last requests may still be on the way. */
  private readonly vacating = new Set<Promise<void>>();

  constructor(
    private readonly ids: IdMapper,
    private readonly subjects: Subjects,
    private readonly subscriptions: NatsSubscriptions,
    private readonly propagation: Propagation,
    private readonly index: ServerIndex,
    private readonly dispatcher: RequestDispatcher,
    private readonly leaves: LeafRequests,
    private readonly forwarder: RequestForwarder,
  ) {}

  attach(server: ReceiverPort): void {
    const names = this.ids.namesWantedBy(server.id);
    if (names.length === 0) return;
    const subscriptions = [...this.join(names, server), ...this.hearSeeks(names)];
    const feeder: Feeder = {
      ...feederOn(server.id),
      receiverLeft: (_receiver, how) => (how === 'close' ? this.remove(server) : void this.release(server)),
    };
    this.attached.set(server, { feeder, subscriptions });
    this.index.add(server);
    server.addFeeder(feeder);
  }

  /** Subscribes for a leaf's server, until the result is called. */
  attachLeaf(id: Id): () => void {
    const { services } = this;
    let service = services.get(id.toString());
    if (!service) {
      const names = this.ids.namesWantedBy(id);
      services.set(
        id.toString(),
        (service = { id, names, seeks: this.hearSeeks(names), places: [], leaves: 0 }),
      );
      this.index.setAtLeaves(service, true);
    }
    if (++service.leaves <= MAX_PLACES) service.places.push(this.join(service.names, undefined));
    return () => this.setLeaves(service, service.leaves - 1);
  }

  /** Takes no new requests, for leaves from when `parted` resolves. Resolves when the others are answered. */
  async drain(parted: Promise<void> | undefined): Promise<void> {
    await Promise.all([parted, ...[...this.attached.keys()].map((server) => this.release(server))]);
    for (const service of [...this.services.values()]) this.setLeaves(service, 0);
    await Promise.all(this.vacating);
    await this.dispatcher.drain();
    await this.forwarder.drain();
  }

  close(): void {
    for (const server of [...this.attached.keys()]) this.remove(server);
    this.dispatcher.close();
    this.leaves.close();
    this.forwarder.close();
  }

  private join(names: readonly Name[], server: ReceiverPort | undefined): NatsSubscription[] {
    const onRequest = (message: Msg): void => this.onRequest(message, server);
    this.propagation.changed();
    return names.map((name) => this.subscriptions.add(this.subjects.data(name), QUEUE, onRequest));
  }

  private hearSeeks(names: readonly Name[]): NatsSubscription[] {
    const onSeek = (message: Msg): void => this.onSeek(message);
    return names.map((name) =>
      this.subscriptions.add(this.subjects.control('seek', name), undefined, onSeek),
    );
  }

  private setLeaves(service: LeafService, leaves: number): void {
    const { id, places, seeks } = service;
    if (service.leaves === 0) return;
    service.leaves = leaves;
    const drains = places
      .splice(leaves)
      .flatMap((place) => place.map((subscription) => subscription.drain()));
    const vacated = Promise.all(drains).then(() => {
      this.vacating.delete(vacated);
      if (leaves === 0) this.index.setAtLeaves(service, false);
    });
    this.vacating.add(vacated);
    if (leaves > 0) return;
    this.services.delete(id.toString());
    for (const subscription of seeks) subscription.stop();
  }

  private async release(server: ReceiverPort): Promise<void> {
    const attachment = this.attached.get(server);
    if (!attachment) return;
    await Promise.all(attachment.subscriptions.map((subscription) => subscription.drain()));
    this.remove(server);
  }

  private remove(server: ReceiverPort): void {
    const attachment = this.attached.get(server);
    if (!attachment) return;
    this.attached.delete(server);
    this.index.delete(server);
    for (const subscription of attachment.subscriptions) subscription.stop();
    server.removeFeeder(attachment.feeder);
  }

  /** `chosen` is the server whose subscription NATS picked, unless that was a leaf's. */
  private onRequest(message: Msg, chosen: ReceiverPort | undefined): void {
    const { subject, reply } = message;
    const { dispatcher, leaves } = this;
    if (!reply || readStreamHead(headOf(reply))) return;
    const name = this.subjects.nameIn(subject);
    if (!name || (chosen && dispatcher.dispatch(name, reply, message, chosen))) return;
    const elsewhere = (): void => {
      if (chosen || !dispatcher.dispatch(name, reply, message)) this.forwarder.forward(name, reply, message);
    };
    if (!leaves.dispatch(name, reply, message, elsewhere)) elsewhere();
  }

  /** The payload is the reply subject of a request that reached a router which cannot serve it. */
  private onSeek(message: Msg): void {
    const name = this.subjects.nameIn(message.subject, 'seek');
    const { reply } = message;
    if (!name || !reply) return;
    const offer = (): void => this.forwarder.offer(reply);
    if (this.index.match(name, message.string())) offer();
    else this.leaves.ifServed(name, message.string(), offer);
  }
}
