import type { Id, IdKind, Kind } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';
import { type Extent, keyOf, overlap } from '../../policy/extent.js';
import { NamedInterests } from '../../policy/named-interests.js';
import { CALLS, Status } from '../../wire/ops.js';
import { Mutes } from './mutes.js';
import type { Outbound } from './outbound.js';

/** A leaf is told exactly what is wanted for this many ids and changes. Past that, mutes are usually cheaper for the hub. */
const NARROWED_FOR = 1024;
/** It is told of more once it has wasted so many bytes for each. */
const WASTE_FOR_EACH = 128;
const MAX_HELD = 16_384;

/** What a neighbour is told: nothing; each id that is wanted here or beyond this router's other links; or to send all. */
export type Detail = 'nothing' | 'exact' | 'everything';

/** An id or pattern, and who wants it. */
export class Wanted {
  /** How many receivers of this router, and how many others here that stand for receivers elsewhere. */
  receivers = 0;
  standIns = 0;
  /** The links that relay and whose peers want it. */
  readonly links = new Set<Outbound>();

  /** With `calls`, those are servers. Nothing is published to them, but a call waits for an absent relay that has one. */
  constructor(
    readonly extent: Extent,
    readonly calls: boolean,
  ) {}

  toString(): string {
    return (this.calls ? CALLS : '') + keyOf(this.extent);
  }

  /** Whether somebody other than the peer of `to` wants it, and could get it from there. */
  isDue(to: Outbound): boolean {
    const { receivers, standIns, links } = this;
    return receivers > 0 || (to.link.relays && standIns + links.size > Number(links.has(to)));
  }

  namesAt({ policy, link }: Outbound): (Id | string)[] | 'hidden' {
    const ids = policy.interestOut(this.extent);
    if (!this.calls) return ids;
    return link.terms.version < 3 ? [] : ids === 'hidden' ? [CALLS] : ids.map((id) => CALLS + idToWire(id));
  }
}

/** What is wanted at this router and beyond it, and the telling of that to each neighbour. */
export class Demand {
  private readonly wanted = new Map<string, Wanted>();
  private readonly details = new Map<Outbound, Detail>();
  private readonly exact = new Map<Outbound, NamedInterests<Wanted>>();
  /** For each link on a cycle, what it has been told that this router's own side needs. */
  private readonly needs = new Map<Outbound, NamedInterests<Wanted>>();
  /** For each leaf that is told `exact` because it sent much that nobody wanted: for how many more changes. */
  private readonly narrowed = new Map<Outbound, number>();
  /** The links of which all is wanted, whoever has asked for it, and by how many. */
  private readonly takenWhole = new Map<Outbound, number>();
  private readonly mutes: Mutes;
  /** While withdrawals are held: what has changed. */
  private held: Set<Wanted> | undefined;

  constructor(kind: IdKind<Kind>) {
    this.mutes = new Mutes(kind);
  }

  get size(): number {
    return this.wanted.size;
  }

  /** Leaves out the servers. */
  all(): Readonly<Wanted>[] {
    return [...this.wanted.values()].filter(({ calls }) => !calls);
  }

  /** What may be wanted anywhere beyond other relays: what they ask for, and what has changed while interests move. */
  ofRelays(calls: boolean): Extent[] {
    const { wanted, held = new Set<Wanted>() } = this;
    if (held.size >= MAX_HELD) return ['any'];
    const asked = [...wanted.values()].filter(({ links }) => [...links].some(({ status }) => status.core));
    return [...asked, ...held].flatMap((each) => (each.calls === calls ? each.extent : []));
  }

  /** One more wants it, or one fewer: a receiver or stand-in here, or the peer of a link. */
  count(extent: Extent, who: 'receivers' | 'standIns' | Outbound, on: boolean, calls = false): void {
    if (typeof who !== 'string' && !who.link.terms.relay) return;
    const fresh = new Wanted(extent, calls);
    const wanted = this.wanted.get(String(fresh)) ?? fresh;
    if (typeof who === 'string') wanted[who] += on ? 1 : -1;
    else wanted.links[on ? 'add' : 'delete'](who);
    if (wanted.receivers + wanted.standIns + wanted.links.size > 0) this.wanted.set(String(wanted), wanted);
    else this.wanted.delete(String(wanted));
    // With three or more, every link has another behind it before and after.
    if (typeof who === 'string' ? wanted[who] === Number(on) : wanted.links.size <= 2) this.changed(wanted);
    this.updateNeeds([wanted]);
  }

  /** The peer hears of all that is wanted before it hears that anything is not. */
  tell(to: Outbound, detail: Detail): void {
    const before = this.exact.get(to);
    if (detail === 'exact') this.narrowed.delete(to);
    if (this.details.get(to) === detail || (detail === 'everything' && this.narrowed.has(to))) return;
    this.details.set(to, detail);
    this.exact.delete(to);
    if (detail === 'everything') this.tellIfAll(to);
    before?.clear();
    if (detail === 'exact') {
      const tell = (id: string, on: boolean): void =>
        to.link.tell(0, { op: on ? 'subscribe' : 'unsubscribe', id }, on ? 'essential' : 'optional');
      const names = new NamedInterests((wanted: Wanted) => wanted.namesAt(to), tell);
      this.exact.set(to, names);
      for (const wanted of this.wanted.values()) if (wanted.isDue(to)) names.add(wanted);
    }
    this.tellIfAll(to);
  }

