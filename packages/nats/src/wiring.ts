import { type Gateway, IdPolicy, openGateway } from '@chanmesh/proxy/extension';
import type { Id, Kind, Router } from '@chanmesh/router';
import { randomName } from '@chanmesh/router/base';
import { checkFor, portOf } from '@chanmesh/router/extension';
import { CallRelay } from '@chanmesh/rpc/extension';
import type { NatsConnection } from '@nats-io/nats-core';
import { Bridge } from './bridge.js';
import { NatsBacklog } from './connection/backlog.js';
import { Payloads } from './connection/payloads.js';
import { Propagation } from './connection/propagation.js';
import { ANSWER_TIMEOUT, NatsPublisher } from './connection/publisher.js';
import { ReplyMux } from './connection/reply-mux.js';
import { NatsSubscriptions } from './connection/subscriptions.js';
import { EchoFilter } from './echo-filter.js';
import { IdMapper } from './id-mapper.js';
import { BroadcastDelivery } from './inward/broadcast-delivery.js';
import { BroadcastReader } from './inward/broadcast-reader.js';
import { BroadcastSubscriptions } from './inward/broadcast-subscriptions.js';
import { PendingBudget } from './inward/budget.js';
import { GroupClient } from './inward/group-client.js';
import { InterestTable } from './inward/interests.js';
import { LeafGroups } from './inward/leaf-groups.js';
import { LeafRequests } from './inward/leaf-requests.js';
import { LeafWorkers } from './inward/leaf-workers.js';
import { Leaves } from './inward/leaves.js';
import { decoder, jobDecoder } from './inward/message.js';
import { PendingQueue } from './inward/pending-queue.js';
import { QueueGroups } from './inward/queue-groups.js';
import { BridgedReceivers } from './inward/receivers.js';
import { RequestDispatcher } from './inward/request-dispatcher.js';
import { RequestForwarder } from './inward/request-forwarder.js';
import { ServerIndex } from './inward/server-index.js';
import { BridgedServers } from './inward/servers.js';
import { SubjectMatcher } from './inward/subject-matcher.js';
import { Losses } from './losses.js';
import { type NatsBridgeOptions, resolveOptions } from './options.js';
import { Arrivals } from './outward/arrivals.js';
import { BroadcastOutlet } from './outward/broadcast-outlet.js';
import { CallOutlet } from './outward/call-outlet.js';
import { GroupOutlet, type GroupSender } from './outward/group-outlet.js';
import { GroupPoll } from './outward/group-poll.js';
import { unrelayed } from './outward/reasons.js';
import { RefusingOutlet } from './outward/refusing-outlet.js';
import { Requests } from './outward/requests.js';
import { BridgedSenders, type OutletFactory } from './outward/senders.js';
import { Tap } from './outward/tap.js';
import { Topics } from './outward/topics.js';
import { replyRoot } from './wire/stamps.js';
import { type Name, Subjects } from './wire/subjects.js';

