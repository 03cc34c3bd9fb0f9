import cytoscape from 'cytoscape';
import { byId } from './dom.js';
import { type DrawnEdge, type DrawnNode, edgesOf, type Emphasis, nodeOf } from './drawing.js';
import { type ExplainedPath, including, pinsOf } from './explained-path.js';
import { graphStyle, NODE_FONT } from './graph-style.js';
import { groupRouters } from './grouping.js';
import type { MeshView } from './mesh-model.js';
import { type Placement, placementFor, type Point } from './placement.js';
import { shorten } from './text.js';

/** Any smaller, and the names are hard to read. What does not fit then is reached by panning. */
const LEAST_FITTING_ZOOM = 0.8;
const NODE_PADDING = 18;
const PICKED_PIN = 3;
const PANS = new Map([
  ['ArrowLeft', { x: 60, y: 0 }],
  ['ArrowRight', { x: -60, y: 0 }],
  ['ArrowUp', { x: 0, y: 60 }],
  ['ArrowDown', { x: 0, y: -60 }],
]);
const ZOOMS = new Map([
  ['+', 1.25],
  ['=', 1.25],
  ['-', 0.8],
]);

/** Draws the routers in layers by their distance from the page. Once the user has moved the view, it is left alone. */
export class Graph {
  private readonly cy: cytoscape.Core;
  private readonly ruler = document.createElement('canvas').getContext('2d')!;
  private viewport: 'fitted' | 'fitting' | 'moved' = 'fitted';
  private view: MeshView | undefined;
  private path: ExplainedPath | undefined;
  private pickedLink: string | undefined;

  /** `onPick` gets a text that finds the links of a node that was clicked, or `''` for the background. */
  constructor(
    private readonly container: HTMLElement,
    private readonly ownName: string,
    onPick: (search: string) => void,
  ) {
    this.cy = cytoscape({
      container,
      style: graphStyle(),
      // Its cached text is blurred at one pixel for each.
      pixelRatio: Math.max(2, devicePixelRatio),
      minZoom: 0.3,
      maxZoom: 3,
      autounselectify: true,
      autoungrabify: true,
      boxSelectionEnabled: false,
    });
    this.ruler.font = `bold ${NODE_FONT.size}px ${NODE_FONT.family}`;
    this.cy.on('tap', ({ target }) =>
      onPick(String((target as cytoscape.NodeSingular).data('search') ?? '')),
    );
    this.cy.on('viewport', () => this.viewport === 'fitted' && this.enter('moved'));
    byId('fit').onclick = () => {
      container.focus();
      this.fit();
    };
    container.onkeydown = (event) => this.steer(event);
    matchMedia('(prefers-color-scheme: dark)').onchange = () => this.cy.style(graphStyle());
    new ResizeObserver(() => this.draw()).observe(container);
  }

  show(view: MeshView): void {
    this.view = view;
    this.draw();
  }

  explain(path: ExplainedPath | undefined): void {
    this.path = path;
    this.draw();
  }

  /** Draws this link even if its router would be in a group. */
  pick(linkId: string | undefined): void {
    this.pickedLink = linkId;
    this.draw();
  }

  private draw(): void {
    const { cy, ownName, path, pickedLink } = this;
    if (!this.view) return;
    cy.resize();
    const view = path ? including(this.view, path) : this.view;
    const placement = placementFor({ width: cy.width(), height: cy.height() });
    const pinned = path ? pinsOf(path) : new Map<string, number>();
    const picked = view.links.find(({ id }) => id === pickedLink);
    for (const { id } of picked ? [picked.from, picked.to] : []) pinned.set(id, PICKED_PIN);
    const drawn = new Set(cy.nodes().map((node) => node.id()));
    const grouping = groupRouters(view, ownName, { room: placement.room, pinned, drawn });

    const emphasis: Emphasis = {
      ownName,
      path,
      pickedLink,
      wording: placement.flow === 'across' ? 'full' : 'brief',
    };
    const layers = grouping.layers.map((layer) => layer.map((node) => nodeOf(node, emphasis)));
    const edges = edgesOf(view, grouping, emphasis);
    const wanted = new Set([...layers.flat(), ...edges].map(({ id }) => id));
    cy.batch(() => {
      cy.remove(cy.elements().filter((element) => !wanted.has(element.id())));
      this.drawNodes(layers, placement);
      for (const edge of edges) this.drawEdge(edge, placement.flow);
    });
    if (this.viewport !== 'moved') this.fit();
  }

