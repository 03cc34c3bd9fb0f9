import type { Id, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex, type RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { costOfInterest } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { NamedInterests } from '../policy/named-interests.js';
import type { Op, StateOp } from '../wire/ops.js';
import { NO_RECORDS } from '../wire/records.js';
import { EntriesIn } from './entries-in.js';
import { EntriesOut, type Watchers } from './entries-out.js';
import type { Pacer } from './pacer.js';
import type { EntryTable } from './table.js';

/** As the id of a `watch`, it stands for all. */
const EVERYTHING = '';

/** A neighbour's wish for the entries that match one id. */
export interface Wish {
  readonly by: StateLink;
  readonly id: Id;
}

export interface StateLinkContext extends Runtime {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'kind' | 'fault'>;
  readonly table: EntryTable;
  readonly pacer: Pacer;
  readonly wishes: IdIndex<Kind, Wish>;
  readonly takersOfAll: Set<StateLink>;
  tellRelays(): void;
  onSync(op: Op<'sync'>, from: StateLink): void;
}

/** One link's part in held state: what each end watches, and the entries that cross for that. */
export class StateLink implements Watchers {
  readonly out: EntriesOut;
  private readonly in: EntriesIn;
  private readonly wishes = new Map<string, Wish[]>();
  private wished: IdIndex<Kind, Wish> | undefined;
  private readonly named: NamedInterests<Id>;
  private askedForAll = false;
  private peerIsRelay = false;
  /** How many ends of wishes the peer has yet to confirm. */
  private unwatching = 0;
  private cost = 0;

  constructor(
    private readonly context: StateLinkContext,
    readonly link: PeerLink,
    private readonly policy: IdPolicy,
    private readonly ingress: Ingress,
  ) {
    const { table, routerName, port } = context;
    this.in = new EntriesIn(link, policy, ingress, table, routerName, port);
    this.out = new EntriesOut(context, link, policy, this, port);
    this.named = new NamedInterests<Id>(
      (id) => (policy.translatesWants ? policy.receiverOut(id) : 'hidden'),
      (id, on) => this.ask(id, on),
    );
  }

  get relay(): boolean {
    return this.peerIsRelay;
  }

  get heldBytes(): number {
    return this.cost + this.in.heldBytes + this.out.heldBytes;
  }

  want(id: Id): boolean {
    return this.context.takersOfAll.has(this) || Boolean(this.wished?.textsMatching(id).length);
  }

  /** This router has begun to watch `id`, or its filter is to be asked about that again; or it has ceased to. */
  setWatched(id: Id, on: boolean): void {
    const { named } = this;
    if (on) named.review(id);
    else named.delete(id);
    if (named.anyHidden !== this.askedForAll) this.ask(EVERYTHING, (this.askedForAll = named.anyHidden));
  }

  /** The peer has said that it is a relay. */
  onRelay(): void {
    if (this.peerIsRelay) return;
    this.peerIsRelay = true;
    this.reviewTakesAll(true);
    this.confirm();
  }

  receive(op: StateOp): void {
    const { context } = this;
    if (op.op === 'sync') return context.onSync(op, this);
    if (op.op === 'held') {
      this.in.onRecords(op.records);
      return op.ticket ? context.tellRelays() : undefined;
    }
    if (op.op === 'resend') this.out.review(context.table.all());
    else if (op.on) this.addWish(op.id);
    else this.deleteWish(op.id);
    this.confirm();
  }

  /** Has the current cause wait until the peer has what is due to it. */
  confirm(): void {
    if (this.out.hasNews) this.out.tell({ op: 'held', records: NO_RECORDS }, 'essential');
  }

  refilter(): void {
    const { context, policy, out } = this;
    this.in.drop((id) => policy.blocks('blockInward', id));
    for (const entry of context.table.all()) if (this.want(entry.id)) out.changed(entry, true);
    out.tell({ op: 'resend' }, 'essential');
  }

  /** The link is over. Its entries stay until `dropEntries`. */
  remove(): void {
    for (const name of this.wishes.keys()) this.forgetWish(name);
    this.context.takersOfAll.delete(this);
  }

  dropEntries(): void {
    this.in.drop(() => true);
  }

  /** A new watcher does not wait for an absent peer, and must not see entries go for the sake of an earlier one. */
  private ask(id: string, on: boolean): void {
    const { turns } = this.context;
    const tell = (): void => this.out.tell({ op: 'watch', id, on }, 'essential');
    if (on) return this.unwatching > 0 ? turns.within(tell, this.in.postponeWithdrawals()) : tell();
    this.unwatching++;
    turns.within(tell, () => this.unwatching--);
  }

  private addWish(name: string): void {
    const { context, ingress, policy, out } = this;
    if (this.wishes.has(name)) return;
    ingress.checkCount(this.wishes.size, 'watches more ids');
    const theirs = name === EVERYTHING ? undefined : ingress.readId(name, undefined);
    const ids = theirs && policy.translatesWants ? policy.receiverIn(theirs) : [];
    const wishes = ids.map((id) => ({ by: this, id }));
    this.wishes.set(name, wishes);
    this.cost += 2 * costOfInterest(name, ids);
    for (const wish of wishes) {
      for (const index of [context.wishes, (this.wished ??= createIndex(context.port.kind))])
        index.add(wish.id, wish);
      for (const entry of context.table.matchedBy(wish.id)) out.changed(entry, false);
    }
    this.reviewTakesAll();
  }

  private deleteWish(name: string): void {
    const { context, out } = this;
    out.wantsLess();
    for (const { id } of this.forgetWish(name))
      for (const entry of context.table.matchedBy(id)) if (!this.want(entry.id)) out.changed(entry, true);
    this.reviewTakesAll();
  }

  private forgetWish(name: string): Wish[] {
    const wishes = this.wishes.get(name);
    if (!wishes) return [];
    this.wishes.delete(name);
    this.cost -=
      2 *
      costOfInterest(
        name,
        wishes.map(({ id }) => id),
      );
    for (const wish of wishes)
      for (const index of [this.context.wishes, this.wished!]) index.delete(wish.id, wish);
    return wishes;
  }

  private reviewTakesAll(promoted = false): void {
    const { wishes, out } = this;
    const { takersOfAll, table } = this.context;
    const all =
      this.peerIsRelay || wishes.has(EVERYTHING) || (wishes.size > 0 && !this.policy.translatesWants);
    if (all) {
      if (takersOfAll.has(this) && !promoted) return;
      takersOfAll.add(this);
      for (const entry of table.all()) out.changed(entry, false);
    } else if (takersOfAll.delete(this)) {
      out.review(table.all(), ({ id }) => !this.want(id));
    }
  }
}
