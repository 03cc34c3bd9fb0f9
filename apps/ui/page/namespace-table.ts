import { listIds } from '@chanmesh/proxy';
import type { Id, Router } from '@chanmesh/router';
import { portOf, type Sighting } from '@chanmesh/router/extension';
import { Traffic, type TrafficRow } from '../src/traffic.js';
import { button, byId, element, setText } from './dom.js';
import type { MeshView } from './mesh-model.js';
import { type IdRow, MAX_LISTED, NamespaceModel } from './namespace-model.js';
import { isMapTraffic } from './map-traffic.js';
import type { ServerLink } from './server-link.js';
import { type Column, MAX_ROWS, SteadyTable } from './steady-table.js';
import { counted, show, showCount, showRate } from './text.js';

/** A listing asks every router, so a large or slow mesh is asked less often. In milliseconds. */
const LEAST_REST = 1000;
const REST_PER_ROUTER = 10;
const REST_PER_TIME_TAKEN = 5;

const KIND_TAGS = { publish: 'published', send: 'sent', job: 'jobs', call: 'called' } as const;

type Row = IdRow & { readonly share: number };

const MESSAGES: Column<Row> = {
  title: 'Messages/s',
  className: 'figure rate',
  largestFirst: true,
  sortKey: ({ messages }) => messages,
};
const COLUMNS: readonly Column<Row>[] = [
  { title: 'Id', className: 'name', largestFirst: false, sortKey: ({ key }) => key },
  MESSAGES,
  { title: 'Bytes/s', className: 'figure minor', largestFirst: true, sortKey: ({ bytes }) => bytes },
];

/** The table of the ids in use, with their rates. It keeps what it last knew while the server is not heard. */
export class NamespaceTable {
  private readonly model = new NamespaceModel();
  private readonly traffic = new Traffic();
  private readonly table: SteadyTable<Row>;
  private readonly search = byId<HTMLInputElement>('id-search');
  private readonly tap: { readonly dropped: number };
  private view: MeshView | undefined;
  private rates: { readonly rows: TrafficRow[]; readonly bytesHeard: number } = { rows: [], bytesHeard: 0 };
  private listingNote = '';
  private lastListing: { began: number; ended: number } | 'under way' = { began: 0, ended: 0 };

  constructor(
    private readonly router: Router,
    private readonly link: ServerLink,
    private readonly onPick: (pattern: string) => void,
  ) {
    this.table = new SteadyTable(byId('namespace'), COLUMNS, MESSAGES, (tr, cells) =>
      this.painter(tr, cells),
    );
    this.search.oninput = () => this.draw('anew');
    this.tap = portOf(router).openTap(router.ids('/**'), 'counts', (sighting: Sighting) => {
      if (isShown(sighting.id)) this.traffic.add(sighting);
    });
    router.subscribe(router.sys.ready, () => void this.list());
  }

  /** Draws the latest rates, and asks for the attached ids again if that is due. */
  show(view: MeshView): void {
    this.view = view;
    const { bytesHeard } = this.link;
    if (bytesHeard !== this.rates.bytesHeard) this.rates = { rows: this.traffic.rows(), bytesHeard };
    if (this.isListingDue(view) && !document.hidden) void this.list();
    this.draw('steady');
  }

  private isListingDue({ routers }: MeshView): boolean {
    if (this.lastListing === 'under way') return false;
    const { began, ended } = this.lastListing;
    const size = routers.reduce((total, { crowd }) => total + 1 + (crowd?.count ?? 0), 0);
    const rest = Math.max(LEAST_REST, REST_PER_ROUTER * size, REST_PER_TIME_TAKEN * (ended - began));
    return performance.now() - ended >= rest;
  }

  private async list(): Promise<void> {
    const [began, bytesHeard] = [performance.now(), this.link.bytesHeard];
    this.lastListing = 'under way';
    try {
      const listing = (await listIds(this.router)).filter(({ id }) => isShown(id));
      if (this.link.bytesHeard !== bytesHeard) this.model.list(listing);
      this.listingNote =
        listing.length > MAX_LISTED ? `Only ${showCount(MAX_LISTED)} attached ids are read.` : '';
    } catch (error) {
      this.listingNote = `The attached ids cannot be listed: ${show(error)}`;
    }
    this.lastListing = { began, ended: performance.now() };
    this.draw('steady');
  }

  private draw(order: 'steady' | 'anew'): void {
    const wanted = this.search.value.trim().toLowerCase();
    const rows = this.model.rows(this.rates.rows, this.view?.mounts ?? [], wanted);
    const most = rows.reduce((highest, { messages }) => Math.max(highest, messages), 1);
    this.table.show(
      rows.map((row) => ({ ...row, share: row.messages / most })),
      order,
    );

    const outside = this.traffic.outside().messages;
    const notes = [
      rows.length === 0 && (wanted ? 'No id has that text.' : 'No id is visible from this page.'),
      rows.length > MAX_ROWS && `The first ${MAX_ROWS} of ${showCount(rows.length)}.`,
      outside > 0 && `${showRate(outside)} messages a second are on other ids.`,
      this.tap.dropped > 0 && `The rates have missed ${counted(this.tap.dropped, 'message')}.`,
      this.listingNote,
    ];
    setText(byId('namespace-note'), notes.filter(Boolean).join(' '));
  }

  private painter(tr: HTMLElement, [name, rate, volume]: HTMLElement[]): (row: Row) => void {
    let [key, tagsDrawn] = ['', ''];
    const pick = button('', () => this.onPick(key));
    const tags = element('span', 'tags');
    name!.append(pick, tags);
    return (row) => {
      key = row.key;
      tr.className = '';
      setText(pick, show(key, 120));
      const current = tagsOf(row);
      if (tagsDrawn !== (tagsDrawn = JSON.stringify(current)))
        tags.replaceChildren(
          ...current.flatMap(([kind, text]) => [' ', element('span', `tag ${kind}`, text)]),
        );
      const isCovering = row.messages === 0 && row.covered > 0;
      setText(
        rate!,
        isCovering ? `(${showRate(row.covered)})` : row.isMeasured ? showRate(row.messages) : '–',
      );
      setText(volume!, row.isMeasured && !isCovering ? showRate(row.bytes) : '–');
      rate!.title = isCovering ? 'The sum of the rows that this pattern matches' : '';
      rate!.style.setProperty('--share', String(row.share));
    };
  }
}

/** What is the page's own is left out: a publish from here may never leave. */
function isShown(id: Id): boolean {
  return id.member === 'remote' && !isMapTraffic(id);
}

function tagsOf({ roles, kinds, mounted, ids }: IdRow): [className: string, text: string][] {
  const tags = Array.from(roles, (role): [string, string] => [role, role]);
  for (const kind of kinds) {
    const goesWithoutSaying =
      (kind === 'send' && roles.has('sender')) || (kind === 'call' && roles.has('server'));
    if (!goesWithoutSaying) tags.push(['kind', KIND_TAGS[kind]]);
  }
  const [only] = mounted;
  if (only) tags.push(['mount', mounted.size === 1 ? `mount of ${only}` : counted(mounted.size, 'mount')]);
  if (ids.length > 1) tags.push(['count', counted(ids.length, 'id')]);
  return tags;
}
