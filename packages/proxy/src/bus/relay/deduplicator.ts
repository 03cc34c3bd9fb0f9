import type { Id } from '@chanmesh/router';
import { heapLimit } from '@chanmesh/router/base';
import { Group, nameOf } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import { tagOf } from '../../wire/addresses.js';
import { Status } from '../../wire/ops.js';
import type { Barriers } from '../shared/barriers.js';
import type { Arrival, CopyFilter } from '../shared/inbound.js';
import type { Outbound } from '../shared/outbound.js';
import { goesAnywhere, nowhere, type Route } from '../shared/route.js';
import type { Cycles } from './cycles.js';
import type { Topology } from './topology.js';

/** The table is thinned once it has this many new entries, or after this many milliseconds. */
const GENERATION_SIZE = 32_768;
const GENERATION_LIFE = 2000;
/** Past this, the older entries go although a relay has not answered. */
const MAX_ENTRIES = 2_000_000;
/** What an entry takes in bytes. One with a long id counts as several. */
const ENTRY_SIZE = 128;

/** What has come of one origin's messages: all up to number `mark`, and on each id all up to the number kept for it. */
interface Heard {
  mark: number;
  latest: number;
  readonly byId: Map<string, number>;
}
type Sieve = (route: Route, number: number, tag: number | undefined) => Route | undefined;

/**
 * Tells a message from its copies. An entry is needed only until every copy has come, so the table is kept in two
 * generations, and the older goes when every relay has answered a barrier that began after it.
 */
