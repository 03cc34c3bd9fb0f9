import { type Fault, type Id, roundRobin, Router } from '@chanmesh/router';
import { portOf, restamp } from '@chanmesh/router/extension';
import { ProcessClock } from '../engine/scheduler.js';
import type { Node, Stage } from '../stage.js';

export function createNodes(stage: Stage, processes: readonly number[]): void {
  const { random, scheduler, tally } = stage;
  const clocks = processes.map(() => new ProcessClock(scheduler, random.fork()));
  for (const [number, process] of processes.entries()) {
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
    stage.nodes.push(node);
    tally.routers++;

    const { sys } = router;
    const ownFaults = restamp(sys.fault as Id, { scope: 'local' }, 'local') as typeof sys.fault;
    router.subscribe(ownFaults, ({ error }: Fault) => {
      if (clock.crashed) return;
      stage.trace(`${name} fault ${error.code}: ${error.message}`);
      node.faults.push(error);
    });
    router.subscribe(sys.disconnect, ({ peer, error }) => {
      stage.trace(`${name} is unlinked from ${peer?.name}${error ? `: ${error.message}` : ''}`);
      stage.disrupt();
    });
    router.subscribe(sys.connect, ({ peer, resumed }) => {
      stage.trace(`${name} ${resumed ? 'resumes with' : 'is linked to'} ${peer?.name}`);
      if (resumed) tally.resumes++;
      else node.linksMade++;
    });
    if (watchesPub) router.subscribe(sys.pub, () => undefined);
  }
}
