import type { SimReceiver } from '../actors/receiver.js';
import type { Message, SimSender } from '../actors/sender.js';
import type { World } from '../world.js';
import { isLossless, type Outlook, type Pairing } from './outlook.js';
import { PassedOver } from './passed-over.js';

/** Compares what one sender's messages did in this round with what the model demands. */
export class DeliveryCheck {
  /** Those that did not arrive where they should have, for a reason that a fault must give. */
  readonly missing = new Set<Message>();
  example: string | undefined;
  /** The receivers that lack messages because their drain passed over an absent link. */
  readonly stranded = new Set<SimReceiver>();
  private readonly passedOver: PassedOver;
  private readonly pairings: Pairing<SimReceiver>[];
  private readonly accepted: Message[];

  constructor(
    private readonly world: World,
    private readonly sender: SimSender,
    outlook: Outlook,
  ) {
    this.passedOver = new PassedOver(world, outlook);
    this.pairings = outlook.pairings(world.receivers);
    this.accepted = [...sender.messages.values()].filter((message) => message.acceptedAt < Infinity);
  }

  run(): this {
    const { sender, world, missing } = this;
    for (const message of sender.messages.values()) this.checkAllowed(message);
    for (const pairing of this.pairings) this.checkEnd(pairing);
    if (sender.node.clock.crashed) return this;
    if (sender.broadcasts) for (const pairing of this.pairings) this.checkOwed(pairing);
    for (const message of this.accepted) this.checkCount(message);
    if (missing.size > 0 && sender.closedCleanly) {
      world.fail(
        'silent-loss',
        `${sender.name} closed without an error, but ${missing.size} messages are missing.`,
      );
    }
    return this;
  }

  private checkAllowed({ seq, refused, deliveries }: Message): void {
    for (const { receiver, name } of deliveries) {
      if (!refused && this.pairings.some((pairing) => pairing.taker === receiver && pairing.name === name))
        continue;
      const why = refused ? 'the send was refused' : 'there is no such way';
      this.world.fail(
        'misdelivery',
        `${receiver.name} got #${seq} of ${this.sender.name} as ${name}, but ${why}.`,
      );
    }
  }

  /** A receiver sees no end while its sender can be reached, and is told when it no longer can. */
  private checkEnd(pairing: Pairing<SimReceiver>): void {
    const { world, sender } = this;
    const { taker: receiver, name, safe } = pairing;
    const crashed = sender.node.clock.crashed;
    if (world.round.weather !== 'calm' && (!safe || crashed)) receiver.mayBeCutOff = true;
    if (!this.boundAtStart(pairing)) return;
    if (receiver.outcome && safe && sender.leftAt > receiver.leftAt) {
      world.fail('false-alarm', `${receiver.name} ended while ${sender.name} was open and could be reached.`);
    }
    const crashedOpen =
      crashed && sender.leftAt === sender.node.leftAt && !world.round.closers.has(sender.node);
    if (!crashedOpen || (receiver.leftAt < Infinity && !receiver.outcome) || receiver.node.leftAt < Infinity)
      return;
    // A link that was closed first may have ended the binding in good order.
    const told = receiver.node.faults.some(({ code, id }) => code === 'ERR_LINK_LOST' && id === name);
    if (receiver.outcome === 'complete' || !(told || world.round.closers.size > 0)) {
      world.fail('silent-loss', `${receiver.name} was not told that ${sender.name} crashed.`);
    }
  }

  /** A broadcast message must reach each receiver that the model says was bound when it was sent. */
  private checkOwed(pairing: Pairing<SimReceiver>): void {
    const { world, sender, accepted } = this;
    const { round, tally } = world;
    const { taker: receiver, name, initial, safe } = pairing;
    const arrived = (message: Message): boolean =>
      message.deliveries.some((delivery) => delivery.receiver === receiver && delivery.name === name);
    const lastSeq = accepted.findLast(arrived)?.seq ?? -1;
    const boundAtStart = this.boundAtStart(pairing);
    const wayUntil = safe ? Infinity : round.disruptedAt;
    const endedEarly = !boundAtStart && (receiver.outcome !== undefined || this.drainMayEndEarly(receiver));
    const wantedUntil = receiver.discards || endedEarly ? 0 : receiver.leftAt;
    // Until a new stream has found a receiver, that receiver is free to leave, and a link elsewhere to go.
    const restreamedAt = sender.usesBus && receiver.leftAt < Infinity ? round.changeoverAt : Infinity;
    const findable =
      (receiver.attachedAt < round.start || round.weather === 'calm') &&
      pairing.findable &&
      (safe || (initial && (this.disruptedOnlyAtOrigin || this.onlyFailed)));

    const unknownUntil = this.passedOver.unknownUntil(pairing);
    const knownTo = ({ submittedAt, time }: Message): boolean =>
      submittedAt > receiver.settledAt && time >= unknownUntil;
    const strands = this.passedOver.strands(pairing);
    if (strands || unknownUntil > 0) world.contractTally.passedOver++;

    let previous: Message | undefined;
    for (const message of accepted) {
      // The bus has no bindings. A receiver that has not settled can get some of its messages and miss the next.
      const follows = previous !== undefined && (!sender.usesBus || knownTo(previous));
      const bound = boundAtStart || (initial && follows && previous!.stream === message.stream);
      const owed =
        (bound && message.acceptedAt < Math.min(wayUntil, wantedUntil, restreamedAt)) ||
        (findable && knownTo(message) && message.acceptedAt < wayUntil) ||
        (safe && follows && message.seq < lastSeq);
      if (owed) tally.owed++;
      if (arrived(message)) {
        previous = message;
        this.checkNotHeldUp(message, receiver);
      } else if (owed && strands && message.seq > lastSeq) {
        this.stranded.add(receiver);
      } else if (owed && !safe && this.receiverWasTold(pairing, bound)) {
        tally.reported++;
      } else if (owed && ((isLossless(world) && !(round.deserted && sender.usesBus)) || safe)) {
        const check = !bound && message.seq < lastSeq ? 'slow-joiner' : 'loss';
        return world.fail(check, `${receiver.name} never got #${message.seq} of ${sender.name} as ${name}.`);
      } else if (owed) {
        this.missing.add(message);
        this.example ??= `${receiver.name} lacks #${message.seq} of ${sender.name} as ${name}`;
      }
    }
  }

