import type { Gateway } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { type Feeder, type RouterPort, typeClash } from '@chanmesh/router/extension';
import type { NatsSubscription } from '../connection/subscriptions.js';
import type { IdMapper } from '../id-mapper.js';
import { type OpenNotice, streamOf } from '../wire/notices.js';
import { usableType } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';
import type { GroupClient } from './group-client.js';
import { GroupTable, type KnownGroup } from './group-table.js';
import type { InterestTable, OwnInterest } from './interests.js';
import { type Decode, feederOn } from './message.js';

/** The queue group of one round-robin sender elsewhere, as far as this router's receivers are in it. */
interface Group extends KnownGroup {
  readonly from: Feeder;
  readonly answerTo: string;
  readonly members: Map<OwnInterest, NatsSubscription>;
  /** Receivers of another type, for which a fault has been raised. */
  readonly clashing: WeakSet<OwnInterest>;
}

/** Puts each receiver in the queue groups of the senders that match it and that reach it over no link. */
export class QueueGroups {
  private readonly table: GroupTable<Group>;
  private readonly byMember = new Map<OwnInterest, Set<Group>>();
  private readonly leaving = new WeakSet<OwnInterest>();
  /** Receivers that have left a group, whose last messages may still be on the way. */
  private readonly withdrawals = new WeakMap<OwnInterest, Promise<unknown>>();

  constructor(
    private readonly client: GroupClient,
    private readonly interests: InterestTable,
    private readonly ids: IdMapper,
    private readonly decode: Decode,
    private readonly gateway: Pick<Gateway, 'routerName' | 'overlaps'>,
    private readonly port: Pick<RouterPort, 'clock' | 'fault'>,
  ) {
    this.table = new GroupTable(port.clock, {
      rerouted: (group) => this.refresh(group, false),
      over: (group) => [...group.members.keys()].forEach((interest) => this.remove(group, interest).stop()),
    });
  }

  onOpen(notice: OpenNotice, name: Name | undefined, answerTo: string | undefined): void {
    const { router, serial, type, again } = notice;
    if (router === this.gateway.routerName || !answerTo) return;
    const group = this.table.renew(serial, () => {
      const id = name && this.ids.jobId(name, usableType(type));
      if (!id || this.receiversOf(id).length === 0) return undefined;
      const stream = streamOf(notice);
      return { serial, stream, from: feederOn(id), answerTo, members: new Map(), clashing: new WeakSet() };
    });
    if (group) this.refresh(group, again);
  }

  /** It follows the sender's last message. */
  onShut(serial: number): void {
    this.table.shut(serial);
  }

  routesChanged(stream: number): void {
    this.table.routesChanged(stream);
  }

  /** Has the senders that may match a receiver ask for it. */
  announce({ names }: OwnInterest): void {
    this.client.announce(names);
  }

  resumed(): void {
    for (const interest of this.interests.all()) if (interest.receiver) this.announce(interest);
    for (const group of this.table.all()) this.refresh(group, true);
  }

  /** Resolves when no more messages will come for the receiver. */
  async leave(interest: OwnInterest): Promise<void> {
    this.leaving.add(interest);
    for (const group of [...(this.byMember.get(interest) ?? [])]) this.withdraw(group, interest);
    await this.withdrawals.get(interest);
  }

  close(): void {
    this.table.close();
  }

  private receiversOf(id: Id): OwnInterest[] {
    return this.interests
      .matching(id)
      .filter((interest): interest is OwnInterest => !!interest.receiver && !this.leaving.has(interest));
  }

  private refresh(group: Group, answerAnyway: boolean): void {
    const { stream, from, members, clashing } = group;
    let joined = false;
    for (const interest of this.receiversOf(from.id)) {
      const linked = this.gateway.overlaps.find(interest.receiver, stream, from.id)?.linked;
      if (linked && members.has(interest)) this.withdraw(group, interest);
      if (linked || members.has(interest) || clashing.has(interest) || this.leaving.has(interest)) continue;
      const clash = typeClash(from.id, interest.id);
      if (clash) {
        clashing.add(interest);
        this.port.fault(clash);
      } else {
        this.join(group, interest);
        joined = true;
      }
    }
    if (joined || (answerAnyway && members.size > 0)) this.client.report(group.answerTo, members.size);
  }

  private join(group: Group, interest: OwnInterest): void {
    const { byMember } = this;
    const subscription = this.client.join(group.serial, (raw) => {
      const message = this.decode(raw, group.from);
      if (message) interest.queue.add(message);
    });
    group.members.set(interest, subscription);
    byMember.set(interest, (byMember.get(interest) ?? new Set()).add(group));
  }

  private withdraw(group: Group, interest: OwnInterest): void {
    const left = this.client.leave(this.remove(group, interest), group.answerTo, group.members.size);
    this.withdrawals.set(
      interest,
      Promise.all([this.withdrawals.get(interest), left]).then(() => undefined),
    );
  }

  private remove(group: Group, interest: OwnInterest): NatsSubscription {
    const subscription = group.members.get(interest)!;
    const groups = this.byMember.get(interest)!;
    group.members.delete(interest);
    groups.delete(group);
    if (groups.size === 0) this.byMember.delete(interest);
    return subscription;
  }
}
