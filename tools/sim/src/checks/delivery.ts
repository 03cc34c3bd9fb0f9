import type { Sink } from '../actors/sink.js';
import type { Message, Source } from '../actors/source.js';
import type { World } from '../world.js';
import { isLossless, type Outlook, type Pairing } from './outlook.js';

/** Compares what one source's messages did in this round with what the model demands. */
export class DeliveryCheck {
  /** Those that did not arrive where they should have, for a reason that a fault must give. */
  readonly missing = new Set<Message>();
  private readonly pairings: Pairing<Sink>[];
  private readonly accepted: Message[];

  constructor(
    private readonly world: World,
    private readonly source: Source,
    outlook: Outlook,
  ) {
    this.pairings = outlook.pairings(world.sinks);
    this.accepted = [...source.messages.values()].filter((message) => message.acceptedAt < Infinity);
  }

  run(): this {
    const { source, world, missing } = this;
    for (const message of source.messages.values()) this.checkAllowed(message);
    for (const pairing of this.pairings) this.checkEnd(pairing);
    if (source.node.clock.crashed) return this;
    if (source.broadcasts) for (const pairing of this.pairings) this.checkOwed(pairing);
    for (const message of this.accepted) this.checkCount(message);
    if (missing.size > 0 && source.closedCleanly) {
      world.fail(
        'silent-loss',
        `${source.name} closed without an error, but ${missing.size} messages are missing.`,
      );
    }
    return this;
  }

  private checkAllowed({ seq, refused, deliveries }: Message): void {
    for (const { sink, name } of deliveries) {
      if (!refused && this.pairings.some((pairing) => pairing.taker === sink && pairing.name === name))
        continue;
      const why = refused ? 'the send was refused' : 'there is no such way';
      this.world.fail(
        'misdelivery',
        `${sink.name} got #${seq} of ${this.source.name} as ${name}, but ${why}.`,
      );
    }
  }

  /** A receiver sees no end while its sender can be reached, and is told when it no longer can. */
  private checkEnd(pairing: Pairing<Sink>): void {
    const { world, source } = this;
    const { taker: sink, name, safe } = pairing;
    const crashed = source.node.clock.crashed;
    if (world.round.weather !== 'calm' && (!safe || crashed)) sink.mayBeCutOff = true;
    if (!this.boundAtStart(pairing)) return;
    if (sink.outcome && safe && source.leftAt > sink.leftAt) {
      world.fail('false-alarm', `${sink.name} ended while ${source.name} was open and could be reached.`);
    }
    const crashedOpen =
      crashed && source.leftAt === source.node.leftAt && !world.round.closers.has(source.node);
    if (!crashedOpen || (sink.leftAt < Infinity && !sink.outcome) || sink.node.leftAt < Infinity) return;
    // A link that was closed first may have ended the binding in good order.
    const told = sink.node.faults.some(({ code, id }) => code === 'ERR_LINK_LOST' && id === name);
    if (sink.outcome === 'complete' || !(told || world.round.closers.size > 0)) {
      world.fail('silent-loss', `${sink.name} was not told that ${source.name} crashed.`);
    }
  }

  /** A broadcast message must reach each receiver that the model says was bound when it was sent. */
  private checkOwed(pairing: Pairing<Sink>): void {
    const { world, source, accepted } = this;
    const { round, tally } = world;
    const { taker: sink, name, initial, safe } = pairing;
    const arrived = (message: Message): boolean =>
      message.deliveries.some((delivery) => delivery.sink === sink && delivery.name === name);
    const lastSeq = accepted.findLast(arrived)?.seq ?? -1;
    const boundAtStart = this.boundAtStart(pairing);
    const wayUntil = safe ? Infinity : round.disruptedAt;
    const wantedUntil = sink.discards || (sink.outcome && !boundAtStart) ? 0 : sink.leftAt;
    // Until a new stream has found a receiver, that receiver is free to leave, and a link elsewhere to go.
    const findable =
      (sink.attachedAt < round.start || round.weather === 'calm') &&
      pairing.findable &&
      (safe || (initial && this.disruptedOnlyAtOrigin));

    let previous: Message | undefined;
    for (const message of accepted) {
      const bound = boundAtStart || (initial && previous?.stream === message.stream);
      const owed =
        (bound && message.acceptedAt < Math.min(wayUntil, wantedUntil)) ||
        (findable && message.submittedAt > sink.settledAt && message.acceptedAt < wayUntil) ||
        (safe && previous !== undefined && message.seq < lastSeq);
      if (owed) tally.owed++;
      if (arrived(message)) {
        previous = message;
      } else if (owed && (isLossless(world) || safe)) {
        const check = !bound && message.seq < lastSeq ? 'slow-joiner' : 'loss';
        return world.fail(check, `${sink.name} never got #${message.seq} of ${source.name} as ${name}.`);
      } else if (owed) {
        this.missing.add(message);
      }
    }
  }

  /** A message must reach as many receivers as it was accepted for, less those that walked away from it. */
  private checkCount(message: Message): void {
    const { world, source, pairings } = this;
    const { round } = world;
    const { deliveries, seq } = message;
    const awaited = ({ taker, safe, findable }: Pairing<Sink>): boolean =>
      safe && findable && taker.attachedAt < round.start;
    const due = source.broadcasts ? message.peers : source.sender || pairings.some(awaited) ? 1 : 0;
    if (!source.broadcasts) world.tally.owed += due;
    if (deliveries.length >= due) return;
    const excused = pairings.filter(
      ({ taker, name }) =>
        taker.discards && !deliveries.some((got) => got.sink === taker && got.name === name),
    );
    if (deliveries.length + excused.length >= due) return;
    if (isLossless(world) || pairings.every(({ safe }) => safe)) {
      world.fail(
        'loss',
        `#${seq} of ${source.name} was accepted for ${due} receivers, and reached ${deliveries.length}.`,
      );
    }
    this.missing.add(message);
  }

  private get disruptedOnlyAtOrigin(): boolean {
    const { node } = this.source;
    const { round, links } = this.world;
    return (
      [...round.closers].every((closer) => closer === node) &&
      links.every((link) => link.brokenAt < round.start || link.nodes.includes(node))
    );
  }

  private boundAtStart({ taker, initial }: Pairing<Sink>): boolean {
    const { source } = this;
    const { start } = this.world.round;
    return initial && source.sender !== undefined && source.attachedAt < start && taker.attachedAt < start;
  }
}
