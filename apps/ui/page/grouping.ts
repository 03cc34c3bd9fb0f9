// Chooses what the graph draws: in each layer of routers, those that matter most, and groups for the others.
import { isTroubled, type MapLink, type MapRouter, type MeshView } from './mesh-model.js';
import { compareText } from './text.js';

/** A router that is drawn stays until another is this many times as busy and a little more, so that near equals do not flicker. */
const LOYALTY = 1.5;

/** The routers behind `parent` that are not drawn one by one. */
export interface Group {
  readonly id: string;
  readonly parent: MapRouter;
  readonly count: number;
  /** How many of the links in and to it are in trouble. */
  readonly troubled: number;
}

export interface Grouping {
  /** By distance from the page. */
  readonly layers: readonly (readonly (MapRouter | Group)[])[];
  /** The id of the node that stands for each router. */
  readonly nodeOf: ReadonlyMap<string, string>;
}

export interface Wishes {
  /** How many nodes fit in a layer. One may have up to three more. */
  readonly room: number;
  /** Routers to draw before any other. A higher number comes first. */
  readonly pinned: ReadonlyMap<string, number>;
  /** The nodes that are drawn now. */
  readonly drawn: ReadonlySet<string>;
}

/** A router with those that the page reaches through it. The figures cover them all. */
interface Branch {
  readonly router: MapRouter;
  readonly children: Branch[];
  size: number;
  troubled: number;
  /** The messages a second of the busiest link. */
  peak: number;
  pin: number;
  /** Whether it has an end of the busiest link of all. */
  hasBusiest: boolean;
}

export function isGroup(node: MapRouter | Group): node is Group {
  return 'parent' in node;
}

/** A mesh name has no space, so this is no router's id. */
export function groupIdOf(parent: MapRouter): string {
  return `group ${parent.id}`;
}

export function groupRouters(view: MeshView, ownName: string, wishes: Wishes): Grouping {
  const root = treeOf(view, ownName, wishes.pinned);
  const nodeOf = new Map<string, string>();
  if (!root) return { layers: [], nodeOf };
  const layers: (MapRouter | Group)[][] = [[root.router]];
  nodeOf.set(ownName, ownName);

  for (let parents = [root]; parents.length > 0;) {
    const chosen = choose(parents, wishes);
    const layer: (MapRouter | Group)[] = [];
    parents = parents.flatMap(({ router, children }) => {
      const others = children.filter((child) => !chosen.has(child));
      const count = sum(others, 'size') + (router.crowd?.count ?? 0);
      const named = children.filter((child) => count === 1 || chosen.has(child));
      named.sort((a, b) => compareText(a.router.label, b.router.label));
      for (const { router } of named) nodeOf.set(router.id, router.id);
      layer.push(...named.map((child) => child.router));
      if (count > 1 || router.crowd) {
        const id = groupIdOf(router);
        for (const member of withDescendants(others)) nodeOf.set(member.router.id, id);
        const troubled = sum(others, 'troubled') + (router.crowd?.interrupted ?? 0);
        layer.push({ id, parent: router, count, troubled });
      }
      return named;
    });
    if (layer.length > 0) layers.push(layer);
  }
  return { layers, nodeOf };
}

