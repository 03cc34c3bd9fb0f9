import type { Feeder, ReceiverPort } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import type { Propagation } from '../connection/propagation.js';
import type { NatsSubscription, Subscriptions } from '../connection/subscriptions.js';
import type { IdMapper } from '../id-mapper.js';
import { QUEUE } from '../wire/notices.js';
import { headOf, readStreamHead } from '../wire/stamps.js';
import type { Subjects } from '../wire/subjects.js';
import { feederOn } from './message.js';
import type { RequestDispatcher } from './request-dispatcher.js';
import type { RequestForwarder } from './request-forwarder.js';
import type { ServerIndex } from './server-index.js';

interface Attachment {
  readonly feeder: Feeder;
  readonly subscriptions: NatsSubscription[];
}

/** Subscribes to NATS requests for the router's servers. All servers everywhere share one queue group. */
export class BridgedServers {
  private readonly attached = new Map<ReceiverPort, Attachment>();

  constructor(
    private readonly ids: IdMapper,
    private readonly subjects: Subjects,
    private readonly subscriptions: Subscriptions,
    private readonly propagation: Propagation,
    private readonly index: ServerIndex,
    private readonly dispatcher: RequestDispatcher,
    private readonly forwarder: RequestForwarder,
  ) {}

  attach(server: ReceiverPort): void {
    const { subjects } = this;
    const names = this.ids.namesWantedBy(server.id);
    if (names.length === 0) return;
    const subscriptions = names.flatMap((name) => [
      this.subscriptions.add(subjects.data(name), QUEUE, (message) => this.onRequest(message, server)),
      this.subscriptions.add(subjects.control('seek', name), undefined, (message) => this.onSeek(message)),
    ]);
    const feeder: Feeder = {
      ...feederOn(server.id),
      receiverLeft: (_receiver, how) => (how === 'close' ? this.remove(server) : void this.release(server)),
    };
    this.propagation.changed();
    this.attached.set(server, { feeder, subscriptions });
    this.index.add(server);
    server.addFeeder(feeder);
  }

  /** Takes no new requests, and resolves when the others are answered. */
  async drain(): Promise<void> {
    await Promise.all([...this.attached.keys()].map((server) => this.release(server)));
    await this.dispatcher.drain();
  }

  close(): void {
    for (const server of [...this.attached.keys()]) this.remove(server);
    this.dispatcher.close();
    this.forwarder.close();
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

  private onRequest({ subject, reply, data }: Msg, chosen: ReceiverPort): void {
    if (!reply || readStreamHead(headOf(reply))) return;
    const name = this.subjects.nameIn(subject);
    if (name && !this.dispatcher.dispatch(name, reply, data, chosen))
      this.forwarder.forward(name, reply, data);
  }

  /** The payload is the reply subject of a request that reached a router which cannot serve it. */
  private onSeek(message: Msg): void {
    const name = this.subjects.nameIn(message.subject, 'seek');
    if (name && message.reply && this.index.match(name, message.string()))
      this.forwarder.offer(message.reply);
  }
}
