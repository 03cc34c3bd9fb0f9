import type { CableSpec } from '../engine/cable.js';
import type { Random } from '../engine/random.js';

export const IDS = ['/a/x', '/a/x', '/a/y', '/b/x', '/m/a/x'] as const;
export const PATTERNS = [...IDS, '/**', '/**', '/**/x', '/a/*', '/m/**', '/n/a/*'] as const;
const BLOCKED = ['/a/**', '/a/x', '/b/*', '/m/**', '/**'] as const;
const SHAPES = [
  'chain',
  'tree',
  'ring',
  'ring',
  'diamonds',
  'mesh',
  'sparse',
  'sparse',
  'doubled',
  'star',
] as const;

/** `/m` and `/n` are mounts. `swap` exchanges `/a` and `/b`; `fold` turns `/a/y` into `/a/x`. */
export type Renaming = '/m' | '/n' | 'swap' | 'fold';

/** The options of one end of a link. Routers are known by their numbers. */
export interface EndSpec {
  readonly router: number;
  readonly relay: boolean;
  readonly renaming?: Renaming;
  readonly blockInward?: string;
  readonly blockOutward?: string;
  readonly window?: number;
}

export interface LinkSpec extends CableSpec {
  /** Only a link that is dialled, by its first end, can resume. */
  readonly kind: 'dial' | 'connectRemote' | 'connect';
  readonly codec: 'cbor' | 'json';
  readonly ends: readonly [EndSpec, EndSpec];
}

/** Whether a link neither filters, renames nor refuses to relay. */
export function isPlain({ ends }: LinkSpec): boolean {
  return ends.every((end) => end.relay && !end.renaming && !end.blockInward && !end.blockOutward);
}

/** An id that no other `number` gives, and that some patterns match. */
export function freshId(random: Random, number: number): string {
  return random.pick([`/a/${number}`, `/b/${number}`, `/b/${number}/x`, `/m/a/${number}`]);
}

/** A random graph, and more links in the same style when they are asked for. */
export class Topology {
  readonly shape: (typeof SHAPES)[number];
  readonly links: LinkSpec[] = [];
  /** For each router, the number of its process. Routers that `connect` joins share one. */
  readonly processes: number[];
  private readonly policyRate: number;
  /** A few at most: on cycles, each multiplies the names that a stream has. */
  private renamingsLeft: number;

  constructor(private readonly random: Random) {
    this.shape = random.pick(SHAPES);
    const large = random.chance(this.shape === 'star' ? 0.6 : 0.1);
    const count =
      this.shape === 'mesh' ? random.int(3, large ? 12 : 5) : large ? random.int(18, 30) : random.int(2, 8);
    this.policyRate = random.pick([0, 0, 0.08, 0.2]);
    this.renamingsLeft = random.pick([0, 0, 1, 2, 3]);
    this.processes = Array.from({ length: count }, (_, router) => router);

    const inProcessRate = random.pick([0, 0.1, 0.3]);
    const pairs = pairsOf(this.shape, count, random);
    for (const [a, b] of pairs) {
      if (random.chance(inProcessRate)) this.shareProcess(a, b);
      this.links.push(this.linkBetween(a, b));
    }
  }

  /** Gives the number of one more router, in a process of its own. */
  addRouter(): number {
    return this.processes.push(this.processes.length) - 1;
  }

  linkBetween(a: number, b: number): LinkSpec {
    const { random, processes } = this;
    const remote = random.chance(0.85) ? 'dial' : 'connectRemote';
    return {
      kind: processes[a] === processes[b] ? 'connect' : remote,
      codec: random.pick(['cbor', 'cbor', 'json']),
      latency: random.pick([0.1, 1, 1, 5, 20, 60]),
      capacity: random.pick([512, 65_536, 65_536]),
      ends: random.chance(0.5) ? [this.end(a), this.end(b)] : [this.end(b), this.end(a)],
    };
  }

  private end(router: number): EndSpec {
    const { random, policyRate } = this;
    return {
      router,
      relay: !random.chance(policyRate / 2),
      ...(random.chance(0.15) &&
        this.renamingsLeft-- > 0 && { renaming: random.pick(['/m', '/m', '/n', 'swap', 'fold']) }),
      ...(random.chance(policyRate) && { blockInward: random.pick(BLOCKED) }),
      ...(random.chance(policyRate) && { blockOutward: random.pick(BLOCKED) }),
      ...(random.chance(0.1) && { window: random.pick([1, 2, 8, 50]) }),
    };
  }

  private shareProcess(a: number, b: number): void {
    const { processes } = this;
    const merged = processes[b];
    for (const [router, process] of processes.entries())
      if (process === merged) processes[router] = processes[a]!;
  }
}

function pairsOf(shape: Topology['shape'], count: number, random: Random): [number, number][] {
  const earlierNeighbours = (router: number): number[] => {
    const any = random.int(0, router - 1);
    switch (shape) {
      case 'chain':
        return [router - 1];
      case 'ring':
        return router === count - 1 ? [router - 1, 0] : [router - 1];
      case 'diamonds':
        return router % 3 === 0 ? [router - 1, router - 2] : [router - (router % 3)];
      case 'mesh':
        return Array.from({ length: router }, (_, other) => other);
      case 'tree':
        return [any];
      case 'sparse':
        return random.chance(0.6) ? [any, random.int(0, router - 1)] : [any];
      case 'doubled':
        return random.chance(0.7) ? [any, any] : [any];
      case 'star':
        return random.chance(0.1) ? [0, any] : [0];
    }
  };
  const pairs: [number, number][] = [];
  for (let router = 1; router < count; router++) {
    for (const other of earlierNeighbours(router)) pairs.push([other, router]);
  }
  return pairs;
}
