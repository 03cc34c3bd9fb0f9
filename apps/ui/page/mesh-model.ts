import type { LinkReport, ReportedLink } from '../src/report.js';
import { show } from './text.js';

const MAX_REPORTS = 250;
const MAX_ROUTERS = 250;
const MAX_LINKS = 1000;
/** How long what has gone stays on the map. */
const AFTERGLOW = 15_000;
/** A report counts for three of its intervals and this long. */
const GRACE = 1000;
/** Reports alone make a few messages a second. */
const BUSY_RATE = 20;

export interface MapRouter {
  readonly id: string;
  readonly label: string;
  /** A `'silent'` router is known only from its neighbours' reports. */
  readonly state: 'reporting' | 'silent' | 'gone';
}

/** `from` is the end that sends more. The rates are those of both directions together. */
export interface MapLink {
  readonly id: string;
  readonly from: MapRouter;
  readonly to: MapRouter;
  readonly transport: string;
  readonly state: ReportedLink['state'] | 'gone';
  readonly busy: boolean;
  readonly messages: number;
  readonly bytes: number;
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
  /** Whether a limit left something out. */
  readonly partial: boolean;
}

interface Heard {
  readonly router: string;
  /** What mounts on the way have put before the report's id. */
  readonly prefix: string;
  readonly report: LinkReport;
  readonly at: number;
}

type Seen<T> = Map<string, { item: T; at: number }>;

/** Puts the routers' reports together into one picture. */
export class MeshModel {
  private readonly reports = new Map<string, Heard>();
  private readonly routers: Seen<MapRouter> = new Map();
  private readonly links: Seen<MapLink> = new Map();

  add(heard: Heard): void {
    const key = `${heard.prefix}/${heard.router}`;
    if (this.reports.has(key) || this.reports.size < MAX_REPORTS) this.reports.set(key, heard);
  }

  view(now: number): MeshView {
    for (const [key, { report, at }] of this.reports) {
      if (now - at > 3 * report.interval + GRACE) this.reports.delete(key);
    }
    const heard = [...this.reports.values()].sort((a, b) => a.at - b.at);
    const latest = new Map(heard.map(({ router, report }) => [router, report]));
    const routers = new Map<string, MapRouter>();
    const links = new Map<string, MapLink>();
    let partial = false;

    for (const [id, { name }] of latest)
      routers.set(id, { id, label: labelOf(id, name), state: 'reporting' });
    for (const [id, report] of latest) {
      partial ||= report.omitted > 0;
      // The two ends number a link differently, so doubled links are paired by age.
      const counts = new Map<string, number>();
      for (const link of report.links) {
        const { router: peer, name } = link.peer;
        if (links.size >= MAX_LINKS || (!routers.has(peer) && routers.size >= MAX_ROUTERS)) {
          partial = true;
          continue;
        }
        if (!routers.has(peer)) routers.set(peer, { id: peer, label: labelOf(peer, name), state: 'silent' });
        counts.set(peer, (counts.get(peer) ?? 0) + 1);
        const key = `${[id, peer].sort().join(' ')} ${counts.get(peer)}`;
        // A fresher report replaces the other end's, unless that one knows of trouble.
        if ((links.get(key)?.state ?? 'open') === 'open') {
          links.set(key, toMapLink(key, routers.get(id)!, routers.get(peer)!, link));
        }
      }
    }

    const shownRouters = withGone(this.routers, routers, now, MAX_ROUTERS, { state: 'gone' });
    const idle = { state: 'gone', busy: false, messages: 0, bytes: 0 } as const;
    const shownLinks = withGone(this.links, links, now, MAX_LINKS, idle).filter(
      ({ from, to }) => this.routers.has(from.id) && this.routers.has(to.id),
    );
    return { routers: shownRouters, links: shownLinks, mounts: heard.flatMap(mountsOf), partial };
  }
}

function labelOf(router: string, name: string | undefined): string {
  return show(name || router.slice(0, 6), 40);
}

function toMapLink(id: string, reporter: MapRouter, peer: MapRouter, link: ReportedLink): MapLink {
  const { sent, received, state } = link;
  const [from, to] = sent.messages >= received.messages ? [reporter, peer] : [peer, reporter];
  const messages = sent.messages + received.messages;
  const busy = state === 'open' && messages >= BUSY_RATE;
  return {
    id,
    from,
    to,
    transport: show(link.transport, 12),
    state,
    busy,
    messages,
    bytes: sent.bytes + received.bytes,
  };
}

function mountsOf({ prefix, report }: Heard): Mount[] {
  return report.links.flatMap(({ mount, peer }) =>
    mount === undefined ? [] : { path: prefix + mount, label: labelOf(peer.router, peer.name) },
  );
}

/** The `current` items, and those that were lately `seen`, in the order in which they first appeared. */
function withGone<T>(
  seen: Seen<T>,
  current: Map<string, T>,
  now: number,
  limit: number,
  gone: Partial<T>,
): T[] {
  for (const [key, item] of current) seen.set(key, { item, at: now });
  for (const [key, { at }] of seen) {
    if (!current.has(key) && (now - at > AFTERGLOW || seen.size > limit)) seen.delete(key);
  }
  return [...seen].map(([key, { item }]) => (current.has(key) ? item : { ...item, ...gone }));
}
