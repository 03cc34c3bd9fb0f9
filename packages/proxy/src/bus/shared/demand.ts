import type { Id, IdKind, Kind } from '@chanmesh/router';
import { type Extent, keyOf, overlap } from '../../policy/extent.js';
import { NamedInterests } from '../../policy/named-interests.js';
import { Status } from '../../wire/ops.js';
import { Mutes } from './mutes.js';
import type { Outbound } from './outbound.js';

/** A leaf is told exactly what is wanted for this many ids and changes. Past that, mutes are cheaper for the hub. */
const NARROWED_FOR = 1024;

/** What a neighbour is told: nothing; each id that is wanted here or beyond this router's other links; or to send all. */
export type Detail = 'nothing' | 'exact' | 'everything';

/** An id or pattern, and who wants it. */
export interface Wanted {
  readonly extent: Extent;
  /** How many receivers of this router. */
  receivers: number;
  /** Its servers are told of too, so that a call waits for an absent relay only if that may have one. */
  servers: number;
  /** How many others here that stand for receivers elsewhere, and the links that relay and whose peers want it. */
  standIns: number;
  readonly links: Set<Outbound>;
}

/** What is wanted at this router and beyond it, and the telling of that to each neighbour. */
export class Demand {
  private readonly wanted = new Map<string, Wanted>();
  private readonly details = new Map<Outbound, Detail>();
  private readonly exact = new Map<Outbound, NamedInterests>();
  /** For each link on a cycle, what it has been told that this router's own side needs. */
  private readonly needs = new Map<Outbound, NamedInterests>();
  /** For each leaf that is told `exact` because it sent much that nobody wanted: for how many more changes. */
  private readonly narrowed = new Map<Outbound, number>();
  /** The links of which all is wanted, whoever has asked for it, and by how many. */
  private readonly takenWhole = new Map<Outbound, number>();
  private readonly mutes: Mutes;

  constructor(kind: IdKind<Kind>) {
    this.mutes = new Mutes(kind);
  }

  all(): Iterable<Readonly<Wanted>> {
    return this.wanted.values();
  }

  count(extent: Extent, as: 'receivers' | 'servers' | 'standIns', change: 1 | -1): void {
    const wanted = this.entryOf(extent);
    if ((wanted[as] += change) === (change > 0 ? 1 : 0)) this.changed(wanted);
  }

  /** The peer wants an extent, or no longer. */
  file(extent: Extent, by: Outbound, on: boolean): void {
    if (!by.link.terms.relay) return;
    const wanted = this.entryOf(extent);
    wanted.links[on ? 'add' : 'delete'](by);
    // With three or more, every link has another behind it before and after.
    if (wanted.links.size <= 2 || this.needs.size > 0) this.changed(wanted);
  }

  /** The peer hears of all that is wanted before it hears that anything is not. */
  tell(to: Outbound, detail: Detail): void {
    const before = this.exact.get(to);
    if (detail === 'exact') this.narrowed.delete(to);
    if (this.details.get(to) === detail || (detail === 'everything' && this.narrowed.has(to))) return;
    this.details.set(to, detail);
    this.exact.delete(to);
    if (before) to.status.say(Status.everything, true);
    before?.clear();
    if (detail === 'exact') {
      const tell = (id: string, on: boolean): void =>
        to.link.tell(0, { op: on ? 'subscribe' : 'unsubscribe', id }, on ? 'essential' : 'optional');
      const names = new NamedInterests((extent) => to.policy.interestOut(extent), tell);
      this.exact.set(to, names);
      for (const wanted of this.wanted.values()) if (isDue(wanted, to)) names.add(wanted.extent);
    }
    this.tellIfAll(to);
  }

