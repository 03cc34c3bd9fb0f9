import { matches } from '../model/names.js';
import { type Names, Reach } from '../model/reach.js';
import type { Node } from '../stage.js';
import type { World } from '../world.js';
import { namesFor, specsOf } from './outlook.js';

/** How many of its neighbours a router tells everything unasked. */
const SEEING_NAMESPACE = 16;

/** In a settled mesh, `peers` and the namespaces lie between what the model says must and may be. */
export function checkConvergence(world: World): void {
  const links = specsOf(world.links.filter((link) => link.up));
  const receivers = world.receivers.filter((receiver) => receiver.leftAt === Infinity);
  const senders = world.senders.flatMap(({ name, node, id, end, leftAt }) => {
    if (!end || leftAt < Infinity) return [];
    const reach = new Reach(node.number, id, links);
    return [{ name, end, may: reach.may, must: reach.must(links) }];
  });
  const checkPeers = (name: string, peers: number, bound: (side: 'must' | 'may') => string[]): void => {
    const [least, most] = [bound('must').length, bound('may').length];
    if (peers < least || peers > most)
      world.fail('convergence', `${name} has ${peers} peers, not ${least} to ${most}.`);
  };
  for (const entry of senders) {
    checkPeers(entry.name, entry.end.peers, (side) =>
      receivers.flatMap((receiver) => namesFor(entry[side], receiver)),
    );
  }
  for (const receiver of receivers) {
    checkPeers(receiver.name, receiver.end.peers, (side) =>
      senders.flatMap((entry) => namesFor(entry[side], receiver)),
    );
  }

  for (const node of world.liveNodes) {
    const here = (names: Names): string[] => [...(names.get(node.number) ?? [])];
    const toldAll =
      node.watchesPub || neighboursOf(world, node).every(({ linksMade }) => linksMade <= SEEING_NAMESPACE);
    const wanted = (name: string): boolean =>
      receivers.some((receiver) => receiver.node === node && matches(receiver.pattern, name));
    const must = senders.flatMap((entry) => here(entry.must)).filter((name) => toldAll || wanted(name));
    checkListing(
      world,
      node,
      'idsForSend',
      must,
      senders.flatMap((entry) => here(entry.may)),
    );
    checkReceiversListed(world, node);
  }
}

/** Once every sender, receiver and server has gone, the routers hold nothing but their links. */
export function checkNoState(world: World): void {
  for (const node of world.liveNodes) {
    const stats = node.router.stats();
    for (const gauge of ['senders', 'receivers', 'publishers', 'queued', 'streams', 'routes'] as const) {
      if (stats[gauge] !== 0) world.fail('left-over', `${node.name} still has ${stats[gauge]} ${gauge}.`);
    }
  }
}

/** With no receiver left, what is published must not reach a router that has only ever had one plain link. */
export async function checkNothingTravels(world: World): Promise<void> {
  const { liveNodes, links } = world;
  const plain = links.every(({ spec }) =>
    spec.ends.every((end) => !end.renaming && !end.blockInward && !end.blockOutward),
  );
  if (!plain || !world.busEverywhere) return;
  const received = ({ build, router }: Node): number => build.proxy.linksOf(router)[0]?.messagesReceived ?? 0;
  const leaves = liveNodes.filter(
    (node) => node.linksMade === 1 && neighboursOf(world, node).some(({ linksMade }) => linksMade > 1),
  );
  const before = leaves.map(received);
  for (const { router } of liveNodes) router.publish('/a/x', 'for nobody');
  await world.scheduler.sleep(5000);
  const reached = leaves.find((node, index) => received(node) > before[index]!);
  if (reached) world.fail('left-over', `${reached.name} is still sent what it no longer wants.`);
}

export function checkClosed(world: World): void {
  for (const { name, clock, router } of world.nodes.filter((node) => !node.clock.crashed)) {
    const { links, streams, routes, queued } = router.stats();
    if (links + streams + routes + queued > 0) {
      world.fail(
        'left-over',
        `${name} has closed with ${JSON.stringify({ links, streams, routes, queued })}.`,
      );
    }
    for (const { ms } of clock.pending)
      world.fail('left-over', `The process of ${name} still has a timer of ${ms} ms.`);
  }
}

/** The model knows the names of a neighbour's receivers only where the link neither filters nor renames. */
function checkReceiversListed(world: World, node: Node): void {
  const plain = world.links
    .filter((link) => link.up && link.nodes.includes(node))
    .every(({ spec }) => spec.ends.every((end) => !end.renaming && !end.blockInward && !end.blockOutward));
  if (!plain) return;
  const patternsAt = (nodes: Node[]): string[] =>
    [...world.receivers, ...world.servers]
      .filter((taker) => taker.leftAt === Infinity && nodes.includes(taker.node))
      .map((taker) => taker.pattern);
  const neighbours = neighboursOf(world, node);
  const must = patternsAt([node, ...neighbours.filter(({ linksMade }) => linksMade <= SEEING_NAMESPACE)]);
  checkListing(world, node, 'idsForRecv', must, patternsAt([node, ...neighbours]));
}

function checkListing(
  world: World,
  node: Node,
  side: 'idsForSend' | 'idsForRecv',
  must: string[],
  may: string[],
): void {
  const listed = node.router[side]().map((id) => id.value);
  for (const name of must)
    if (!listed.includes(name)) world.fail('convergence', `${side} of ${node.name} lacks ${name}.`);
  for (const name of listed)
    if (!may.includes(name)) world.fail('convergence', `${side} of ${node.name} has ${name}.`);
}

function neighboursOf(world: World, node: Node): Node[] {
  return world.links
    .filter((link) => link.up && link.nodes.includes(node))
    .map(({ nodes: [a, b] }) => (a === node ? b : a));
}
