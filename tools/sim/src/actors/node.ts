import { type Fault, type Id, roundRobin, Router } from '@chanmesh/router';
import { portOf, restamp } from '@chanmesh/router/extension';
import { ProcessClock } from '../engine/scheduler.js';
import type { Node, World } from '../world.js';

export function createNodes(world: World): void {
  const { random, scheduler, topology, tally } = world;
  const clocks = topology.processes.map(() => new ProcessClock(scheduler, random.fork()));
  for (const [number, process] of topology.processes.entries()) {
    const name = `r${number}`;
    const broadcasts = random.chance(0.85);
    const router = new Router(broadcasts ? { name } : { name, dispatch: roundRobin });
    const clock = (portOf(router).clock = clocks[process]!);
    const watchesPub = random.chance(0.15);
    const faultWatch = random.chance(0.1) ? router.subscribe(router.sys.fault, () => undefined) : undefined;
    const node: Node = {
      faultWatch,
      number,
      name,
      router,
      clock,
      broadcasts,
      watchesPub,
      leftAt: Infinity,
      linksMade: 0,
      faults: [],
    };
    world.nodes.push(node);
    tally.routers++;

    const { sys } = router;
    const ownFaults = restamp(sys.fault as Id, { scope: 'local' }, 'local') as typeof sys.fault;
    router.subscribe(ownFaults, ({ error }: Fault) => {
      if (clock.crashed) return;
      world.trace(`${name} fault ${error.code}: ${error.message}`);
      node.faults.push(error);
    });
    router.subscribe(sys.disconnect, ({ peer, error }) => {
      world.trace(`${name} is unlinked from ${peer?.name}${error ? `: ${error.message}` : ''}`);
      world.disrupt();
    });
    router.subscribe(sys.connect, ({ peer, resumed }) => {
      world.trace(`${name} ${resumed ? 'resumes with' : 'is linked to'} ${peer?.name}`);
      if (resumed) tally.resumes++;
      else node.linksMade++;
    });
    if (watchesPub) router.subscribe(sys.pub, () => undefined);
  }
}

export function closeNode(world: World, node: Node): void {
  if (node.leftAt < Infinity) return;
  world.trace(`${node.name} closes`);
  world.tally.closes++;
  world.disrupt(node);
  leave(world, node);
  world.job(node, 'router.close()', node.router.close());
}

/** Takes the other routers of its process along. */
export function crashNode(world: World, { clock }: Node): void {
  if (clock.crashed) return;
  clock.crashed = true;
  world.tally.failures++;
  for (const node of world.nodes.filter((other) => other.clock === clock)) {
    world.trace(`${node.name} crashes`);
    leave(world, node);
  }
}

function leave(world: World, node: Node): void {
  node.leftAt = Math.min(node.leftAt, world.moment());
  for (const link of world.links) if (link.nodes.includes(node)) link.nodeLeft(node);
  for (const actor of [...world.sources, ...world.sinks, ...world.servers])
    if (actor.node === node) actor.nodeLeft();
}