  /** What is published must not wait for a receiver that has stopped reading, unless it is for that one. */
  private checkNotHeldUp({ seq, acceptedAt, deliveries }: Message, receiver: SimReceiver): void {
    const { world, sender } = this;
    const { wokeAt } = world.round;
    if (!sender.usesBus || !world.busEverywhere || !receiver.prompt || acceptedAt > wokeAt) return;
    if (deliveries.some((delivery) => delivery.receiver === receiver && delivery.at > wokeAt))
      world.fail('held-up', `${receiver.name} got #${seq} of ${sender.name} only when others read on.`);
  }

  /** A sender cannot count what it sent before it had found a receiver, or while it was silent. That receiver is told. */
  private receiverWasTold({ taker: { node, pattern }, name }: Pairing<SimReceiver>, bound: boolean): boolean {
    const { round } = this.world;
    const racing = !bound && !this.disruptedOnlyAtOrigin;
    if (!racing && !(this.sender.usesBus && round.longStall)) return false;
    return (
      node.leftAt < Infinity ||
      node.faults.some(({ code, id }) => code === 'ERR_LINK_LOST' && (id === pattern || id === name))
    );
  }

  /** A message must reach as many receivers as it was accepted for, less those that walked away from it. */
  private checkCount(message: Message): void {
    const { world, sender, pairings } = this;
    const { round } = world;
    const { deliveries, seq } = message;
    const awaited = ({ taker, safe, findable }: Pairing<SimReceiver>): boolean =>
      safe && findable && taker.attachedAt < round.start;
    const due = sender.broadcasts ? message.peers : sender.end || pairings.some(awaited) ? 1 : 0;
    if (!sender.broadcasts) world.tally.owed += due;
    if (deliveries.length >= due) return;
    const lacking = pairings.filter(
      ({ taker, name }) => !deliveries.some((got) => got.receiver === taker && got.name === name),
    );
    const discarded = lacking.filter(({ taker }) => taker.discards).length;
    if (deliveries.length + discarded >= due) return;
    const stuck = lacking.filter((pairing) => !pairing.taker.discards && this.passedOver.strands(pairing));
    for (const { taker } of stuck) this.stranded.add(taker);
    // A job that was stuck reaches nobody, so its sender must still report it.
    if (stuck.length > 0 && !sender.broadcasts) return void this.missing.add(message);
    if (deliveries.length + discarded + stuck.length >= due) return;
    if (isLossless(world) || pairings.every(({ safe }) => safe)) {
      world.fail(
        'loss',
        `#${seq} of ${sender.name} was accepted for ${due} receivers, and reached ${deliveries.length}.`,
      );
    }
    this.missing.add(message);
  }

  /** A receiver that ends with its last sender does so even if it is then drained, and takes no more that is published. */
  private drainMayEndEarly({ endsWithItsSenders, leftAt, mayBeCutOff }: SimReceiver): boolean {
    const { senders, round } = this.world;
    if (this.sender.end || !endsWithItsSenders || leftAt === Infinity) return false;
    if (mayBeCutOff) return true;
    return senders.some((other) => other.end && other.leftAt > round.start && other.leftAt < Infinity);
  }

  /** Whether links only failed, and no router was silent when they did. A link that closes is meant to cut receivers off. */
  private get onlyFailed(): boolean {
    const { round, streamed } = this.world;
    return round.closers.size === 0 && !round.longStall && !streamed;
  }

  private get disruptedOnlyAtOrigin(): boolean {
    const { node } = this.sender;
    const { round, links } = this.world;
    return (
      [...round.closers].every((closer) => closer === node) &&
      links.every((link) => link.brokenAt < round.start || link.nodes.includes(node))
    );
  }

  private boundAtStart({ taker, initial }: Pairing<SimReceiver>): boolean {
    const { sender } = this;
    const { start } = this.world.round;
    return initial && sender.end !== undefined && sender.attachedAt < start && taker.attachedAt < start;
  }
}
