import type { Id } from '@chanmesh/router';
import type { BusLink } from '../shared/bus-link.js';
import type { CopyFilter } from '../shared/inbound.js';
import { BUS_LANE } from '../shared/outbound.js';
import { type Ending, type Role, type Tables, writeOff } from '../shared/role.js';
import { Handover } from './handover.js';

/** A leaf says that it is idle after one to two of these without publishing. Milliseconds. */
const IDLE_CHECK = 1000;

/** A router that has one link, or two while it moves to another hub. It passes nothing on, so it needs no map of the mesh. */
export class Leaf implements Role {
  readonly relays = false;
  private move: Handover | undefined;
  /** For each link that has been given batches since it was last told that none is on its way. */
  private readonly idleChecks = new Map<BusLink, () => void>();
  private stopped = false;

  constructor(private readonly tables: Tables) {}

  get handover(): Handover | undefined {
    return this.move?.stage === 'over' ? undefined : this.move;
  }

  get copyFilter(): CopyFilter | undefined {
    return this.move && this.handover;
  }

  beginHandover(from: BusLink, advertise: () => void, prepared: () => void): Handover {
    return (this.move = new Handover(this.tables, from, advertise, prepared));
  }

  toRelays(): Iterable<BusLink> {
    return this.tables.links;
  }

  leadsTo(): boolean {
    return true;
  }

  add(link: BusLink): void {
    link.outbound.enter('carrying');
    this.tables.demand.tell(link.outbound, 'exact');
    this.awaitUse(link);
  }

  onPresence(link: BusLink): void {
    this.handover?.onPresence(link);
  }

  mayWant({ outbound, status }: BusLink, id: Id, calls: boolean): boolean {
    return calls || !status.greeted || this.tables.routes.isNeeded(id, outbound);
  }

  remove(link: BusLink, ending: Ending): void {
    this.idleChecks.get(link)?.();
    this.idleChecks.delete(link);
    writeOff(this.tables.port, link, ending, ['any']);
    if (ending.tellsReceivers) this.tables.gaps.cutOff(link, link.inbound.atRisk());
    link.interests.clear();
  }

  /** A page that is being left may get no further than this. */
  finishPublishing(): void {
    this.tables.writer.writeAll();
    for (const link of [...this.idleChecks.keys()]) this.sayIdle(link);
  }

  stop(): void {
    this.stopped = true;
    for (const cancel of this.idleChecks.values()) cancel();
  }

  private awaitUse(link: BusLink): void {
    link.outbound.afterNextBatch(() => this.checkIdleLater(link, -1));
  }

  private checkIdleLater(link: BusLink, sent: number): void {
    const { inFlight } = link.outbound;
    const check = (): void => {
      if (inFlight.sent !== sent || !this.sayIdle(link)) this.checkIdleLater(link, inFlight.sent);
    };
    if (!this.stopped) this.idleChecks.set(link, this.tables.runtime.clock.after(IDLE_CHECK, check, true));
  }

  /** Tells the peer that no batch is on its way, so that losing this link alarms nobody. Returns `false` if some still wait. */
  private sayIdle(link: BusLink): boolean {
    if (link.outbound.backlog.length > 0) return false;
    this.idleChecks.get(link)?.();
    this.idleChecks.delete(link);
    link.link.send(BUS_LANE, { op: 'idle' });
    this.awaitUse(link);
    return true;
  }
}
