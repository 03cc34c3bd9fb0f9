import type { Id } from '@chanmesh/router';
import { Group, type ReceiverPort } from '@chanmesh/router/extension';
import type { IdPolicy } from '../../policy/id-policy.js';
import type { Format } from '../../wire/batch.js';
import type { LinkStatus } from './link-status.js';
import type { Part, PublishBatch } from './publish-batch.js';
import type { Carrier } from './receipt.js';

/** Where batches are routed to: a link, or what keeps them, reports them or takes them out of the mesh. */
export interface Destination extends Carrier {
  /** Absent if it takes every id as it is. */
  readonly policy?: IdPolicy;
  /** How what this router publishes is encoded for it. Absent if it takes only what other routers do. */
  readonly format?: Format;
  /** Present for a link. */
  readonly status?: LinkStatus;
  /** Whether routes lead to it at all. They must be invalidated when that changes. */
  readonly open: boolean;
  accepts(batch: PublishBatch): boolean;
  /** Only a link can be full, and then returns `false`. */
  offer(batch: PublishBatch, part: Part): boolean;
}

/** Where the messages on one id go from this router. */
export interface Route {
  readonly id: Id;
  readonly receivers: Group<ReceiverPort>;
  readonly links: Group<Destination>;
  /** The id as it is known at each destination that has a translator. */
  readonly renamed: ReadonlyMap<Destination, Id> | undefined;
  /** The links that get it only in case another way fails. No receiver at their far end waits for it. */
  readonly spares: Group<Destination>;
  /** Whether a filter here has stopped it: on its way in, or to a link that wants it. */
  readonly stopped: boolean;
}

const NO_LINKS = /* @__PURE__ */ new Group<Destination>([]);

/** The route of a message that is passed over, whoever may want it. */
export function nowhere(id: Id): Route {
  return {
    id,
    receivers: Group.EMPTY,
    links: NO_LINKS,
    renamed: undefined,
    spares: Group.EMPTY,
    stopped: false,
  };
}

/** The route of an id that may not come in. It has the peer's name for it. */
export function blocked(theirs: Id): Route {
  return Object.assign(nowhere(theirs), { blocked: true, stopped: true });
}

export function isNowhere({ links }: Route): boolean {
  return links === NO_LINKS;
}

export function isBlocked(route: Route): boolean {
  return 'blocked' in route;
}

export function goesAnywhere({ receivers, links }: Route): boolean {
  return receivers.members.length + links.members.length > 0;
}
