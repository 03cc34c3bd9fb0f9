import type { Kind, RouterStats } from '@chanmesh/router';
import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { MeshBus } from '../bus/bus.js';
import type { Handover } from '../bus/leaf/handover.js';
import type { Reconnection } from '../bus/leaf/reconnection.js';
import type { Runtime } from '../changes/runtime.js';
import type { PeerOptions } from '../policy/options.js';
import type { LinkRouting, RoutingTables } from '../routing/link-routing.js';
import type { Greeting } from '../wire/greeting.js';
import { Wants } from '../wire/ops.js';
import { Budget, type Spender } from './budget.js';
import { Neighbour, type NeighbourContext, type NeighbourSetup } from './neighbour.js';

/** How many neighbours are told the whole namespace unasked. Telling all would cost a hub the square of its clients. */
const MAX_SEEING_NAMESPACE = 16;
const TOTALS = ['controlSent', 'bytesSent', 'bytesReceived'] as const;

export interface MissingLink {
  /** Of the peer that it last had. */
  readonly peerName: string | undefined;
  readonly options: PeerOptions<Kind>;
}

/** Something that makes links, and closes with the router. */
export interface CloseHook {
  /** A listener is closed first, so that the other links are still there while its diallers move. */
  readonly listens?: boolean;
  /** Whether it is between links, and keeps published messages for the next. */
  keepsMessages?(): boolean;
  /** While it has no link, and tries for one; or listens for a peer to mount, and has none. */
  missingLink?(): MissingLink | undefined;
  /** Present if it can be between links. Tries for one now, and resolves when that has succeeded, failed or got no answer. */
  relink?(): Promise<void> | undefined;
  close(): Promise<void>;
  abort(error: ChanmeshError): void;
}

/** A router's links: where a new one is attached, and all are counted and closed. */
export class Neighbours {
  private resolveParted!: () => void;
  readonly clock: Clock;
  /** Resolves when the router is closing, and its diallers have had their time to move. */
  readonly parted = new Promise<void>((resolve) => (this.resolveParted = resolve));
  private readonly context: NeighbourContext;
  private readonly linked = new Map<Neighbour, LinkRouting>();
  private readonly closeHooks = new Set<CloseHook>();
  private readonly budget: Budget;
  /** Resolves when the listeners that have begun to close have given their diallers their time. */
  private dismissed: Promise<void> | undefined;
  /** Of the links that are over. */
  private readonly totals = { controlSent: 0, bytesSent: 0, bytesReceived: 0 };
  private relinking = false;
  private made = 0;
  private starting = 0;
  private seeingNamespace = 0;

  constructor(
    runtime: Runtime,
    private readonly port: RouterPort,
    tables: RoutingTables,
    private readonly bus: MeshBus,
    services: Pick<NeighbourContext, 'state' | 'listings' | 'taps' | 'questions'>,
    readonly greeting: Greeting,
    /** The senders that were behind this neighbour have had their time to come back. */
    private readonly overdue: (router: string) => void,
  ) {
    this.clock = runtime.clock;
    this.budget = new Budget(runtime, () => this.spenders(), bus);
    this.context = {
      ...{ ...runtime, ...services, port, tables, bus },
      joined: (neighbour, routing) => this.linked.set(neighbour, routing),
      linkCount: () => this.linked.size,
      version: () => greeting.mesh ?? 1,
      grew: (bytes) => this.budget.grew(bytes),
      left: (neighbour) => {
        const traffic = neighbour.traffic();
        this.linked.delete(neighbour);
        if (neighbour.seesNamespace) this.seeingNamespace--;
        for (const key of TOTALS) this.totals[key] += traffic[key];
      },
    };
  }

  /** Oldest first. */
  all(): Neighbour[] {
    return [...this.linked.keys()];
  }

  /** The links that it is set up to have, and does not. */
  missing(): MissingLink[] {
    return [...this.closeHooks].flatMap((hook) => hook.missingLink?.() ?? []);
  }

  routings(): LinkRouting[] {
    return [...this.linked.values()];
  }

  /** With a `handover`, the link is to replace the one that this began with. */
  attach(setup: NeighbourSetup, handover?: Handover): Neighbour {
    if (!this.relinking || !setup.reconnection) this.checkOpen();
    const { turns } = this.context;
    const replaces = handover?.underWay === true && this.staysLeaf;
    if (!replaces) this.bus.handover?.interrupt();
    if (!replaces) handover?.cancel();
    const seesNamespace = this.seeingNamespace < MAX_SEEING_NAMESPACE;
    if (seesNamespace) this.seeingNamespace++;
    const neighbour = new Neighbour(this.context, setup, ++this.made, seesNamespace);
    const ready = turns.beginChange();
    this.starting++;
    turns.change(() => {
      this.starting--;
      if (replaces) handover.begin(neighbour.bus);
      neighbour.start(() => ready.release());
    });
    return neighbour;
  }

