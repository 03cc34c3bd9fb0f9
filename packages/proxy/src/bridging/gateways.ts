import type { Clock } from '@chanmesh/router/base';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber } from '../changes/runtime.js';
import type { Neighbours } from '../peer/neighbours.js';
import type { LinkRouting } from '../routing/link-routing.js';
import type {
  Bindable,
  Interest,
  MeshObserver,
  Observation,
  PeerView,
  RouteObserver,
  StreamName,
} from '../routing/observer.js';
import type { Gateway } from './gateway.js';
import { Overlaps } from './overlaps.js';

/** A router's bridges, as the one observer that the mesh tells. */
export class Gateways implements MeshObserver {
  readonly overlaps: Overlaps;
  /** As in `Passer`. */
  readonly hub: number;
  private readonly started = new Set<Gateway>();

  constructor(
    clock: Clock,
    private readonly observation: Observation,
    private readonly neighbours: Pick<Neighbours, 'routings' | 'parted'>,
  ) {
    this.hub = randomNumber(clock) || 1;
    this.overlaps = new Overlaps(clock, (serial) =>
      this.started.forEach((gateway) => gateway.routesChanged(serial)),
    );
  }

  get parted(): Promise<void> {
    return this.neighbours.parted;
  }

  links(): LinkRouting[] {
    return this.neighbours.routings();
  }

  add(gateway: Gateway): void {
    if (this.started.add(gateway).size > 1) return;
    this.observation.set(this);
    for (const end of new Set(this.links().flatMap((routing) => routing.inboundRoutes()))) end.observe?.();
  }

  delete(gateway: Gateway): void {
    if (!this.started.delete(gateway) || this.started.size > 0) return;
    this.observation.set(undefined);
    this.overlaps.clear();
  }

  wantsOn(link: PeerLink): number {
    return [...this.started].reduce((flags, gateway) => flags | gateway.wantsOn(link), 0);
  }

  linkChanged(routing: PeerView): void {
    for (const gateway of this.started) gateway.review(routing);
  }

  interestAdded(interest: Interest): void {
    for (const gateway of this.started) gateway.interestAdded(interest);
  }

  interestDeleted(interest: Interest): void {
    for (const gateway of this.started) gateway.interestDeleted(interest);
  }

  streamAdopted(stream: Bindable, link: PeerLink): void {
    for (const gateway of this.started) gateway.streamAdopted(stream, link);
  }

  streamGone(stream: Bindable): void {
    for (const gateway of this.started) gateway.streamGone(stream);
  }

  routeOpened(receiver: ReceiverPort | undefined, stream: StreamName): RouteObserver | undefined {
    return this.overlaps.openRoute(receiver, stream);
  }
}
