import { cross } from './names.js';
import type { LinkSpec } from './topology.js';

/** For each router, the names under which a stream gets there. */
export type Names = ReadonlyMap<number, ReadonlySet<string>>;

interface Arrival {
  readonly router: number;
  readonly name: string;
  /** Whether this router passes it on. */
  readonly relayed: boolean;
}

interface Walk extends Arrival {
  /** A bit for each renaming link that it has crossed. */
  readonly crossed: number;
  readonly previous: Walk[];
}

/**
 * Where one sender's messages can go. A stream never enters a router twice, and each router passes on one path of its
 * own choosing for each name. So with a renaming on a cycle, what must arrive is only a part of what may.
 */
export class Reach {
  /** By any walk over the links that crosses no renaming twice and does not return to the origin. */
  readonly may: Names;
  private readonly walks: Walk[];

  constructor(
    private readonly origin: number,
    private readonly id: string,
    links: readonly LinkSpec[],
  ) {
    const renaming = links.filter(({ ends }) => ends.some((end) => end.renaming));
    const walks = new Map<string, Walk>([
      ['', { router: origin, name: id, relayed: true, crossed: 0, previous: [] }],
    ]);
    for (const walk of walks.values()) {
      for (const [link, arrival] of this.stepsFrom(walk, links)) {
        const bit = renaming.includes(link) ? 1 << renaming.indexOf(link) : 0;
        if (walk.crossed & bit) continue;
        const crossed = walk.crossed | bit;
        const key = `${keyOf(arrival)} ${crossed}`;
        if (!walks.has(key)) walks.set(key, { ...arrival, crossed, previous: [] });
        walks.get(key)!.previous.push(walk);
      }
    }
    this.walks = [...walks.values()];
    this.may = namesOf(this.walks);
  }

  /** What arrives over `links`, which are among the constructor's, whichever paths the routers choose. */
  must(links: readonly LinkSpec[]): Names {
    const arrivals = new Map<string, Arrival>([['', { router: this.origin, name: this.id, relayed: true }]]);
    for (const from of arrivals.values()) {
      for (const [, to] of this.stepsFrom(from, links)) {
        if (!arrivals.has(keyOf(to)) && !this.mayHavePassed(from, to)) arrivals.set(keyOf(to), to);
      }
    }
    return namesOf(arrivals.values());
  }

  /** Whether the path to `from` may have gone through the router of `to` under another name. */
  private mayHavePassed(from: Arrival, to: Arrival): boolean {
    if (this.may.get(to.router)!.size === 1 && this.may.get(to.router)!.has(to.name)) return false;
    const behind = new Set(
      this.walks.filter(({ router, name }) => router === from.router && name === from.name),
    );
    for (const walk of behind) {
      if (walk.router === to.router && walk.name !== to.name) return true;
      for (const previous of walk.previous) behind.add(previous);
    }
    return false;
  }

  private *stepsFrom(
    { router, name, relayed }: Arrival,
    links: readonly LinkSpec[],
  ): Iterable<[LinkSpec, Arrival]> {
    if (!relayed) return;
    for (const link of links) {
      const [a, b] = link.ends;
      if (a.router !== router && b.router !== router) continue;
      const [from, to] = a.router === router ? [a, b] : [b, a];
      if (to.router === this.origin || (!from.relay && router !== this.origin)) continue;
      const arrived = cross(from, to, name);
      if (arrived) yield [link, { router: to.router, name: arrived, relayed: to.relay }];
    }
  }
}

export function reaches(names: Names, router: number, name: string): boolean {
  return names.get(router)?.has(name) ?? false;
}

function keyOf({ router, name, relayed }: Arrival): string {
  return `${router} ${name} ${relayed}`;
}

function namesOf(arrivals: Iterable<Arrival>): Names {
  const names = new Map<number, Set<string>>();
  for (const { router, name } of arrivals)
    names.set(router, (names.get(router) ?? new Set<string>()).add(name));
  return names;
}
