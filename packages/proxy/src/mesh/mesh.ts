import type { Kind, Router, RouterStats } from '@chanmesh/router';
import { ChanmeshError, type Clock, randomName } from '@chanmesh/router/base';
import {
  type Extension,
  portOf,
  type ReceiverPort,
  type RouterPort,
  type SenderPort,
} from '@chanmesh/router/extension';
import type { Gateway } from '../bridging/gateway.js';
import type { Overlaps } from '../bridging/overlaps.js';
import { BroadcastOrigin } from '../flow/broadcast-origin.js';
import type { CreditPool } from '../flow/credit-pool.js';
import type { Origin } from '../flow/origin.js';
import { PickOrigin } from '../flow/pick-origin.js';
import { Healer } from '../routing/healer.js';
import { Offerings } from '../routing/offerings.js';
import { Receivers } from '../routing/receivers.js';
import { Streams } from '../routing/streams.js';
import { Agenda } from './agenda.js';
import { checkGreeting, type Greeting } from './greeting.js';
import { Neighbour, type NeighbourSetup } from './neighbour.js';
import { Outstanding } from './outstanding.js';
import { Turns } from './turns.js';

export type { Greeting };

/** How many neighbours are told the whole namespace unasked. Telling all would cost a hub the square of its clients. */
const MAX_CONFIDANTS = 16;

const meshes = new WeakMap<RouterPort, Mesh>();

export function meshOf<K extends Kind>(router: Router<K>): Mesh {
  const port = portOf(router);
  let mesh = meshes.get(port);
  if (!mesh) meshes.set(port, (mesh = new Mesh(port)));
  return mesh;
}

/** Unlike `meshOf`, it leaves a router that was never linked as it is. */
export function existingMeshOf<K extends Kind>(router: Router<K>): Mesh | undefined {
  return meshes.get(portOf(router));
}

/** One router's part in the mesh: its links, and the tables that they share. */
export class Mesh implements Extension {
  readonly port: RouterPort;
  readonly clock: Clock;
  readonly greeting: Greeting;
  readonly turns = new Turns();
  readonly agenda: Agenda;
  readonly healer = new Healer(this);
  readonly receivers = new Receivers(this);
  readonly offerings: Offerings;
  readonly streams: Streams;
  readonly origins = new Map<SenderPort, Origin>();
  readonly gateways = new Set<Gateway>();
  /** Kept while the router has a bridge. */
  overlaps: Overlaps | undefined;
  readonly pools = new WeakMap<ReceiverPort, CreditPool>();
  readonly neighbours = new Set<Neighbour>();
  readonly confidants = new Set<Neighbour>();
  readonly totals = { received: 0, controlSent: 0, bytesSent: 0, bytesReceived: 0 };
  relayingLinks = 0;
  linksMade = 0;
  private readonly changes = new Outstanding();
  private readonly closeHooks = new Set<() => Promise<void>>();

  constructor(port: RouterPort) {
    this.port = port;
    this.clock = port.clock;
    const introduction = { router: randomName(port.clock), ids: port.kind.kind };
    this.greeting = port.name === undefined ? introduction : { ...introduction, name: port.name };
    this.agenda = new Agenda(port.clock);
    this.offerings = new Offerings(this);
    this.streams = new Streams(this);
    port.extend(this);
  }

  checkGreeting(value: unknown): Greeting {
    return checkGreeting(value, this.greeting);
  }

  attach(setup: NeighbourSetup): Neighbour {
    this.checkOpen();
    const neighbour = new Neighbour(this, setup);
    const announced = this.changes.begin();
    this.change(() => {
      this.neighbours.add(neighbour);
      if (this.confidants.size < MAX_CONFIDANTS) this.confidants.add(neighbour);
      if (neighbour.relay) this.relayingLinks++;
      if (this.neighbours.size <= 2 || (neighbour.relay && this.relayingLinks === 2)) this.refreshAdverts();
      neighbour.start(() => this.changes.finish(announced));
    });
    return neighbour;
  }

  detach(neighbour: Neighbour): void {
    if (!this.neighbours.delete(neighbour)) return;
    this.confidants.delete(neighbour);
    for (const gateway of this.gateways) gateway.review(neighbour);
    if (neighbour.relay) this.relayingLinks--;
    this.totals.bytesSent += neighbour.wire.bytesSent;
    this.totals.bytesReceived += neighbour.wire.bytesReceived;
  }

  refreshAdverts(): void {
    for (const neighbour of this.neighbours) neighbour.adverts.refresh();
  }

  /** Starts something that `settled` waits for. With `asPartOfCurrent`, the change that led to it waits as well. */
  change(step: () => void, asPartOfCurrent = false): void {
    const job = this.changes.begin();
    const start = (): void => this.turns.after(step, () => this.changes.finish(job));
    if (asPartOfCurrent) start();
    else this.turns.run(start);
  }

  randomNumber(): number {
    return Math.floor(this.clock.random() * 2 ** 53);
  }

  reportError(error: Error, url?: string): void {
    this.port.announce('connError', url === undefined ? { error } : { error, url });
  }

  /** Has `router.close` call `hook` once the senders have closed, unless the result is called first. */
  onClose(hook: () => Promise<void>): () => void {
    this.checkOpen();
    this.closeHooks.add(hook);
    return () => this.closeHooks.delete(hook);
  }

  senderAttached(sender: SenderPort): void {
    (sender.broadcast ? new BroadcastOrigin(this, sender) : new PickOrigin(this, sender)).start();
  }

  receiverAttached(receiver: ReceiverPort): void {
    this.receivers.attached.add(receiver);
    // A receiver that is attached on hearing of a sender, through `sys.pub`, gets that sender's first message.
    this.change(() => {
      this.receivers.count(receiver, 1);
      this.streams.bind(receiver);
    }, true);
  }

  receiverDetached(receiver: ReceiverPort): void {
    if (this.receivers.attached.delete(receiver)) this.change(() => this.receivers.count(receiver, -1), true);
  }

  async settled(): Promise<void> {
    const changesDone = (): Promise<void> => new Promise((resolve) => this.changes.afterCurrent(resolve));
    await changesDone();
    this.change(() => this.agenda.confirmAll());
    await changesDone();
  }

  count(stats: RouterStats): void {
    stats.links += this.neighbours.size;
    stats.streams += this.streams.size;
    for (const key of ['received', 'controlSent', 'bytesSent', 'bytesReceived'] as const)
      stats[key] += this.totals[key];
    for (const { hops, wire } of this.neighbours) {
      stats.routes += hops.size;
      stats.bytesSent += wire.bytesSent;
      stats.bytesReceived += wire.bytesReceived;
    }
  }

  async close(sendersClosed: Promise<void>): Promise<void> {
    this.change(() => {
      for (const neighbour of this.neighbours) neighbour.departure.startDeadline();
      for (const origin of this.origins.values()) origin.hurry();
      for (const stream of this.streams.all()) stream.drainFeeds();
    });
    await sendersClosed;
    const hooks = [...this.closeHooks].map(async (hook) => hook());
    // What a link leaves behind is raised as a fault.
    await Promise.allSettled([...hooks, ...[...this.neighbours].map((neighbour) => neighbour.close())]);
    await this.settled();
    this.agenda.stop();
  }

  checkOpen(): void {
    if (this.port.closed)
      throw new ChanmeshError('ERR_CLOSED', 'The router is closed. Create a new one to link.');
  }
}
