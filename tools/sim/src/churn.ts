import type { SimLink } from './actors/link.js';
import { IDS, PATTERNS } from './model/topology.js';
import type { Node } from './stage.js';
import type { World } from './world.js';

type Action = () => void;

/** Chooses what happens in one round, and when. */
export class Churn {
  constructor(private readonly world: World) {}

  /** Gives a new mesh its first senders, receivers and servers. */
  populate(): void {
    const { world } = this;
    const { random } = world;
    world.scatter(random.int(1, 4), 100, this.addSender);
    world.scatter(random.int(2, 6), 100, this.addReceiver);
    world.scatter(random.int(0, 2), 100, this.addServer);
    if (world.busEverywhere) world.scatter(random.int(0, 8), 100, this.changeState);
  }

  /** Schedules it all within `span` milliseconds. */
  plan(span: number): void {
    const { world } = this;
    const { random, round } = world;
    const some = (most: number, action: Action): void => world.scatter(random.int(0, most), span, action);
    world.scatter(random.int(2, 6), span, this.send);
    some(3, this.publish);
    some(2, this.addSender);
    some(2, this.addReceiver);
    some(2, this.removeReceiver);
    some(1, this.removeSender);
    some(2, this.makeCalls);
    some(1, random.chance(0.6) ? this.addServer : this.removeServer);
    if (world.busEverywhere) some(8, this.changeState);
    if (random.chance(0.25)) world.scatter(random.int(1, 2), span, this.addLink);
    some(2, this.stall);
    if (round.weather !== 'closing') some(3, this.cut);

    const count = { calm: 0, closing: random.int(1, 3), failure: 1, storm: random.int(2, 4) }[round.weather];
    for (let planned = 0; planned < count; planned++) world.scatter(1, span, this.disruption());
  }

  private disruption(): Action {
    const { world } = this;
    const { random } = world;
    const orderly = world.round.weather === 'closing' || random.chance(0.2);
    const released = world.liveNodes.filter(({ build }) => build.release);
    const releasedLeaves = released.length > 0 && random.chance(0.5);
    const node = random.pick(releasedLeaves ? released : world.liveNodes);
    // In protocol 1, a link that fails within moments of being made may take streams with it that have yet to learn of other ways.
    const madeBefore =
      world.round.weather === 'failure' && !world.busEverywhere ? world.round.start : Infinity;
    if (!node || (!releasedLeaves && random.chance(0.6)))
      return () => this.anyLink(madeBefore)?.[orderly ? 'close' : 'fail']();
    world.round.doomed.add(node.clock);
    if (node.build.release) world.mixedTally.leaves++;
    return () => (orderly ? world.closeNode(node) : world.crashNode(node));
  }

  private anyLink(madeBefore = Infinity): SimLink | undefined {
    return this.world.random.pick(this.world.links.filter((link) => link.usable && link.madeAt < madeBefore));
  }

  private anyNode(): Node | undefined {
    return this.world.random.pick(this.world.openNodes);
  }

  private anyOpen<T extends { readonly leftAt: number }>(actors: readonly T[]): T | undefined {
    return this.world.random.pick(actors.filter((actor) => actor.leftAt === Infinity));
  }

  private readonly addSender = (): void => {
    const { world } = this;
    const { random } = world;
    const node = this.anyNode();
    if (!node) return;
    const policy = random.pick(['broadcast', 'broadcast', 'broadcast', 'roundRobin', 'byKey', 'random']);
    const sender = world.addSender(node, random.pick(IDS), policy);
    if (world.round.start > 0 && random.chance(0.8)) sender.send();
    if (random.chance(0.1)) sender.close();
  };

  private readonly publish = (): void => {
    const { world } = this;
    const node = this.anyNode();
    if (node) world.publisherOn(node, world.random.pick(IDS)).send();
  };

  private readonly send = (): void => this.anyOpen(this.world.senders)?.send();
  private readonly removeSender = (): void => this.anyOpen(this.world.senders)?.close();

  private readonly addReceiver = (): void => {
    const node = this.anyNode();
    if (node) this.world.addReceiver(node, this.world.random.pick(PATTERNS));
  };

  private readonly removeReceiver = (): void => {
    const { receivers, random } = this.world;
    if (random.chance(0.6)) this.anyOpen(receivers)?.leave(random.pick(['drain', 'drain', 'close']));
  };

  private readonly addServer = (): void => {
    const node = this.anyNode();
    if (node) this.world.addServer(node, this.world.random.pick(['/**', '/**/x', '/a/*']));
  };

  private readonly removeServer = (): void => this.anyOpen(this.world.servers)?.close();

  private readonly changeState = (): void => {
    const { world } = this;
    const { random, holders, watchers } = world;
    const node = this.anyNode();
    const deed = random.pick([
      'hold',
      'hold',
      'hold',
      'watch',
      'watch',
      'watch',
      'set',
      'set',
      'release',
      'unwatch',
    ]);
    if (node && deed === 'hold') world.addHolder(node, random.pick(IDS));
    if (node && deed === 'watch') world.addWatcher(node, random.pick(PATTERNS));
    if (deed === 'set') this.anyOpen(holders)?.set();
    if (deed === 'release') this.anyOpen(holders)?.close();
    if (deed === 'unwatch') this.anyOpen(watchers)?.close();
  };

  private readonly makeCalls = (): void => {
    const { world } = this;
    const { random, scheduler } = world;
    const node = this.anyNode();
    if (!node || world.servers.length === 0) return;
    const id = random.pick(IDS);
    const pause = random.pick([0, 5, 50]);
    for (let count = random.int(1, 8); count > 0; count--) {
      scheduler.after((count - 1) * pause, () => node.leftAt === Infinity && world.makeCall(node, id));
    }
  };

  private readonly addLink = (): void => {
    const { world } = this;
    const nodes = world.lastingNodes;
    const a = world.random.pick(nodes);
    const b = world.random.pick(nodes.filter((node) => node !== a));
    if (a && b) world.addLink(world.topology.linkBetween(a.number, b.number));
  };

  private readonly stall = (): void => this.anyLink()?.stall(this.world.random.pick([20, 300, 2000]));

  private readonly cut = (): void => {
    const link = this.anyLink();
    if (link?.spec.kind === 'dial') link.cut(this.world.random.pick([0, 0, 300, 3000]));
  };
}
