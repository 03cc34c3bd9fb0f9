import { detached } from '@chanmesh/router/base';
import { type Group, type LogEntry, type RouterPort, SharedLog } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import type { Adjacency } from '../adjacency.js';
import { Merger } from './merger.js';
import type { Outbound } from './outbound.js';
import type { Part, Run } from './run.js';

/** Gives each run to the links and receivers that it is for. What a link has no room for waits in one shared log. */
export class Forwarder {
  readonly merger: Merger;
  private readonly log = new SharedLog<Run>((run) => run.letGo());

  /** `queued` is told when part of a run has to wait for a link, and `missed` when it is for one that only stands in. */
  constructor(
    runtime: Runtime,
    private readonly port: Pick<RouterPort, 'bus' | 'received'>,
    private readonly outboundOf: (adjacency: Adjacency) => Outbound | undefined,
    private readonly queued: (run: Run, outbound: Outbound, part: Part) => void,
    private readonly missed: (run: Run, lost: Adjacency) => void,
  ) {
    this.merger = new Merger(runtime, (run, to) => this.giveWhole(run, to));
  }

  /** Links come first, because a handler may change a value that is passed by reference. Returns whether any took it. */
  forward(run: Run): boolean {
    const { audience: links } = run;
    let taken: boolean;
    if (links) {
      const others = this.merger.offer(run, links);
      taken = this.giveWhole(run, others) || others !== links;
    } else {
      this.merger.makeWayFor(run);
      const parts = split(run);
      taken = this.give(run, parts.keys(), (to) => parts.get(to)!);
    }
    return this.deliver(run) || taken;
  }

  private giveWhole(run: Run, { members }: Group<Adjacency>): boolean {
    return this.give(run, members, () => run.whole);
  }

  private give(run: Run, links: Iterable<Adjacency>, partFor: (to: Adjacency) => Part): boolean {
    let entry: LogEntry<Run> | undefined;
    let taken = false;
    for (const to of links) {
      if (to.standsIn && run.mayCross(to)) this.missed(run, to);
      taken ||= to.carriage === 'kept';
      const outbound = to.takesRuns && run.mayCross(to) ? this.outboundOf(to) : undefined;
      if (!outbound) continue;
      const part = partFor(to);
      taken = true;
      if (outbound.offer(run, part)) continue;
      if (!entry) run.keep();
      outbound.enqueue((entry ??= this.log.append(run)), part);
      this.queued(run, outbound, part);
    }
    entry?.release();
    return taken;
  }

  private deliver(run: Run): boolean {
    const { routes } = run;
    const { port } = this;
    if (routes.every(({ receivers }) => receivers.members.length === 0)) return false;
    const deliverAll = (): void => {
      for (let index = 0; index < routes.length; index++) {
        const { receivers } = routes[index]!;
        if (receivers.members.length === 0) continue;
        port.received(receivers.members.length);
        port.bus.deliver(receivers, run.idOf(index), run, index);
      }
    };
    run.whileFresh(() => detached(deliverAll));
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
