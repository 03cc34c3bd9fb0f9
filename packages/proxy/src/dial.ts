import { fromWebSocket } from '@chanmesh/link';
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
 * Links a router to a `ws://` or `wss://` listener through the platform's WebSocket, and keeps it linked.
 * Resolves once namespaces are exchanged; without `wait`, rejects if each URL fails once.
 */
export async function dial<K extends Kind>(
  router: Router<K>,
  urls: string | URL | readonly (string | URL)[],
  options?: DialOptions<NoInfer<K>>,
): Promise<Proxy> {
  const targets = urlList(urls).map((url) =>
    webSocketTarget(parseUrl(url, ['ws', 'wss'], 'wss://example.com/mesh')),
  );
  if (typeof WebSocket === 'undefined') {
    throw new ChanmeshError(
      'ERR_UNSUPPORTED',
      'There is no global WebSocket. In Node, use dial from @chanmesh/node.',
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