  /** Has these links, which lie on cycles, told what is wanted at this router and behind its other links. */
  tellNeeds(links: ReadonlySet<Outbound>): void {
    const { needs } = this;
    if (links.size === needs.size && [...links].every((to) => needs.has(to))) return;
    for (const [to, names] of needs) {
      if (links.has(to)) continue;
      needs.delete(to);
      to.status.say(Status.needs, false);
      names.clear();
    }
    for (const to of links) {
      if (needs.has(to)) continue;
      this.mutes.clear(to);
      const tell = (id: string, on: boolean): void => to.link.tell(0, { op: 'needs', id, on }, 'optional');
      needs.set(to, new NamedInterests((extent) => to.policy.interestOut(extent), tell));
    }
    for (const wanted of this.wanted.values()) this.updateNeeds(wanted);
    for (const [to, names] of needs) to.status.say(Status.needs, !names.anyHidden, 'optional');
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

  /** The peer keeps sending what nobody wants, such as the id that it calls `theirs`. Without `blocked`, the filter lets that in. */
  onWaste(from: Outbound, theirs: Id, blocked: boolean): void {
    if (this.takenWhole.get(from) || this.needs.has(from)) return;
    const due = (): Extent[] =>
      [...this.wanted.values()].flatMap((wanted) => (isDue(wanted, from) ? wanted.extent : []));
    if (this.details.get(from) === 'everything' && !this.mutes.has(from) && !from.status.core) {
      const crossing = due().filter((extent) => from.policy.mayCross('blockInward', extent).length > 0);
      if (crossing.length < NARROWED_FOR) this.tell(from, 'exact');
      if (crossing.length < NARROWED_FOR) this.narrowed.set(from, NARROWED_FOR);
    }
    if (!blocked && !from.status.says(Status.everything)) return;
    const isWanted = (local: Extent): boolean =>
      due().some((extent) =>
        [overlap(extent, local)].some(
          (shared) => shared && from.policy.mayCross('blockInward', shared).length > 0,
        ),
      );
    this.mutes.add(from, theirs, isWanted);
  }

  /** The link's filter may have changed its mind. */
  refilter(to: Outbound): void {
    const [names, needs] = [this.exact.get(to), this.needs.get(to)];
    this.mutes.clear(to);
    if (names) to.status.say(Status.everything, true);
    for (const wanted of this.wanted.values()) {
      if (isDue(wanted, to)) names?.review(wanted.extent);
      if (this.isNeeded(wanted, to)) needs?.review(wanted.extent);
    }
    this.tellIfAll(to);
  }

  forget(to: Outbound): void {
    for (const table of [this.details, this.exact, this.needs, this.narrowed, this.takenWhole])
      table.delete(to);
    this.mutes.clear(to);
  }

  private tellIfAll(to: Outbound): void {
    const all =
      this.details.get(to) === 'everything' || this.exact.get(to)?.anyHidden || this.takenWhole.get(to);
    to.status.say(Status.everything, Boolean(all));
  }

  private changed(wanted: Wanted): void {
    const { extent } = wanted;
    if (wanted.receivers + wanted.servers + wanted.standIns + wanted.links.size === 0)
      this.wanted.delete(keyOf(extent));
    else this.mutes.lift(extent, (to) => isDue(wanted, to));
    for (const [to, names] of this.exact) {
      if (isDue(wanted, to)) names.add(extent);
      else names.delete(extent);
      this.tellIfAll(to);
    }
    for (const [to, left] of this.narrowed) {
      if (left > 0) this.narrowed.set(to, left - 1);
      else if (this.narrowed.delete(to)) this.tell(to, 'everything');
    }
    this.updateNeeds(wanted);
    for (const [to, names] of this.needs) to.status.say(Status.needs, !names.anyHidden, 'optional');
  }

  private updateNeeds(wanted: Wanted): void {
    for (const [to, names] of this.needs) names[this.isNeeded(wanted, to) ? 'add' : 'delete'](wanted.extent);
  }

  private isNeeded({ receivers, servers, standIns, links }: Wanted, to: Outbound): boolean {
    if (receivers + servers > 0 || !to.link.terms.relay) return receivers + servers > 0;
    for (const link of links) if (!this.needs.has(link)) return true;
    return standIns > 0;
  }

  private entryOf(extent: Extent): Wanted {
    let wanted = this.wanted.get(keyOf(extent));
    if (!wanted)
      this.wanted.set(
        keyOf(extent),
        (wanted = { extent, receivers: 0, servers: 0, standIns: 0, links: new Set() }),
      );
    return wanted;
  }
}

/** Whether somebody other than the peer of `to` wants it, and could get it from there. */
export function isDue({ receivers, servers, standIns, links }: Readonly<Wanted>, to: Outbound): boolean {
  if (receivers > 0 || (servers > 0 && to.link.terms.version > 2)) return true;
  return to.link.relays && standIns + links.size > Number(links.has(to));
}
