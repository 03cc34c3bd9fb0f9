import type { Extent } from '../../policy/extent.js';
import { succeeds } from '../../policy/grants.js';
import type { Tally } from '../../policy/tally.js';
import { type Op, Roles, Wants } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Tables } from '../shared/role.js';
import { RestartBuffer } from './restart-buffer.js';

/** How many closed hubs' clients may be coming back at once. */
const MAX_RESTARTS = 4;

interface Restart {
  readonly buffer: RestartBuffer;
  /** The names of the clients that have said that they are back. */
  readonly back: Set<string>;
  readonly cancelExpiry: () => void;
}

/** Takes in the clients of hubs that have closed, and says to each whether it can have missed anything. */
export class ReturningClients {
  /** By the name of the hub that closed. */
  private readonly restarts = new Map<string, Restart>();

  /** `published` has the ids that this router has published on. */
  constructor(
    private readonly tables: Tables,
    private readonly published: Tally,
  ) {}

  /** How many clients that receive have yet to come back. */
  get stillAway(): number {
    return [...this.restarts.values()].reduce((sum, { buffer }) => sum + buffer.stillAway, 0);
  }

  /** The same, of those that want an extent. */
  awaitedFor(extent: Extent): number {
    return [...this.restarts.values()].reduce((sum, { buffer }) => sum + buffer.awaitedFor(extent), 0);
  }

  /** `patience` is how long to wait for the others, and 0 unless the link's listener has just started. A client `isReached` if another way leads to it. */
  onReturning(op: Op<'returning'>, link: BusLink, patience: number, isReached: () => boolean): void {
    const { status, outbound, peerName } = link;
    const restart = status.greeted
      ? undefined
      : (this.restarts.get(op.router) ?? this.open(op, link, patience));
    const first = restart !== undefined && restart.back.size < restart.back.add(peerName).size;
    // What was kept for it belongs to the identity and mount that it had.
    const whole =
      first &&
      succeeds(status.grant, op.grant ?? 0) &&
      (restart.buffer.keeping || !(op.roles & Roles.receives));
    // The client sends what it has kept once it is welcome, so it must first hear what is wanted.
    if (whole) restart.buffer.admit(link, op);
    link.link.send(0, { op: 'welcome', whole });
    if (!first) return;
    const current = whole && restart.buffer.empty && !link.link.wants(Wants.soleLink) && isReached();
    const openGate = outbound.shutGate();
    link.when(
      () => status.greeted && outbound.state !== 'pending',
      () => {
        this.tables.writer.seal();
        // On a cycle, it may have had them by another way.
        const inOrder = openGate();
        const due = whole && inOrder ? 'kept' : current ? 'nothing' : 'gap';
        if (outbound.state !== 'stopped') restart.buffer.serve(link, op, due);
      },
    );
  }

  /** Gives up what is kept, and tells its publishers: memory is short, or the router is closing. */
  shed(): void {
    for (const { buffer } of this.restarts.values()) buffer.giveUp();
  }

  /** The router has closed. */
  stop(): void {
    for (const name of [...this.restarts.keys()]) this.end(name);
  }

  private open({ router, receivers }: Op<'returning'>, link: BusLink, patience: number): Restart | undefined {
    const { clock, turns } = this.tables.runtime;
    if (patience === 0 || this.restarts.size >= MAX_RESTARTS) return undefined;
    const buffer = new RestartBuffer(this.tables, link, receivers, this.published.entries());
    const cancelExpiry = clock.after(patience, () => turns.change(() => this.end(router)), true);
    return this.restarts.set(router, { buffer, back: new Set(), cancelExpiry }).get(router);
  }

  private end(name: string): void {
    const restart = this.restarts.get(name);
    this.restarts.delete(name);
    restart?.cancelExpiry();
    restart?.buffer.giveUp();
    restart?.buffer.close();
  }
}