export class Deduplicator implements CopyFilter {
  private young = new Map<string, Heard>();
  private old: Map<string, Heard> | undefined;
  private readonly most = Math.min(MAX_ENTRIES, heapLimit() / 16 / ENTRY_SIZE);
  private size = 0;
  private waiting = false;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly barriers: Pick<Barriers, 'raise'>,
    private readonly cycles: Cycles,
    private readonly topology: Pick<Topology, 'changing' | 'graph'>,
  ) {}

  get unordered(): boolean {
    return this.cycles.copies !== 'none';
  }

  markOf(origin: string): number {
    return this.unordered ? (this.young.get(origin)?.mark ?? this.old?.get(origin)?.mark ?? 0) : 0;
  }

  sift(arrival: Arrival, from: Outbound): void {
    const { routes, path, numbering, source } = arrival;
    const { numbers, tags } = numbering;
    const { renamingLinks: links } = this.cycles;
    const sieve = this.sieveFor(from, path[0]!, path.length <= source.ingress!.limits.hops, numbers.at(-1)!);
    const had = Math.max(this.cycles.markOf(path[0]!, from), this.overtaken(path[0]!, from, numbers.at(-1)!));
    for (let index = 0; sieve && index < routes.length; index++) {
      const route = routes[index]!;
      if (!goesAnywhere(route)) continue;
      const number = numbers[index]!;
      const isNew = number > Math.max(had, this.cycles.markOfId(path[0]!, route.id, from));
      routes[index] = (isNew && sieve(route, number, tags?.[index])) || nowhere(route.id);
    }
    if (links.size > 0 && from.status.core && !links.has(from.link) && !from.policy.renames)
      arrival.detour = { links, path: this.topology.graph.unavoidable(path) };
  }

  stop(): void {
    this.cancelTimer?.();
  }

  /** Gives what is left of each message's route once those who have had it are taken out. With `take`, it has then come. */
  private sieveFor(
    { link, status }: Outbound,
    origin: string,
    take: boolean,
    last: number,
  ): Sieve | undefined {
    const { unordered } = this;
    const uniform = this.cycles.copies === 'uniform';
    const { relay } = link.terms;
    const folds = mayFold(status);
    if (!unordered && !folds) return undefined;
    // A copy that may not be passed on must not keep back one that may.
    const ending = `${origin} ending`;
    if (uniform && !folds && relay && take && !this.hasIds(origin) && !this.hasIds(ending)) {
      const heard = this.heardFrom(origin);
      const { mark } = heard;
      heard.mark = last;
      return (route, number) => (number > mark ? route : undefined);
    }
    const isNew = unordered ? this.testFor(origin, take && relay && !uniform) : undefined;
    const isNewName = folds ? this.testFor(`${origin} ${status.number}`, take) : undefined;
    const isNewHere =
      unordered && (!relay || this.hasIds(ending)) ? this.testFor(ending, take && !relay) : undefined;
    if (uniform && take && relay) this.heardFrom(origin).mark = last;
    return (route, number, tag) => {
      const key = keyOf(route.id, tag);
      if (isNewName?.(`${number} ${route.id.toString()}`, number) === false || isNew?.(key, number) === false)
        return undefined;
      return isNewHere?.(key, number) === false ? { ...route, receivers: Group.EMPTY } : route;
    };
  }

  /**
   * A link that was held for an absent relay can bring messages that later ones have overtaken. Their own way has been
   * lost, and that has been reported, so they are dropped rather than delivered out of order. Gives the latest number.
   */
  private overtaken(origin: string, { status }: Outbound, last: number): number {
    if (this.cycles.copies !== 'uneven' || this.cycles.aliases || this.topology.graph.opaqueOnCycles)
      return 0;
    const heard = this.heardFrom(origin);
    const { latest } = heard;
    heard.latest = Math.max(latest, last);
    return status.peerSays(Status.holding) ? latest : 0;
  }

  private hasIds(origin: string): boolean {
    return Boolean(this.young.get(origin)?.byId.size) || Boolean(this.old?.get(origin)?.byId.size);
  }

  /** A test of whether a message of `origin` is new. With `take`, it is then new no longer. */
  private testFor(origin: string, take: boolean): (id: string, number: number) => boolean {
    const { mark, byId: young } = this.heardFrom(origin);
    const old = this.old?.get(origin)?.byId;
    return (id, number) => {
      const recent = young.get(id);
      if (number <= mark || number <= (recent ?? old?.get(id) ?? 0)) return false;
      if (take) young.set(id, number);
      if (take && recent === undefined) this.size += 1 + Math.floor((2 * id.length) / ENTRY_SIZE);
      return true;
    };
  }

  private heardFrom(origin: string): Heard {
    if (this.size >= GENERATION_SIZE) this.thin();
    this.thinLater();
    const known = this.young.get(origin);
    if (known) return known;
    const { mark = 0, latest = 0 } = this.old?.get(origin) ?? {};
    const heard = { mark, latest, byId: new Map<string, number>() };
    this.young.set(origin, heard);
    this.size++;
    return heard;
  }

  private thinLater(): void {
    const thin = (): void => {
      this.cancelTimer = undefined;
      if (this.young.size === 0 && !this.old) return;
      this.thin();
      this.thinLater();
    };
    this.cancelTimer ??= this.runtime.clock.after(GENERATION_LIFE, thin, true);
  }

  /** While the mesh is changing, a link may hold copies that no barrier waits for. */
  private thin(): void {
    if (this.size < this.most && (this.waiting || this.topology.changing)) return;
    if (!this.old || this.size >= this.most)
      [this.old, this.young, this.size] = [this.young, new Map<string, Heard>(), 0];
    if (this.waiting) return;
    const { old } = this;
    const passed = (incomplete: boolean): void => {
      this.waiting = false;
      if (!incomplete && !this.topology.changing && this.old === old) this.old = undefined;
    };
    this.waiting = true;
    this.runtime.turns.run(() =>
      this.barriers.raise(({ final, incomplete }) => final && passed(incomplete), { atLast: passed }),
    );
  }
}

/** Whether a translator of the user's own can give two names of one message the same name at this end of a link. */
export function mayFold(status: Outbound['status']): boolean {
  return (
    (status.says(Status.folds) || status.peerSays(Status.folds)) &&
    (status.says(Status.aliases) || status.peerSays(Status.aliases))
  );
}

/** Two ids can come under one name by different ways, and each keeps an order of its own. */
function keyOf(id: Id, tag: number | undefined): string {
  return !tag || tag === tagOf(nameOf(id)) ? id.toString() : `\0${tag} ${id.toString()}`;
}
