import type { Id } from '@chanmesh/router';
import { type Lag, Waiters } from '@chanmesh/router/base';
import {
  type BusOutlet,
  type BusPort,
  type Nowhere,
  type Outlet,
  restamp,
  type SenderPort,
} from '@chanmesh/router/extension';
import type { KeptBatches } from '../shared/kept-batches.js';
import type { Publisher, Way } from '../shared/publisher.js';
import type { Fallback } from './fallback.js';
import type { BusTap } from './tap.js';

interface StreamWay {
  readonly id: Id;
  /** Absent if no link wants it, or if streams must be used. */
  readonly way: Way | undefined;
  /** The id for the stream that takes it to other routers, if one must be used or may still be in use. */
  readonly streamId: Id | undefined;
}

const BYPASS = 'went by streams, which are not kept for absent receivers';

/** Takes the publisher's place once a bridge or a router with no bus has been in reach. It uses a stream for each id where batches cannot serve. */
export class StreamOutlet implements BusOutlet<StreamWay> {
  /** With more than one, streams are used. */
  readonly taps = new Set<BusTap>();
  /** Those who wait for the bridge to have room. */
  readonly tapWaiters = new Waiters();
  private hasStreamed = false;

  constructor(
    private readonly fallback: Fallback,
    private readonly local: Pick<BusPort, 'publishOnStream' | 'isStreaming' | 'lagOnStream'>,
    private readonly publisher: Publisher,
    private readonly buffers: ReadonlySet<KeptBatches>,
  ) {}

  routeOf(id: Id): StreamWay | Nowhere {
    const { on } = this.fallback;
    const way = this.publisher.routeOf(id);
    const nowhere = typeof way === 'string';
    if (nowhere && !on && this.taps.size === 0) return way;
    this.hasStreamed ||= on;
    return {
      id,
      way: on || nowhere ? undefined : way,
      streamId: this.hasStreamed ? streamIdOf(id) : undefined,
    };
  }

  publish({ id, way, streamId }: StreamWay, value: unknown, heardHere: boolean): boolean {
    const { local, publisher } = this;
    // An id stays on its stream until that is idle, so that no batch overtakes it.
    if (streamId && (this.fallback.on || local.isStreaming(streamId))) {
      for (const buffer of this.buffers) buffer.noteBypass(BYPASS);
      return local.publishOnStream(streamId, value);
    }
    const send = this.tap?.prepare(id, value);
    const taken = !way || publisher.publish(way, value, heardHere);
    return (send?.() ?? true) && taken;
  }

  lagOf(id: Id): Lag {
    const { tapWaiters } = this;
    const [inBatches, onStream] = [this.publisher.lagOf(id), this.local.lagOnStream(streamIdOf(id))];
    return (wake) =>
      inBatches(wake) ??
      onStream(wake) ??
      (this.tap?.hasRoom(tapWaiters) === false ? tapWaiters.add(wake) : undefined);
  }

  /** What streams carry is not kept for receivers that are away. */
  noteBypasses(): void {
    const { on, onForOthers } = this.fallback;
    for (const buffer of this.buffers) if (buffer.standsIn ? onForOthers : on) buffer.noteBypass(BYPASS);
  }

  /** Has a stream wait for the unfinished batches on its id, so that it overtakes none. */
  holdBack(sender: SenderPort): void {
    const gate: Outlet = {
      targets: new Set(),
      searching: true,
      quiet: false,
      hasRoom: () => false,
      push: () => undefined,
      close: (done) => done(),
    };
    // Avoids a deadlock: a reconnect buffer waits for a new link, which waits for this stream to let the old link close.
    for (const buffer of this.buffers) if (buffer.standsIn) buffer.excuse();
    if (this.publisher.afterTaken(sender.id, () => sender.removeOutlet(gate))) sender.addOutlet(gate);
  }

  private get tap(): BusTap | undefined {
    return this.taps.values().next().value;
  }
}

function streamIdOf(id: Id): Id {
  return restamp(id, { scope: 'remote', type: id.type }, 'local');
}
