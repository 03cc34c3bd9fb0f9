import { byId, setText } from './dom.js';
import { titleOf } from './link-table.js';
import { isTroubled, type MeshView } from './mesh-model.js';
import { counted, showCount, showRate } from './text.js';

/** Says how large the mesh is, which link is busiest and how many are in trouble. */
export function showVitals({ routers, links, busiest, partial }: MeshView): void {
  const crowds = routers.flatMap(({ crowd }) => crowd ?? []);
  const count = crowds.reduce(
    (sum, { count }) => sum + count,
    links.filter(({ state }) => state !== 'gone').length,
  );
  const troubled = crowds.reduce(
    (sum, { interrupted }) => sum + interrupted,
    links.filter(isTroubled).length,
  );
  const reveals = routers.filter(({ state }) => state === 'reporting').length > 1;

  setText(byId('link-count'), showCount(count));
  byId('trouble-alarm').hidden = troubled === 0;
  setText(byId('trouble-alarm'), `${counted(troubled, 'link')} in trouble`);
  setText(byId('busiest'), busiest ? `Busiest: ${titleOf(busiest)}, ${showRate(busiest.messages)}/s` : '');
  const note = reveals ? 'the dark ones reveal their links' : 'no router reveals its links to this page';
  setText(byId('map-note'), partial ? 'there are more than the map can show' : note);
}
