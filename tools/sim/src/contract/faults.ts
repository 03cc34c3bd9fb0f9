import { matches } from '../model/names.js';
import { instanceUnder } from '../model/tenancy.js';
import type { Raised, Stage } from '../stage.js';
import { ABSENT, type Estate, hubName, localName, LOST, type Member, type Wire } from './estate.js';
import type { Entry, Ledger, Taker } from './ledger.js';

/** Checks that each fault concerns the router that raised it. */
export class FaultCheck {
  constructor(
    private readonly stage: Stage,
    private readonly estate: Estate,
    private readonly ledger: Ledger,
    /** The members that closed in good order. */
    private readonly closed: ReadonlySet<Member>,
  ) {}

  run(): void {
    for (const member of this.estate.members)
      for (const fault of member.node.faults) this.check(member, fault);
  }

  private check(member: Member, { code, id: localId, count, message, time }: Raised): void {
    const { stage, ledger } = this;
    const id = localId === undefined ? undefined : hubName(member, localId);
    const refuse = (why: string): void =>
      stage.fail('needless-fault', `${member.node.name} raised ${code}, ${why}: ${message}`);
    stage.contractTally.faults++;
    if (code !== 'ERR_LINK_LOST' && code !== 'ERR_MESSAGES_LOST') return refuse('which nothing explains');

    const sent = ledger.entries.filter((entry) => entry.time <= time && (!id || matches(id, entry.id)));
    const named = ledger.takers.filter(
      ({ member: at, pattern, subscription }) =>
        at === member &&
        subscription &&
        (!id || id === pattern || (!id.includes('*') && matches(pattern, id))),
    );
    const atStake = sent.filter(
      (entry) =>
        named.some((taker) => this.mayMiss(entry, taker)) ||
        (code === 'ERR_MESSAGES_LOST' && this.mayFailToDeliver(member, entry)),
    );
    const concerned =
      atStake.some(({ phase }) => phase !== 'before') ||
      named.some((taker) => this.couldHaveMissed(taker, id ?? taker.pattern, time));
    if (!concerned) return refuse('though it cannot have lost anything');
    // The count of a sender that was cut off is its credit, not a number of messages.
    if (code === 'ERR_MESSAGES_LOST' && (count ?? 0) > atStake.length)
      refuse(`though only ${atStake.length} such messages were sent`);
  }

  private mayMiss(entry: Entry, taker: Taker): boolean {
    const { from, id, how } = entry;
    if (how === 'call' || !matches(taker.pattern, id)) return false;
    return this.estate.parts(from, taker.member, id, this.fatalFates(taker, entry));
  }

  /** A publisher answers for its messages. A relay does so only when it can no longer tell their publisher. */
  private mayFailToDeliver(member: Member, entry: Entry): boolean {
    const { estate, ledger, closed } = this;
    const { from, id } = entry;
    if (from === member) {
      const wires = estate.wiresOf(member);
      const uplinks = wires.length === 1 ? wires : wires.filter(({ ends }) => ends[0] === member);
      if (uplinks.some(({ fate }) => this.fatalFates(undefined, entry).includes(fate))) return true;
    } else {
      const inherits = closed.has(from)
        ? estate.reach(from, id).has(member)
        : estate.parts(from, member, id, LOST);
      if (!inherits || estate.isLeaf(member)) return false;
    }
    if (estate.losesCycle || estate.crossesConfinedCycle(from, id, LOST)) return true;
    return ledger
      .takersOf(entry)
      .filter((taker) => estate.parts(from, taker.member, id, this.fatalFates(taker, entry)))
      .some((taker) => estate.parts(member, taker.member, id, this.fatalFates(taker, entry)));
  }

  /** Whether a router that it lost could have published something that matches `pattern`, for all that anybody knows. */
  private couldHaveMissed(taker: Taker, pattern: string, time: number): boolean {
    const { estate } = this;
    const fates = this.fatalFates(taker);
    const scopes = [...new Set(estate.wires.map(({ scope }) => scope))];
    return estate.members.some((origin) => {
      const prefixes = estate.isLeaf(origin) ? this.latePrefixesOf(origin, time) : [''];
      return prefixes
        .flatMap((prefix) => [prefix, ...scopes.filter((scope) => scope.startsWith(`${prefix}/`))])
        .map((prefix) => instanceUnder(prefix, pattern))
        .some((id) => id !== undefined && estate.parts(origin, taker.member, id, fates));
    });
  }

  /** The first segments, as the leaf names them, of what it has sent since its last long pause. */
  private latePrefixesOf(leaf: Member, time: number): string[] {
    const late = this.ledger.entries.filter(
      (entry) => entry.from === leaf && entry.phase !== 'before' && entry.time <= time,
    );
    return [...new Set(late.map(({ id }) => hubName(leaf, `/${localName(leaf, id).split('/')[1]}`)))];
  }

  /** A link that resumes loses nothing, unless somebody did not wait for it: a drain, a close, a call or a new sender. */
  private fatalFates(taker: Taker | undefined, entry?: Entry): readonly Wire['fate'][] {
    const { closed } = this;
    const takerLeft = taker !== undefined && (taker.drainedAt < Infinity || closed.has(taker.member));
    const senderLeft = entry !== undefined && (entry.how !== 'publish' || closed.has(entry.from));
    return takerLeft || senderLeft ? ABSENT : LOST;
  }
}
