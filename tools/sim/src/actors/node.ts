import type { ChanmeshError, Fault, Id } from '@chanmesh/router';
import type { Build } from '../build.js';
import type { ProcessClock } from '../engine/scheduler.js';
import type { Node, Stage } from '../stage.js';

export function createNode(
  stage: Stage,
  number: number,
  build: Build,
  clock: ProcessClock,
  broadcasts = stage.random.chance(0.85),
): Node {
  const { random, tally } = stage;
  const { Router, roundRobin } = build.router;
  const { portOf, restamp } = build.routerExtension;
  const name = `r${number}`;
  const router = new Router(broadcasts ? { name } : { name, dispatch: roundRobin });
  portOf(router).clock = clock;
  const watchesPub = random.chance(0.15);
  const faultWatch = random.chance(0.1) ? router.subscribe(router.sys.fault, () => undefined) : undefined;
  const node: Node = {
    faultWatch,
    number,
    name,
    build,
    router,
    clock,
    broadcasts,
    watchesPub,
    joining: undefined,
    leftAt: Infinity,
    linksMade: 0,
    published: 0,
    faults: [],
  };
  stage.nodes.push(node);
  tally.routers++;
  if (build.release) {
    stage.mixedTally.released++;
    stage.trace(`${name} is release ${build.release.commit}`);
  }

  const { sys } = router;
  const ownFaults = restamp(sys.fault as Id, { scope: 'local' }, 'local') as typeof sys.fault;
  router.subscribe(ownFaults, ({ error }: Fault) => {
    if (clock.crashed) return;
    stage.trace(`${name} fault ${error.code}: ${error.message}`);
    const { code, id, count, message } = error as ChanmeshError;
    node.faults.push({ code, id, count, message, time: stage.scheduler.now });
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
  return node;
}
