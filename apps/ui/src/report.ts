// Shared by the reporting routers and the page, so it imports nothing of Node.
import { linksOf, type LinkStatus } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';

/** A router reports on this path followed by `/` and its mesh name. */
export const REPORT_PATH = '/chanmesh/links';
export const MAX_REPORTED_LINKS = 200;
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
}

/** Returns a function that makes a report, with the rates since it was last called. */
export function createReporter(router: Router, interval: number): () => LinkReport {
  let earlier = new Map(linksOf(router).map((link) => [link.number, link]));
  let earlierAt = performance.now();

  return () => {
    const all = linksOf(router);
    const shown = all.slice(0, MAX_REPORTED_LINKS);
    const now = performance.now();
    const seconds = Math.max(now - earlierAt, 1) / 1000;
    const links = shown.map((link) => describe(link, earlier.get(link.number), seconds));
    earlier = new Map(all.map((link) => [link.number, link]));
    earlierAt = now;
    return { ...nameOf(router), interval, links, omitted: all.length - shown.length };
  };
}

function describe(link: LinkStatus, earlier: LinkStatus | undefined, seconds: number): ReportedLink {
  const { number, peer, state, mount } = link;
  const rate = (total: `${keyof Rate}${'Sent' | 'Received'}`): number =>
    Math.round(((link[total] - (earlier?.[total] ?? 0)) / seconds) * 10) / 10;
  return {
    number,
    peer: { router: peer.router, ...nameOf(peer) },
    transport: peer.transport,
    state,
    ...(mount !== undefined && { mount }),
    sent: { messages: rate('messagesSent'), bytes: rate('bytesSent') },
    received: { messages: rate('messagesReceived'), bytes: rate('bytesReceived') },
  };
}

/** The JSON codec cannot carry a property that is `undefined`. */
function nameOf({ name }: { name?: string | undefined }): { name?: string } {
  return name === undefined ? {} : { name };
}
