import type { Id, Kind } from '@chanmesh/router';
import { BoundedCache } from '@chanmesh/router/base';
import {
  createIndex,
  Group,
  type IdIndex,
  MatchCache,
  plainId,
  type ReceiverPort,
  type RouterPort,
} from '@chanmesh/router/extension';
import type { Extent } from '../../policy/extent.js';
import { Status } from '../../wire/ops.js';
import type { Destination, Route } from './route.js';

const MAX_CACHED = 8192;
const LONGEST_CACHED = 300;
/** How long a filter's or translator's verdict on an incoming id is used, in milliseconds. */
const CACHE_LIFE = 2000;

/** Who has an interest in an id. A relay on a cycle `needs` those of its own side, and `wants` all that it passes on. */
export type Interest =
  { readonly receiver: ReceiverPort } | { readonly wants: Destination } | { readonly needs: Destination };

/** A route for messages that are published here. */
export interface OwnRoute extends Route {
  /** Whether a neighbour has asked for the id by name, and not merely for everything. */
  readonly named: boolean;
  /** Whether it goes to a neighbour that has had a use for all that it was sent. */
  readonly taken: boolean;
}

/** Who wants the ids that one set of interests matches. */
interface Match extends Pick<OwnRoute, 'receivers' | 'spares' | 'named' | 'taken'> {
  /** For a message that is published here, one that is new to this router's cycles, and one that came by a link on one. */
  readonly own: Group<Destination>;
  readonly entering: Group<Destination>;
  readonly circling: Group<Destination>;
  readonly transparent: boolean;
}

/**
 * Says where a message goes: toward those who want it. Once it is wanted anywhere on this router's cycles it crosses
 * every link of them, so that each way carries the same messages and any one may fail.
 */
export class Routes {
  /** By a key that the links which treat names alike share. */
  readonly incoming = new BoundedCache<string, Route>(MAX_CACHED);
  private readonly matches: MatchCache<Interest, Match>;
  private readonly inEverything = new Set<Interest>();
  private readonly muted = new Map<Destination, { readonly index: IdIndex<Kind, Id>; size: number }>();
  private cyclic: ReadonlySet<Destination> = new Set();
  private flooded: readonly Destination[] = [];
  private lastFiltered: Group<Destination> = Group.EMPTY;
  private cancelExpiry: (() => void) | undefined;
  private changes = 0;

  constructor(private readonly port: Pick<RouterPort, 'kind' | 'clock' | 'bus'>) {
    this.matches = new MatchCache(createIndex<Kind, Interest>(port.kind), (found) => this.derive(found));
  }

  /** The links that lie on cycles. */
  get cycles(): ReadonlySet<Destination> {
    return this.cyclic;
  }

  /** A route for an incoming id holds for as long as this stays the same. */
  get version(): number {
    return this.changes;
  }

  file(extent: Extent, interest: Interest, on: boolean): void {
    if (extent === 'any') this.inEverything[on ? 'add' : 'delete'](interest);
    else this.matches[on ? 'add' : 'delete'](extent, interest);
    if ('receiver' in interest) this.forgetIncoming();
    else this.invalidate();
  }

  /** Routes these to `to`, until the result is called. */
  lead(extents: readonly Extent[], to: Destination): () => void {
    const interest = { wants: to };
    for (const extent of extents) this.file(extent, interest, true);
    return () => extents.forEach((extent) => this.file(extent, interest, false));
  }

  /** While it is `on`, `to` gets nothing that would have this name there. */
  mute(to: Destination, name: Id, on: boolean): void {
    const muted = this.muted.get(to) ?? { index: createIndex<Kind, Id>(this.port.kind), size: 0 };
    muted.index[on ? 'add' : 'delete'](name, name);
    muted.size += on ? 1 : -1;
    if (muted.size > 0) this.muted.set(to, muted);
    else this.muted.delete(to);
    this.invalidate();
  }

  /** The `flooded` links get everything, because the interests that they have told of are not to be relied on. */
  reshape(cycles: ReadonlySet<Destination>, flooded: readonly Destination[]): void {
    this.cyclic = cycles;
    this.flooded = flooded;
    this.invalidate();
  }

  invalidate(): void {
    this.matches.clear();
    this.forgetIncoming();
    this.port.bus.routesChanged();
  }

  outgoing(id: Id): OwnRoute {
    const match = this.matches.matching(id);
    const { links, renamed, spares, stopped } = this.filter(id, match, match.own);
    return {
      id,
      receivers: Group.EMPTY,
      links,
      renamed,
      spares,
      stopped,
      named: match.named,
      taken: match.taken,
    };
  }

