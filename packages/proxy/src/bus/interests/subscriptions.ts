import type { Id } from '@chanmesh/router';
import { costOfInterest } from '../../policy/costs.js';
import type { Ingress } from '../../policy/ingress.js';
import { Status } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import { mayMatch } from './family.js';

export interface SubscriptionEvents {
  wanted(id: Id, on: boolean): void;
  takesAll(on: boolean): void;
}

/** What one neighbour has said that it wants published to it, in this router's names. */
export class Subscriptions {
  private readonly byName = new Map<string, readonly Id[]>();
  /** Two of the peer's names can mean the same id here. */
  private readonly uses = new Map<string, number>();
  private cost = 0;
  private all = false;
  private cleared = false;

  constructor(
    private readonly from: Adjacency,
    private readonly ingress: Pick<Ingress, 'checkCount' | 'readId'>,
    private readonly events: SubscriptionEvents,
  ) {}

  get any(): boolean {
    return this.all || this.byName.size > 0;
  }

  get heldBytes(): number {
    return this.cost;
  }

  get wanted(): readonly Id[] | 'everything' {
    return this.all
      ? 'everything'
      : [...new Map([...this.byName.values()].flat().map((id) => [id.toString(), id])).values()];
  }

  mayWant(families: readonly string[]): boolean {
    if (this.all || families.length === 0) return this.any;
    return [...this.byName.values()].some((ids) => ids.some((id) => mayMatch(id, families)));
  }

  add(name: string): void {
    const { byName, ingress, from } = this;
    if (byName.has(name)) return;
    ingress.checkCount(byName.size, 'announced more ids');
    const theirs = ingress.readId(name, undefined);
    const ids = from.policy.translatesWants ? from.policy.receiverIn(theirs) : [];
    byName.set(name, ids);
    this.cost += costOfInterest(name, ids);
    for (const id of ids) this.count(id, 1);
    this.review();
  }

  delete(name: string): void {
    const ids = this.byName.get(name);
    if (ids) this.cost -= costOfInterest(name, ids);
    for (const id of ids ?? []) this.count(id, -1);
    this.byName.delete(name);
    this.review();
  }

  /** The peer's status has changed. */
  review(): void {
    const { from, byName } = this;
    const asks = from.peerSays(Status.everything) || (byName.size > 0 && !from.policy.translatesWants);
    const all = asks && !this.cleared;
    if (all !== this.all) this.events.takesAll((this.all = all));
  }

  clear(): void {
    this.cleared = true;
    for (const name of this.byName.keys()) this.delete(name);
    this.review();
  }

  private count(id: Id, change: 1 | -1): void {
    const { uses } = this;
    const count = (uses.get(id.toString()) ?? 0) + change;
    if (count > 0) uses.set(id.toString(), count);
    else uses.delete(id.toString());
    if (count === (change > 0 ? 1 : 0)) this.events.wanted(id, change > 0);
  }
}