  private drawNodes(layers: readonly DrawnNode[][], placement: Placement): void {
    const wished = layers.map((nodes) => nodes.map(({ name, mark }) => this.widthOf(name + mark)));
    const labels = layers.map((nodes, layer) =>
      nodes.map((node) => this.fitted(node, placement.widestNode(wished, layer))),
    );
    const points = placement.place(labels.map((layer) => layer.map((label) => this.widthOf(label))));
    layers.forEach((nodes, layer) =>
      nodes.forEach(({ id, search, classes }, at) => {
        const label = labels[layer]![at]!;
        this.put(
          { id, label, search, layer, alone: nodes.length === 1, width: this.widthOf(label) },
          classes,
        );
        this.cy.getElementById(id).position(points[layer]![at]!);
      }),
    );
  }

  /** An edge runs between the sides that face each other, or else bends round the layer that holds both ends. */
  private drawEdge({ classes, ...data }: DrawnEdge, flow: Placement['flow']): void {
    const [source, target] = [this.cy.getElementById(data.source), this.cy.getElementById(data.target)];
    const step = Math.sign(Number(target.data('layer')) - Number(source.data('layer')));
    const side = (way: number): string => (flow === 'across' ? `${50 * way}% 0%` : `0% ${50 * way}%`);
    const [from, to]: Point[] = [source.position(), target.position()];
    const along = flow === 'across' ? from!.y - to!.y : to!.x - from!.x;
    const bend = Math.sign(along) * (flow === 'across' ? 110 + Math.abs(along) / 3 : 70);
    const ends = { sourceEnd: side(step || 1), targetEnd: side(-step || 1), bend };
    // The edges of a hub fan out, so their labels have most room near the outer ends.
    const isAlone = (step > 0 ? target : source).data('alone') === true;
    const course = step === 0 ? 'sideways' : isAlone ? 'direct' : step > 0 ? 'outwards' : 'inwards';
    const offset = flow === 'across' ? 48 + Math.abs(along) / 6 : 22 + Math.abs(along) / 8;
    this.put({ ...data, ...ends, offset }, [...classes, course]);
  }

  private put(data: { id: string } & Record<string, unknown>, classes: string[]): void {
    const drawn = this.cy.getElementById(data.id);
    (drawn.empty() ? this.cy.add({ data }) : drawn.data(data)).classes(classes);
  }

  private fitted({ name, mark }: DrawnNode, width: number): string {
    let length = name.length;
    while (length > 3 && this.widthOf(shorten(name, length) + mark) > width) length--;
    return shorten(name, length) + mark;
  }

  private widthOf(label: string): number {
    return Math.ceil(this.ruler.measureText(label).width) + NODE_PADDING;
  }

  private fit(): void {
    const { cy } = this;
    if (cy.nodes().empty()) return;
    const { x1, y1, w, h } = cy.elements().boundingBox();
    const zoom = Math.max(LEAST_FITTING_ZOOM, Math.min(1, cy.width() / w, cy.height() / h));
    const start = (room: number, size: number, at: number): number =>
      Math.max(0, (room - size * zoom) / 2) - at * zoom;
    this.viewport = 'fitting';
    cy.viewport({ zoom, pan: { x: start(cy.width(), w, x1), y: start(cy.height(), h, y1) } });
    this.enter('fitted');
    // Where all of it is in sight, a swipe or the wheel is for the page, if that scrolls.
    const isCutOff = w * zoom > cy.width() + 1 || h * zoom > cy.height() + 1;
    cy.userPanningEnabled(isCutOff || document.documentElement.scrollHeight <= innerHeight);
    byId('cut-off').hidden = !isCutOff;
  }

  private enter(viewport: 'fitted' | 'moved'): void {
    this.viewport = viewport;
    byId('fit').hidden = viewport === 'fitted';
  }

  private steer(event: KeyboardEvent): void {
    const [pan, factor] = [PANS.get(event.key), ZOOMS.get(event.key)];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const middle = { x: this.container.clientWidth / 2, y: this.container.clientHeight / 2 };
    if (pan) this.cy.panBy(pan);
    else if (factor) this.cy.zoom({ level: this.cy.zoom() * factor, renderedPosition: middle });
    else if (event.key === '0') this.fit();
    else return;
    event.preventDefault();
  }
}
