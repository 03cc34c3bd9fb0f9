import type { Id } from '@chanmesh/router';
import { Group } from '@chanmesh/router/extension';
import { PeerLink } from '../../changes/peer-link.js';
import type { Runtime } from '../../changes/runtime.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import { MemoryWire } from '../../wire/memory-wire.js';
import { Loss } from '../../wire/ops.js';
import { Adjacency } from '../adjacency.js';
import type { Routes } from '../flow/routes.js';
import { nowhere, type Route, Run } from '../flow/run.js';
import type { Demand } from '../interests/demand.js';

/** It stays under a backlog's bound, so that it never makes a link pause. */
const MAX_KEPT = 200_000;
const SHARE_OF_BYTES = 3 / 4;

export interface KeepContext extends Runtime {
  readonly routes: Pick<Routes, 'setWanted' | 'setTakesAll' | 'crossing'>;
  readonly demand: Pick<Demand, 'setWanted' | 'setTakesAll'>;
  /** Sends what this router has published. */
  seal(): void;
  send(run: Run): void;
  /** Has `take` given the runs for a link that stands in for another, until it is called without one. */
  standIn(adjacency: Adjacency, take?: (run: Run) => void): void;
}

/** Keeps runs for receivers that are expected back. To the rest of the bus it is a link that wants what they wanted. */
export class Keep {
  private readonly adjacency: Adjacency;
  /** Absent once it has given up, and only reports what comes. */
  private runs: Run[] | undefined = [];
  private readonly load = { count: 0, size: 0 };
  private missed = 0;
  private wasBypassed = false;

  /** Values are encoded as for `model`. Without `relays` it keeps only what this router publishes. */
  constructor(
    private readonly context: KeepContext,
    model: PeerLink,
    policy: IdPolicy,
    relays: boolean,
    private readonly wants: readonly Id[] | 'everything',
    /** The title of the link that it stands in for, if that is just one. */
    private readonly lostLink = '',
  ) {
    const peer = { ...model.terms.peer, router: '' };
    const ignore = (): void => undefined;
    const idle = { abort: ignore, silenceChanged: ignore, setsPace: ignore, grew: ignore };
    const link = new PeerLink(
      context,
      new MemoryWire(context.clock, model.format),
      { ...model.terms, peer, relay: relays },
      idle,
    );
    link.become('closed');
    this.adjacency = new Adjacency(link, policy, 0);
    this.adjacency.become('kept');
    context.seal();
    context.standIn(this.adjacency, (run) => this.take(run));
    this.setWants(true);
  }

  /** Whether it has all that came for it. */
  get whole(): boolean {
    return this.runs !== undefined;
  }

  /** How many messages it has had to report. */
  get lost(): number {
    return this.missed;
  }

  /** Whether messages may have gone by streams meanwhile, which it neither keeps nor counts. */
  get bypassed(): boolean {
    return this.wasBypassed;
  }

  get count(): number {
    return this.load.count;
  }

  noteBypass(): void {
    this.wasBypassed = true;
  }

  /** Gives a link those of its messages that the link wants. */
  replay(to: Adjacency): void {
    const { context } = this;
    const links = new Group([to]);
    context.seal();
    for (const run of this.runs ?? []) {
      let last: Route | undefined;
      let next: Route | undefined;
      const routes = run.routes.map((route) => {
        if (route === last) return next!;
        const { id } = (last = route);
        const name = route.links.placeOf(this.adjacency) < 0 ? undefined : context.routes.crossing(id, to);
        const renamed = name && name !== id ? new Map([[to, name]]) : undefined;
        return (next = name ? { id, receivers: Group.EMPTY, links, renamed } : nowhere(id));
      });
      context.send(new Run(run.source, run.path, run.from, routes, run.numbering, run.messages, run.receipt));
    }
  }

  /** Has the publishers told of what it holds, and of all that comes later. */
  giveUp(): void {
    this.context.seal();
    for (const run of this.runs ?? []) this.report(run);
    this.letGo();
  }

  close(): void {
    this.context.seal();
    this.setWants(false);
    this.context.standIn(this.adjacency);
    this.letGo();
  }

  private take(run: Run): void {
    const { runs, load } = this;
    if (!runs) return this.report(run);
    run.receipt.hold('parked');
    runs.push(run);
    load.size += run.keep();
    load.count += run.routes.length;
    if (load.count <= MAX_KEPT && load.size <= this.adjacency.link.terms.bufferedBytes * SHARE_OF_BYTES)
      return;
    for (const kept of runs) this.report(kept);
    this.letGo();
  }

  private report({ receipt }: Run): void {
    this.missed += receipt.count;
    receipt.fail(Loss.cutOff, '', this.lostLink);
  }

  private letGo(): void {
    const { runs = [] } = this;
    this.runs = undefined;
    this.load.size = this.load.count = 0;
    for (const run of runs) run.release();
  }

  private setWants(on: boolean): void {
    const { wants, adjacency } = this;
    for (const table of [this.context.routes, this.context.demand]) {
      if (wants === 'everything') table.setTakesAll(adjacency, on);
      else for (const id of wants) table.setWanted(id, adjacency, on);
    }
  }
}
