import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { nameOf, type ReceiverPort, type RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../../changes/peer-link.js';
import { randomNumber } from '../../changes/runtime.js';
import type { Op } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import type { Route } from './run.js';
import type { Tally } from './tally.js';

/** Past this many, the subscriptions that a gap concerns share one fault. */
const MAX_FAULTS = 1000;
const REMEMBERED = 4096;

export interface GapHost {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'clock' | 'fault' | 'closed'>;
  receivers(): Iterable<ReceiverPort>;
  /** The links whose peers want anything. */
  subscribers(): Adjacency[];
}

/** Tells receivers, here and further on, that published messages did not reach this router. A count of 0 is unknown. */
export class Gaps {
  private readonly seen = new Set<string>();

  constructor(private readonly host: GapHost) {}

  /** Messages may have been lost with the link `from`: those with this route, or with none, any. */
  cutOff(from: PeerLink | undefined, route: Route | undefined): void {
    this.spread(this.newSerial(), route, 0, [], from);
  }

  /** Tells a peer of the messages that were dropped for it, by its names for them. */
  dropped(to: Adjacency, tally: Tally<string>): void {
    for (const [id = '', count] of tally.entries())
      to.link.send(0, { op: 'gap', serial: this.newSerial(), id, count, path: [] });
  }

  /** Tells a peer that it and those behind it have missed messages on any id. */
  tell(to: Adjacency, count: number): void {
    to.link.send(0, { op: 'gap', serial: this.newSerial(), id: '', count, path: [] });
  }

  /** `route` is that of the gap's id, if it has one. */
  onGap({ serial, count, path }: Op<'gap'>, from: Adjacency, route: Route | undefined): void {
    this.spread(serial, route, count, [...path, from.peerName], from.link);
  }

  private spread(
    serial: number,
    route: Route | undefined,
    count: number,
    path: string[],
    from: PeerLink | undefined,
  ): void {
    const { host, seen } = this;
    const key = `${serial} ${route?.id.toString() ?? ''}`;
    if (seen.has(key) || path.includes(host.routerName)) return;
    if (seen.size >= REMEMBERED) seen.clear();
    seen.add(key);
    for (const to of route?.links.members ?? (from?.terms.relay !== false ? host.subscribers() : [])) {
      if (to.link === from || !to.link.relays || path.includes(to.peerName)) continue;
      const id = route ? nameOf(route.renamed?.get(to) ?? route.id) : '';
      to.link.tell(0, { op: 'gap', serial, id, count, path }, 'optional');
    }
    if (route) return route.receivers.members.length > 0 ? this.raise(route.id, count) : undefined;
    const ids = new Map(Array.from(host.receivers(), ({ id }) => [id.toString(), id]));
    if (ids.size > MAX_FAULTS) this.raise(undefined, count);
    else for (const id of ids.values()) this.raise(id, count);
  }

  private raise(on: Id | undefined, count: number): void {
    const { port } = this.host;
    const id = on?.toString();
    const where = id === undefined ? '' : ` on ${id}`;
    if (count > 0) {
      const message = `${on?.isPattern === false ? '' : 'Up to '}${count} messages${where} were dropped on the way, because a link fell behind.`;
      port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
    } else if (!port.closed) {
      const message = `Messages published${where} may be missing, because a link on their way was lost. How many is unknown.`;
      port.fault(new ChanmeshError('ERR_LINK_LOST', message, { id }));
    }
  }

  private newSerial(): number {
    return randomNumber(this.host.port.clock);
  }
}