/** Which of these parents' children get a node of their own. */
function choose(parents: readonly Branch[], { room, drawn }: Wishes): Set<Branch> {
  const candidates = parents.flatMap(({ children }) => children);
  const crowds = parents.filter(({ router }) => router.crowd).length;
  if (candidates.length + crowds <= room) return new Set(candidates);

  const groups = parents.filter(({ router, children }) => router.crowd || children.length > 0).length;
  const places = Math.max(room - groups, 1);
  const isDrawn = ({ router }: Branch): number => Number(drawn.has(router.id));
  const hasGone = ({ router }: Branch): number => Number(router.state === 'gone');
  candidates.sort(
    (a, b) =>
      hasGone(a) - hasGone(b) || isDrawn(b) - isDrawn(a) || compareText(a.router.label, b.router.label),
  );
  const ranked = (measure: (branch: Branch) => number): Branch[] =>
    candidates.filter((branch) => measure(branch) > 0).sort((a, b) => measure(b) - measure(a));

  const chosen = new Set(candidates.filter(({ hasBusiest }) => hasBusiest));
  for (const branch of ranked(({ pin }) => pin).slice(0, Math.max(1, places - chosen.size)))
    chosen.add(branch);
  // Trouble, hubs and traffic take turns, so that much of one hides none of the others.
  const queues = [
    ranked(({ troubled }) => troubled),
    ranked(({ size }) => size - 1),
    ranked((branch) => (isDrawn(branch) && branch.peak > 0 ? branch.peak * LOYALTY + 1 : branch.peak)),
  ];
  const inTurns = Array.from({ length: places }, (_, turn) => queues.flatMap((queue) => queue[turn] ?? []));
  for (const branch of [...inTurns.flat(), ...candidates]) if (chosen.size < places) chosen.add(branch);
  return chosen;
}

/** The shortest ways from the page. What no known link leads to is put behind the page's neighbour. */
function treeOf(view: MeshView, ownName: string, pinned: Wishes['pinned']): Branch | undefined {
  const branches = new Map(view.routers.map((router) => [router.id, leafOf(router, view, pinned)]));
  const root = branches.get(ownName);
  if (!root) return undefined;
  const linksAt = new Map<string, MapLink[]>(view.routers.map(({ id }) => [id, []]));
  // In a fixed order, so that a router with two ways to it keeps its place.
  for (const link of view.links.toSorted((a, b) => (a.id < b.id ? -1 : 1)))
    for (const { id } of [link.from, link.to]) linksAt.get(id)!.push(link);

  const reached = new Set([root]);
  const counted = new Set<MapLink>();
  const spreadFrom = (start: Branch): void => {
    const queue = [start];
    for (const branch of queue) {
      for (const link of linksAt.get(branch.router.id)!) {
        if (counted.has(link)) continue;
        counted.add(link);
        const far = branches.get(link.from.id === branch.router.id ? link.to.id : link.from.id)!;
        far.peak = Math.max(far.peak, link.messages);
        far.troubled += Number(isTroubled(link));
        if (reached.has(far)) continue;
        reached.add(far);
        branch.children.push(far);
        queue.push(far);
      }
    }
  };
  spreadFrom(root);
  const degree = ({ router }: Branch): number => linksAt.get(router.id)!.length;
  const apart = [...branches.values()].filter((branch) => !reached.has(branch));
  const neighbour = root.children[0] ?? root;
  for (const branch of apart.sort((a, b) => degree(b) - degree(a))) {
    if (reached.has(branch)) continue;
    reached.add(branch);
    neighbour.children.push(branch);
    spreadFrom(branch);
  }

  for (const branch of withDescendants([root]).reverse()) {
    for (const child of branch.children) {
      branch.size += child.size;
      branch.troubled += child.troubled;
      branch.peak = Math.max(branch.peak, child.peak);
      branch.pin = Math.max(branch.pin, child.pin);
      branch.hasBusiest ||= child.hasBusiest;
    }
  }
  return root;
}

function leafOf(router: MapRouter, { busiest }: MeshView, pinned: Wishes['pinned']): Branch {
  const { count = 0, interrupted = 0 } = router.crowd ?? {};
  const hasBusiest = busiest?.from.id === router.id || busiest?.to.id === router.id;
  return {
    router,
    children: [],
    size: 1 + count,
    troubled: interrupted,
    peak: 0,
    pin: pinned.get(router.id) ?? 0,
    hasBusiest,
  };
}

/** Parents come before their children. */
function withDescendants(branches: readonly Branch[]): Branch[] {
  const all = [...branches];
  for (const { children } of all) for (const child of children) all.push(child);
  return all;
}

function sum(branches: readonly Branch[], figure: 'size' | 'troubled'): number {
  return branches.reduce((total, branch) => total + branch[figure], 0);
}