  /** For a message that came over a link, under its name here. Unless that link `relays`, it goes to no other. */
  onward(id: Id, onCycle: boolean, relays: boolean): Route {
    const match = this.matches.matching(id);
    return this.filter(id, match, !relays ? Group.EMPTY : onCycle ? match.circling : match.entering);
  }

  /** A short cut for a link that relays and treats no id specially. It answers if `name` is a plain id that goes where the last did. */
  onwardAsLast(name: string, onCycle: boolean): Route | undefined {
    const match = this.matches.matchingAsLast(name);
    return (
      match &&
      this.filter(plainId(this.port.kind, name, 'remote'), match, onCycle ? match.circling : match.entering)
    );
  }

  /** The name under which a message would go to `to`, if it would. */
  crossing(id: Id, to: Destination): Id | undefined {
    return this.matches.matching(id).circling.placeOf(to) < 0 ? undefined : this.nameAt(to, id);
  }

  /** Whether a link may get what it has not asked for. */
  mayFlood(to: Destination): boolean {
    return this.cyclic.has(to) || this.flooded.includes(to);
  }

  /** Whether a receiver at the far end of `to` may want the id. */
  isNeeded(id: Id, to: Destination): boolean {
    const { circling, spares } = this.matches.matching(id);
    return circling.placeOf(to) >= 0 && spares.placeOf(to) < 0;
  }

  remember(key: string, route: Route): Route {
    if (key.length > LONGEST_CACHED) return route;
    const expire = (): void => {
      this.cancelExpiry = undefined;
      this.forgetIncoming();
    };
    this.cancelExpiry ??= this.port.clock.after(CACHE_LIFE, expire, true);
    return this.incoming.offer(key, route);
  }

  stop(): void {
    this.cancelExpiry?.();
  }

  private forgetIncoming(): void {
    this.incoming.clear();
    this.changes++;
  }

  private nameAt(to: Destination, id: Id): Id | undefined {
    const name = to.policy ? to.policy.senderOut(id) : id;
    return name && this.muted.get(to)?.index.textsMatching(name).length ? undefined : name;
  }

  private filter(id: Id, { receivers, spares, transparent }: Match, candidates: Group<Destination>): Route {
    if (transparent) return { id, receivers, links: candidates, renamed: undefined, spares, stopped: false };
    let renamed: Map<Destination, Id> | undefined;
    let stopped = false;
    const links = candidates.filter((to) => {
      const name = this.nameAt(to, id);
      if (!name && to.policy?.filters && to.status && !this.muted.has(to))
        stopped ||= to.policy.underMount(id);
      if (name && name !== id) (renamed ??= new Map()).set(to, name);
      return name !== undefined;
    });
    // Messages that wait share their audience, even if a filter has had a say in it.
    if (!hasMembers(this.lastFiltered, links.members)) this.lastFiltered = links;
    return { id, receivers, links: this.lastFiltered, renamed, spares, stopped };
  }

  private derive(named: Interest[]): Match {
    const { cyclic, flooded } = this;
    const interests = [...named, ...this.inEverything];
    const asking = new Set(interests.flatMap((interest) => ('wants' in interest ? interest.wants : [])));
    const needing = new Set(interests.flatMap((interest) => ('needs' in interest ? interest.needs : [])));
    const groupOf = (...links: Iterable<Destination>[]): Group<Destination> =>
      new Group([...new Set(links.flatMap((some) => [...some]))].filter(({ open }) => open));
    const wanting = groupOf(asking, flooded);
    const circling = cyclic.size > 0 ? groupOf(wanting.members, cyclic) : wanting;
    const entering = [...asking, ...flooded].some((to) => cyclic.has(to)) ? circling : wanting;
    const isSpare = (to: Destination): boolean =>
      to.status?.peerSays(Status.needs)
        ? !needing.has(to)
        : !asking.has(to) && !cyclic.has(to) && Boolean(to.status?.peerGrant);
    return {
      receivers: new Group(named.flatMap((interest) => ('receiver' in interest ? interest.receiver : []))),
      own: entering.filter(({ format }) => format !== undefined),
      entering,
      circling,
      spares: circling.filter(isSpare),
      named: named.some(
        (interest) =>
          'wants' in interest &&
          interest.wants.open &&
          interest.wants.status?.peerSays(Status.coarse) === false,
      ),
      taken: wanting.members.some(
        ({ status }) => status && !status.core && !status.peerSays(Status.discards),
      ),
      transparent: circling.members.every((to) => to.policy?.transparent !== false && !this.muted.has(to)),
    };
  }
}

export function hasMembers<Member>({ members }: Group<Member>, others: readonly Member[]): boolean {
  return members.length === others.length && members.every((member, place) => member === others[place]);
}
