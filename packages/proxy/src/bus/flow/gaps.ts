import { malformed } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { nameOf, type ReceiverPort, type RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../../changes/peer-link.js';
import { randomNumber } from '../../changes/runtime.js';
import { isRouterName } from '../../wire/greeting.js';
import { MAX_LIST_LENGTH } from '../../wire/op-format.js';
import type { Op } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import { mayMatch } from '../interests/family.js';
import type { Route } from './run.js';
import type { Tally } from './tally.js';

/** Past this many, the subscriptions that a gap concerns share one fault. */
const MAX_FAULTS = 1000;
const REMEMBERED = 4096;
const MAX_FAMILIES = 16;

/** Which messages a gap concerns: those with one route, or those of some families of ids. No families stand for all. */
type Extent = Route | string[];

export interface GapHost {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'clock' | 'fault' | 'closed'>;
  receivers(): Iterable<ReceiverPort>;
  /** The links whose peers may want an id of these families. */
  subscribers(families: readonly string[]): Adjacency[];
}

/** Tells receivers, here and further on, that published messages did not reach this router. A count of 0 is unknown. */
export class Gaps {
  private readonly seen = new Set<string>();

  constructor(private readonly host: GapHost) {}

  /** Messages may have been lost with the link `from`. */
  cutOff(from: PeerLink | undefined, extent: Extent): void {
    this.spread(this.newSerial(), extent, 0, [], from);
  }

  /** Tells a peer of the messages that were dropped for it, by its names for them. */
  dropped(to: Adjacency, tally: Tally<string>): void {
    for (const [id = '', count] of tally.entries())
      to.link.send(0, { op: 'gap', serial: this.newSerial(), id, count, families: [], path: [] });
  }

  /** Tells a peer that it and those behind it have missed messages on any id. */
  tell(to: Adjacency, count: number): void {
    to.link.send(0, { op: 'gap', serial: this.newSerial(), id: '', count, families: [], path: [] });
  }

  /** `route` is that of the gap's id, if it has one. No message has come further than `hops`, so none is missed. */
  onGap(op: Op<'gap'>, from: Adjacency, route: Route | undefined, hops: number): void {
    const { serial, count, families, path } = op;
    if (!path.every(isRouterName) || families.length > MAX_FAMILIES) throw malformed('a gap is bad');
    if (path.length >= Math.min(hops, MAX_LIST_LENGTH)) return;
    const extent = route ?? (from.policy.renames ? [] : [...families]);
    this.spread(serial, extent, count, [...path, from.peerName], from.link);
  }

  private spread(
    serial: number,
    extent: Extent,
    count: number,
    path: string[],
    from: PeerLink | undefined,
  ): void {
    const { host, seen } = this;
    const [route, families] = Array.isArray(extent) ? [undefined, extent] : [extent, []];
    const key = `${serial} ${route?.id.toString() ?? families.length}`;
    if (seen.has(key) || path.includes(host.routerName)) return;
    if (seen.size >= REMEMBERED) seen.clear();
    seen.add(key);
    for (const to of route?.links.members ??
      (from?.terms.relay !== false ? host.subscribers(families) : [])) {
      if (to.link === from || !to.link.relays || path.includes(to.peerName)) continue;
      const id = route ? nameOf(route.renamed?.get(to) ?? route.id) : '';
      const told = to.policy.transparent ? families : [];
      to.link.tell(0, { op: 'gap', serial, id, count, families: told, path }, 'optional');
    }
    const link = from && path.length === 0 ? `the link to ${from.title}` : 'a link on their way';
    if (route)
      return route.receivers.members.length > 0 ? this.raise(route.id, count, link, true) : undefined;
    const concerned = [...host.receivers()].filter(({ id }) => mayMatch(id, families));
    const ids = new Map(concerned.map(({ id }) => [id.toString(), id]));
    if (ids.size > MAX_FAULTS) this.raise(undefined, count, link);
    else for (const id of ids.values()) this.raise(id, count, link);
  }

  /** A count that is not `exact` is that of other ids too. */
  private raise(on: Id | undefined, count: number, link: string, exact = false): void {
    const { port } = this.host;
    const id = on?.toString();
    const where = id === undefined ? '' : ` on ${id}`;
    if (count > 0) {
      const message = `${exact ? '' : 'Up to '}${count} messages${where} were dropped on the way, because a link fell behind or was down for too long.`;
      port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
    } else if (!port.closed) {
      const message = `Messages published${where} may be missing, because ${link} was lost. How many is unknown.`;
      port.fault(new ChanmeshError('ERR_LINK_LOST', message, { id }));
    }
  }

  private newSerial(): number {
    return randomNumber(this.host.port.clock);
  }
}
