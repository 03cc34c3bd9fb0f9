import type { ReceiverPort } from '@chanmesh/router/extension';

/** One sender's share of a pool. */
export interface PoolMember {
  /** The most that it may have in flight. */
  readonly size: number;
  /** The places in the receiver that its messages take or may take. */
  readonly reserved: number;
  /** Whether it can be given credit now. */
  readonly adjustable: boolean;
  grant(count: number): void;
  recall(): void;
}

/**
 * Hands out a receiver's free places as credit, so that no more is in flight than it can take.
 * While there are enough places, each sender holds a share in advance. When there are not,
 * senders that ask get theirs in turn, and what idle ones hold is recalled.
 */
export class CreditPool {
  private readonly members = new Set<PoolMember>();
  /** In the order they asked. */
  private readonly asking = new Set<PoolMember>();

  /** The scheduler is to call `flush` at the end of the turn. */
  constructor(
    private readonly receiver: Pick<
      ReceiverPort,
      'capacity' | 'room' | 'oneShot' | 'whenRoom' | 'stopWaiting'
    >,
    private readonly scheduler: { soon(pool: CreditPool): void },
  ) {}

  get inUse(): boolean {
    return this.members.size > 0;
  }

  /** Gives the newcomer its first credit at once, if there is any to spare that a local sender is not about to use up. */
  add(member: PoolMember): void {
    const share = Math.floor(Math.max(this.receiver.capacity, 1) / (this.members.size + 1));
    if (share > 0 && !this.receiver.oneShot) member.grant(Math.min(share, this.spare(), member.size));
    this.members.add(member);
  }

  delete(member: PoolMember): void {
    this.members.delete(member);
    this.asking.delete(member);
    if (this.members.size > 0) this.changed();
    else this.receiver.stopWaiting(this);
  }

  ask(member: PoolMember): void {
    this.asking.add(member);
    this.changed();
  }

  changed(): void {
    this.scheduler.soon(this);
  }

  /** Acts at once: by the end of the turn, a local sender would have taken the place. */
  wake(): void {
    this.flush();
  }

  flush(): void {
    const { receiver, members, asking } = this;
    const places = Math.max(receiver.capacity, receiver.room, 1);
    const evenShare = Math.floor(places / members.size);
    let spare = this.spare();
    let short = false;
    const topUp = (member: PoolMember, share: number): boolean => {
      const lack = Math.min(share, member.size) - member.reserved;
      const granted = member.adjustable ? Math.min(lack, spare) : 0;
      if (granted > 0) member.grant(granted);
      spare -= Math.max(granted, 0);
      short ||= granted < lack;
      return granted > 0;
    };

    for (const member of asking) if (topUp(member, Math.max(evenShare, 1))) asking.delete(member);
    for (const member of members) {
      // Small top-ups of a large share would cost a message each and gain nothing.
      const share = Math.min(evenShare, member.size);
      if (asking.size === 0 && member.reserved <= share - Math.ceil(share / 8)) topUp(member, share);
      else if (asking.size > 0 && spare <= 0 && receiver.room > 0 && !asking.has(member)) member.recall();
    }
    if (short || asking.size > 0) receiver.whenRoom(this);
  }

  private spare(): number {
    let spare = this.receiver.room;
    for (const member of this.members) spare -= member.reserved;
    return Math.max(spare, 0);
  }
}
