import { fromWebSocket } from '@chanmesh/link';
import { connectByRequests, markedUrl, postByFetch } from '@chanmesh/link/extension';
import type { Kind, Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { neighboursOf } from './mesh.js';
import { Dialler } from './remote/dialler.js';
import { DEFAULT_RESUME_TIMEOUT, Endpoint } from './remote/endpoint.js';
import type { DialOptions } from './remote/options.js';
import type { Proxy } from './remote/proxy.js';
import { backoffFor } from './remote/reconnect.js';
import type { Target } from './remote/target.js';
import { parseUrl, publicUrl, urlList } from './remote/url.js';

/**
 * Links a router to a listener, and keeps it linked: at a `ws://` or `wss://` URL through the platform's WebSocket,
 * and at an `http://` or `https://` URL through `fetch`. Several URLs are tried in turn.
 * Resolves once namespaces are exchanged; without `wait`, rejects if each URL fails once.
 */
export async function dial<K extends Kind>(
  router: Router<K>,
  urls: string | URL | readonly (string | URL)[],
  options?: DialOptions<NoInfer<K>>,
): Promise<Proxy> {
  const parsed = urlList(urls).map((url) =>
    parseUrl(url, ['ws', 'wss', 'http', 'https'], 'wss://example.com/mesh'),
  );
  const isWebSocket = (url: URL): boolean => url.protocol.startsWith('ws');
  const targets = parsed.map((url) => (isWebSocket(url) ? webSocketTarget(url) : httpTarget(url)));
  if (typeof WebSocket === 'undefined' && parsed.every(isWebSocket)) {
    throw new ChanmeshError(
      'ERR_UNSUPPORTED',
      'There is no global WebSocket. In Node, use dial from chanmesh/node.',
    );
  }
  return dialTargets(router, targets, options);
}

/** Links a router to the first of `targets` that will have it, and keeps it linked. */
export async function dialTargets<K extends Kind>(
  router: Router<K>,
  targets: readonly Target[],
  options: DialOptions<NoInfer<K>> = {},
): Promise<Proxy> {
  const resumeTimeout = options?.reconnect === false ? 0 : DEFAULT_RESUME_TIMEOUT;
  const endpoint = new Endpoint(neighboursOf(router), options, 'dialler', resumeTimeout);
  const backoff = backoffFor(options.reconnect, endpoint.clock);
  if (options.wait !== undefined && typeof options.wait !== 'boolean')
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'wait must be a boolean.');
  const firstBackoff = options.wait ? backoffFor(options.reconnect || true, endpoint.clock) : undefined;
  return new Promise((resolve, reject) => {
    const dialler: Dialler = new Dialler(endpoint, targets, { backoff, firstBackoff }, () =>
      resolve(dialler),
    );
    const early = (): ChanmeshError =>
      new ChanmeshError('ERR_CLOSED', 'The link closed before it was ready.');
    void dialler.closed.then((error) => reject(endpoint.rejection(error ?? early())));
  });
}

function httpTarget(url: URL): Target {
  let post = postByFetch(markedUrl(url));
  const info = { transport: url.protocol.slice(0, -1), address: url.host };
  return {
    url: publicUrl(url),
    connect: (connected, failed) => connectByRequests(post, info, connected, failed),
    unstick: () => void (post = postByFetch(markedUrl(url))),
  };
}

function webSocketTarget(url: URL): Target {
  url.hash = '';
  return {
    url: publicUrl(url),
    connect(connected, failed) {
      let socket: WebSocket;
      try {
        socket = new WebSocket(url.href);
      } catch {
        // The platform's error may quote the query.
        throw new ChanmeshError(
          'ERR_CONNECTION',
          'The page may not open this WebSocket. An https page needs wss://.',
        );
      }
      socket.onopen = () => {
        socket.onopen = socket.onerror = null;
        connected(fromWebSocket(socket));
      };
      socket.onerror = () => {
        const message =
          "The WebSocket did not open. Check that a listener is there and allows this page's origin.";
        failed(new ChanmeshError('ERR_CONNECTION', message));
      };
      return () => socket.close();
    },
  };
}
