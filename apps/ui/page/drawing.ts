// What each node and edge of the graph says and how it is styled, apart from where it goes.
import { type ExplainedPath, type Hop, pairOf } from './explained-path.js';
import { type Group, groupIdOf, type Grouping, isGroup } from './grouping.js';
import type { MapLink, MapRouter, MeshView } from './mesh-model.js';
import { showCount, showRate } from './text.js';

/** With more edges than this, or little room, only those that stand out have a label. */
const FEW_EDGES = 7;
const NEED_ATTENTION = ['busiest', 'picked', 'interrupted', 'slow'];
const [THINNEST, THICKEST] = [1.5, 7];

export interface DrawnNode {
  readonly id: string;
  /** It may be cut short to fit. */
  readonly name: string;
  /** It follows the name, and is never cut. */
  readonly mark: string;
  /** What finds its links in the table. */
  readonly search: string;
  readonly classes: string[];
}

export interface DrawnEdge {
  readonly id: string;
  /** The end that sorts first, so that an edge is kept when its traffic turns round. */
  readonly source: string;
  readonly target: string;
  readonly label: string;
  readonly width: number;
  readonly classes: string[];
}

export interface Emphasis {
  readonly ownName: string;
  readonly path: ExplainedPath | undefined;
  readonly pickedLink: string | undefined;
  readonly wording: 'full' | 'brief';
}

export function nodeOf(node: MapRouter | Group, { ownName, path }: Emphasis): DrawnNode {
  if (isGroup(node)) {
    const trouble = node.troubled > 0 ? ` ⚠ ${showCount(node.troubled)}` : '';
    const classes = node.troubled > 0 ? ['group', 'troubled'] : ['group'];
    return {
      id: node.id,
      name: '',
      mark: `${showCount(node.count)} more${trouble}`,
      search: node.parent.label,
      classes,
    };
  }
  const { id, label, state } = node;
  const receivers = path?.receivers.get(id) ?? 0;
  const mark = receivers > 0 ? ` ✓ ${showCount(receivers)}` : state === 'silent' ? ' (silent)' : '';
  const classes = [id === ownName ? 'page' : state, ...(receivers > 0 ? ['delivered'] : [])];
  return { id, name: label, mark, search: label, classes };
}

export function edgesOf(view: MeshView, grouping: Grouping, emphasis: Emphasis): DrawnEdge[] {
  const isDrawn = ({ id }: MapRouter): boolean => grouping.nodeOf.get(id) === id;
  const single = view.links.filter(({ from, to }) => isDrawn(from) && isDrawn(to));
  const bundles = bundlesOf(view, grouping);
  const hops = hopsBetweenNodes(emphasis.path, grouping);
  const most = view.busiest?.messages ?? 1;
  const labelsAll = emphasis.wording === 'full' && single.length + bundles.length <= FEW_EDGES;

  const edges = single.map((link): DrawnEdge => {
    const isBusiest = link === view.busiest && link.state === 'open';
    const isPicked = link.id === emphasis.pickedLink;
    const isBusy = link.busy || isBusiest;
    const standsOut = isBusy || isPicked || link.state !== 'open';
    const [source, target] = [link.from.id, link.to.id].sort() as [string, string];
    const classes = isBusy ? ['busy', source === link.from.id ? 'forward' : 'backward'] : [link.state];
    if (isBusiest) classes.push('busiest');
    if (isPicked) classes.push('picked');
    // The page's own link has copies of all that it watches, and must not outshine the others.
    const isOwn = source === emphasis.ownName || target === emphasis.ownName;
    const width =
      (isBusy || link.state === 'slow') && !isOwn
        ? THINNEST + ((THICKEST - THINNEST) * link.messages) / most
        : THINNEST;
    const label = standsOut || labelsAll ? labelOf(link, labelsAll ? 'full' : 'brief') : '';
    return { id: link.id, source, target, label, width, classes };
  });
  const all = untangled([...edges, ...bundles], grouping);
  return emphasis.path ? all.map((edge) => explained(edge, hops.get(pairOf(edge.source, edge.target)))) : all;
}

/** Many links within one layer, as of clients with two hubs, recede unless they need attention. */
function untangled(edges: DrawnEdge[], { layers }: Grouping): DrawnEdge[] {
  const layerOf = new Map(layers.flatMap((nodes, layer) => nodes.map(({ id }) => [id, layer])));
  const within = edges.filter(({ source, target }) => layerOf.get(source) === layerOf.get(target));
  if (within.length <= 1) return edges;
  return edges.map((edge) =>
    within.includes(edge) && !edge.classes.some((name) => NEED_ATTENTION.includes(name))
      ? { ...edge, label: '', width: THINNEST, classes: [...edge.classes, 'aside'] }
      : edge,
  );
}

function labelOf({ state, transport, messages }: MapLink, wording: Emphasis['wording']): string {
  const rate = `${showRate(messages)}/s`;
  if (state === 'slow') return `slow · ${rate}`;
  if (state !== 'open') return state;
  return wording === 'full' ? `${transport} · ${rate}` : rate;
}

/** One edge for all the links between a group and another node. */
function bundlesOf({ links, routers }: MeshView, { nodeOf }: Grouping): DrawnEdge[] {
  const bundles = new Map<string, { ends: [string, string]; messages: number }>();
  const add = (a: string, b: string, messages: number): void => {
    const bundle = bundles.get(pairOf(a, b)) ?? { ends: [a, b], messages: 0 };
    bundles.set(pairOf(a, b), bundle);
    bundle.messages += messages;
  };
  for (const { from, to, messages } of links) {
    const [a, b] = [nodeOf.get(from.id)!, nodeOf.get(to.id)!];
    if (a !== b && (a !== from.id || b !== to.id)) add(a, b, messages);
  }
  for (const router of routers)
    if (router.crowd && nodeOf.get(router.id) === router.id)
      add(router.id, groupIdOf(router), router.crowd.messages);

  return Array.from(bundles, ([pair, { ends, messages }]) => {
    const [source, target] = ends.sort();
    const label = messages > 0 ? `Σ ${showRate(messages)}/s` : '';
    return { id: `bundle ${pair}`, source, target, label, width: THICKEST, classes: ['bundle'] };
  });
}

/** A stop outweighs a crossing: the sender forwards what the other end then blocks. */
function hopsBetweenNodes(path: ExplainedPath | undefined, { nodeOf }: Grouping): Map<string, Hop> {
  const hops = new Map<string, Hop>();
  for (const hop of path?.hops ?? []) {
    const [from, to] = [nodeOf.get(hop.from), nodeOf.get(hop.to)];
    if (from && to && !hops.get(pairOf(from, to))?.stop) hops.set(pairOf(from, to), { ...hop, from, to });
  }
  return hops;
}

function explained(edge: DrawnEdge, hop: Hop | undefined): DrawnEdge {
  if (!hop) return { ...edge, label: '', classes: [...edge.classes, 'aside'] };
  const classes = [hop.stop ? 'stopped' : 'crossed', hop.from === edge.source ? 'forward' : 'backward'];
  return { ...edge, label: hop.stop ? `✕ ${hop.stop}` : '', width: 3.5, classes };
}
