import { coded } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Group, RouterPort } from '@chanmesh/router/extension';
import type { Scheduler } from '../../changes/scheduler.js';
import type { Batch, Format } from '../../wire/batch.js';
import { BatchBuilder } from '../../wire/batch-builder.js';
import type { Adjacency } from '../adjacency.js';
import type { OwnRuns } from './own-runs.js';
import type { Receipt } from './receipt.js';
import { type Route, Run, type RunSource } from './run.js';

/** A route for messages that are published here. */
export interface OwnRoute extends Route {
  /** Whether a neighbour has asked for the id by name, and not merely for everything. */
  readonly named: boolean;
  /** Whether it goes to a neighbour that has had a use for all that it was sent. */
  readonly taken: boolean;
}

/** Messages that share their type and the formats that they need. */
interface OpenRun {
  readonly formats: Formats;
  readonly type: string | undefined;
  readonly builder: BatchBuilder;
  routes: Route[];
}

interface Formats {
  readonly key: string;
  readonly list: readonly Format[];
}

/** Encodes what is published here, as it is accepted, and makes runs of it. */
export class Publisher implements RunSource {
  readonly adjacency = undefined;
  private readonly kept = { count: 0, size: 0 };
  private open: OpenRun | undefined;
  private numbered = 0;
  private readonly formatsOf = new WeakMap<Group<Adjacency>, Formats>();
  /** The latest run, if it was ended so as to have only this id. */
  private apart: { readonly id: string; readonly receipt: Receipt } | undefined;
  private lastLinks: Group<Adjacency> | undefined;

  constructor(
    private readonly port: Pick<RouterPort, 'fault'>,
    private readonly scheduler: Scheduler,
    private readonly runs: OwnRuns,
    private readonly forward: (run: Run) => void,
  ) {}

  /** Its messages that wait for links, and the memory that they take. */
  get backlog(): Readonly<Publisher['kept']> {
    return this.kept;
  }

  /** How many messages it has put in runs. */
  get sealed(): number {
    return this.numbered;
  }

  /**
   * Returns whether no receiver is behind. A value that a link cannot carry throws if the call is `strict`.
   * If not, it crosses as a hole, and becomes a fault once it is known that somebody misses it.
   */
  add(route: OwnRoute, value: unknown, strict: boolean): boolean {
    const open =
      route.links === this.lastLinks && route.id.type === this.open!.type ? this.open! : this.openFor(route);
    const { builder } = open;
    try {
      builder.add(value);
    } catch (error) {
      if (strict) throw error;
      this.addUnencodable(route, value, open.formats);
      return true;
    }
    if (open.routes.push(route) === 1) this.scheduler.soon(this);
    const taken = !this.runs.isBehind(route.id.toString(), builder.count, builder.size);
    // A getter may have published on another route while this value was being read.
    if (builder.full || open !== this.open) this.seal(open, !taken);
    return taken;
  }

  flush(): void {
    if (this.open) this.seal(this.open);
  }

  /** If the latest message is on `id`, gives a receipt for it that waits for no receiver of another id. */
  receiptOfLatest(id: string): Receipt | undefined {
    if (this.open) this.seal(this.open, true);
    return this.apart?.id === id ? this.apart.receipt : undefined;
  }

  charge(count: number, size: number): void {
    this.kept.count += count;
    this.kept.size += size;
  }

  private openFor({ links, id }: Route): OpenRun {
    let formats = this.formatsOf.get(links);
    if (!formats) this.formatsOf.set(links, (formats = formatsFor(links)));
    if (formats.key !== this.open?.formats.key || id.type !== this.open.type) {
      this.flush();
      this.open = { formats, type: id.type, builder: new BatchBuilder(formats.list), routes: [] };
    }
    this.lastLinks = links;
    return this.open;
  }

  private addUnencodable(route: OwnRoute, value: unknown, formats: Formats): void {
    let cause: ChanmeshError | undefined;
    const builder = new BatchBuilder([], formats.list, (error) => (cause = error));
    builder.add(value);
    const id = route.id.toString();
    const { code, message } =
      cause ?? coded('it is too large for one of them', 'ERR_TOO_LARGE', 'The links differ');
    const refusal = new ChanmeshError(code, `A message on ${id} cannot cross a link: ${message}`, {
      cause,
      id,
    });
    this.flush();
    this.send([route], builder.take(), route.named ? undefined : refusal);
    if (route.named) this.port.fault(refusal);
  }

  /** With `lastApart`, the last message does not share its run with another id. */
  private seal(open: OpenRun, lastApart = false): void {
    const { routes } = open;
    if (routes.length === 0) return;
    open.routes = [];
    const batch = open.builder.take();
    if (!lastApart) return void this.send(routes, batch, undefined);
    const { id } = routes.at(-1)!;
    const from = 1 + routes.findLastIndex((route) => route.id !== id);
    if (from > 0) {
      batch.retain();
      this.send(routes.slice(0, from), batch.slice(0, from), undefined);
    }
    const receipt = this.send(routes.slice(from), batch.slice(from, batch.count), undefined);
    this.apart = { id: id.toString(), receipt };
  }

  private send(routes: readonly Route[], batch: Batch, refusal: ChanmeshError | undefined): Receipt {
    this.apart = undefined;
    const numbers = routes.map(() => ++this.numbered);
    const receipt = this.runs.add(routes, batch.size, refusal);
    this.forward(new Run(this, [], undefined, routes, { numbers }, batch, receipt));
    receipt.release('open');
    batch.release();
    return receipt;
  }
}

function formatsFor({ members }: Group<Adjacency>): Formats {
  const byKey = new Map(
    members.map(({ link: { format } }) => [
      `${format.codec?.name} ${format.messageSize} ${format.nesting}`,
      format,
    ]),
  );
  return { key: [...byKey.keys()].sort().join(), list: [...byKey.values()] };
}
