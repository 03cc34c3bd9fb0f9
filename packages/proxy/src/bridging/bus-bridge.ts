import type { Id } from '@chanmesh/router';
import type { Group } from '@chanmesh/router/extension';
import type { MeshBus } from '../bus/bus.js';
import type { BusTap } from '../bus/compat/tap.js';
import { Outbound } from '../bus/shared/outbound.js';
import type { Part, PublishBatch } from '../bus/shared/publish-batch.js';
import type { Destination } from '../bus/shared/route.js';
import type { PeerLink } from '../changes/peer-link.js';
import { Depth } from '../wire/ops.js';
import { TapFeed } from './tap-feed.js';

/** One bridge's place on the bus: a destination for what its leaves publish, and a publisher to them. */
export class BusBridge implements Destination {
  readonly open = true;
  private readonly feed: TapFeed;
  private readonly leaves = new Set<PeerLink>();
  /** Leaves that are moving here or away. It takes their batches, but gives them nothing. */
  private readonly moving = new Set<PeerLink>();
  /** For each of either, what stops asking it for everything. */
  private readonly asked = new Map<PeerLink, (() => void) | undefined>();
  private joining = false;
  private narrowed = new WeakMap<Group<Destination>, Group<Destination>>();
  private readonly stopRouting: () => void;

  constructor(
    private readonly bus: MeshBus,
    private readonly tap: BusTap,
  ) {
    const { runtime, port, routes, barriers } = bus.tables;
    this.feed = new TapFeed(tap, runtime.turns, port);
    this.stopRouting = routes.lead(['any'], this);
    bus.pressure.feeds.add(this.feed);
    barriers.exits.add(this.afterSent);
    bus.compat.setBridge(tap, true);
  }

  /** Whether more than one bridge is in reach. */
  get overlaps(): boolean {
    return this.bus.compat.fallback.bridgesOverlap;
  }

  accepts({ source: { link }, path }: PublishBatch): boolean {
    return link !== undefined && path.length === 1 && !this.joining && this.asked.has(link);
  }

  offer(batch: PublishBatch, part: Part): boolean {
    this.feed.add(batch, part);
    return true;
  }

  /** Waits out the batches that are under way. It takes none of them, as links bring them to the other bridges too. */
  async join(known: Promise<void>): Promise<void> {
    this.joining = true;
    await known;
    await this.gathered();
    this.joining = false;
  }

  setLeaf(link: PeerLink, on: boolean): void {
    this.leaves[on ? 'add' : 'delete'](link);
    this.narrowed = new WeakMap();
    this.review(link);
  }

  setMoving(link: PeerLink, on: boolean): void {
    this.moving[on ? 'add' : 'delete'](link);
    this.review(link);
  }

  /** Returns `false`, taking nothing, if streams must be used. Throws as `publish` does. */
  publishToLeaves(id: Id, value: unknown): boolean {
    const { compat, tables, publisher } = this.bus;
    if (compat.fallback.on) return false;
    const route = tables.routes.outgoing(id);
    const links = this.narrow(route.links);
    if (links.members.length > 0)
      publisher.publish(
        { route: links === route.links ? route : { ...route, links }, since: Infinity },
        value,
        false,
      );
    return true;
  }

  /** If batches with this id are unfinished, returns `true` and calls `then` once none is. */
  afterFinished(id: Id, then: () => void): boolean {
    return this.bus.publisher.afterTaken(id, then);
  }

  /** Resolves when all that was published before has come here, and the bridge has been given its share. */
  gathered(): Promise<void> {
    return new Promise((resolve) =>
      this.bus.tables.barriers.gather(Depth.brief, () => this.feed.afterRelayed(resolve)),
    );
  }

  close(): void {
    const { bus, feed } = this;
    for (const stopAsking of this.asked.values()) stopAsking?.();
    this.stopRouting();
    bus.pressure.feeds.delete(feed);
    bus.tables.barriers.exits.delete(this.afterSent);
    feed.trim(0, 0);
    bus.compat.setBridge(this.tap, false);
  }

  /** A copy of what the bridge was given cannot be told from its original, so it must be gone before another bridge in reach listens. */
  private readonly afterSent = (then: () => void): void =>
    this.overlaps ? this.tap.afterSent(then) : then();

  private review(link: PeerLink): void {
    const { asked } = this;
    const { links, demand } = this.bus.tables;
    const acts = this.leaves.has(link) || this.moving.has(link);
    if (acts === asked.has(link)) return;
    const outbound = acts ? [...links].findLast((each) => each.link === link)?.outbound : undefined;
    asked.get(link)?.();
    if (acts) asked.set(link, outbound && demand.takeWhole(outbound));
    else asked.delete(link);
  }

  private narrow(links: Group<Destination>): Group<Destination> {
    let leaves = this.narrowed.get(links);
    if (!leaves)
      this.narrowed.set(
        links,
        (leaves = links.filter((to) => to instanceof Outbound && this.leaves.has(to.link))),
      );
    return leaves;
  }
}
