import { type LinkReport, namedLinks, type ReportedLink, unnamedCount } from '../src/report.js';
import { show } from './text.js';

/** Reports and the links that they name, together. */
const MAX_ENTRIES = 20_000;
/** Routers with one link stop short of that limit, so that they cannot crowd out a hub. */
const MAX_ENTRIES_FOR_LEAVES = 12_000;
const MAX_GONE = 200;
/** How long what has gone stays on the map. */
const AFTERGLOW = 15_000;
/** A report is current for three of its intervals and this long. */
const GRACE = 1000;
/** How long the last report is kept of a router that has fallen silent but is still linked. */
const PATIENCE = 60_000;
/** Reports alone make a few messages a second. */
const BUSY_RATE = 20;
/** Below that, a second says little, so rates are evened out over about this many milliseconds. */
const SMOOTHING = 4000;
/** A backlog is trouble once it is this much more than a second's messages. */
const USUAL_BACKLOG = 20;

/** Links that are known only by their number. */
export interface Crowd {
  readonly count: number;
  readonly interrupted: number;
  readonly messages: number;
}

export interface MapRouter {
  readonly id: string;
  /** Routers with one name have the start of their mesh names after it. */
  readonly label: string;
  /** An `'unrevealed'` router is known only from its neighbours' reports. A `'silent'` one has stopped reporting. */
  readonly state: 'reporting' | 'unrevealed' | 'silent' | 'gone';
  /** Its links that no report names. */
  readonly crowd?: Crowd;
}

/** `from` is the end that sends more. The rates are those of both directions together. */
export interface MapLink {
  readonly id: string;
  readonly from: MapRouter;
  readonly to: MapRouter;
  readonly name?: string;
  readonly transport: string;
  /** `'unknown'` if the only router that reported it is silent. */
  readonly state: ReportedLink['state'] | 'slow' | 'unknown' | 'gone';
  readonly busy: boolean;
  readonly messages: number;
  readonly bytes: number;
  readonly backlog: number;
}

export interface Mount {
  /** In the page's own names. */
  readonly path: string;
  readonly label: string;
}

export interface MeshView {
  readonly routers: readonly MapRouter[];
  readonly links: readonly MapLink[];
  readonly mounts: readonly Mount[];
  /** The link with most messages, if any has some. The page's own does not count. */
  readonly busiest?: MapLink;
  /** Whether a report was lately turned away for want of room. */
  readonly partial: boolean;
}

interface Heard {
  readonly router: string;
  /** What mounts on the way have put before the report's id. */
  readonly prefix: string;
  readonly report: LinkReport;
  readonly at: number;
}

/** A link as one of its ends told of it. */
interface Told {
  readonly by: Heard;
  readonly link: ReportedLink;
  readonly state: MapLink['state'];
  readonly messages: number;
  readonly at: number;
}

export function isTroubled({ state }: MapLink): boolean {
  return state === 'interrupted' || state === 'slow';
}

/** Puts the routers' reports together into one picture. */
export class MeshModel {
  private readonly reports = new Map<string, Heard>();
  private entries = 0;
  private turnedAwayAt = -Infinity;
  private told = new Map<string, Told>();

  constructor(private readonly ownName: string) {}

  add(heard: Heard): void {
    const key = `${heard.prefix}/${heard.router}`;
    const earlier = this.reports.get(key);
    const growth = entriesOf(heard) - (earlier ? entriesOf(earlier) : 0);
    const limit = heard.report.links.length > 1 ? MAX_ENTRIES : MAX_ENTRIES_FOR_LEAVES;
    if (growth > 0 && this.entries + growth > limit) {
      this.turnedAwayAt = heard.at;
      return;
    }
    this.entries += growth;
    this.reports.set(key, heard);
  }

