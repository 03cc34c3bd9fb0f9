import type { DetailedStep } from '../src/explain.js';
import { isObstacle } from '../src/explain-steps.js';
import { labelOf, type MapLink, type MapRouter, type MeshView } from './mesh-model.js';

/** What is written on a link that the message does not cross. */
const STOPS: Partial<Record<DetailedStep['outcome'], string>> = {
  blocked: 'blocked',

  'link-down': 'link down',

  'not-relayed': 'not relayed',
  'only-served': 'only served',
  'too-far': 'too far',
};

/** A link that the message crosses, or at which it stops. */
export interface Hop {
  readonly from: string;
  readonly to: string;
  readonly stop: string | undefined;
}

/** An explanation in the terms of the graph. Routers go by their mesh names. */
export interface ExplainedPath {
  readonly hops: readonly Hop[];
  /** The routers that have their say, with how many receivers each gives the message to. */
  readonly receivers: ReadonlyMap<string, number>;
  /** What the steps call each router. */
  readonly names: ReadonlyMap<string, string>;
}

export function pathOf(steps: readonly DetailedStep[]): ExplainedPath {
  const hops: Hop[] = [];
  const receivers = new Map<string, number>();
  const names = new Map<string, string>();
  for (const step of steps) {
    const { router, meshName, outcome, link, peer, direction, receivers: count = 0 } = step;
    names.set(meshName, router);
    receivers.set(meshName, (receivers.get(meshName) ?? 0) + (outcome === 'delivered' ? count : 0));
    const stop = isObstacle(step) ? STOPS[outcome] : undefined;
    if (peer === undefined || (outcome !== 'forwarded' && !stop)) continue;
    if (!names.has(peer)) names.set(peer, link ?? '');
    const [from, to] = direction === 'inward' ? [peer, meshName] : [meshName, peer];
    hops.push({ from, to, stop });
  }
  return { hops, receivers, names };
}

/** The routers that the graph should draw to show the path. Where it stops matters most. */
export function pinsOf({ hops }: ExplainedPath): Map<string, number> {
  const pins = new Map<string, number>();
  for (const { from, to, stop } of hops)
    for (const router of [from, to]) pins.set(router, Math.max(pins.get(router) ?? 0, stop ? 2 : 1));
  return pins;
}

/** Adds the routers and links of the path that no report names, such as an idle client of a large hub. */
export function including(view: MeshView, { hops, names }: ExplainedPath): MeshView {
  const routers = new Map(view.routers.map((router) => [router.id, router]));
  const links = [...view.links];
  const linked = new Set(links.map(({ from, to }) => pairOf(from.id, to.id)));
  const routerOf = (id: string): MapRouter => {
    if (!routers.has(id)) routers.set(id, { id, label: labelOf(id, names.get(id)), state: 'unrevealed' });
    return routers.get(id)!;
  };
  for (const hop of hops) {
    const pair = pairOf(hop.from, hop.to);
    if (linked.has(pair) || hop.from === hop.to) continue;
    linked.add(pair);
    const [from, to] = [routerOf(hop.from), routerOf(hop.to)];
    const unmeasured = {
      transport: '',
      state: 'unknown',
      busy: false,
      messages: 0,
      bytes: 0,
      backlog: 0,
    } as const;
    links.push({ id: `${pair} 1`, from, to, ...unmeasured } satisfies MapLink);
    for (const { id, crowd, ...rest } of [from, to]) {
      const left = crowd && crowd.count > 1 ? { ...crowd, count: crowd.count - 1 } : undefined;
      routers.set(id, { id, ...rest, crowd: left });
    }
  }
  return { ...view, routers: [...routers.values()], links };
}

export function pairOf(a: string, b: string): string {
  return a < b ? `${a} ${b}` : `${b} ${a}`;
}
