import { malformed } from '@chanmesh/link/extension';
import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import { isRouterName } from '../../wire/greeting.js';
import { Graph, type LinkState } from './graph.js';

/** The most relays and ends of links between them that a router keeps track of. */
const MAX_ENTRIES = 200_000;
/** After this long out of reach a relay's state is news if it comes again, and after twice as long it is dropped. */
const STALE_AFTER = 60_000;

/** The latest that each relay has said of its links, and the graph that this makes. */
export class LinkStates {
  private readonly known = new Map<
    string,
    { state: LinkState; serial: number; lostAt: number | undefined }
  >();
  private serial = 0;
  private entries = 0;
  private current: Graph;

  constructor(
    private readonly self: string,
    private readonly clock: Clock,
  ) {
    this.current = new Graph(self, () => undefined);
  }

  get graph(): Graph {
    return this.current;
  }

  /** How many states it has learnt. */
  get learnt(): number {
    return this.serial;
  }

  /** The latest of those that came after the first `count`. This relay's own is last, so that it joins them all at once. */
  since(count: number): LinkState[] {
    const states = [...this.known.values()].flatMap(({ state, serial }) => (serial > count ? state : []));
    return states.sort((a, b) => Number(a.router === this.self) - Number(b.router === this.self));
  }

  /** Returns whether the state is news, and so must be passed on. Throws if it is malformed or one too many. */
  learn(state: LinkState): boolean {
    const { router, version, peers, edges } = state;
    if (!isRouterName(router) || !peers.every(isRouterName) || peers.length !== edges.length)
      throw malformed("a relay's list of links is bad");
    const known = this.known.get(router);
    const stale = known?.lostAt !== undefined && this.clock.now() - known.lostAt > STALE_AFTER;
    if (known && known.state.version >= version && !stale) return false;
    const entries = this.entries + sizeOf(state) - (known ? sizeOf(known.state) : 0);
    if (entries > MAX_ENTRIES && router !== this.self) {
      throw new ChanmeshError(
        'ERR_LIMIT',
        `The mesh has more than ${MAX_ENTRIES} relays and links between them.`,
      );
    }
    this.entries = entries;
    this.known.set(router, { state, serial: ++this.serial, lostAt: undefined });
    if (this.current.mentions(router)) this.rebuild();
    return true;
  }

  private rebuild(): void {
    const now = this.clock.now();
    this.current = new Graph(this.self, (router) => this.known.get(router)?.state);
    for (const [router, known] of this.known) {
      known.lostAt = this.current.members.has(router) ? undefined : (known.lostAt ?? now);
      if (now - (known.lostAt ?? now) <= 2 * STALE_AFTER) continue;
      this.known.delete(router);
      this.entries -= sizeOf(known.state);
    }
  }
}

function sizeOf({ peers }: LinkState): number {
  return 1 + peers.length;
}
