import type { Id } from '@chanmesh/router';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';

/** What every router calls a stream by, and its id here. */
export interface StreamName {
  readonly id: Id;
  readonly serial: number;
  readonly traits: number;
}

/** An id or pattern, in local names, that a neighbour has a receiver on. */
export interface Interest {
  readonly link: PeerLink;
  readonly id: Id;
  /** Whether it is a server. Only a router that has a bridge is told that. */
  readonly serves: boolean;
  readonly listed: boolean;
}

/** A stream of another router, as one who would receive it sees it. */
export interface Bindable extends StreamName {
  bind(receiver: ReceiverPort): void;
  /** If receivers beyond this router are still being looked for, returns `true` and calls `then` once they are found. */
  afterSearch(then: () => void): boolean;
}

/** What a neighbour has said that it wants and sends. */
export interface PeerView {
  readonly link: PeerLink;
  peerInterests(): Interest[];
  /** The streams of which it is the origin. */
  peerStreams(): Bindable[];
}

/** Hears how far one route has brought a stream. */
export interface RouteObserver {
  /** The messages before this number have come some other way, and must be skipped. */
  readonly taken: number;
  bound(seq: number): void;
  /** The messages before `seq` have come. */
  reach(seq: number): void;
  closeRoute(reached?: number): void;
}

/** All that a bridge hears of the mesh, and all that the mesh knows of bridges. */
export interface MeshObserver {
  /** The flags that it adds to this router's `wants` on a link. */
  wantsOn(link: PeerLink): number;
  /** The peer's `wants` has changed, or the link is over. */
  linkChanged(peer: PeerView): void;
  interestAdded(interest: Interest): void;
  interestDeleted(interest: Interest): void;
  /** The stream now comes straight from its origin, which is at the other end of `link`. */
  streamAdopted(stream: Bindable, link: PeerLink): void;
  streamGone(stream: Bindable): void;
  /** With no `receiver`, the route is relayed. */
  routeOpened(receiver: ReceiverPort | undefined, stream: StreamName): RouteObserver | undefined;
}

/** Holds the observer while the router has one. */
export class Observation {
  private observer: MeshObserver | undefined;

  get current(): MeshObserver | undefined {
    return this.observer;
  }

  set(observer: MeshObserver | undefined): void {
    this.observer = observer;
  }
}
