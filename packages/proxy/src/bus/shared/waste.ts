import type { Ingress } from '../../policy/ingress.js';
import { Status } from '../../wire/ops.js';
import type { Demand } from './demand.js';
import type { Outbound } from './outbound.js';
import type { Contents } from './publish-batch.js';
import { isBlocked, type Route } from './route.js';

/** A peer is told what to keep to itself once this many bytes of what it sent were wanted by nobody. */
const ALLOWED = 32 * 1024;
/** Each id that is looked into costs a search of all interests. */
const MAX_IDS_IN_BATCH = 16;

/** Whether a message that came by `from` goes anywhere else. */
export function isWanted(route: Route, from: Outbound): boolean {
  return route.receivers.members.length > 0 || goesOn(route, from);
}

/** Whether it goes on by another link. */
export function goesOn({ links: { members } }: Route, from: Outbound): boolean {
  return members.length > Number(members[0] === from);
}

/** Counts what a peer sends in vain, and has it told. */
export class Waste {
  private bytes = 0;

  constructor(
    private readonly demand: Demand,
    private readonly from: Outbound,
    private readonly ingress: Ingress,
  ) {}

  /** `names` are the peer's. */
  count({ routes, messages }: Contents, names: readonly string[]): void {
    const { from } = this;
    const unwanted = new Map<string, Route>();
    if (!from.status.core) from.status.say(Status.discards, true, 'optional');
    for (const [index, route] of routes.entries()) {
      if (isWanted(route, from)) continue;
      this.bytes += messages.cost / messages.count;
      if (this.bytes > ALLOWED && unwanted.size < MAX_IDS_IN_BATCH) unwanted.set(names[index]!, route);
    }
    for (const [name, route] of unwanted)
      this.demand.onWaste(from, this.ingress.readName(name, undefined), isBlocked(route), this.bytes);
  }
}
