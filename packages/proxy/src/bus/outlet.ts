import type { Id } from '@chanmesh/router';
import {
  type BusOutlet,
  type BusPort,
  type Group,
  type Outlet,
  restamp,
  type SenderPort,
} from '@chanmesh/router/extension';
import type { Adjacency } from './adjacency.js';
import type { OwnRuns } from './flow/own-runs.js';
import type { Pressure } from './flow/pressure.js';
import type { OwnRoute, Publisher } from './flow/publisher.js';
import type { Routes } from './flow/routes.js';
import type { BusTap } from './tap.js';

/** What `publish` does with one id. */
interface Way {
  /** Absent if no link wants it, or if streams must be used. */
  readonly route: OwnRoute | undefined;
  /** The id for the stream that takes it to other routers, if one must be used or may still be in use. */
  readonly streamId: Id | undefined;
  readonly id: Id;
  /** How many messages had been put in runs when it was made. */
  readonly since: number;
}

const NOBODY = { wake: (): void => undefined };

export interface OutletHost {
  readonly streamsOnly: boolean;
  readonly tap: BusTap | undefined;
  readonly returns: { notePublished(id: Id): void };
  bypassKeeps(): void;
}

/** Takes what is published here to other routers: in runs, or on a stream for each id where the bus cannot serve. */
export class MeshOutlet implements BusOutlet<Way> {
  private hasStreamed = false;

  constructor(
    private readonly host: OutletHost,
    private readonly local: Pick<BusPort, 'publishOnStream' | 'isStreaming'>,
    private readonly routes: Pick<Routes, 'outgoing'>,
    private readonly publisher: Publisher,
    private readonly runs: Pick<OwnRuns, 'afterFinished' | 'arrived' | 'isBehind'>,
    private readonly pressure: Pick<Pressure, 'admit'>,
  ) {}

  routeOf(id: Id): Way | undefined {
    const { streamsOnly, tap, returns } = this.host;
    returns.notePublished(id);
    const found = streamsOnly ? undefined : this.routes.outgoing(id);
    const route = found?.links.members.length ? found : undefined;
    if (!route && !streamsOnly && !tap) return undefined;
    this.hasStreamed ||= streamsOnly;
    const streamId = this.hasStreamed ? streamIdOf(id) : undefined;
    return { id, route, streamId, since: this.publisher.sealed };
  }

  publish({ id, route, streamId, since }: Way, value: unknown, heardHere: boolean): boolean {
    const { host, local, publisher } = this;
    // An id stays on its stream until that is idle, so that no run overtakes it.
    if (streamId && (host.streamsOnly || local.isStreaming(streamId))) {
      host.bypassKeeps();
      return local.publishOnStream(streamId, value);
    }
    if (route) this.pressure.admit(route, publisher.backlog, heardHere);
    const send = host.tap?.prepare(id, value);
    // Until an id has been in use for a moment, a program cannot be expected to know that it has remote receivers.
    const known = route?.named
      ? since < publisher.sealed
      : route?.taken === true && since < this.runs.arrived;
    const taken = !route || publisher.add(route, value, known);
    return (send?.() ?? true) && taken;
  }

  lagOf(id: Id): () => boolean {
    const { host, local, runs } = this;
    const [text, streamId] = [id.toString(), streamIdOf(id)];
    const latest = this.publisher.receiptOfLatest(text);
    const wanted = !latest && this.routes.outgoing(id).links.members.length > 0;
    const inRuns = (): boolean =>
      latest ? latest.progress !== 'finished' : wanted && runs.isBehind(text, 0, 0);
    return () => inRuns() || local.isStreaming(streamId) || host.tap?.hasRoom(NOBODY) === false;
  }

  /** Publishes a bridge's message to the links that want it and that `narrow` keeps. */
  publishTo(id: Id, value: unknown, narrow: (links: Group<Adjacency>) => Group<Adjacency>): void {
    const found = this.routes.outgoing(id);
    const links = narrow(found.links);
    if (links.members.length === 0) return;
    const route = links === found.links ? found : { ...found, links };
    this.pressure.admit(route, this.publisher.backlog, false);
    this.publisher.add(route, value, false);
  }

  /** Has a stream wait for the unfinished runs on its id, so that it overtakes none. Returns whether there are any. */
  holdBack(sender: SenderPort): boolean {
    const gate: Outlet = {
      targets: new Set(),
      searching: true,
      quiet: false,
      hasRoom: () => false,
      push: () => undefined,
      close: (done) => done(),
    };
    this.publisher.flush();
    const waits = this.runs.afterFinished(sender.id.toString(), () => sender.removeOutlet(gate));
    if (waits) sender.addOutlet(gate);
    return waits;
  }
}

function streamIdOf(id: Id): Id {
  return restamp(id, { scope: 'remote', type: id.type }, 'local');
}
