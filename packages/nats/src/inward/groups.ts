import type { Id, Kind } from '@chanmesh/router';
import { type Feeder, type IdIndex, typeClash } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import { Expiry } from '../expiry.js';
import { type Listening, PATIENCE, type Site } from '../site.js';
import { LEASE, type Notice, QUEUE, writeNotice } from '../wire/notices.js';
import { usableType } from '../wire/stamps.js';
import { feederOn, unwrap } from './inbox.js';
import type { OwnWant, Want } from './want.js';

/** The queue group of one round-robin sender elsewhere, as far as this router's receivers are in it. */
interface Group {
  readonly serial: number;
  readonly from: Feeder;
  readonly answerTo: string;
  readonly members: Map<OwnWant, Listening>;
  /** Receivers of another type, for which a fault has been raised. */
  readonly clashing: WeakSet<OwnWant>;
}

const MAX_GROUPS = 100_000;

/** Puts each receiver in the queue groups of the senders that match it and that reach it over no link. */
export class Groups {
  private readonly bySerial = new Map<number, Group>();
  private readonly byMember = new Map<OwnWant, Set<Group>>();
  private readonly leaving = new WeakSet<OwnWant>();
  /** Receivers that have left a group, whose last messages may still be on the way. */
  private readonly withdrawals = new WeakMap<OwnWant, Promise<unknown>>();
  private readonly leases: Expiry<Group>;

  constructor(
    private readonly site: Site,
    private readonly wants: IdIndex<Kind, Want>,
  ) {
    this.leases = new Expiry(site.port.clock, LEASE, (group) => this.onShut(group.serial));
  }

  onOpen({ router, serial, type, again }: Notice & { op: 'open' }, { subject, reply }: Msg): void {
    const { site, bySerial } = this;
    if (router === site.gateway.routerName || !reply) return;
    let group = bySerial.get(serial);
    if (!group) {
      const name = site.subjects.nameIn(subject, 'tx');
      const id = name && site.localId(name, usableType(type));
      if (!id || this.receiversOf(id).length === 0) return;
      if (bySerial.size >= MAX_GROUPS)
        throw new RangeError(`${MAX_GROUPS} round-robin senders are known already`);
      group = { serial, from: feederOn(id), answerTo: reply, members: new Map(), clashing: new WeakSet() };
      bySerial.set(serial, group);
    }
    this.leases.renew(group);
    this.refresh(group, again);
  }

  /** It follows the sender's last message. */
  onShut(serial: number): void {
    const group = this.bySerial.get(serial);
    if (!group) return;
    this.bySerial.delete(serial);
    this.leases.delete(group);
    for (const want of [...group.members.keys()]) this.remove(group, want).stop();
  }

  routesChanged(serial: number): void {
    if (!this.bySerial.has(serial)) return;
    this.site.port.clock.defer(() => {
      const group = this.bySerial.get(serial);
      if (group) this.refresh(group, false);
    });
  }

  resumed(): void {
    for (const group of this.bySerial.values()) this.refresh(group, true);
  }

  /** Resolves when no more messages will come for the receiver. */
  async leave(want: OwnWant): Promise<void> {
    this.leaving.add(want);
    for (const group of [...(this.byMember.get(want) ?? [])]) this.withdraw(group, want);
    await this.withdrawals.get(want);
  }

  close(): void {
    for (const serial of [...this.bySerial.keys()]) this.onShut(serial);
    this.leases.clear();
  }

  private receiversOf(id: Id): OwnWant[] {
    return this.wants
      .matching(id)
      .filter((want): want is OwnWant => !!want.receiver && !this.leaving.has(want));
  }

  private refresh(group: Group, answerAnyway: boolean): void {
    const { site } = this;
    const { serial, from, members, clashing } = group;
    let joined = false;
    for (const want of this.receiversOf(from.id)) {
      const linked = site.gateway.overlaps.find(want.receiver, serial, from.id)?.linked;
      if (linked && members.has(want)) this.withdraw(group, want);
      if (linked || members.has(want) || clashing.has(want) || this.leaving.has(want)) continue;
      const clash = typeClash(from.id, want.id);
      if (clash) {
        clashing.add(want);
        site.port.fault(clash);
      } else {
        this.join(group, want);
        joined = true;
      }
    }
    if (joined || (answerAnyway && members.size > 0)) this.answer(group);
  }

  private join(group: Group, want: OwnWant): void {
    const { site, byMember } = this;
    const listening = site.listen(
      site.subjects.control('one', [group.serial.toString(36)]),
      QUEUE,
      ({ data }) => {
        const parcel = unwrap(site, data, group.from);
        if (parcel) want.inbox.add(parcel);
      },
    );
    group.members.set(want, listening);
    byMember.set(want, (byMember.get(want) ?? new Set()).add(group));
  }

  private withdraw(group: Group, want: OwnWant): void {
    const all = Promise.all([this.withdrawals.get(want), this.signOff(group, want)]);
    this.withdrawals.set(
      want,
      all.then(() => undefined),
    );
  }

  /** The last member to leave would strand messages, so each waits until the sender has counted it out. */
  private async signOff(group: Group, want: OwnWant): Promise<void> {
    const { site } = this;
    const listening = this.remove(group, want);
    if (site.uplink.state === 'open') {
      await new Promise<void>((resolve) => {
        const heard = (): void => {
          cancel();
          site.closeReplies(reply);
          resolve();
        };
        const cancel = site.port.clock.after(PATIENCE, heard);
        const reply = site.openReplies(heard);
        this.answer(group, reply);
      });
    }
    await listening.drain();
  }

  private remove(group: Group, want: OwnWant): Listening {
    const listening = group.members.get(want)!;
    const groups = this.byMember.get(want)!;
    group.members.delete(want);
    groups.delete(group);
    if (groups.size === 0) this.byMember.delete(want);
    return listening;
  }

  private answer({ answerTo, members }: Group, reply?: string): void {
    const { uplink, name } = this.site;
    uplink.tell(answerTo, writeNotice({ op: 'members', bridge: name, count: members.size }), { reply });
  }
}
