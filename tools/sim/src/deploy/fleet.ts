import type { Proxy } from '@chanmesh/proxy';
import { Acceptor, dialTargets, type Target } from '@chanmesh/proxy/extension';
import { ChanmeshError } from '@chanmesh/router';
import { createNode } from '../actors/node.js';
import { current } from '../build.js';
import { Cable } from '../engine/cable.js';
import { ProcessClock } from '../engine/scheduler.js';
import type { Node, Stage } from '../stage.js';

interface Hub {
  readonly node: Node;
  readonly acceptor: Acceptor;
  readonly uplinks: Proxy[];
}

/** Hubs at fixed addresses, each of which dials those before it, and their clients. All options are the defaults. */
export class Fleet {
  private readonly hubs: (Hub | undefined)[];
  private readonly cables: { readonly cable: Cable; readonly ends: readonly Node[] }[] = [];
  private readonly latency: number;

  constructor(
    private readonly stage: Stage,
    readonly size: number,
  ) {
    this.hubs = Array.from({ length: size }, () => undefined);
    this.latency = stage.random.pick([0.1, 1, 5, 20]);
  }

  /** Whether every hub is up, and linked to the others. */
  get whole(): boolean {
    return this.hubs.every(
      (hub, place) => hub?.uplinks.filter(({ state }) => state === 'open').length === place,
    );
  }

  /** A hub listens once it is linked to those before it. */
  async start(place: number): Promise<void> {
    const node = this.addProcess();
    this.stage.trace(`${node.name} starts as hub ${place}`);
    const uplinks = await Promise.all(
      Array.from({ length: place }, (_, other) => dialTargets(node.router, [this.target(node, () => other)])),
    );
    await node.router.settled();
    this.hubs[place] = { node, uplinks, acceptor: new Acceptor(node.router) };
  }

  async stop(place: number, how: 'close' | 'crash'): Promise<void> {
    const { node } = this.hubs[place]!;
    this.hubs[place] = undefined;
    if (how === 'crash') return this.crash(node);
    this.stage.trace(`${node.name} closes`);
    this.stage.tally.closes++;
    node.leftAt = this.stage.moment();
    await node.router.close();
  }

  /** It has a list of the hubs' addresses, or one address with all of them behind it. */
  async addClient(prepare: (node: Node) => void): Promise<Node> {
    const { random } = this.stage;
    const node = this.addProcess();
    const first = random.int(0, this.size - 1);
    const listening = (): number[] => this.hubs.flatMap((hub, place) => (hub ? place : []));
    const targets = random.chance(0.4)
      ? [this.target(node, () => random.pick(listening()) ?? 0)]
      : this.hubs.map((_, offset) => this.target(node, () => (first + offset) % this.size));
    prepare(node);
    await dialTargets(node.router, targets, { wait: true });
    return node;
  }

  crash(node: Node): void {
    const { stage } = this;
    stage.trace(`${node.name} crashes`);
    stage.tally.failures++;
    node.clock.crashed = true;
    node.leftAt = stage.moment();
    for (const { cable, ends } of this.cables) if (ends.includes(node)) cable.cut();
  }

  private addProcess(): Node {
    const { stage } = this;
    const clock = new ProcessClock(stage.scheduler, stage.random.fork());
    return createNode(stage, stage.nodes.length, current, clock, true);
  }

  private target(from: Node, choose: () => number): Target {
    const { scheduler, random } = this.stage;
    const { latency } = this;
    return {
      url: 'sim://hub',
      connect: (connected, failed) =>
        from.clock.after(latency, () => {
          const hub = this.hubs[choose()];
          if (!hub) return failed(new ChanmeshError('ERR_CONNECTION_REFUSED', 'Nobody listens.'));
          const spec = { latency, capacity: 65_536 };
          const cable = new Cable(scheduler, random.fork(), spec, [from.clock, hub.node.clock]);
          this.cables.push({ cable, ends: [from, hub.node] });
          hub.acceptor.accept(cable.ends[1]);
          connected(cable.ends[0]);
        }),
    };
  }
}