  /** Throws if there is no memory for one more link, beside those that it has and those that are `promised`. */
  checkRoom(promised: number): void {
    this.budget.checkRoom(this.linked.size + promised);
  }

  /** For a dialler that will dial again. */
  reconnection(patience: number): Reconnection {
    return this.bus.reconnection(patience, this.overdue);
  }

  /** Begins a leaf's move away from `from`. A relay gets none: it just makes a second link, and closes the first. */
  beginHandover(from: Neighbour, prepared: () => void): Handover | undefined {
    const advertise = (): void => this.context.tables.adverts.refreshAll();
    const handover = this.staysLeaf ? this.bus.beginHandover(from.bus, advertise, prepared) : undefined;
    if (!handover) this.clock.defer(prepared);
    return handover;
  }

  /** Tells the diallers of a listener that it is closing, and resolves once they have had their time. */
  dismiss(links: readonly Neighbour[]): Promise<void> {
    const { port, bus } = this;
    const hasOtherListener = !port.closed && [...this.closeHooks].filter(({ listens }) => listens).length > 1;
    const closing = {
      otherHub: hasOtherListener || bus.compat.anyBridge,
      atRest: port.closed && !bus.compat.fallback.on,
    };
    return (this.dismissed = bus.lameDuck.dismiss(
      links.map((each) => each.bus),
      closing,
    ));
  }

  /** Whether a router of that name is a neighbour that listens, and answers. */
  hasHub(router: string): boolean {
    return this.all().some(
      ({ peer, link }) => peer.router === router && link.wants(Wants.listens) && !link.silent,
    );
  }

  reportError(error: Error, url: string | undefined, link: string | undefined): void {
    this.port.announce('connError', {
      error,
      ...(url !== undefined && { url }),
      ...(link !== undefined && { link }),
    });
  }

  /** Has `router.close` close `hook` once the senders have closed, unless the result is called first. */
  onClose(hook: CloseHook): () => void {
    this.checkOpen();
    this.closeHooks.add(hook);
    if (hook.listens) this.context.turns.change(() => this.context.tables.adverts.noteListener());
    return () => this.closeHooks.delete(hook);
  }

  count(stats: RouterStats): void {
    stats.links += this.linked.size;
    for (const key of TOTALS) stats[key] += this.totals[key];
    for (const neighbour of this.linked.keys()) {
      const traffic = neighbour.traffic();
      for (const key of [...TOTALS, 'routes'] as const) stats[key] += traffic[key];
    }
  }

  /** The router is closing. A link that has no connection, and nothing to deliver, ends at once. */
  hurry(): void {
    for (const neighbour of this.all()) neighbour.hurry();
  }

  /** Never rejects: what a link leaves behind is raised as a fault. */
  async close(): Promise<void> {
    const hooks = [...this.closeHooks];
    const close = async (each: Pick<CloseHook, 'close'>): Promise<void> => each.close();
    const isHub = this.linked.size > 0 && hooks.some(({ listens }) => listens);
    const relinked = (isHub || hooks.some((hook) => hook.keepsMessages?.())) && this.relink();
    if (relinked) {
      this.relinking = true;
      await relinked;
      this.relinking = false;
    }
    const listeners = Promise.allSettled(hooks.filter(({ listens }) => listens).map(close));
    if (this.dismissed) await this.dismissed;
    this.resolveParted();
    await Promise.allSettled([
      listeners,
      ...hooks.filter(({ listens }) => !listens).map(close),
      ...this.all().map(close),
    ]);
    this.budget.stop();
  }

  /**
   * A hub is about to close. Those that its diallers will move to may have just come back, and must be in one mesh by
   * then, so diallers that are between links try at once. Gives `undefined` if there is none.
   */
  relink(): Promise<void> | undefined {
    const attempts = [...this.closeHooks].flatMap((hook) => hook.relink?.() ?? []);
    return attempts.length > 0 ? Promise.all(attempts).then(() => undefined) : undefined;
  }

  /** Cuts closing short. */
  abort(error: ChanmeshError): void {
    for (const hook of [...this.closeHooks]) hook.abort(error);
    this.bus.lameDuck.end();
    for (const neighbour of this.all()) neighbour.abort(error);
  }

  /** A caller that takes no replies must not cost a relay's link, so its line answers for itself. */
  private spenders(): Spender[] {
    const open = this.all().filter(({ state }) => state !== 'closed');
    const lines = open
      .flatMap(({ lines }) => lines)
      .map((line): Spender => ({
        link: line,
        get heldBytes() {
          return line.heldBytes;
        },
        waitingBytes: 0,
        behind: false,
        throttle: () => undefined,
        abort: (error) => (this.port.fault(error), line.cut()),
      }));
    return [...open, ...lines];
  }

  private get staysLeaf(): boolean {
    return !this.bus.relay && this.linked.size + this.starting === 1;
  }

  checkOpen(): void {
    if (this.port.closed)
      throw new ChanmeshError('ERR_CLOSED', 'The router is closed. Create a new one to link.');
  }
}
