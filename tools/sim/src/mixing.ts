import { createNode } from './actors/node.js';
import { type Build, current, hasBus } from './build.js';
import { ProcessClock } from './engine/scheduler.js';
import { freshId, IDS, PATTERNS } from './model/topology.js';
import type { Node } from './stage.js';
import type { World } from './world.js';

/** How many times a publisher speaks in one spell. */
const SPELL = 20;

/** A build for each process. Half the mixed meshes start with no released router, so that one can join them. */
export function chooseBuilds({ random, releases, topology }: World): Build[] {
  const share = releases.length === 0 ? 0 : random.pick([0, 0, 0, 0.2, 0.5, 0.8]);
  return topology.processes.map(() => (share > 0 && random.chance(share) ? random.pick(releases)! : current));
}

/** What a round has besides the usual churn: routers that join, and publishing that goes on meanwhile. */
export class Mixing {
  constructor(private readonly world: World) {}

  plan(span: number): void {
    const { world } = this;
    const { random } = world;
    // It lasts beyond the span, because a router that begins to leave takes a while to go.
    for (let count = random.int(1, 2); count > 0; count--) this.publishFor(span + random.pick([20, 500]));
    const unmixed = world.liveNodes.every((node) => node.build === current);
    const { releases } = world;
    if (!random.chance(unmixed && releases.length > 0 ? 0.9 : 0.25)) return;
    world.scatter(1, span, () =>
      this.join((unmixed || random.chance(0.5) ? random.pick(releases) : undefined) ?? current),
    );
  }

  /** A new process subscribes, links to one router, and then perhaps to a second, which makes a cycle. */
  private join(build: Build): void {
    const { world } = this;
    const { random, topology, scheduler } = world;
    const hosts = world.lastingNodes;
    const host = random.pick(hosts);
    if (!host) return;
    const node = createNode(world, topology.addRouter(), build, new ProcessClock(scheduler, random.fork()));
    world.trace(`${node.name} joins`);
    world.mixedTally.joins++;
    if (!hasBus(build)) world.round.changeoverAt = Math.min(world.round.changeoverAt, world.moment());
    const link = world.addLink(topology.linkBetween(node.number, host.number), 'first of a newcomer');
    node.joining = link.opened
      .then(() => node.router.settled())
      // In protocol 1, only the host knows when a stream that was already flowing has found the newcomer.
      .then(() => (world.streamed ? host.router.settled() : undefined))
      .then(() => {
        node.joining = undefined;
        world.trace(`${node.name} has joined`);
        this.publishFor(link.spec.latency * 20);
        this.publishFor(link.spec.latency * 20, node);
        if (random.chance(0.3)) world.addLink(topology.linkBetween(node.number, random.pick(hosts)!.number));
      });
    world.job(node, 'joining', node.joining);
    for (let count = random.int(1, 2); count > 0; count--)
      world.addReceiver(node, random.pick(['/**', random.pick(PATTERNS)]));
    // The host is the first to learn of the newcomer, and the others follow.
    this.publishFor(link.spec.latency * 20, random.chance(0.5) ? host : undefined);
  }

  /** From now on for `ms`, one router publishes on an id that it keeps using, and on ids that are never used again. */
  private publishFor(
    ms: number,
    node: Node | undefined = this.world.random.pick(this.world.openNodes),
  ): void {
    if (!node) return;
    const { world } = this;
    const { random } = world;
    const steady = world.publisherOn(node, random.pick(IDS));
    const speak = (): void => {
      if (node.leftAt < Infinity) return;
      steady.sendAtOnce(random.int(1, 3));
      if (!random.chance(0.5)) return;
      const passing = world.addSender(node, freshId(random, world.senders.length), 'publish');
      passing.sendAtOnce(random.int(1, 3));
      passing.retire();
    };
    for (let turn = 0; turn < SPELL; turn++) world.scheduler.after((turn * ms) / SPELL, speak);
  }
}
