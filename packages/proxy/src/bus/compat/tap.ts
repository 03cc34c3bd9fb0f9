import type { Id } from '@chanmesh/router';

/** A bridge, as the bus sees it: it is given what this router publishes, and what the leaves that it acts for do. */
export interface BusTap {
  /**
   * For a message that is published here. Throws if it cannot be carried or queued, and gives `undefined` if it does
   * not cross. The result sends it, and returns whether the bridge is keeping up.
   */
  prepare(id: Id, value: unknown): (() => boolean) | undefined;
  /** Whether a message on this id would cross. */
  carries(id: Id): boolean;
  /** Whether it takes leaves' messages now. After `false`, it wakes `waiter` when it does. */
  hasRoom(waiter: { wake(): void }): boolean;
  /** Never throws. Calls `done` once the far side has all that cross, or with `false` once it may lack any. */
  relay(
    messages: readonly { readonly id: Id; readonly value: unknown }[],
    done: (arrived: boolean) => void,
  ): void;
  /** Calls `then` once the far side has what was sent so far, or after a short while if it does not answer. */
  afterSent(then: () => void): void;
}
