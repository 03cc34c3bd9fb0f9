import { button, byId, element, setText } from './dom.js';
import type { MapLink, MeshView } from './mesh-model.js';
import { type Column, MAX_ROWS, SteadyTable } from './steady-table.js';
import { counted, showCount, showRate } from './text.js';

interface Row {
  readonly key: string;
  readonly between: string;
  readonly link: MapLink;
  /** Of the messages on the fullest link, from 0 to 1. */
  readonly share: number;
  readonly isPicked: boolean;
}

const SEVERITY: readonly MapLink['state'][] = ['open', 'gone', 'closing', 'unknown', 'slow', 'interrupted'];

const figure = (title: string, className: string, of: (link: MapLink) => number): Column<Row> => ({
  title,
  className,
  largestFirst: true,
  sortKey: ({ link }) => of(link),
});
const STATE = figure('State', 'state', ({ state }) => SEVERITY.indexOf(state));
const MESSAGES = figure('Messages/s', 'figure rate', ({ messages }) => messages);
const COLUMNS: readonly Column<Row>[] = [
  { title: 'Between', className: 'name', largestFirst: false, sortKey: ({ between }) => between },
  { title: 'Over', className: 'transport minor', largestFirst: false, sortKey: ({ link }) => link.transport },
  STATE,
  MESSAGES,
  figure('Bytes/s', 'figure minor', ({ bytes }) => bytes),
];

export function titleOf({ from, to }: MapLink): string {
  return [from.label, to.label].sort().join(' – ');
}

/** The table of links, busiest first. One of them can be picked, for the graph to show. */
export class LinkTable {
  private readonly table: SteadyTable<Row>;
  private readonly search = byId<HTMLInputElement>('link-search');
  private view: MeshView | undefined;
  private pickedId: string | undefined;

  constructor(private readonly onPick: (linkId: string | undefined) => void) {
    this.table = new SteadyTable(byId('links'), COLUMNS, MESSAGES, (tr, cells) => this.painter(tr, cells));
    this.search.oninput = () => this.draw('anew');
  }

  show(view: MeshView): void {
    this.view = view;
    this.draw('steady');
  }

  /** Narrows the table to the links that have this text. */
  find(text: string): void {
    this.search.value = text;
    this.draw('anew');
  }

  putTroubleFirst(): void {
    this.find('');
    this.table.sortBy(STATE);
  }

  private draw(order: 'steady' | 'anew'): void {
    if (!this.view) return;
    const { links, routers } = this.view;
    const wanted = this.search.value.trim().toLowerCase();
    const most = links.reduce((highest, { messages }) => Math.max(highest, messages), 1);
    const rows = links
      .map((link) => ({
        key: link.id,
        between: titleOf(link),
        link,
        share: link.messages / most,
        isPicked: link.id === this.pickedId,
      }))
      .filter(({ between, link }) =>
        [between, link.name, link.transport, link.state].join(' ').toLowerCase().includes(wanted),
      );
    this.table.show(rows, order);

    const unnamed = routers.reduce((total, { crowd }) => total + (crowd?.count ?? 0), 0);
    const notes = [
      rows.length === 0 && wanted && 'No link that the reports name has that text.',
      rows.length > MAX_ROWS && `The first ${MAX_ROWS} of ${showCount(rows.length)}.`,
      unnamed > 0 && `Counted but not named: ${counted(unnamed, 'more link')}.`,
    ];
    setText(byId('links-note'), notes.filter(Boolean).join(' '));
  }

  private painter(tr: HTMLElement, [name, over, state, rate, volume]: HTMLElement[]): (row: Row) => void {
    let id: string;
    const pick = button('', () => {
      this.pickedId = this.pickedId === id ? undefined : id;
      this.draw('steady');
      this.onPick(this.pickedId);
    });
    const linkName = element('small', '');
    name!.append(pick, linkName);
    return ({ between, link, share, isPicked }) => {
      id = link.id;
      tr.className = link.busy ? 'busy' : link.state;
      pick.ariaPressed = String(isPicked);
      setText(pick, between);
      setText(linkName, link.name === undefined ? '' : `link ${link.name}`);
      setText(over!, link.transport);
      const waiting =
        link.state !== 'open' && link.backlog > 0 ? `, ${showCount(link.backlog)}  waiting` : '';
      setText(state!, link.state + waiting);
      const isKnown = link.state !== 'unknown';
      setText(rate!, isKnown ? showRate(link.messages) : '–');
      setText(volume!, isKnown ? showRate(link.bytes) : '–');
      rate!.style.setProperty('--share', String(share));
    };
  }
}
