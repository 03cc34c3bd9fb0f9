import type { Id } from '@chanmesh/router';
import type { Feeder, ReceiverPort } from '@chanmesh/router/extension';
import type { Name } from '../wire/subjects.js';
import type { Inbox } from './inbox.js';

interface Subscribed {
  readonly id: Id;
  readonly names: readonly Name[];
}

/** One of the router's own receivers. */
export interface OwnWant extends Subscribed {
  readonly receiver: ReceiverPort;
  readonly inbox: Inbox;
  /** Keeps a receiver that drains from ending while messages may still come. */
  readonly feeder: Feeder;
}

/** An id or pattern that one or more leaves receive on. */
export interface LeafWant extends Subscribed {
  readonly receiver: undefined;
  /** Lower for an older want. */
  readonly order: number;
  users: number;
}

export type Want = OwnWant | LeafWant;
