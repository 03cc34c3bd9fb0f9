// Wires the floors together for each router. Nothing here is held by them.
import type { Kind, Router } from '@chanmesh/router';
import { randomName } from '@chanmesh/router/base';
import { portOf, type ReceiverPort, type RouterPort } from '@chanmesh/router/extension';
import { Gateway, type GatewayEvents } from './bridging/gateway.js';
import { Gateways } from './bridging/gateways.js';
import { MeshBus } from './bus/bus.js';
import type { BusTap } from './bus/compat/tap.js';
import { type Runtime, settle } from './changes/runtime.js';
import { Scheduler } from './changes/scheduler.js';
import { Turns } from './changes/turns.js';
import { Channels } from './channels/channels.js';
import { Questions } from './inspection/questions.js';
import { Taps } from './inspection/taps.js';
import { Listings } from './listing/listings.js';
import { State } from './state/state.js';
import type { Neighbour } from './peer/neighbour.js';
import { Neighbours } from './peer/neighbours.js';
import { Adverts } from './routing/adverts.js';
import { Healer } from './routing/healer.js';
import type { RoutingTables } from './routing/link-routing.js';
import { Observation } from './routing/observer.js';
import { Offerings } from './routing/offerings.js';
import { Streams } from './routing/streams.js';
import { MESH_VERSION } from './wire/greeting.js';

interface Floors {
  readonly runtime: Runtime;
  readonly tables: RoutingTables;
  readonly channels: Channels;
  readonly bus: MeshBus;
  readonly state: State;
  readonly listings: Listings;
  readonly questions: Questions<Neighbour>;
  readonly neighbours: Neighbours;
  gateways?: Gateways;
}

const meshes = new WeakMap<RouterPort, Floors>();

export function neighboursOf<K extends Kind>(router: Router<K>): Neighbours {
  return floorsOf(portOf(router)).neighbours;
}

/** Unlike `neighboursOf`, it leaves a router that was never linked as it is. */
export function existingNeighboursOf<K extends Kind>(router: Router<K>): Neighbours | undefined {
  return meshes.get(portOf(router))?.neighbours;
}

/** A bridge's place in the mesh. With `relays`, the bridge also acts for the router's leaves. */
export function openGateway(router: Router<Kind>, relays: boolean, events: GatewayEvents): Gateway {
  const floors = floorsOf(portOf(router));
  const { runtime, tables, channels, bus, neighbours } = floors;
  neighbours.checkOpen();
  floors.gateways ??= new Gateways(runtime.clock, tables.observation, neighbours);
  return new Gateway(runtime, tables, channels, bus, floors.gateways, relays, events);
}

/** Throws if the router is closed. */
export function stateOf<K extends Kind>(router: Router<K>): State {
  return openFloorsOf(router).state;
}

export function listingsOf<K extends Kind>(router: Router<K>): Listings {
  return openFloorsOf(router).listings;
}

export function bridgesOf<K extends Kind>(router: Router<K>): BusTap[] {
  return floorsOf(portOf(router)).bus.compat.bridges;
}

export function questionsOf<K extends Kind>(router: Router<K>): Questions<Neighbour> {
  return openFloorsOf(router).questions;
}

function openFloorsOf<K extends Kind>(router: Router<K>): Floors {
  const floors = floorsOf(portOf(router));
  floors.neighbours.checkOpen();
  return floors;
}

function floorsOf(port: RouterPort): Floors {
  let floors = meshes.get(port);
  if (!floors) meshes.set(port, (floors = build(port)));
  return floors;
}

function build(port: RouterPort): Floors {
  const { clock, kind, name } = port;
  const routerName = randomName(clock);
  const greeting = {
    router: routerName,
    ids: kind.kind,
    ...(name !== undefined && { name }),
    mesh: MESH_VERSION,
  };
  const turns = new Turns();
  const runtime = { clock, turns, scheduler: new Scheduler(clock) };
  const observation = new Observation();
  const healer: Healer = new Healer(runtime, () => adverts.refreshAll());
  const adverts = new Adverts(healer, observation);
  const offerings = new Offerings(kind, observation, turns);
  const afterBus = (receiver: ReceiverPort, then: () => void): void =>
    bus.receivers.afterDrain(receiver, then);
  const channels: Channels = new Channels({ ...runtime, port, offerings, healer, observation, afterBus });
  const joinerFor = channels.feed.bind(channels);
  const streams = new Streams(kind, { port, turns, healer, offerings, adverts, observation, joinerFor });
  const tables = { routerName, port, adverts, offerings, streams, healer, observation };
  const bus: MeshBus = new MeshBus(
    runtime,
    port,
    routerName,
    (concerns) => offerings.markLost(concerns),
    () => {
      state.review();
      for (const sender of bus.compat.fallback.on ? channels.senders() : []) bus.compat.onSender(sender);
    },
  );
  const state: State = new State(runtime, port, healer, routerName, bus);
  const listings: Listings = new Listings(
    runtime,
    () => neighbours.all(),
    (role) =>
      role === 'holder'
        ? state.heldIds()
        : role === 'sender'
          ? channels.senderIds()
          : adverts.ids(role === 'server'),
  );
  const taps = new Taps(runtime, port);
  const questions = new Questions<Neighbour>(turns);
  const services = { state, listings, taps, questions };
  const neighbours = new Neighbours(runtime, port, tables, bus, services, greeting, (router) =>
    channels.context.absences.giveUpOn(router),
  );

  port.extend({
    senderAttached(sender) {
      bus.compat.onSender(sender);
      channels.addSender(sender);
    },
    receiverAttached(receiver) {
      channels.addReceiver(receiver);
      bus.addReceiver(receiver);
      // A receiver that is attached on hearing of a sender, through `sys.pub`, gets that sender's first message.
      turns.change(() => {
        adverts.count(receiver, 1);
        streams.bind(receiver);
      }, true);
    },
    receiverDetached(receiver, how) {
      bus.deleteReceiver(receiver, how);
      if (channels.deleteReceiver(receiver)) turns.change(() => adverts.count(receiver, -1), true);
    },
    tapAttached: (tap) => taps.attach(tap),
    tapDetached: (tap) => taps.detach(tap),
    settled: () => settle(runtime),
    count(stats) {
      stats.streams += streams.size;
      neighbours.count(stats);
    },
    abort: (error) => neighbours.abort(error),
    async close(sendersClosed) {
      state.close();
      turns.change(() => {
        neighbours.hurry();
        channels.hurry();
        streams.drainAll();
        bus.finishPublishing();
      });
      await sendersClosed;
      await neighbours.close();
      await settle(runtime);
      bus.stop();
    },
  });
  return { runtime, tables, channels, bus, state, listings, questions, neighbours };
}
