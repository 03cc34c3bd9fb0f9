import { malformed } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { idToWire } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { isRouterName } from '../wire/greeting.js';
import type { Op } from '../wire/ops.js';

/** In the order of their numbers on the wire. */
export const ROLES = ['receiver', 'server', 'sender', 'holder'] as const;
export type Role = (typeof ROLES)[number];

/** How often one listing is answered for ways that filter or rename, and how many a peer may have under way. */
const MAX_VISITS = 8;
const MAX_AT_ONCE = 256;
/** An answer is sent once its ids have this many characters. */
const FULL = 8192;

export interface ListingLink {
  readonly link: PeerLink;
  readonly policy: IdPolicy;
  readonly ingress: Ingress;
  /** What a peer of version 1, which cannot be asked, has said of itself and of those behind it. */
  announced(role: Role): Id[];
}

type Collect = (role: Role, ids: readonly Id[]) => void;

/** Asks every router in reach what it has attached. The answers come back link by link, through filters and translators. */
export class Listings {
  private readonly requests = new Map<number, { readonly to: ListingLink; readonly collect: Collect }>();
  private readonly visits = new Map<number, { count: number; plain: boolean }>();
  private readonly asking = new WeakMap<ListingLink, number>();
  private made = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly links: () => ListingLink[],
    private readonly own: (role: Role) => Id[],
  ) {}

  /** `collect` may be given an id more than once. */
  list(collect: Collect): Promise<void> {
    const { turns, clock } = this.runtime;
    const serial = randomNumber(clock);
    return new Promise((resolve) =>
      turns.run(() => this.visit(serial, true, [], undefined, collect, resolve)),
    );
  }

  receive(op: Op<'list' | 'listed'>, from: ListingLink): void {
    if (op.op === 'list') return this.onList(op, from);
    const { policy, ingress } = from;
    const request = this.requests.get(op.request);
    const role = ROLES[op.role];
    if (request?.to !== from || !role) return;
    const ids = op.ids.flatMap((name) => {
      const id = name.length > ingress.limits.idLength ? undefined : ingress.readId(name, undefined);
      if (!id || (sends(role) && id.isPattern)) return [];
      if (sends(role)) return policy.senderIn(id) ?? [];
      return policy.receiverIn(id).filter((local) => !policy.blocks('blockOutward', local));
    });
    request.collect(role, ids);
  }

  private onList({ request, serial, plain, path, ticket }: Op<'list'>, from: ListingLink): void {
    const { link, policy, ingress } = from;
    const { asking } = this;
    const visits = this.visits.get(serial);
    if (!path.every(isRouterName)) throw malformed('a listing has a bad path');
    if (!ticket || visits?.plain || (visits?.count ?? 0) >= MAX_VISITS || path.length >= ingress.limits.hops)
      return;
    if ((asking.get(from) ?? 0) >= MAX_AT_ONCE)
      throw new ChanmeshError('ERR_LIMIT', `${link.title} has more than ${MAX_AT_ONCE} listings under way.`);
    asking.set(from, (asking.get(from) ?? 0) + 1);
    const answer: Collect = (role, ids) => {
      const names = ids.flatMap((id) =>
        sends(role) ? (policy.senderOut(id) ?? []) : policy.receiverOut(id),
      );
      const part: string[] = [];
      let size = 0;
      for (const [place, name] of names.entries()) {
        if (name !== 'hidden') size += part[part.push(idToWire(name)) - 1]!.length + 2;
        if (part.length === 0 || (size < FULL && place < names.length - 1)) continue;
        link.send(0, { op: 'listed', request, role: ROLES.indexOf(role), ids: part.splice(0) });
        size = 0;
      }
    };
    const done = (): void => void asking.set(from, asking.get(from)! - 1);
    this.visit(
      serial,
      plain && policy.transparent && link.relays,
      [...path, link.terms.peer.router],
      from,
      answer,
      done,
    );
  }

  /** A visit by a `plain` way, which lets every id by as it is, makes later ones needless. */
  private visit(
    serial: number,
    plain: boolean,
    path: string[],
    from: ListingLink | undefined,
    collect: Collect,
    done: () => void,
  ): void {
    const { requests, visits } = this;
    const visit = visits.get(serial) ?? { count: 0, plain };
    const made: number[] = [];
    const first = visit.count++ === 0;
    visit.plain = plain;
    visits.set(serial, visit);
    const ask = (): void => {
      for (const role of ROLES) collect(role, this.own(role));
      for (const to of this.links()) {
        const { link, policy } = to;
        if (path.includes(link.terms.peer.router) || (from && !(from.link.relays && link.relays))) continue;
        if (link.terms.version === 1) for (const role of ROLES) collect(role, to.announced(role));
        requests.set(++this.made, { to, collect });
        made.push(this.made);
        link.tell(
          0,
          { op: 'list', request: this.made, serial, plain: plain && policy.transparent, path },
          'optional',
        );
      }
    };
    this.runtime.turns.afterPresent(ask, () => {
      for (const request of made) requests.delete(request);
      if (first) visits.delete(serial);
      done();
    });
  }
}

function sends(role: Role): boolean {
  return role === 'sender' || role === 'holder';
}
