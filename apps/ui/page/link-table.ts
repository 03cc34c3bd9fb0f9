import { element } from './dom.js';
import type { MapLink } from './mesh-model.js';
import { showRate } from './text.js';

export function drawLinkTable(body: HTMLElement, links: readonly MapLink[]): void {
  const rows = links.map(({ from, to, transport, state, busy, messages, bytes }) => {
    const between = [from.label, to.label].sort().join(' – ');
    const cells = [between, transport, state, showRate(messages), showRate(bytes)];
    return element('tr', busy ? 'busy' : state, ...cells.map((cell) => element('td', '', cell)));
  });
  const nameOf = (row: HTMLElement): string => row.firstChild!.textContent!;
  body.replaceChildren(...rows.sort((a, b) => nameOf(a).localeCompare(nameOf(b))));
}