/** Makes the parts of a bridge, gives each what it needs, and starts it. */
export function startBridge(
  router: Router<Kind>,
  connection: NatsConnection,
  options: NatsBridgeOptions<Kind>,
): Bridge {
  const port = portOf(router);
  const { clock } = port;
  const settings = resolveOptions(options);
  const { limits, timeouts, codec, inboxPrefix } = settings;
  const bridgeName = randomName(clock);
  const subjects = new Subjects(port.kind, settings.prefix, inboxPrefix);
  const ids = new IdMapper(new IdPolicy(port, 'NATS', options), subjects, port);
  const losses = new Losses(port);
  const echoes = new EchoFilter(clock);

  // The connection.
  const hears = (subject: string): boolean => broadcasts.covers(subject);
  const publisher = new NatsPublisher(connection, clock, limits.unconfirmedBytes, hears);
  const subscriptions = new NatsSubscriptions(connection, publisher, losses, port);
  const payloads = new Payloads(codec, publisher);
  const propagation = new Propagation(clock, publisher);

  // The mesh, and what is published in it.
  const egress = { clock, payloads, publisher, losses };
  const backlog = new NatsBacklog(publisher);
  const tap = new Tap(egress, backlog, subjects, (ended) => new Topics(ids, echoes, losses, port, ended));
  const leafRefused = (id: Id, error: unknown): void => {
    const { code, why } = unrelayed(error);
    losses.add(code, id, 1, why);
  };
  const gateway: Gateway = openGateway(router, settings.relay, {
    tap,
    leafWants: (id) => receivers.attachLeaf(id),
    leafSends: (receiver) => senders.outletForLeaf(receiver),
    leafServes: (id) => servers.attachLeaf(id),
    leafPicks: (stream) => senders.relay(stream, (error) => leafRefused(stream.id, error)),
    leafRefused,
    subscribing: () => propagation.spreading(),
    caughtUp: () => publisher.confirmWithin(ANSWER_TIMEOUT),
    routesChanged: (serial) => [groups, leafGroups].forEach((each) => each.routesChanged(serial)),
  });

  // Senders and callers.
  const replies = new ReplyMux(subscriptions, replyRoot(inboxPrefix, gateway.routerName, bridgeName));
  const arrivals = new Arrivals(subscriptions);
  const requests = new Requests(clock, limits.calls, timeouts.call);
  const groupOutlet = (
    sender: GroupSender,
    name: Name,
    serial: number,
    stream: number | undefined,
    searching: boolean,
  ): GroupOutlet => {
    const group = {
      subject: subjects.control('tx', name),
      arrivalSubjects: subjects.arrivalsFor(name),
      router: gateway.routerName,
      serial,
      stream,
      type: sender.id.type,
    };
    const poll = new GroupPoll(group, clock, publisher, replies, propagation, arrivals);
    return new GroupOutlet(egress, sender, subjects.group(serial), poll, replies, searching);
  };
  const outlets: OutletFactory = {
    broadcast: (sender, name, numbering) =>
      new BroadcastOutlet(
        egress,
        sender,
        subjects.data(name),
        subjects.control('tx', name),
        numbering,
        echoes,
      ),
    // What is published with no receiver in sight is discarded, so a slow answer is then worth waiting for.
    group: (sender, name, serial) => {
      const alone = port.receiversOf(sender.id).every(({ duplex }) => duplex);
      return groupOutlet(sender, name, serial, undefined, sender.transient && alone);
    },
    leafGroup: (sender, name, stream) => {
      const alone = interests.matching(sender.id).length === 0;
      return groupOutlet(sender, name, stream.newKey(), stream.serial, stream.transient && alone);
    },
    call: (sender, name) => new CallOutlet(egress, sender, subjects.data(name), requests, replies),
    refusing: (sender, error) => new RefusingOutlet(egress, sender, error),
  };
  const senders = new BridgedSenders(ids, outlets, requests, gateway, port);

  // Receivers.
  const newBudget = (): PendingBudget => new PendingBudget(limits, losses);
  const decode = decoder(codec, losses);
  const decodeJob = jobDecoder(decode, port);
  const interests = new InterestTable(port.kind);
  const leaves = new Leaves(gateway, newBudget(), losses, clock);
  const groupClient = (name: string): GroupClient =>
    new GroupClient(name, subjects, subscriptions, publisher, replies, clock);
  const groups = new QueueGroups(groupClient(bridgeName), interests, ids, decodeJob, gateway, port);
  const leafGroups = new LeafGroups(
    groupClient(`${bridgeName}-leaves`),
    interests,
    ids,
    decodeJob,
    gateway,
    (id, recounted) => new LeafWorkers(id, gateway, leaves.budget.share(), losses, recounted),
    clock,
  );
  const matcher = new SubjectMatcher(subjects, ids, interests);
  const delivery = new BroadcastDelivery(decode, leaves, gateway.overlaps, losses, port);
  const broadcasts = new BroadcastSubscriptions(
    subjects,
    subscriptions,
    propagation,
    [groups, leafGroups],
    (key) => new BroadcastReader(key, matcher, delivery, echoes),
  );
  const receivers = new BridgedReceivers(
    ids,
    interests,
    broadcasts,
    groups,
    leafGroups,
    (receiver) => new PendingQueue(receiver, newBudget(), losses, checkFor(receiver)),
    publisher,
    port,
  );

  // Servers.
  const index = new ServerIndex(port.kind, gateway.routerName, ids, losses);
  const dispatcher = new RequestDispatcher(index, payloads, publisher, losses, port, settings);
  const routeContext = { gateway, dispatcher, relay: new CallRelay(port), taps: port, budget: newBudget() };
  const leafRequests = new LeafRequests(index, routeContext, clock);
  const forwarder = new RequestForwarder(
    dispatcher,
    leafRequests,
    subjects,
    publisher,
    replies,
    newBudget(),
    losses,
    clock,
  );
  const servers = new BridgedServers(
    ids,
    subjects,
    subscriptions,
    propagation,
    index,
    dispatcher,
    leafRequests,
    forwarder,
  );

  return new Bridge(port, connection, settings, {
    gateway,
    losses,
    publisher,
    subscriptions,
    replies,
    propagation,
    tap,
    senders,
    broadcasts,
    receivers,
    groups,
    leafGroups,
    leaves,
    servers,
  });
}
