import type cytoscape from 'cytoscape';

export const NODE_HEIGHT = 28;
export const NODE_FONT = { size: 13, family: 'system-ui, sans-serif' } as const;

/** It takes its colours from the page's, as they are now. */
export function graphStyle(): cytoscape.StylesheetJson {
  const colour = (name: string): string => getComputedStyle(document.body).getPropertyValue(`--${name}`);

  const outlined = (name: string, ink = name): cytoscape.Css.Node => ({
    'background-color': colour('panel'),
    'border-width': 1.5,
    'border-color': colour(name),
    color: colour(ink),
  });
  const stroke = (name: string): cytoscape.Css.Edge => ({
    'line-color': colour(name),
    'source-arrow-color': colour(name),
    'target-arrow-color': colour(name),
    color: colour(name),
  });
  const dataNumber =
    (name: string) =>
    (edge: cytoscape.EdgeSingular): number =>
      Number(edge.data(name));
  const rules: Record<string, cytoscape.Css.Node | cytoscape.Css.Edge> = {
    node: {
      label: 'data(label)',
      'font-family': NODE_FONT.family,
      shape: 'round-rectangle',
      width: 'data(width)',
      height: NODE_HEIGHT,
      'text-valign': 'center',
      'font-size': NODE_FONT.size,
      'font-weight': 'bold',
      color: colour('panel'),
      'background-color': colour('ink'),
    },
    'node.page': outlined('busy'),
    'node.unrevealed': outlined('open', 'ink'),
    'node.silent': { ...outlined('interrupted'), 'border-style': 'dashed' },
    'node.gone': { ...outlined('open', 'faint'), 'border-style': 'dotted' },
    'node.group': {
      ...outlined('open', 'ink'),
      'background-color': colour('paper'),
      'border-style': 'double',
      'border-width': 4,
    },
    'node.troubled': { 'border-color': colour('interrupted'), color: colour('interrupted') },
    'node.delivered': { 'background-color': colour('good'), 'border-width': 0, color: colour('panel') },
    edge: {
      'font-family': NODE_FONT.family,
      ...stroke('open'),
      width: 'data(width)',
      'curve-style': 'bezier',
      'source-endpoint': 'data(sourceEnd)',
      'target-endpoint': 'data(targetEnd)',
      'arrow-scale': 0.9,
      'font-size': 12,
      color: colour('faint'),
      'text-background-color': colour('panel'),
      'text-background-opacity': 1,
      'text-background-padding': '2px',
    },
    'edge.outwards': { 'target-label': 'data(label)', 'target-text-offset': dataNumber('offset') },
    'edge.inwards': { 'source-label': 'data(label)', 'source-text-offset': dataNumber('offset') },
    'edge.direct, edge.sideways': { label: 'data(label)' },
    'edge.sideways': {
      'curve-style': 'unbundled-bezier',
      'control-point-distances': 'data(bend)',
      'control-point-weights': 0.5,
    },
    'edge.bundle': { 'line-color': colour('gone') },
    'edge.busy': { ...stroke('busy'), 'z-index': 2 },
    'edge.busiest': { 'font-weight': 'bold', 'z-index': 3 },
    'edge.interrupted, edge.slow': { ...stroke('interrupted'), 'z-index': 1 },
    'edge.interrupted': { 'line-style': 'dashed' },
    'edge.gone, edge.unknown': { 'line-style': 'dotted' },
    'edge.picked': { 'underlay-color': colour('busy'), 'underlay-opacity': 0.2, 'underlay-padding': 8 },
    'edge.aside': { opacity: 0.3 },
    'edge.crossed': { ...stroke('good'), 'z-index': 4 },
    'edge.forward': { 'target-arrow-shape': 'triangle' },
    'edge.backward': { 'source-arrow-shape': 'triangle' },
    'edge.stopped': { ...stroke('bad'), 'line-style': 'dashed', 'font-weight': 'bold', 'z-index': 5 },
    'edge.stopped.forward': { 'target-arrow-shape': 'tee' },
    'edge.stopped.backward': { 'source-arrow-shape': 'tee' },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
