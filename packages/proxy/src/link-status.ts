import type { Kind, PeerInfo, Router } from '@chanmesh/router';
import { existingNeighboursOf, neighboursOf } from './mesh.js';

/** One link as it stood when `linksOf` was called. Totals count from its start, and go on when it resumes. */
export interface LinkStatus {
  /** Tells it from every other link that this router has or had. The peer numbers its end differently. */
  readonly number: number;
  /** The link's own `name` option, if it has one. */
  readonly name?: string;
  /** Who is at the other end. */
  readonly peer: PeerInfo;
  /** `'interrupted'` while there is no connection but one may yet come. */
  readonly state: 'open' | 'interrupted' | 'closing';
  /** The prefix, if this end's translator is a `mount`. */
  readonly mount?: string;
  /** Relayed messages, logs and faults count too. A broadcast counts once, however many receivers it is for. */
  readonly messagesSent: number;
  /** Counted as `messagesSent` is. */
  readonly messagesReceived: number;
  /** Framing and control traffic included. Both are 0 for a link made by `connect`. */
  readonly bytesSent: number;
  /** Counted as `bytesSent` is. */
  readonly bytesReceived: number;
  /** How many published messages wait for the peer, or are on their way to it. */
  readonly backlog: number;
  /** Up to 16 ids whose broadcast senders wait, or did in the last second, for a slow receiver at or behind the peer. */
  readonly holdsUp: readonly string[];
  /** For how many milliseconds in all such senders have waited. */
  readonly heldUpFor: number;
}

/** A router's links that are not yet over, however they were made, oldest first. */
export function linksOf<K extends Kind>(router: Router<K>): LinkStatus[] {
  return (existingNeighboursOf(router)?.all() ?? []).flatMap((neighbour) => {
    const { number, peer, state } = neighbour;
    if (state === 'closed') return [];
    const {
      name,
      mount,
      messagesSent,
      messagesReceived,
      bytesSent,
      bytesReceived,
      backlog,
      holdsUp,
      heldUpFor,
    } = neighbour.traffic();
    const traffic = { messagesSent, messagesReceived, bytesSent, bytesReceived, backlog, holdsUp, heldUpFor };
    const status = { number, ...(name !== undefined && { name }), peer, state, ...traffic };
    return mount === undefined ? status : { ...status, mount };
  });
}

/** The random name that a router goes by in the mesh: what its neighbours see as `peer.router`. */
export function meshNameOf<K extends Kind>(router: Router<K>): string {
  return neighboursOf(router).greeting.router;
}
