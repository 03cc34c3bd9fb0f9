// Shared by the reporting routers and the page, so it imports nothing of Node.
import { linksOf, type LinkStatus } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';

/** A router reports on this path followed by `/` and its mesh name. */
export const REPORT_PATH = '/chanmesh/links';
/** The leading `**` finds the reports that mounts have renamed. */
export const REPORTS = `/**${REPORT_PATH}/*`;
export const MAX_REPORTED_LINKS = 200;
export const MAX_BEHIND = 16;
/** How many links a report names for each way of standing out. */
const MAX_OF_A_KIND = 16;
export const MAX_NOTABLE = 4 * MAX_OF_A_KIND;
/** Bytes a second that a link may carry with no message on it. */
const IDLE_BYTES = 1000;
export const MAX_INTERVAL = 60_000;

/** Per second. */
export interface Rate {
  /** Messages a second. */
  readonly messages: number;
  /** Bytes a second, framing and control traffic included. */
  readonly bytes: number;
}

/** One link in a `LinkReport`. */
export interface ReportedLink {
  /** Tells it from the router's other links. */
  readonly number: number;
  /** The link's own `name` option. */
  readonly name?: string;
  /** The mesh name of the router at the other end, and its `name` option. */
  readonly peer: { readonly router: string; readonly name?: string };
  /** How it is carried, such as `'tcp'`. */
  readonly transport: string;
  /** As `linksOf` gives it. */
  readonly state: LinkStatus['state'];
  /** The prefix, if this end's translator is a `mount`. */
  readonly mount?: string;
  /** Since the last report. */
  readonly sent: Rate;
  /** Since the last report. */
  readonly received: Rate;
  /** As `linksOf` gives it. A router of the first release does not say. */
  readonly backlog?: number;
  /** Present while broadcast senders wait for a slow receiver at or behind the peer. */
  readonly slow?: boolean;
}

/** The links that a report does not name, taken together. */
export interface UnnamedLinks {
  /** How many of them are interrupted. */
  readonly interrupted: number;
  /** The sum of their rates. */
  readonly sent: Rate;
  /** The sum of their rates. */
  readonly received: Rate;
}

/** What a router says of itself. It holds no address and no identity. */
export interface LinkReport {
  /** The router's `name` option. */
  readonly name?: string;
  /** Milliseconds until the next report. */
  readonly interval: number;
  /** The oldest 200. */
  readonly links: readonly ReportedLink[];
  /** How many more there are. */
  readonly omitted: number;
  /** Of those, the 16 with the largest backlog, if any has one. */
  readonly behind?: readonly ReportedLink[];
  /** Of the others, up to 16 each that are slow, are not open, carry most messages and carry most bytes. */
  readonly notable?: readonly ReportedLink[];
  /** What is left after those. Earlier releases give neither this nor `notable`. */
  readonly unnamed?: UnnamedLinks;
}

/** Every link that a report describes, oldest first. */
export function namedLinks({ links, behind = [], notable = [] }: LinkReport): ReportedLink[] {
  return [...links, ...[...behind, ...notable].sort((a, b) => a.number - b.number)];
}

/** How many links a report only counts. */
export function unnamedCount({ omitted, behind = [], notable = [] }: LinkReport): number {
  return Math.max(0, omitted - behind.length - notable.length);
}

/** The mesh name in the id of a report, and what mounts have put before it. */
export function reporterOf(id: string): { router: string; prefix: string } | undefined {
  const at = id.lastIndexOf(`${REPORT_PATH}/`);
  const router = id.slice(at + REPORT_PATH.length + 1);
  return at >= 0 && /^[\w-]{1,64}$/.test(router) ? { router, prefix: id.slice(0, at) } : undefined;
}

/** Returns a function that makes a report, with the rates since it was last called. */
export function createReporter(router: Router, interval: number): () => LinkReport {
  let earlier = new Map(linksOf(router).map((link) => [link.number, link]));
  let earlierAt = performance.now();

  return () => {
    const all = linksOf(router);
    const now = performance.now();
    const seconds = Math.max(now - earlierAt, 1) / 1000;
    const rated = all.map((link) => describe(link, earlier.get(link.number), seconds));
    const rest = rated.splice(MAX_REPORTED_LINKS);
    earlier = new Map(all.map((link) => [link.number, link]));
    earlierAt = now;
    return { ...nameOf(router), interval, links: rated, omitted: rest.length, ...summarise(rest) };
  };
}

/** Names the links that stand out, and adds up the others. */
function summarise(links: readonly ReportedLink[]): Pick<LinkReport, 'behind' | 'notable' | 'unnamed'> {
  const left = new Set(links);
  const take = (most: number, measure: (link: ReportedLink) => number): ReportedLink[] => {
    const taken = [...left]
      .filter((link) => measure(link) > 0)
      .sort((a, b) => measure(b) - measure(a))
      .slice(0, most);
    for (const link of taken) left.delete(link);
    return taken;
  };
  const behind = take(MAX_BEHIND, ({ backlog = 0 }) => backlog);
  const notable = [
    ...take(MAX_OF_A_KIND, ({ slow }) => (slow ? 1 : 0)),
    ...take(MAX_OF_A_KIND, ({ state }) => (state === 'open' ? 0 : 1)),
    ...take(MAX_OF_A_KIND, ({ sent, received }) => sent.messages + received.messages),
    // Heartbeats alone would have every idle link take its turn here.
    ...take(MAX_OF_A_KIND, ({ sent, received }) => sent.bytes + received.bytes - IDLE_BYTES),
  ];
  return {
    ...(behind.length > 0 && { behind }),
    ...(notable.length > 0 && { notable }),
    ...(left.size > 0 && { unnamed: together([...left]) }),
  };
}

function together(links: readonly ReportedLink[]): UnnamedLinks {
  const sum = (way: 'sent' | 'received'): Rate => ({
    messages: toTenths(links.reduce((total, link) => total + link[way].messages, 0)),
    bytes: toTenths(links.reduce((total, link) => total + link[way].bytes, 0)),
  });
  const interrupted = links.filter(({ state }) => state === 'interrupted').length;
  return { interrupted, sent: sum('sent'), received: sum('received') };
}

function toTenths(amount: number): number {
  return Math.round(amount * 10) / 10;
}

function describe(link: LinkStatus, earlier: LinkStatus | undefined, seconds: number): ReportedLink {
  const { number, peer, state, mount, backlog } = link;
  const rate = (total: `${keyof Rate}${'Sent' | 'Received'}`): number =>
    toTenths((link[total] - (earlier?.[total] ?? 0)) / seconds);
  return {
    number,
    ...nameOf(link),
    peer: { router: peer.router, ...nameOf(peer) },
    transport: peer.transport,
    state,
    ...(mount !== undefined && { mount }),
    sent: { messages: rate('messagesSent'), bytes: rate('bytesSent') },
    received: { messages: rate('messagesReceived'), bytes: rate('bytesReceived') },
    backlog,
    ...(link.holdsUp.length > 0 && { slow: true }),
  };
}

/** The JSON codec cannot carry a property that is `undefined`. */
function nameOf({ name }: { name?: string | undefined }): { name?: string } {
  return name === undefined ? {} : { name };
}
