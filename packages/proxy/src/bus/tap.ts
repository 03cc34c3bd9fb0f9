import type { Id } from '@chanmesh/router';
import type { PeerLink } from '../changes/peer-link.js';

/** Keeps a leaf waiting for one of its messages. Exactly one of the two must be called. */
export interface Confirmation {
  arrived(): void;
  lost(): void;
}

/** A bridge, as the bus sees it: it is given what this router publishes, and what its leaves do. */
export interface BusTap {
  actsFor(link: PeerLink): boolean;
  /**
   * For a message that is published here. Throws if it cannot be carried or queued, and gives `undefined` if it does
   * not cross. The result sends it, and returns whether the bridge is keeping up.
   */
  prepare(id: Id, value: unknown): (() => boolean) | undefined;
  /** For a leaf's message. It is decoded by `read`, and the leaf waits for it only if `confirm` is called. */
  relay(id: Id, read: () => unknown, confirm: () => Confirmation): void;
}
