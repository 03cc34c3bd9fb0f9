import { ChanmeshError, type Clock, systemClock } from '@chanmesh/router/base';
import type { Connection } from '../connection.js';
import type { Link } from '../link.js';
import { Handshake } from './handshake.js';
import type { Limits, Timeouts } from './limits.js';
import type { ResumableLink } from './resumable-link.js';
import { type LinkOptions, resolveSettings } from './settings.js';

export interface OpenLinkOptions extends LinkOptions {
  /** Names what the messages mean; both ends must agree. Default `'bytes'`. */
  readonly codec?: string;
  /** Any JSON value for the peer. */
  readonly greeting?: unknown;
  /** Throws to refuse the peer's greeting. */
  readonly checkGreeting?: (greeting: unknown) => void;
  /** Aborts the handshake. */
  readonly signal?: AbortSignal;
  readonly clock?: Clock;
}

export interface OpenedLink {
  /** Not yet started. */
  readonly link: Link;
  /** The peer's greeting. */
  readonly greeting: unknown;
  /** `messageSize` and `nesting` are the smaller of the two ends'. */
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  /** Moves the link to a new connection. Both ends call it. */
  attach(connection: Connection): Promise<void>;
}

/** Makes a link over a connection whose other end does the same. Without `resumeTimeout`, a cut ends it. */
export async function openLink(connection: Connection, options: OpenLinkOptions = {}): Promise<OpenedLink> {
  const { clock = systemClock, codec = 'bytes', signal } = options;
  const settings = resolveSettings(options, 'symmetric', 0);
  let greeting: unknown;

  const shake = (over: Connection, resume?: ResumableLink): Promise<ResumableLink> =>
    new Promise((resolve, reject) => {
      const abort = (): void =>
        handshake.abort(new ChanmeshError('ERR_CLOSED', 'The handshake was aborted.'));
      const handshake = new Handshake(over, {
        clock,
        settings,
        codecs: [codec],
        greeting: options.greeting,
        resume,
        admit: (peer) => {
          options.checkGreeting?.(peer.greeting);
          greeting = peer.greeting;
          return {};
        },
        done: (link) => {
          signal?.removeEventListener('abort', abort);
          resolve(link);
        },
        failed: (error) => {
          signal?.removeEventListener('abort', abort);
          reject(signal?.aborted ? signal.reason : error);
        },
      });
      if (signal?.aborted) abort();
      else signal?.addEventListener('abort', abort);
    });

  const link = await shake(connection);
  const { limits, timeouts } = link.terms;
  return { link, greeting, limits, timeouts, attach: async (next) => void (await shake(next, link)) };
}
