import type { Call } from '../actors/calls.js';
import type { Node } from '../stage.js';
import type { World } from '../world.js';
import { DeliveryCheck } from './delivery.js';
import { FaultCheck } from './faults.js';
import { Outlook } from './outlook.js';
import type { Traffic } from './traffic.js';

/** Judges the messages, calls and faults of the round that has just ended. */
export function checkRound(world: World): void {
  const { start } = world.round;
  const traffic = new Map<string, Traffic>();
  const trafficOf = ({ node, id }: { node: Node; id: string }): Traffic => {
    const key = `${node.number} ${id}`;
    if (!traffic.has(key)) {
      const outlook = new Outlook(world, node, id);
      traffic.set(key, {
        node,
        id,
        outlook,
        sent: 0,
        published: false,
        streamed: false,
        missing: 0,
        stranded: [],
      });
    }
    return traffic.get(key)!;
  };

  for (const sender of world.senders.filter(({ leftAt }) => leftAt > start)) {
    const entry = trafficOf(sender);
    const { missing, example, stranded } = new DeliveryCheck(world, sender, entry.outlook).run();
    entry.sent += sender.messages.size;
    entry[sender.usesBus ? 'published' : 'streamed'] = true;
    entry.stranded.push(...stranded);
    entry.missing += missing.size;
    entry.example ??= example;
  }
  for (const call of world.calls.filter(({ madeAt }) => madeAt > start)) {
    const entry = trafficOf(call);
    entry.sent++;
    entry.streamed = true;
    checkCall(world, call, entry.outlook);
  }
  for (const entry of traffic.values()) checkReported(world, entry);
  new FaultCheck(world, [...traffic.values()]).run();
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
