import type { Id, IdKind, Kind } from '@chanmesh/router';
import { createIndex, type Feeder, type IdIndex, type ReceiverPort } from '@chanmesh/router/extension';
import type { Name } from '../wire/subjects.js';
import type { PendingQueue } from './pending-queue.js';

interface Subscribed {
  readonly id: Id;
  readonly names: readonly Name[];
  /** The same, each joined with dots. */
  readonly keys: readonly string[];
  /** Lower for an older interest. */
  readonly order: number;
}

/** One of the router's own receivers. */
export interface OwnInterest extends Subscribed {
  readonly receiver: ReceiverPort;
  readonly queue: PendingQueue;
  /** Keeps a receiver that drains from ending while messages may still come. */
  readonly feeder: Feeder;
}

/** An id or pattern that one or more leaves receive on. */
export interface LeafInterest extends Subscribed {
  readonly receiver: undefined;
  users: number;
}

export type Interest = OwnInterest | LeafInterest;

/** What the bridge is subscribed for, calls apart. */
export class InterestTable {
  private readonly interests = new Set<Interest>();
  private readonly index: IdIndex<Kind, Interest>;
  private changes = 0;

  constructor(kind: IdKind<Kind>) {
    this.index = createIndex(kind);
  }

  /** Goes up with every change. */
  get version(): number {
    return this.changes;
  }

  get size(): number {
    return this.interests.size;
  }

  all(): Interest[] {
    return [...this.interests];
  }

  has(interest: Interest): boolean {
    return this.interests.has(interest);
  }

  matching(id: Id): readonly Interest[] {
    return this.index.matching(id);
  }

  /** Often the very same list for two ids that the same interests match. */
  textsMatching(id: Id): readonly string[] {
    return this.index.textsMatching(id);
  }

  add(interest: Interest): void {
    this.changes++;
    this.interests.add(interest);
    this.index.add(interest.id, interest);
  }

  delete(interest: Interest): boolean {
    if (!this.interests.delete(interest)) return false;
    this.changes++;
    this.index.delete(interest.id, interest);
    return true;
  }
}
