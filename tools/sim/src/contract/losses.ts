import { matches } from '../model/names.js';
import { reachOf } from '../model/tenancy.js';
import { RESUME_TIMEOUT } from '../model/timeouts.js';
import type { Stage } from '../stage.js';
import type { Absence } from './absence.js';
import { ABSENT, type Estate, hubName, isRunning, LOST, type Member, type Wire } from './estate.js';
import { describe, type Entry, type Ledger, type Taker } from './ledger.js';

/** A message that is sent this long before a peer can be given up is still accepted for it. */
const MARGIN = 5000;

/** Checks that what had a way arrived, and that the loss of the rest was told and counted. */
export class LossCheck {
  /** For each publisher and id, the messages that a lost peer lacks. */
  private readonly undelivered = new Map<Member, Map<string, Set<Entry>>>();
  /** For each hub or site, those that it must have given up. */
  private readonly givenUp = new Map<Member, Set<Entry>>();

  constructor(
    private readonly stage: Stage,
    private readonly estate: Estate,
    private readonly ledger: Ledger,
    private readonly absences: readonly Absence[],
    /** The members that closed in good order. */
    private readonly closed: ReadonlySet<Member>,
  ) {}

  run(): void {
    const { ledger, closed } = this;
    for (const taker of ledger.takers.filter(({ member }) => !closed.has(member))) {
      const missed = ledger.entries.filter((entry) => this.isMissed(entry, taker));
      this.stage.tally.reported += missed.length;
      this.checkSubscriberTold(taker, missed);
      for (const entry of missed) this.attribute(entry, taker);
    }
    for (const [publisher, byId] of this.undelivered)
      for (const [id, entries] of byId) this.checkPublisherTold(publisher, id, entries.size);
    for (const [hub, { size }] of this.givenUp) this.checkDropped(hub, size);
  }

  /** Fails if it is owed and missing. Otherwise says whether it was accepted for the taker, and lost with a link. */
  private isMissed(entry: Entry, taker: Taker): boolean {
    const { stage, estate } = this;
    const { from, id, how, at, phase } = entry;
    const { member, pattern, subscription, settledAt, drainedAt } = taker;
    if (!subscription || how === 'call' || at < settledAt || at > drainedAt || !matches(pattern, id))
      return false;
    const unusable = estate.wires.filter((wire) => !this.carries(wire, entry, taker));
    const usable = estate.wires.filter((wire) => !unusable.includes(wire));
    const owed = reachOf(from, id, usable).has(member);
    if (owed) stage.tally.owed++;
    if (entry.got.has(taker)) return false;
    if (owed) stage.fail('loss', `${taker.name} never got ${describe(entry)}.`);
    const accepted =
      how === 'publish' && phase === 'during' && taker.phase === 'before' && drainedAt === Infinity;
    return accepted && estate.parts(from, member, id, ABSENT);
  }

  /** Whether this wire must carry that message to that taker. */
  private carries({ fate, ends }: Wire, { from, how, phase }: Entry, taker: Taker): boolean {
    if (fate === 'steady' || phase === 'before') return true;
    if (phase === 'after') return ends.every(isRunning);
    // Settling, draining, a new sender and a closing router all pass over a link that is away.
    const passedOver =
      taker.phase !== 'before' ||
      taker.drainedAt < Infinity ||
      how === 'send' ||
      (this.closed.has(from) && ends.includes(from));
    return fate === 'resumes' && !passedOver;
  }

  /** What a router had not sent when it went for good, or closed, is known to nobody else. */
  private checkSubscriberTold({ name, member }: Taker, missed: readonly Entry[]): void {
    if (!isRunning(member)) return;
    const known = missed.filter(({ from }) => isRunning(from));
    for (const id of new Set(known.map((entry) => entry.id))) {
      const [missing, told] = [known.filter((entry) => entry.id === id).length, toldAt(member, id)];
      if (told < missing)
        this.stage.fail(
          'silent-loss',
          `${name} lacks ${missing} messages on ${id}, and was told of ${told}.`,
        );
    }
  }

  /** A message is counted if it was sure to come up against one lost peer before that was given up. */
  private attribute(entry: Entry, { member }: Taker): void {
    const { estate, undelivered, givenUp } = this;
    const { from, id, time } = entry;
    if (!estate.parts(from, member, id, LOST)) return;
    const near = estate.reach(from, id, ABSENT);
    for (const { wires, start } of this.absences.filter(({ lost }) => lost)) {
      const ways = estate.wires.filter((wire) => wire.fate === 'steady' || wires.includes(wire));
      if (!reachOf(from, id, ways).has(member) || time > start + RESUME_TIMEOUT - MARGIN) continue;
      const byId = undelivered.get(from) ?? new Map<string, Set<Entry>>();
      undelivered.set(from, byId.set(id, (byId.get(id) ?? new Set<Entry>()).add(entry)));
      for (const hub of time > start ? near : []) {
        const others = estate.wires.filter((wire) => !(wires.includes(wire) && wire.ends.includes(hub)));
        if ((hub.role === 'hub' || hub.role === 'site') && !reachOf(from, id, others).has(member))
          givenUp.set(hub, (givenUp.get(hub) ?? new Set<Entry>()).add(entry));
      }
    }
  }

  private checkPublisherTold(publisher: Member, id: string, missing: number): void {
    const { estate, closed } = this;
    if (!isRunning(publisher) && !closed.has(publisher)) return;
    // A relay answers for what it has taken from a publisher that has closed.
    const answering = closed.has(publisher) ? [...estate.reach(publisher, id, LOST)] : [publisher];
    const told = answering.reduce((sum, member) => sum + toldAt(member, id, 'ERR_MESSAGES_LOST'), 0);
    if (told < missing) {
      const what = `${missing} messages of ${publisher.node.name} on ${id} are missing`;
      this.stage.fail('silent-loss', `${what}, and it was told of ${told}.`);
    }
  }

  private checkDropped(hub: Member, least: number): void {
    if (!isRunning(hub)) return;
    const { name, router } = hub.node;
    const { dropped } = router.stats();
    this.stage.contractTally.givenUp += least;
    if (dropped < least)
      this.stage.fail('silent-loss', `${name} gave up ${least} messages, and its stats count ${dropped}.`);
  }
}

/** How many lost messages a member's faults allow for on an id. */
function toldAt(member: Member, id: string, code?: string): number {
  return member.node.faults
    .filter((fault) => fault.code === (code ?? fault.code))
    .filter((fault) => fault.id === undefined || matches(hubName(member, fault.id), id))
    .reduce((sum, { count }) => sum + (count ?? Infinity), 0);
}