  view(now: number): MeshView {
    this.forgetUnlinked(now);
    const heard = [...this.reports.values()].sort((a, b) => a.at - b.at);
    const latest = new Map(heard.map((one) => [one.router, one]));
    const current = linksToldBy(latest, this.told, now);
    this.told = new Map([...current, ...this.goneLinks(current, latest, now)]);

    const routers = routersOf(latest, this.told, this.ownName, now);
    const links = [...this.told].map(([id, told]) => toMapLink(id, told, routers));
    const busiest = links
      .filter(({ from, to, messages }) => messages > 0 && from.id !== this.ownName && to.id !== this.ownName)
      .reduce<MapLink | undefined>(
        (most, link) => (most && most.messages >= link.messages ? most : link),
        undefined,
      );
    const partial = now - this.turnedAwayAt < AFTERGLOW;
    return { routers: [...routers.values()], links, mounts: heard.flatMap(mountsOf), busiest, partial };
  }

  /** An overdue report is kept while links lead to its router from one that still reports. */
  private forgetUnlinked(now: number): void {
    const all = [...this.reports.values()];
    const overdue = new Map(all.filter((one) => isOverdue(one, now)).map((one) => [one.router, one]));
    if (overdue.size === 0) return;
    const kept = new Set(all.filter((one) => !isOverdue(one, now)));
    for (const { report } of kept) {
      for (const { peer } of namedLinks(report)) {
        const silent = overdue.get(peer.router);
        if (silent && !isOverdue(silent, now - PATIENCE)) kept.add(silent);
      }
    }
    for (const [key, heard] of this.reports) {
      if (kept.has(heard)) continue;
      this.reports.delete(key);
      this.entries -= entriesOf(heard);
    }
  }

  private goneLinks(current: Map<string, Told>, latest: Map<string, Heard>, now: number): [string, Told][] {
    // A link that a large hub named for standing out has not gone just because it no longer does.
    const mayBeUnnamed = ({ by, link }: Told): boolean => {
      const report = latest.get(by.router)?.report;
      return report !== undefined && unnamedCount(report) > 0 && !by.report.links.includes(link);
    };
    return [...this.told]
      .filter(([id, told]) => !current.has(id) && now - told.at <= AFTERGLOW && !mayBeUnnamed(told))
      .slice(0, MAX_GONE)
      .map(([id, told]) => [id, { ...told, state: 'gone' }]);
  }
}

function entriesOf({ report: { links, behind = [], notable = [] } }: Heard): number {
  return 1 + links.length + behind.length + notable.length;
}

function isOverdue({ at, report }: Heard, now: number): boolean {
  return now - at > 3 * report.interval + GRACE;
}

function linksToldBy(latest: Map<string, Heard>, earlier: Map<string, Told>, now: number): Map<string, Told> {
  const links = new Map<string, Told>();
  for (const by of latest.values()) {
    const isSilent = isOverdue(by, now);
    // The two ends number a link differently, so doubled links are paired by age.
    const counts = new Map<string, number>();
    for (const link of namedLinks(by.report)) {
      const peer = link.peer.router;
      const otherEnd = latest.get(peer);
      if (peer === by.router || (isSilent && otherEnd && !isOverdue(otherEnd, now))) continue;
      counts.set(peer, (counts.get(peer) ?? 0) + 1);
      const id = `${[by.router, peer].sort().join(' ')} ${counts.get(peer)}`;
      // A fresher report replaces the other end's, unless that one knows of trouble.
      if ((links.get(id)?.state ?? 'open') !== 'open') continue;
      const messages = evenedOut(
        messagesOf(link),
        by.at,
        link.state === 'open' ? earlier.get(id) : undefined,
      );
      links.set(id, { by, link, state: isSilent ? 'unknown' : stateOf(link), messages, at: now });
    }
  }
  return links;
}

function evenedOut(messages: number, at: number, earlier: Told | undefined): number {
  if (!earlier || Math.max(messages, earlier.messages) >= BUSY_RATE) return messages;
  const memory = Math.exp(-Math.max(0, at - earlier.by.at) / SMOOTHING);
  const evened = messages + (earlier.messages - messages) * memory;
  return messages === 0 && evened < 0.1 ? 0 : evened;
}

