import { type Group, type LogEntry, type RouterPort, SharedLog } from '@chanmesh/router/extension';
import type { Adjacency } from '../adjacency.js';
import type { Outbound } from './outbound.js';
import type { Part, Run } from './run.js';

/** Gives each run to the links and receivers that it is for. What a link has no room for waits in one shared log. */
export class Forwarder {
  private readonly log = new SharedLog<Run>((run) => run.letGo());

  /** `queued` is told when part of a run has to wait for a link, and `missed` when it comes too late for one. */
  constructor(
    private readonly port: Pick<RouterPort, 'bus' | 'received'>,
    private readonly outboundOf: (adjacency: Adjacency) => Outbound | undefined,
    private readonly queued: (run: Run, outbound: Outbound, part: Part) => void,
    private readonly missed: (run: Run, lost: Adjacency) => void,
  ) {}

  /** Links come first, because a handler may change a value that is passed by reference. Returns whether any took it. */
  forward(run: Run): boolean {
    const { routes } = run;
    const { links } = routes[0]!;
    let entry: LogEntry<Run> | undefined;
    let taken = false;
    const give = (to: Adjacency, part: Part): void => {
      if (to.carriage === 'lost' && run.mayCross(to)) this.missed(run, to);
      const outbound = to.takesRuns && run.mayCross(to) ? this.outboundOf(to) : undefined;
      if (!outbound) return;
      taken = true;
      if (outbound.offer(run, part)) return;
      if (!entry) run.keep();
      outbound.enqueue((entry ??= this.log.append(run)), part);
      this.queued(run, outbound, part);
    };
    if (routes.every((route) => route.links === links)) {
      const whole = { indexes: undefined };
      for (const to of links.members) give(to, whole);
    } else {
      for (const [to, part] of split(run)) give(to, part);
    }
    entry?.release();
    return this.deliver(run) || taken;
  }

  private deliver(run: Run): boolean {
    const { routes } = run;
    const { port } = this;
    if (routes.every(({ receivers }) => receivers.members.length === 0)) return false;
    run.whileFresh(() => {
      for (let index = 0; index < routes.length; index++) {
        const { receivers, id } = routes[index]!;
        if (receivers.members.length === 0) continue;
        port.received(receivers.members.length);
        port.bus.deliver(receivers, id, run, index);
      }
    });
    return true;
  }
}

/** Each link's part. Links that get the same messages share one. */
function split({ routes }: Run): Map<Adjacency, Part> {
  const byAudience = new Map<Group<Adjacency>, number[]>();
  for (let index = 0; index < routes.length; index++) {
    const { links } = routes[index]!;
    if (!byAudience.get(links)?.push(index)) byAudience.set(links, [index]);
  }
  const parts = new Map<Adjacency, Part>();
  const mixed = new Map<Adjacency, number[]>();
  for (const [{ members }, indexes] of byAudience) {
    const part = { indexes };
    for (const to of members) {
      const first = parts.get(to);
      if (!first) parts.set(to, part);
      else if (mixed.has(to)) mixed.get(to)!.push(...indexes);
      else mixed.set(to, [...first.indexes!, ...indexes]);
    }
  }
  for (const [to, indexes] of mixed) {
    parts.set(to, { indexes: indexes.length === routes.length ? undefined : indexes.sort((a, b) => a - b) });
  }
  return parts;
}
