import type { Subscription } from '@chanmesh/router';
import { matches } from '../model/names.js';
import type { Moment, Stage } from '../stage.js';
import { type Estate, hubName, localName, type Member } from './estate.js';

/** A run is settled between its phases. Peers are absent only `during`. */
export type Phase = 'before' | 'during' | 'after';

/** One message. Its payload begins with its place in the ledger. */
export interface Entry {
  readonly number: number;
  readonly from: Member;
  readonly id: string;
  readonly how: 'publish' | 'send' | 'call';
  readonly phase: Phase;
  readonly at: Moment;
  readonly time: number;
  readonly got: Set<Taker>;
}

/** A subscription or a server. */
export interface Taker {
  readonly name: string;
  readonly member: Member;
  readonly pattern: string;
  /** Absent for a server. */
  readonly subscription: Subscription | undefined;
  readonly phase: Phase;
  /** When `settled()` resolved at its router, after it attached. */
  settledAt: Moment;
  drainedAt: Moment;
}

export type Payload = readonly [number: number, padding?: string];

/** All that is sent and received in an estate, by the hubs' names. It checks each message as it arrives. */
export class Ledger {
  readonly entries: Entry[] = [];
  readonly takers: Taker[] = [];
  phase: Phase = 'before';

  constructor(
    private readonly stage: Stage,
    private readonly estate: Estate,
  ) {}

  subscribe(member: Member, pattern: string): Taker {
    const latest = new Map<string, number>();
    const subscription = member.node.router.subscribe<Payload>(localName(member, pattern), ([number], id) => {
      const entry = this.entries[number]!;
      const lane = this.laneOf(entry);
      this.take(taker, entry, id.value);
      if (number < (latest.get(lane) ?? 0))
        this.stage.fail('order', `${taker.name} gets ${describe(entry)} after #${latest.get(lane)}.`);
      latest.set(lane, number);
    });
    const taker = this.addTaker(member, pattern, subscription);
    return taker;
  }

  serve(member: Member, id: string): Taker {
    const { build, router } = member.node;
    const taker = this.addTaker(member, id, undefined);
    build.rpc.serve<Payload, void>(router, localName(member, id), ([number], context) =>
      this.take(taker, this.entries[number]!, context.id.value),
    );
    return taker;
  }

  /** Settles the estate, and with it every taker so far. */
  async settle(): Promise<void> {
    const takers = [...this.takers];
    await this.estate.settle();
    for (const taker of takers) taker.settledAt = Math.min(taker.settledAt, this.stage.moment());
  }

  publish(from: Member, id: string, padding?: string): Entry {
    const entry = this.enter(from, id, 'publish');
    from.node.router.publish(localName(from, id), padding ? [entry.number, padding] : [entry.number]);
    return entry;
  }

  /** Notes a message that the caller is about to send. */
  enter(from: Member, id: string, how: Entry['how']): Entry {
    const { stage, entries, phase } = this;
    const [number, at, time] = [entries.length, stage.moment(), stage.scheduler.now];
    const entry: Entry = { number, from, id, how, phase, at, time, got: new Set() };
    entries.push(entry);
    stage.trace(`${how} ${describe(entry)}`);
    return entry;
  }

  /** Those that match it, whether or not it has a way to them. */
  takersOf({ id, how }: Entry): Taker[] {
    return this.takers.filter(
      ({ pattern, subscription }) => !subscription === (how === 'call') && matches(pattern, id),
    );
  }

  private addTaker(member: Member, pattern: string, subscription: Subscription | undefined): Taker {
    const { takers, phase } = this;
    const name = `${subscription ? 'rx' : 'server'}${takers.length}(${member.node.name} ${pattern})`;
    const taker = { name, member, pattern, subscription, phase, settledAt: Infinity, drainedAt: Infinity };
    takers.push(taker);
    this.stage.trace(`${name} attaches`);
    return taker;
  }

  /** Messages with the same lane must arrive in order. Each sender sends only one. */
  private laneOf({ number, from, id, how }: Entry): string {
    if (how !== 'publish') return `#${number}`;
    return this.estate.splitsIds ? `${from.node.name} ${id}` : from.node.name;
  }

  private take(taker: Taker, entry: Entry, name: string): void {
    const { stage, estate } = this;
    const what = `${taker.name} gets ${describe(entry)}`;
    stage.trace(what);
    stage.tally.deliveries++;
    if (hubName(taker.member, name) !== entry.id || !estate.reach(entry.from, entry.id).has(taker.member))
      stage.fail('misdelivery', `${what} as ${name}, but there is no such way.`);
    if (entry.got.has(taker)) stage.fail('once-only', `${what} again.`);
    entry.got.add(taker);
  }
}

export function describe({ number, from, id }: Entry): string {
  return `#${number} of ${from.node.name} on ${id}`;
}