/** A receiver that paces a brisk sender is no trouble. */
function stateOf({ state, slow, backlog = 0, sent }: ReportedLink): MapLink['state'] {
  const isSlow = (slow && sent.messages < BUSY_RATE) || backlog > USUAL_BACKLOG + sent.messages;
  return state === 'open' && isSlow ? 'slow' : state;
}

function routersOf(
  latest: Map<string, Heard>,
  links: Map<string, Told>,
  ownName: string,
  now: number,
): Map<string, MapRouter> {
  const found = new Map<string, MapRouter>();
  const note = (id: string, name: string | undefined, state: MapRouter['state'], crowd?: Crowd): void => {
    if (!found.has(id)) found.set(id, { id, label: labelOf(id, name), state, crowd });
  };
  const all = [...links.values()];
  const live = all.filter(({ state }) => state !== 'gone');
  for (const [id, heard] of latest)
    note(id, heard.report.name, isOverdue(heard, now) ? 'silent' : 'reporting', crowdOf(heard, live));
  for (const { link } of live) note(link.peer.router, link.peer.name, 'unrevealed');
  for (const { by, link } of all) {
    note(by.router, by.report.name, 'gone');
    note(link.peer.router, link.peer.name, 'gone');
  }

  const uses = new Map<string, number>();
  for (const { label } of found.values()) uses.set(label, (uses.get(label) ?? 0) + 1);
  for (const [id, router] of found) {
    if (uses.get(router.label)! > 1 && id !== ownName)
      found.set(id, { ...router, label: `${router.label} #${id.slice(0, 5)}` });
  }
  return found;
}

/** What a report leaves unnamed, less the links that their other ends tell of. */
function crowdOf({ router, report }: Heard, live: readonly Told[]): Crowd | undefined {
  if (unnamedCount(report) === 0) return undefined;
  const named = new Set(namedLinks(report).map(({ peer }) => peer.router));
  const known = live.filter(({ by, link }) => link.peer.router === router && !named.has(by.router));
  const count = unnamedCount(report) - known.length;
  const total = report.unnamed ? messagesOf(report.unnamed) : 0;
  const messages = known.reduce((rest, { link }) => rest - messagesOf(link), total);
  const interrupted = report.unnamed?.interrupted ?? 0;
  return count > 0 ? { count, interrupted, messages: Math.max(0, messages) } : undefined;
}

function messagesOf({ sent, received }: Pick<ReportedLink, 'sent' | 'received'>): number {
  return sent.messages + received.messages;
}

export function labelOf(router: string, name: string | undefined): string {
  return show(name || router.slice(0, 6), 40);
}

function toMapLink(
  id: string,
  { by, link, state, messages: rate }: Told,
  routers: Map<string, MapRouter>,
): MapLink {
  const { sent, received } = link;
  const [reporter, peer] = [routers.get(by.router)!, routers.get(link.peer.router)!];
  const [from, to] = sent.messages >= received.messages ? [reporter, peer] : [peer, reporter];
  const isKnown = state !== 'gone' && state !== 'unknown';
  const messages = isKnown ? rate : 0;
  return {
    id,
    from,
    to,
    name: link.name === undefined ? undefined : show(link.name, 40),
    transport: show(link.transport, 12),
    state,
    busy: state === 'open' && messages >= BUSY_RATE,
    messages,
    bytes: isKnown ? sent.bytes + received.bytes : 0,
    backlog: isKnown ? (link.backlog ?? 0) : 0,
  };
}

function mountsOf({ prefix, report }: Heard): Mount[] {
  return namedLinks(report).flatMap(({ mount, peer }) =>
    mount === undefined ? [] : { path: prefix + mount, label: labelOf(peer.router, peer.name) },
  );
}