  /** Has these links, which lie on cycles, told what is wanted at this router and behind its other links. */
  tellNeeds(links: readonly Outbound[]): void {
    const { needs } = this;
    if (links.length === needs.size && links.every((to) => needs.has(to))) return;
    for (const [to, names] of needs) {
      if (links.includes(to)) continue;
      needs.delete(to);
      to.status.say(Status.needs, false);
      names.clear();
    }
    for (const to of links.filter((each) => !needs.has(each))) {
      const tell = (id: string, on: boolean): void => to.link.tell(0, { op: 'needs', id, on }, 'optional');
      this.mutes.clear(to);
      needs.set(to, new NamedInterests((wanted) => wanted.namesAt(to), tell));
    }
    this.updateNeeds([...this.wanted.values()]);
  }

  /** While interests move round a cycle, one may seem to be gone for a moment. The links off the cycle are not told so. */
  holdWithdrawals(on: boolean): void {
    const { held } = this;
    this.held = on ? (held ?? new Set()) : undefined;
    for (const wanted of on ? [] : (held ?? [])) this.changed(this.wanted.get(String(wanted)) ?? wanted);
  }

  /** Has the peer send everything, until the result is called. */
  takeWhole(from: Outbound): () => void {
    const count = (change: 1 | -1): void => {
      if (this.details.has(from)) this.takenWhole.set(from, (this.takenWhole.get(from) ?? 0) + change);
      this.tellIfAll(from);
    };
    this.mutes.clear(from);
    count(1);
    return () => count(-1);
  }

  /** The peer has sent so many `bytes` that nobody wants, such as the id that it calls `theirs`. Without `blocked`, the filter lets that in. */
  onWaste(from: Outbound, theirs: Id, blocked: boolean, bytes: number): void {
    if (this.takenWhole.get(from) || this.needs.has(from)) return;
    const wantedWithin = (local: Extent): Readonly<Wanted>[] =>
      this.all().filter((wanted) => {
        const shared = wanted.isDue(from) && overlap(wanted.extent, local);
        return shared && from.policy.mayCross('blockInward', shared).length > 0;
      });
    const most = Math.max(NARROWED_FOR, bytes / WASTE_FOR_EACH);
    const wide = this.details.get(from) === 'everything' && !from.status.core;
    if (wide && (this.size < most || (!this.mutes.has(from) && wantedWithin('any').length < most))) {
      this.tell(from, 'exact');
      this.narrowed.set(from, most);
    }
    if (blocked || from.status.says(Status.everything))
      this.mutes.add(from, theirs, (local) => wantedWithin(local).length > 0);
  }

  /** The link's filter may have changed its mind. */
  refilter(to: Outbound): void {
    const [names, needs] = [this.exact.get(to), this.needs.get(to)];
    this.mutes.clear(to);
    if (names) to.status.say(Status.everything, true);
    for (const wanted of this.wanted.values()) {
      if (wanted.isDue(to)) names?.review(wanted);
      if (this.isNeeded(wanted, to)) needs?.review(wanted);
    }
    this.tellIfAll(to);
    this.updateNeeds([]);
  }

  forget(to: Outbound): void {
    for (const table of [this.details, this.exact, this.needs, this.narrowed, this.takenWhole])
      table.delete(to);
    this.mutes.clear(to);
  }

  private tellIfAll(to: Outbound): void {
    const all = this.details.get(to) === 'everything' || this.exact.get(to)?.anyHidden;
    to.status.say(Status.everything, Boolean(all || this.takenWhole.get(to)));
  }

  private changed(wanted: Wanted): void {
    if (!wanted.calls) this.mutes.lift(wanted.extent, (to) => wanted.isDue(to));
    const holds = this.held !== undefined && this.held.size < MAX_HELD && this.held.add(wanted);
    for (const [to, names] of this.exact) {
      if (wanted.isDue(to)) names.add(wanted);
      else if (!holds || this.needs.has(to)) names.delete(wanted);
      this.tellIfAll(to);
    }
    for (const [to, left] of this.narrowed) {
      if (left > 0) this.narrowed.set(to, left - 1);
      else if (this.narrowed.delete(to)) this.tell(to, 'everything');
    }
  }

  private updateNeeds(some: readonly Wanted[]): void {
    for (const [to, names] of this.needs) {
      for (const wanted of some) names[this.isNeeded(wanted, to) ? 'add' : 'delete'](wanted);
      to.status.say(Status.needs, !names.anyHidden, 'optional');
    }
  }

  /** A relay whose link on a cycle is opaque may have no other way, so streams must look for it here. */
  private isNeeded({ receivers, standIns, links, calls }: Wanted, to: Outbound): boolean {
    if (receivers > 0 || !to.link.terms.relay) return receivers > 0;
    for (const link of links)
      if (!this.needs.has(link) || (calls && link !== to && this.details.get(link) === 'everything'))
        return true;
    return standIns > 0;
  }
}
