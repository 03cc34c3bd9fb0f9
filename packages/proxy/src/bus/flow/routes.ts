import type { Id, Kind } from '@chanmesh/router';
import { BoundedCache } from '@chanmesh/router/base';
import {
  createIndex,
  Group,
  MatchCache,
  type ReceiverPort,
  type RouterPort,
} from '@chanmesh/router/extension';
import { Status } from '../../wire/ops.js';
import { Adjacency } from '../adjacency.js';
import type { Route } from './run.js';

const MAX_CACHED = 8192;
const LONGEST_CACHED = 300;
/** How long a filter's or translator's verdict on an incoming id is used, in milliseconds. */
const CACHE_LIFE = 2000;

/** Who wants the ids that one set of interests matches. */
interface Match {
  readonly receivers: Group<ReceiverPort>;
  /** For a message that is new to this router's cycles, and for one that came by a link on a cycle. */
  readonly entering: Group<Adjacency>;
  readonly circling: Group<Adjacency>;
  /** For a message that is published here, and so after this router knew which links it has lost. */
  readonly own: Group<Adjacency>;
  /** Whether a neighbour has asked for such ids by name. */
  readonly named: boolean;
  readonly taken: boolean;
  readonly transparent: boolean;
}

interface Shape {
  readonly core: ReadonlySet<Adjacency>;
  readonly changing: boolean;
}

/**
 * Says where a message goes. On a stem it goes toward interests. Once it is wanted anywhere on this router's cycles
 * it crosses every link of them, so that each way carries the same messages and any one may fail.
 */
export class Routes {
  private readonly matches: MatchCache<Adjacency | ReceiverPort, Match>;
  private readonly takersOfAll = new Set<Adjacency>();
  private readonly lost = new Set<Adjacency>();
  private readonly incoming = new BoundedCache<string, Route>(MAX_CACHED);
  private lastFiltered: Group<Adjacency> = Group.EMPTY;
  private cancelExpiry: (() => void) | undefined;

  constructor(
    private readonly port: Pick<RouterPort, 'kind' | 'clock' | 'bus'>,
    private readonly shape: Shape,
  ) {
    this.matches = new MatchCache(createIndex<Kind, Adjacency | ReceiverPort>(port.kind), (entries) =>
      this.derive(entries),
    );
  }

  setWanted(id: Id, by: Adjacency | ReceiverPort, on: boolean): void {
    if (on) this.matches.add(id, by);
    else this.matches.delete(id, by);
    if (by instanceof Adjacency) this.invalidate();
    else this.incoming.clear();
  }

  setTakesAll(by: Adjacency, on: boolean): void {
    if (on) this.takersOfAll.add(by);
    else this.takersOfAll.delete(by);
    this.invalidate();
  }

  /** A link between relays has failed, and messages that would have crossed it still go there, to be reported. */
  setLost(link: Adjacency, on: boolean): void {
    if (on) this.lost.add(link);
    else this.lost.delete(link);
    this.invalidate();
  }

  invalidate(): void {
    this.matches.clear();
    this.incoming.clear();
    this.port.bus.routesChanged();
  }

  /** For a message that is published here. */
  outgoing(id: Id): Route & Pick<Match, 'named' | 'taken'> {
    const match = this.matches.matching(id);
    const { links, renamed } = this.filter(id, Group.EMPTY, match.own, match.transparent);
    return { id, receivers: Group.EMPTY, links, renamed, named: match.named, taken: match.taken };
  }

  /** For a message that came by `from`, under its name here. */
  onward(id: Id, from: Adjacency): Route {
    const { receivers, entering, circling, transparent } = this.matches.matching(id);
    return this.filter(
      id,
      receivers,
      !from.link.terms.relay ? Group.EMPTY : from.onCycle ? circling : entering,
      transparent,
    );
  }

  /** The peer's name for a message that was kept, if it wants it. */
  crossing(id: Id, to: Adjacency): Id | undefined {
    return this.matches.matching(id).circling.placeOf(to) < 0 ? undefined : to.policy.senderOut(id);
  }

  cached(key: string): Route | undefined {
    return this.incoming.get(key);
  }

  remember(key: string, route: Route): Route {
    if (key.length > LONGEST_CACHED) return route;
    this.cancelExpiry ??= this.port.clock.after(CACHE_LIFE, () => this.expire(), true);
    return this.incoming.offer(key, route);
  }

  stop(): void {
    this.cancelExpiry?.();
  }

  private expire(): void {
    this.cancelExpiry = undefined;
    this.incoming.clear();
  }

  private filter(
    id: Id,
    receivers: Group<ReceiverPort>,
    candidates: Group<Adjacency>,
    transparent: boolean,
  ): Route {
    if (transparent) return { id, receivers, links: candidates, renamed: undefined };
    let renamed: Map<Adjacency, Id> | undefined;
    const links = candidates.filter((to) => {
      const name = to.policy.senderOut(id);
      if (name && name !== id) (renamed ??= new Map()).set(to, name);
      return name !== undefined;
    });
    // Messages that wait share their audience, even if a filter has had a say in it.
    const { members } = this.lastFiltered;
    const same =
      members.length === links.members.length && members.every((to, place) => to === links.members[place]);
    return { id, receivers, links: same ? this.lastFiltered : (this.lastFiltered = links), renamed };
  }

  private derive(entries: (Adjacency | ReceiverPort)[]): Match {
    const { core, changing } = this.shape;
    const asking = entries.filter((entry) => entry instanceof Adjacency);
    const wanting = [...asking, ...this.takersOfAll, ...(changing ? core : [])];
    const groupOf = (links: Adjacency[]): Group<Adjacency> =>
      new Group([...new Set(links)].filter((to) => to.takesRuns || to.standsIn));
    const cycles = [...core, ...this.lost].filter((to) => to.onCycle);
    const circling = groupOf([...wanting, ...cycles]);
    const entering = cycles.length === 0 || wanting.some((to) => to.onCycle) ? circling : groupOf(wanting);
    return {
      receivers: new Group(entries.filter((entry): entry is ReceiverPort => !(entry instanceof Adjacency))),
      entering,
      own: entering.filter((to) => to.carriage !== 'lost'),
      circling,
      named: asking.some((to) => to.takesRuns && !to.peerSays(Status.coarse)),
      taken: wanting.some((to) => to.takesRuns && !to.core && !to.peerSays(Status.discards)),
      transparent: circling.members.every((to) => to.policy.transparent),
    };
  }
}
