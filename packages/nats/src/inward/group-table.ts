import type { Clock } from '@chanmesh/router/base';
import { Expiry } from '../expiry.js';
import { LEASE } from '../wire/notices.js';

export interface KnownGroup {
  readonly serial: number;
  /** The serial under which links carry its sender. */
  readonly stream: number;
}

export const MAX_GROUPS = 100_000;

/** The queue groups of round-robin senders elsewhere, each for as long as its sender keeps asking. */
export class GroupTable<Group extends KnownGroup> {
  private readonly bySerial = new Map<number, Group>();
  private readonly byStream = new Map<number, Group[]>();
  private readonly leases: Expiry<Group>;

  constructor(
    private readonly clock: Clock,
    private readonly events: { rerouted(group: Group): void; over(group: Group): void },
  ) {
    this.leases = new Expiry(clock, LEASE, (group) => this.shut(group.serial));
  }

  all(): Group[] {
    return [...this.bySerial.values()];
  }

  /** The group whose sender has asked, if it is known or `make` gives one. Throws if there are too many. */
  renew(serial: number, make: () => Group | undefined): Group | undefined {
    const { bySerial, byStream } = this;
    let group = bySerial.get(serial);
    if (!group) {
      if (bySerial.size >= MAX_GROUPS)
        throw new RangeError(`${MAX_GROUPS} round-robin senders are known already`);
      group = make();
      if (!group) return undefined;
      bySerial.set(serial, group);
      if (!byStream.get(group.stream)?.push(group)) byStream.set(group.stream, [group]);
    }
    this.leases.renew(group);
    return group;
  }

  shut(serial: number): void {
    const { bySerial, byStream } = this;
    const group = bySerial.get(serial);
    if (!group) return;
    const others = byStream.get(group.stream)!.filter((other) => other !== group);
    if (others.length > 0) byStream.set(group.stream, others);
    else byStream.delete(group.stream);
    bySerial.delete(serial);
    this.leases.delete(group);
    this.events.over(group);
  }

  routesChanged(stream: number): void {
    if (!this.byStream.has(stream)) return;
    this.clock.defer(() => this.byStream.get(stream)?.forEach((group) => this.events.rerouted(group)));
  }

  close(): void {
    for (const serial of [...this.bySerial.keys()]) this.shut(serial);
    this.leases.clear();
  }
}
