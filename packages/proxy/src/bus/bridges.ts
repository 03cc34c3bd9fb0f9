import type { Id } from '@chanmesh/router';
import type { Group, RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { Depth } from '../wire/ops.js';
import type { Adjacency } from './adjacency.js';
import type { Run } from './flow/run.js';
import { TapFeed } from './flow/tap-feed.js';
import type { BusTap } from './tap.js';

export interface BridgeHost {
  streamsOnly(): boolean;
  /** Whether more than one bridge is in reach. */
  overlap(): boolean;
  /** A bridge has come or gone; or has begun or ceased to act for a link. */
  counted(change: 1 | -1): void;
  leafChanged(link: PeerLink, bridged: boolean): void;
  gather(depth: number, then: () => void): void;
  /** Publishes to those of the links that want it which `narrow` keeps. Throws as `publish` does. */
  publish(id: Id, value: unknown, narrow: (links: Group<Adjacency>) => Group<Adjacency>): void;
  afterFinished(id: string, then: () => void): boolean;
}

/** One bridge's place on the bus. */
export class BusBridge {
  readonly feed: TapFeed;
  private readonly leaves = new Set<PeerLink>();
  /** Leaves that are moving here or away. It takes their runs, but gives them nothing. */
  private readonly moving = new Set<PeerLink>();
  private joining = false;
  private narrowed = new WeakMap<Group<Adjacency>, Group<Adjacency>>();

  constructor(
    tap: BusTap,
    private readonly bridges: Bridges,
    private readonly host: BridgeHost,
    private readonly runtime: Runtime,
    port: RouterPort,
  ) {
    this.feed = new TapFeed(tap, runtime.turns, port);
  }

  actsFor(link: PeerLink): boolean {
    return this.leaves.has(link) || this.moving.has(link);
  }

  takesRunsOf(link: PeerLink): boolean {
    return !this.joining && this.actsFor(link);
  }

  /** Waits out the runs that are under way. It takes none of them, as links bring them to the other bridges too. */
  async join(known: Promise<void>): Promise<void> {
    this.joining = true;
    await known;
    await this.gathered();
    this.joining = false;
  }

  setLeaf(link: PeerLink, on: boolean): void {
    if (on) this.leaves.add(link);
    else this.leaves.delete(link);
    this.narrowed = new WeakMap();
    this.host.leafChanged(link, this.bridges.actFor(link));
  }

  setMoving(link: PeerLink, on: boolean): void {
    if (on === this.moving.has(link)) return;
    if (on) this.moving.add(link);
    else this.moving.delete(link);
    this.host.leafChanged(link, this.bridges.actFor(link));
  }

  /** Returns `false`, taking nothing, if streams must be used. Throws as `publish` does. */
  publishToLeaves(id: Id, value: unknown): boolean {
    if (this.host.streamsOnly()) return false;
    this.host.publish(id, value, this.narrow);
    return true;
  }

  /** If runs with this id are unfinished, returns `true` and calls `then` once none is. */
  afterFinished(id: Id, then: () => void): boolean {
    return this.host.afterFinished(id.toString(), then);
  }

  /** Resolves when all that was published before has come here, and the bridge has been given its share. */
  gathered(): Promise<void> {
    return new Promise((resolve) =>
      this.runtime.turns.run(() => this.host.gather(Depth.brief, () => this.feed.afterRelayed(resolve))),
    );
  }

  private readonly narrow = (links: Group<Adjacency>): Group<Adjacency> => {
    let leaves = this.narrowed.get(links);
    if (!leaves) this.narrowed.set(links, (leaves = links.filter(({ link }) => this.leaves.has(link))));
    return leaves;
  };
}

/** The bridges of one router. With more than one, `publish` uses streams. */
export class Bridges {
  private all: readonly BusBridge[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly port: RouterPort,
    private readonly host: BridgeHost,
  ) {}

  get tap(): BusTap | undefined {
    return this.all[0]?.feed.tap;
  }

  get overlap(): boolean {
    return this.host.overlap();
  }

  feeds(): TapFeed[] {
    return this.all.map(({ feed }) => feed);
  }

  add(tap: BusTap): BusBridge {
    const bridge = new BusBridge(tap, this, this.host, this.runtime, this.port);
    this.all = [...this.all, bridge];
    this.host.counted(1);
    return bridge;
  }

  delete(bridge: BusBridge): void {
    this.all = this.all.filter((other) => other !== bridge);
    bridge.feed.trim(0, 0);
    this.host.counted(-1);
  }

  actFor(link: PeerLink): boolean {
    return this.all.some((bridge) => bridge.actsFor(link));
  }

  /** Returns whether any bridge took it. */
  offer(run: Run): boolean {
    if (this.all.length === 0 || run.path.length > 1 || !run.routes.some(({ bridged }) => bridged))
      return false;
    const takers = this.all.filter((bridge) => bridge.takesRunsOf(run.source.adjacency!.link));
    for (const { feed } of takers) feed.add(run);
    return takers.length > 0;
  }

  /**
   * Calls `then` once what the bus has given the bridges has left by them. A copy of that cannot be told from its
   * original, so it must be gone before another bridge in reach listens.
   */
  afterSent(then: () => void): void {
    if (!this.overlap) return then();
    let left = this.all.length + 1;
    const done = (): void => void (--left === 0 && then());
    for (const { feed } of this.all) feed.tap.afterSent(() => this.runtime.turns.run(done));
    done();
  }
}
