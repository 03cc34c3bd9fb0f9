import type { Call } from '../actors/calls.js';
import { matches } from '../model/names.js';
import { reaches } from '../model/reach.js';
import type { Node } from '../stage.js';
import type { World } from '../world.js';
import { DeliveryCheck } from './delivery.js';
import { isLossless, Outlook } from './outlook.js';

/** All that one router sent on one id in this round. Faults name no more than that. */
interface Traffic {
  readonly node: Node;
  readonly id: string;
  readonly outlook: Outlook;
  missing: number;
  example?: string | undefined;
}

/** Judges the messages, calls and faults of the round that has just ended. */
export function checkRound(world: World): void {
  const { start } = world.round;
  const traffic = new Map<string, Traffic>();
  const trafficOf = ({ node, id }: { node: Node; id: string }): Traffic => {
    const key = `${node.number} ${id}`;
    if (!traffic.has(key)) traffic.set(key, { node, id, outlook: new Outlook(world, node, id), missing: 0 });
    return traffic.get(key)!;
  };

  for (const sender of world.senders.filter(({ leftAt }) => leftAt > start)) {
    const entry = trafficOf(sender);
    const { missing, example } = new DeliveryCheck(world, sender, entry.outlook).run();
    entry.missing += missing.size;
    entry.example ??= example;
  }
  for (const call of world.calls.filter(({ madeAt }) => madeAt > start))
    checkCall(world, call, trafficOf(call).outlook);
  for (const entry of traffic.values()) checkReported(world, entry);
  for (const node of world.nodes) checkFaults(world, node, [...traffic.values()]);
  for (const { name, outcome, mayBeCutOff } of world.receivers) {
    if (outcome === 'cut off' && !mayBeCutOff)
      world.fail('false-alarm', `${name} was cut off from no sender.`);
  }
}

function checkReported(world: World, { node, id, missing, example }: Traffic): void {
  let reported = 0;
  // A relay answers for what it had taken from a publisher whose link has closed since.
  const inherited = world.round.closers.size > 0 ? world.nodes.filter((other) => other !== node) : [];
  for (const fault of [...node.faults, ...inherited.flatMap(({ faults }) => faults.filter(({ id }) => !id))])
    if (fault.code === 'ERR_MESSAGES_LOST' && (fault.id ?? id) === id) reported += fault.count ?? 0;
  world.tally.reported += missing;
  if (missing > reported) {
    world.fail(
      'silent-loss',
      `${missing} messages of ${node.name} on ${id} are missing, and it reported ${reported}${example ? `: ${example}` : ''}.`,
    );
  }
}

/** A sender may report what proves to have arrived, but a receiver that has another way must not be cut off. */
function checkFaults(world: World, node: Node, traffic: readonly Traffic[]): void {
  for (const { code, id = '', count, message } of node.faults) {
    const endangered = ({ node: origin, outlook }: Traffic): boolean =>
      origin !== node && reaches(outlook.may, node.number, id) && !outlook.isSafe(node, id);
    // The bus cannot know what a router that is cut off would have published, nor what a filter on a spare way lets by.
    const unknown = code === 'ERR_LINK_LOST' && count === undefined && !world.healsFully;
    const explained =
      unknown || code === 'ERR_MESSAGES_LOST' || (code === 'ERR_LINK_LOST' && traffic.some(endangered));
    // A dialler cannot know that its listener has closed for good, and reports what it kept for it and may have missed.
    const keptInVain = world.round.deserted && /published/.test(message);
    // What a receiver missed may come to light rounds after it was cut off.
    const absent = world.receivers.some(
      (rx) => rx.node === node && rx.mayBeCutOff && matches(rx.pattern, id),
    );
    if (absent && /while it was cut off|has not come back/.test(message)) continue;
    if ((isLossless(world) && !keptInVain) || !explained)
      world.fail('false-alarm', `${node.name} raised ${code}: ${message}`);
  }
}

function checkCall(world: World, { name, node, ranOn, error }: Call, outlook: Outlook): void {
  const { round } = world;
  const pairings = outlook.pairings(world.servers);
  if (ranOn && !pairings.some((pairing) => pairing.taker === ranOn.server && pairing.name === ranOn.name)) {
    world.fail('misdelivery', `${ranOn.server.name} ran ${name} as ${ranOn.name}, but there is no such way.`);
  }
  if (!error || node.leftAt < Infinity) return;
  const served = pairings.some(
    ({ taker, safe, findable }) => safe && findable && taker.attachedAt < round.start,
  );
  const endangered = round.weather !== 'calm' && pairings.some(({ safe }) => !safe);
  const explained = error.code === 'ERR_NO_RESPONDER' ? !served && !ranOn : endangered;
  if (!explained) world.fail('calls', `${name} failed for no reason, with ${error.code}: ${error.message}`);
}
