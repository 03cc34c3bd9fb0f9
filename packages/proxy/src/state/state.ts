import type { Id, Kind } from '@chanmesh/router';
import { ChanmeshError, randomName } from '@chanmesh/router/base';
import { createIndex, type IdIndex, type RouterPort } from '@chanmesh/router/extension';
import { Outstanding } from '../changes/outstanding.js';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import type { Healer } from '../routing/healer.js';
import type { Op } from '../wire/ops.js';
import type { Entry } from './entry.js';
import { Pacer } from './pacer.js';
import { StateLink, type StateLinkContext } from './state-link.js';
import { EntryTable } from './table.js';
import type { HeldValue } from './value.js';

/** With no more links than this, a new watcher also waits for what leaves are about to say. */
const FEW_LINKS = 64;
/** For how many milliseconds a leaf shows the entries of a link that another replaces. Their holders may be moving too. */
const REPLACED_WITHIN = 3000;

/** A watcher in this router. Its methods must not call users' code that could throw. */
export interface EntryObserver {
  readonly id: Id;
  /** A matching entry has come, changed or gone. */
  changed(entry: Entry): void;
  /** The router has closed. */
  ended(): void;
}

export interface Surroundings {
  readonly relay: boolean;
  relaysAway(): ReadonlySet<string>;
  /** Whether a router of version 1 or a bridge is in reach. Entries cross neither. */
  readonly compat: { readonly fallback: { readonly foreign: boolean } };
  /** The times for which a dialler has just lost its link, and for which one has had none yet. */
  readonly unlinked: Record<'outages' | 'firstDials', Pick<Outstanding, 'idle' | 'afterCurrent'>>;
}

/** One router's part in held state. Relays have every entry, and a leaf those that it watches. */
export class State {
  private readonly table: EntryTable;
  private readonly context: StateLinkContext;
  private readonly links = new Set<StateLink>();
  private readonly relays = new Set<StateLink>();
  private readonly own = new Set<Entry>();
  private readonly observers = new Set<EntryObserver>();
  private readonly observed: IdIndex<Kind, EntryObserver>;
  private readonly watched = new Map<string, { readonly id: Id; count: number }>();
  private readonly unwatching = new Outstanding();
  private readonly syncs = new Set<number>();
  /** Drops the entries of the link that is being replaced. */
  private dropReplaced: (() => void) | undefined;
  /** The ids for which a fault has said that entries do not cross everything in reach. */
  private readonly warned = new Set<string>();

  constructor(
    private readonly runtime: Runtime,
    private readonly port: RouterPort,
    healer: Pick<Healer, 'repair' | 'sweep'>,
    routerName: string,
    private readonly surroundings: Surroundings,
  ) {
    const tellRelays = (): void => this.relays.forEach((to) => to.confirm());
    this.observed = createIndex(port.kind);
    this.table = new EntryTable(runtime, healer, port.kind, {
      changed: (entry, visibly) => this.onChanged(entry, visibly),
      hasOtherWays: () => surroundings.relay && this.relays.size > 0,
      relaysAway: () => surroundings.relaysAway(),
      tellRelays,
    });
    this.context = {
      ...{ ...runtime, routerName, port, table: this.table, tellRelays },
      pacer: new Pacer(runtime),
      wishes: createIndex(port.kind),
      takersOfAll: new Set(),
      onSync: (op, from) => this.onSync(op, from),
    };
  }

  get size(): number {
    return this.table.size;
  }

  /** Of the holders in this router. */
  heldIds(): Id[] {
    return Array.from(this.own, ({ id }) => id).filter(({ scope }) => scope !== 'local');
  }

  /** Call `start` with the result. */
  addLink(link: PeerLink, policy: IdPolicy, ingress: Ingress): StateLink {
    return new StateLink(this.context, link, policy, ingress);
  }

  start(link: StateLink): void {
    if (this.links.add(link).size > 1) this.dropReplaced?.();
    for (const { id } of this.watched.values()) link.setWatched(id, true);
    // The link may replace one that other routers still trust.
    for (const entry of this.own) this.set(entry, entry.value);
  }

  onRelay(link: StateLink): void {
    this.relays.add(link);
    link.onRelay();
  }

  refilter(link: StateLink): void {
    for (const { id } of this.watched.values()) link.setWatched(id, true);
    link.refilter();
  }

  /** With `replaced`, a dialler has reached a hub that does not know the link, and will make a new one there. */
  remove(link: StateLink, replaced: boolean): void {
    const { clock, turns } = this.runtime;
    this.links.delete(link);
    this.relays.delete(link);
    link.remove();
    this.dropReplaced?.();
    if (!replaced || this.links.size > 0) return link.dropEntries();
    // They stay in view here, but would be ghosts at the new hub.
    link.link.setHandingOver(true);
    const drop = (): void => {
      cancel();
      this.dropReplaced = undefined;
      turns.change(() => link.dropEntries());
    };
    const cancel = clock.after(REPLACED_WITHIN, drop, true);
    this.dropReplaced = drop;
  }

  hold(id: Id, value: HeldValue): Entry {
    const entry = this.table.hold(randomName(this.runtime.clock), id, value);
    this.own.add(entry);
    this.warn(id);
    return entry;
  }

