import type { Codec } from '@chanmesh/link';
import type { From } from '@chanmesh/router';
import { Group } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import { Batch, MAX_BATCH_COUNT } from '../../wire/batch.js';
import type { Adjacency } from '../adjacency.js';
import { type Hold, Receipt, type ReceiptOwner } from './receipt.js';
import { type Route, Run, type RunSource } from './run.js';

/** Merging pays for runs of up to this cost in bytes. */
const SMALL = 2048;
const FULL_BYTES = 32 * 2 ** 10;

/** An audience, parted into the leaves that may be sent merged runs and the other links. */
interface Parted {
  readonly leaves: Group<Adjacency>;
  readonly others: Group<Adjacency>;
}

interface Gathering {
  readonly codec: Codec;
  /** The routers that its runs have passed since their origins. */
  readonly via: string;
  readonly runs: Run[];
  count: number;
  size: number;
}

/** Stands for the sources of a merged run. It shares out the memory that it takes, and passes on what becomes of it. */
export class Contributors implements RunSource, ReceiptOwner {
  readonly adjacency = undefined;
  readonly shares: readonly { readonly source: RunSource; readonly receipt: Receipt }[];
  private hold: Hold = 'open';

  /** Takes over one `open` hold on each run's receipt. */
  constructor(runs: readonly Run[]) {
    this.shares = runs.map(({ source, receipt }) => ({ source, receipt }));
  }

  charge(count: number, cost: number): void {
    const each = Math.sign(count) * Math.ceil(cost / count);
    for (const { source, receipt } of this.shares)
      source.charge(Math.sign(count) * receipt.count, each * receipt.count);
  }

  progressed({ progress }: Receipt): void {
    for (const { receipt } of this.shares) {
      if (progress === 'parked') receipt.park();
      else receipt.release(this.hold);
    }
    this.hold = 'parked';
  }

  lost(_merged: Receipt, reason: number, type: string, link: string): void {
    for (const { receipt } of this.shares) receipt.fail(reason, type, link);
  }
}

/**
 * Makes one run of the small ones that many routers publish to the same leaves in one round of I/O, so that a room
 * where everyone speaks costs a relay one write for each member. A leaf drops its own messages from such a run.
 */
export class Merger {
  /** The smallest audience for which merging pays. */
  static readonly MANY: number = 16;
  private readonly parted = new WeakMap<Group<Adjacency>, Parted>();
  private readonly gatherings = new Map<Group<Adjacency>, Gathering>();
  private readonly byOrigin = new Map<string, Gathering>();
  private scheduled = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly send: (run: Run, to: Group<Adjacency>) => void,
  ) {}

  get gathering(): boolean {
    return this.gatherings.size > 0;
  }

  /** Takes on the leaves among the `links` of a whole run, if that pays. Returns the links that it leaves to the caller. */
  offer(run: Run, links: Group<Adjacency>): Group<Adjacency> {
    const { messages, path, routes } = run;
    const fit =
      links.members.length >= Merger.MANY &&
      path.length > 0 &&
      messages.cost <= SMALL &&
      routes[0]!.id.type === undefined;
    const { leaves, others } = fit ? this.part(links) : { leaves: Group.EMPTY, others: links };
    const codec = leaves.members.length >= Merger.MANY ? messages.joinsAs : undefined;
    if (!codec) {
      this.makeWayFor(run);
      return links;
    }
    const via = path.slice(1).join();
    let gathering = this.gatherings.get(leaves);
    const suits =
      gathering?.codec === codec &&
      gathering.via === via &&
      gathering.size < FULL_BYTES &&
      gathering.count + messages.count <= MAX_BATCH_COUNT;
    if (gathering && !suits) this.sendAll();
    else if (this.byOrigin.get(path[0]!) !== gathering) this.makeWayFor(run);
    gathering = this.gatherings.get(leaves) ?? this.open(leaves, codec, via);
    gathering.runs.push(run);
    gathering.count += messages.count;
    gathering.size += messages.size;
    this.byOrigin.set(path[0]!, gathering);
    run.receipt.hold('open');
    return others;
  }

  /** Sends what a run that is not merged must not overtake. */
  makeWayFor({ path }: Run): void {
    if (this.byOrigin.size > 0 && path.length > 0 && this.byOrigin.has(path[0]!)) this.sendAll();
  }

  sendAll(): void {
    if (this.gatherings.size === 0) return;
    const gatherings = [...this.gatherings];
    this.gatherings.clear();
    this.byOrigin.clear();
    for (const [leaves, { runs }] of gatherings) {
      const run = runs.length === 1 ? runs[0]! : merge(runs, leaves);
      this.send(run, leaves);
      run.receipt.release('open');
    }
  }

  private open(leaves: Group<Adjacency>, codec: Codec, via: string): Gathering {
    const { clock, turns } = this.runtime;
    const gathering = { codec, via, runs: [], count: 0, size: 0 };
    this.gatherings.set(leaves, gathering);
    if (this.scheduled) return gathering;
    this.scheduled = true;
    const send = (): void => {
      this.scheduled = false;
      turns.run(() => this.sendAll());
    };
    if (clock.afterIo) clock.afterIo(send);
    else clock.defer(send);
    return gathering;
  }

  /** An audience is made anew whenever a link changes. */
  private part(links: Group<Adjacency>): Parted {
    let parted = this.parted.get(links);
    if (parted) return parted;
    const isLeaf = (to: Adjacency): boolean => !to.core && to.link.relays && to.carriage === 'carrying';
    parted = { leaves: links.filter(isLeaf), others: links.filter((to) => !isLeaf(to)) };
    this.parted.set(links, parted);
    return parted;
  }
}

function merge(runs: readonly Run[], links: Group<Adjacency>): Run {
  const routes: Route[] = [];
  const numbers: number[] = [];
  const origins: From[] = [];
  for (const run of runs) {
    for (const [index, { id, renamed }] of run.routes.entries()) {
      const last = routes.at(-1);
      const same = last?.id === id && last.renamed === renamed;
      routes.push(same ? last : { id, receivers: Group.EMPTY, links, renamed });
      numbers.push(run.numbering.numbers[index]!);
      origins.push(run.from!);
    }
  }
  const contributors = new Contributors(runs);
  const batch = Batch.join(runs.map(({ messages }) => messages));
  const receipt = new Receipt(contributors, 0, batch.count);
  return new Run(
    contributors,
    runs[0]!.path.slice(1),
    undefined,
    routes,
    { numbers, origins },
    batch,
    receipt,
  );
}
