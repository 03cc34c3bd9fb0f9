import type { Id } from '@chanmesh/router';
import { costOfInterest } from '../../policy/costs.js';
import { type Extent, ExtentUses, overlap } from '../../policy/extent.js';
import type { Ingress } from '../../policy/ingress.js';
import { CALLS, type Op, Status } from '../../wire/ops.js';
import type { Demand } from './demand.js';
import { MAX_MUTES } from './mutes.js';
import type { Outbound } from './outbound.js';
import type { Routes } from './routes.js';

/** What one of the peer's names stands for here, and where that is filed. */
type Filing = readonly (readonly [ExtentUses, readonly Extent[]])[];

/** What one neighbour has said that it wants, in this router's names. It keeps the routes and the demand in step. */
export class PeerInterests {
  /** By the peer's names, where `''` stands for everything. */
  private readonly told = { subscribe: new Map<string, Filing>(), needs: new Map<string, Filing>() };
  private readonly muted = new Map<string, Id>();
  /** `demanded` is what the mount and a `globFilter` leave of `routed`. */
  private readonly uses: Record<'routed' | 'demanded' | 'needed' | 'served' | 'servedNear', ExtentUses>;
  private cost = 0;

  constructor(
    private readonly outbound: Outbound,
    private readonly ingress: Pick<Ingress, 'checkCount' | 'readId' | 'readName'>,
    private readonly routes: Routes,
    demand: Demand,
  ) {
    const [wants, needs] = [{ wants: outbound }, { needs: outbound }];
    this.uses = {
      routed: new ExtentUses((extent, on) => routes.file(extent, wants, on)),
      demanded: new ExtentUses((extent, on) => demand.count(extent, outbound, on)),
      needed: new ExtentUses((extent, on) => routes.file(extent, needs, on)),
      served: new ExtentUses((extent, on) => demand.count(extent, outbound, on, true)),
      servedNear: new ExtentUses(() => undefined),
    };
  }

  get any(): boolean {
    return this.uses.routed.size > 0;
  }

  get size(): number {
    return this.uses.demanded.size;
  }

  get heldBytes(): number {
    return this.cost;
  }

  get wanted(): Extent[] {
    return this.uses.demanded.all;
  }

  /** What the peer has asked for. The filter has had a say only in the `servers`. */
  get asked(): Record<'receivers' | 'servers', Extent[]> {
    return { receivers: this.uses.routed.all, servers: this.uses.served.all };
  }

  /** Nothing outside these is routed to the peer. */
  get routed(): Extent[] {
    return this.routes.mayFlood(this.outbound) ? ['any'] : this.uses.routed.all;
  }

  /** What its own side of a cycle needs, and what may lie behind its links that are opaque. `undefined` if it has not said. */
  get needed(): Extent[] | undefined {
    const { needed, servedNear } = this.uses;
    return this.outbound.status.peerSays(Status.needs) ? [...needed.all, ...servedNear.all] : undefined;
  }

  /** Whether a server of the id may lie at the peer or behind it, and not merely round a cycle. */
  mayServe(id: Id): boolean {
    const { status } = this.outbound;
    const near = status.peerSays(Status.needs);
    if (!near && (status.peerSays(Status.everything) || this.routes.cycles.has(this.outbound))) return true;
    return this.uses[near ? 'servedNear' : 'served'].all.some((extent) => overlap(extent, id));
  }

  onSubscribe(op: Op<'subscribe' | 'unsubscribe' | 'needs'>): void {
    const list = op.op === 'needs' ? 'needs' : 'subscribe';
    const on = op.op === 'needs' ? op.on : op.op === 'subscribe';
    if (op.id === '' || on === this.told[list].has(op.id)) return;
    if (on) this.ingress.checkCount(this.told[list].size, 'announced more ids');
    this.set(list, op.id, on);
  }

  onMute({ name, on }: Op<'mute'>): void {
    const { muted } = this;
    if (on === muted.has(name) || (on && muted.size >= MAX_MUTES)) return;
    const id = muted.get(name) ?? this.ingress.readName(name, undefined);
    if (on) muted.set(name, id);
    else muted.delete(name);
    this.cost += (on ? 1 : -1) * costOfInterest(name, [id]);
    this.routes.mute(this.outbound, id, on);
  }

  /** The peer's status has changed. */
  review(): void {
    const all = this.outbound.status.peerSays(Status.everything);
    if (all || this.told.subscribe.has('')) this.set('subscribe', '', all);
  }

  /** The link has a new filter. */
  refilter(): void {
    for (const name of [...this.told.subscribe.keys()]) this.set('subscribe', name, true);
  }

  clear(): void {
    for (const list of ['subscribe', 'needs'] as const)
      for (const name of [...this.told[list].keys()]) this.set(list, name, false);
    for (const id of this.muted.values()) this.routes.mute(this.outbound, id, false);
    this.muted.clear();
  }

  /** Files the new before it takes out the old. */
  private set(list: 'subscribe' | 'needs', name: string, on: boolean): void {
    const [before, now] = [this.told[list].get(name), on ? this.filingOf(list, name) : undefined];
    if (now) this.told[list].set(name, now);
    else this.told[list].delete(name);
    for (const filing of [now, before]) {
      for (const [uses, extents] of filing ?? []) uses.count(extents, filing === now);
      if (filing) this.cost += (filing === now ? 1 : -1) * costOfInterest(name, filing[0]![1]);
    }
  }

  private filingOf(list: 'subscribe' | 'needs', name: string): Filing {
    const { uses } = this;
    const { policy, status } = this.outbound;
    const text = name.startsWith(CALLS) ? name.slice(CALLS.length) : name;
    const theirs = text === '' ? undefined : this.ingress.readId(text, undefined);
    const extents = theirs && policy.translatesWants ? policy.receiverIn(theirs) : ['any' as const];
    const crossing = extents.flatMap((extent) => policy.bounds('blockOutward', extent));
    if (text !== name) return [[list === 'needs' ? uses.servedNear : uses.served, crossing]];
    if (list === 'needs') return [[uses.needed, extents]];
    return [
      [uses.routed, extents],
      [uses.demanded, crossing],
      [uses.served, name === '' && status.core ? crossing : []],
    ];
  }
}