  set(entry: Entry, value: HeldValue): void {
    this.onChanged(entry, entry.set(value));
  }

  release(entry: Entry): void {
    this.warned.delete(entry.id.toString());
    if (this.own.delete(entry)) this.table.remove(entry, 'ended');
  }

  /** Resolves when the observer has been given what was held when it began. */
  watch(observer: EntryObserver): Promise<void> {
    const { turns } = this.runtime;
    const { id } = observer;
    // A new picture must not have the entries of a hub that has gone.
    this.dropReplaced?.();
    this.observers.add(observer);
    const show = (): void => {
      if (!this.observers.has(observer)) return;
      this.observed.add(id, observer);
      for (const entry of this.table.matchedBy(id)) observer.changed(entry);
    };
    if (id.scope === 'local') return Promise.resolve(show());
    // What an earlier watcher has just given up is about to be withdrawn, and would flicker.
    this.unwatching.afterCurrent(show);
    this.warn(id);
    const pull = (): void => this.spread(randomNumber(this.runtime.clock), true, undefined);
    const ask = (): void => (this.count(id, 1), pull());
    const { outages, firstDials } = this.surroundings.unlinked;
    const unlinked = this.links.size === 0;
    return new Promise((resolve) => {
      const finish = (): void => this.unwatching.afterCurrent(resolve);
      const askAgain = (): void => turns.change(() => turns.afterPresent(pull, finish));
      const answered = (): void => {
        const awaited = unlinked && outages.idle ? firstDials : outages;
        if (awaited.idle) finish();
        else awaited.afterCurrent(askAgain);
      };
      turns.change(() => turns.afterPresent(ask, answered));
    });
  }

  unwatch(observer: EntryObserver): void {
    const { id } = observer;
    if (!this.observers.delete(observer)) return;
    this.observed.delete(id, observer);
    this.warned.delete(id.toString());
    if (id.scope === 'local') return;
    const { turns } = this.runtime;
    const job = this.unwatching.begin();
    turns.change(() =>
      turns.afterPresent(
        () => this.count(id, -1),
        () => this.unwatching.finish(job),
      ),
    );
  }

  /** Whether a router of version 1 or a bridge is in reach may have changed. */
  review(): void {
    if (!this.surroundings.compat.fallback.foreign) return this.warned.clear();
    for (const { id } of [...this.observers, ...this.own]) this.warn(id);
  }

  /** Makes the current cause wait until every watcher's router has what was held or changed here. */
  confirm(): void {
    this.spread(randomNumber(this.runtime.clock), false, undefined);
  }

  /** The router is closing. */
  close(): void {
    for (const observer of [...this.observers]) observer.ended();
    for (const entry of this.own) this.release(entry);
    this.runtime.turns.change(() => this.links.forEach((to) => to.confirm()));
  }

  private count(id: Id, change: 1 | -1): void {
    const { watched } = this;
    const known = watched.get(id.toString());
    if (!known) watched.set(id.toString(), { id, count: 1 });
    else if ((known.count += change) > 0 || !watched.delete(id.toString())) return;
    for (const link of this.links) link.setWatched(id, !known);
  }

  private onChanged(entry: Entry, visibly: boolean): void {
    const { takersOfAll, wishes, scheduler } = this.context;
    const { id } = entry;
    for (const { out } of takersOfAll) out.changed(entry, visibly);
    for (const { by } of wishes.matching(id)) by.out.changed(entry, visibly);
    if (id.member === 'local' && id.scope !== 'local') scheduler.confirmLater(this);
    if (visibly) for (const observer of this.observed.matching(id)) observer.changed(entry);
  }

  private onSync({ serial, pull, ticket }: Op<'sync'>, from: StateLink): void {
    // Only tickets bound how many a peer has under way.
    if (ticket && !this.syncs.has(serial)) this.spread(serial, pull, from);
  }

  /** A `pull` waits until what the other routers have said has come back here. Any other waits until they have all of ours. */
  private spread(serial: number, pull: boolean, from: StateLink | undefined): void {
    const { links, syncs } = this;
    const flood = (): void => {
      const asked = pull && links.size > FEW_LINKS ? this.relays : links;
      for (const to of from && !this.surroundings.relay ? [] : asked) {
        if (to !== from && (pull || to.relay || to.out.hasNews))
          to.out.tell(
            { op: 'sync', serial, pull },
            to.relay && !(pull && this.surroundings.relay) ? 'essential' : 'optional',
          );
      }
    };
    syncs.add(serial);
    const answer = (): void => (pull ? from?.confirm() : undefined);
    const done = (): void => {
      syncs.delete(serial);
      answer();
    };
    this.runtime.turns.after(flood, done, answer);
  }

  private warn(on: Id): void {
    const id = on.toString();
    if (!this.surroundings.compat.fallback.foreign || on.scope === 'local' || this.warned.has(id)) return;
    const message = `Entries on ${id} do not cross a NATS bridge or a router of the first release, and one of those is in reach. Holders and watchers behind it do not see those on this side.`;
    this.warned.add(id);
    this.port.fault(new ChanmeshError('ERR_UNSUPPORTED', message, { id }));
  }
}
