import cytoscape from 'cytoscape';
import type { MapLink, MeshView } from './mesh-model.js';
import { showRate } from './text.js';

/** Any narrower, and the labels have no room between the routers. A narrow screen zooms out instead. */
const MIN_LAYOUT_WIDTH = 640;

/** Draws the routers in columns by their distance from the page. Returns a function that updates the drawing. */
export function createGraph(container: HTMLElement, ownName: string): (view: MeshView) => void {
  const graph = cytoscape({ container, style: styleSheet(), maxZoom: 1.25, autounselectify: true });
  const arrange = (): void => {
    graph.resize();
    const [width, height] = [Math.max(graph.width(), MIN_LAYOUT_WIDTH), graph.height()];
    graph
      .layout({
        name: 'breadthfirst',
        roots: [ownName],
        // Laid out from the top down in a box on its side, then turned.
        boundingBox: { x1: 0, y1: 0, w: height * 1.3, h: width },
        spacingFactor: 1,
        depthSort: (a, b) => String(a.data('label')).localeCompare(String(b.data('label'))),
        transform: (_, { x, y }) => ({ x: y, y: x }),
        padding: 16,
      })
      .run();
  };
  new ResizeObserver(() => graph.nodes().nonempty() && arrange()).observe(container);

  return ({ routers, links }) => {
    const wanted = new Set([...routers, ...links].map(({ id }) => id));
    let reshaped = graph.remove(graph.elements().filter((drawn) => !wanted.has(drawn.id()))).nonempty();
    const draw = (data: cytoscape.ElementDefinition['data'], classes: string[]): void => {
      const drawn = graph.getElementById(data.id!);
      reshaped ||= drawn.empty();
      (drawn.empty() ? graph.add({ data }) : drawn.data(data)).classes(classes);
    };
    graph.batch(() => {
      for (const { id, label, state } of routers) {
        draw({ id, label, width: 28 + 8.5 * label.length }, [id === ownName ? 'page' : state]);
      }
      for (const link of links) {
        const [source, target] = [link.from.id, link.to.id].sort();
        const direction = source === link.from.id ? 'forward' : 'backward';
        draw(
          { id: link.id, source, target, label: labelOf(link) },
          link.busy ? ['busy', direction] : [link.state],
        );
      }
    });
    if (reshaped) arrange();
  };
}

function labelOf({ state, transport, messages }: MapLink): string {
  return `${transport} · ${state === 'open' ? `${showRate(messages)}/s` : state}`;
}

function styleSheet(): cytoscape.StylesheetJson {
  const colour = (name: string): string => getComputedStyle(document.body).getPropertyValue(`--${name}`);
  const text = { label: 'data(label)', 'font-family': 'system-ui, sans-serif' };
  const outlined = { 'background-color': 'white', 'border-width': 2, color: colour('faint') };
  return [
    {
      selector: 'node',
      style: {
        ...text,
        shape: 'round-rectangle',
        width: 'data(width)',
        height: 36,
        'text-valign': 'center',
        'font-size': 14,
        'font-weight': 'bold',
        color: 'white',
        'background-color': colour('ink'),
      },
    },
    { selector: 'node.page', style: { ...outlined, 'border-color': colour('busy'), color: colour('busy') } },
    { selector: 'node.silent', style: { ...outlined, 'border-color': colour('open') } },
    {
      selector: 'node.gone',
      style: { ...outlined, 'border-color': colour('gone'), 'border-style': 'dotted' },
    },
    {
      selector: 'edge',
      style: {
        ...text,
        width: 2,
        'curve-style': 'bezier',
        'font-size': 12,
        color: colour('faint'),
        'line-color': colour('open'),
        'text-background-color': 'white',
        'text-background-opacity': 1,
        'text-background-padding': '3px',
        'source-arrow-color': colour('busy'),
        'target-arrow-color': colour('busy'),
      },
    },
    { selector: 'edge.busy', style: { width: 4, 'line-color': colour('busy'), color: colour('busy') } },
    { selector: 'edge.forward', style: { 'target-arrow-shape': 'triangle' } },
    { selector: 'edge.backward', style: { 'source-arrow-shape': 'triangle' } },
    {
      selector: 'edge.interrupted',
      style: { 'line-style': 'dashed', 'line-color': colour('interrupted'), color: colour('interrupted') },
    },
    { selector: 'edge.gone', style: { 'line-style': 'dotted', 'line-color': colour('gone') } },
  ];
}
