import type { Id } from '@chanmesh/router';
import { NamedInterests } from '../../policy/named-interests.js';
import { Status } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import { Summary } from './summary.js';

/**
 * What a neighbour is told.
 * - `exact`: each id that is wanted here or, if the link relays, beyond this router's other links.
 * - `summary`: a few ids that cover those. A leaf gets this once it has sent much that nobody wanted.
 */
type Detail = 'nothing' | 'exact' | 'summary' | 'everything';

interface Wanted {
  readonly id: Id;
  receivers: number;
  /** The links that relay, and whose peers want it. */
  links: Set<Adjacency> | undefined;
}

/** What is wanted at this router and beyond it, and the telling of that to each neighbour. */
export class Demand {
  private readonly wanted = new Map<string, Wanted>();
  /** The links that relay, and whose peers want everything. */
  private readonly takersOfAll = new Set<Adjacency>();
  private readonly told = new Map<Adjacency, { readonly detail: Detail; readonly names?: NamedInterests }>();
  private readonly exact = new Map<Adjacency, NamedInterests>();
  private readonly summarised = new Map<Adjacency, NamedInterests>();
  private summary: Summary | undefined;

  countReceiver(id: Id, change: 1 | -1): void {
    const wanted = this.entryOf(id);
    wanted.receivers += change;
    if (wanted.receivers === (change > 0 ? 1 : 0)) this.changed(wanted);
  }

  setWanted(id: Id, by: Adjacency, on: boolean): void {
    if (!by.link.terms.relay) return;
    const wanted = this.entryOf(id);
    if (on) (wanted.links ??= new Set()).add(by);
    else wanted.links?.delete(by);
    // With three or more, every link has another behind it before and after.
    if ((wanted.links?.size ?? 0) <= 2) this.changed(wanted);
  }

  setTakesAll(by: Adjacency, on: boolean): void {
    if (!by.link.terms.relay) return;
    if (on) this.takersOfAll.add(by);
    else this.takersOfAll.delete(by);
    if (this.takersOfAll.size > 2) return;
    for (const to of [...this.exact.keys(), ...this.summarised.keys()]) this.tellIfAll(to);
  }

  /** Tells a neighbour what its link's place calls for. `relay` says whether this router is one. */
  review(to: Adjacency, relay: boolean): void {
    if (to.core)
      this.tell(to, to.place === 'opaque' ? 'everything' : to.place === 'spare' ? 'nothing' : 'exact');
    else if (!relay || !to.link.terms.relay) this.tell(to, 'exact');
    else if (!this.summarised.has(to)) this.tell(to, 'everything');
    this.tellIfAll(to);
  }

  /** The leaf has sent much that nobody wanted, or is about to keep what is wanted. */
  summariseFor(to: Adjacency): void {
    if (!to.core && this.told.get(to)?.detail === 'everything') this.tell(to, 'summary');
  }

  /** The link's filter may have changed its mind. */
  refilter(to: Adjacency): void {
    const { detail, names } = this.told.get(to) ?? {};
    if (!names) return;
    const due = [...this.wanted.values()].flatMap((wanted) => (isDue(wanted, to) ? wanted.id : []));
    to.say(Status.everything, true);
    for (const id of detail === 'exact' ? due : (this.summary!.ids ?? [])) names.review(id);
    this.tellIfAll(to);
  }

  forget(to: Adjacency): void {
    this.told.delete(to);
    this.exact.delete(to);
    if (this.summarised.delete(to) && this.summarised.size === 0) this.summary = undefined;
  }

  /** The peer hears of all that is wanted before it hears that anything is not. */
  private tell(to: Adjacency, detail: Detail): void {
    const before = this.told.get(to);
    if (before?.detail === detail) return;
    this.forget(to);
    if (detail === 'everything' || before?.names) to.say(Status.everything, true);
    for (const text of before?.names?.texts() ?? []) before!.names!.delete(text);
    to.say(Status.coarse, detail === 'summary');
    const names = detail === 'exact' || detail === 'summary' ? namesFor(to) : undefined;
    this.told.set(to, { detail, names });
    if (detail === 'exact') {
      this.exact.set(to, names!);
      for (const wanted of this.wanted.values()) if (isDue(wanted, to)) names!.add(wanted.id);
    } else if (detail === 'summary') {
      this.summarised.set(to, names!);
      for (const id of (this.summary ??= this.summarise()).ids ?? []) names!.add(id);
    }
    this.tellIfAll(to);
  }

  private tellIfAll(to: Adjacency): void {
    const { detail, names } = this.told.get(to)!;
    const others = this.takersOfAll.size > Number(this.takersOfAll.has(to)) && to.link.relays;
    const unnamed = names !== undefined && (names.anyHidden || others);
    to.say(
      Status.everything,
      detail === 'everything' || unnamed || to.neededWhole || (detail === 'summary' && !this.summary!.ids),
    );
  }

  private changed(wanted: Wanted): void {
    const { id } = wanted;
    const gone = wanted.receivers === 0 && !wanted.links?.size;
    if (gone) this.wanted.delete(id.toString());
    for (const [to, names] of this.exact) {
      if (isDue(wanted, to)) names.add(id);
      else names.delete(id.toString());
      this.tellIfAll(to);
    }
    if (gone || !this.summary?.add(id)) return;
    for (const [to, names] of this.summarised) {
      for (const family of this.summary.ids ?? []) names.add(family);
      this.tellIfAll(to);
    }
  }

  private entryOf(id: Id): Wanted {
    let wanted = this.wanted.get(id.toString());
    if (!wanted) this.wanted.set(id.toString(), (wanted = { id, receivers: 0, links: undefined }));
    return wanted;
  }

  private summarise(): Summary {
    const summary = new Summary();
    for (const { id } of this.wanted.values()) summary.add(id);
    return summary;
  }
}

function isDue({ receivers, links }: Wanted, to: Adjacency): boolean {
  return receivers > 0 || (to.link.relays && links !== undefined && links.size > Number(links.has(to)));
}

function namesFor({ link, policy }: Adjacency): NamedInterests {
  return new NamedInterests(
    (id) => (policy.translatesWants ? policy.receiverOut(id) : 'hidden'),
    (id, wanted) =>
      link.tell(0, { op: wanted ? 'subscribe' : 'unsubscribe', id }, wanted ? 'essential' : 'optional'),
  );
}
