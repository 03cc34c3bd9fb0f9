// Shared by the reporting routers and the page, so it imports nothing of Node.
import { linksOf, type LinkStatus } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';

/** A router reports on this path followed by `/` and its mesh name. */
export const REPORT_PATH = '/chanmesh/links';
/** The leading `**` finds the reports that mounts have renamed. */
export const REPORTS = `/**${REPORT_PATH}/*`;
export const MAX_REPORTED_LINKS = 200;
export const MAX_BEHIND = 16;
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
    const rated = (link: LinkStatus): ReportedLink => describe(link, earlier.get(link.number), seconds);
    const links = all.slice(0, MAX_REPORTED_LINKS).map(rated);
    const rest = all.slice(MAX_REPORTED_LINKS);
    const behind = rest
      .filter(({ backlog }) => backlog > 0)
      .sort((a, b) => b.backlog - a.backlog)
      .slice(0, MAX_BEHIND)
      .map(rated);
    earlier = new Map(all.map((link) => [link.number, link]));
    earlierAt = now;
    return { ...nameOf(router), interval, links, omitted: rest.length, ...(behind.length > 0 && { behind }) };
  };
}

function describe(link: LinkStatus, earlier: LinkStatus | undefined, seconds: number): ReportedLink {
  const { number, peer, state, mount, backlog } = link;
  const rate = (total: `${keyof Rate}${'Sent' | 'Received'}`): number =>
    Math.round(((link[total] - (earlier?.[total] ?? 0)) / seconds) * 10) / 10;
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
  };
}

/** The JSON codec cannot carry a property that is `undefined`. */
function nameOf({ name }: { name?: string | undefined }): { name?: string } {
  return name === undefined ? {} : { name };
}
