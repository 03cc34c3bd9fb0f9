import type { DialOptions as CommonDialOptions, Proxy } from '@chanmesh/proxy';
import { dialTargets, type Target, urlList } from '@chanmesh/proxy/extension';
import type { Kind, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { connect as connectPlain, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectSecure, createSecureContext } from 'node:tls';
import { type Address, isLoopback, isSecure, parseAddress } from './address.js';
import { connectError } from './connect-error.js';
import { httpTarget } from './http-target.js';
import { socketInfo } from './socket-info.js';
import { dialDirectly, directlyOver } from './streams.js';
import { badTlsOption } from './tls-option.js';
import { WEB_SOCKET_OPTIONS, WebSocketConnection } from './web-socket.js';
import { wsLibrary } from './ws-library.js';

/** The options of `dial` in Node. */
export interface DialOptions<K extends Kind = PathKind> extends CommonDialOptions<K> {
  /** For `tls://`, `wss://` and `https://`: `ca` to trust, `cert` and `key` to present, and so on. */
  readonly tls?: ConnectionOptions;
  /** Extra headers of a WebSocket's upgrade, or of each request to an `http://` or `https://` URL. */
  readonly headers?: Readonly<Record<string, string>>;
}

type Transport = Pick<DialOptions, 'tls' | 'headers'>;

/**
 * Links a router to a listener at a `tcp://`, `tls://`, `unix://`, `ws://`, `wss://`, `http://` or `https://` URL,
 * and keeps it linked. An HTTP or TLS server on a socket file has `+unix` after its scheme, as in `ws+unix://`.
 * Resolves once namespaces are exchanged; rejects if each URL fails once.
 */
export async function dial<K extends Kind>(
  router: Router<K>,
  urls: string | URL | readonly (string | URL)[],
  options: DialOptions<NoInfer<K>> = {},
): Promise<Proxy> {
  const addresses = urlList(urls).map((url) => parseAddress(url, 'dial'));
  if (options?.tls) checkTls(options.tls, addresses);
  const targets = addresses.map((address) => {
    if (address.scheme.startsWith('http')) return httpTarget(address, options ?? {});
    return address.scheme.startsWith('ws')
      ? webSocketTarget(address, options)
      : socketTarget(address, options);
  });
  return dialTargets(router, targets, options);
}

function checkTls(tls: ConnectionOptions, addresses: readonly Address[]): void {
  if (!addresses.some(({ scheme }) => isSecure(scheme))) {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      'The tls option would be ignored. Dial a tls://, wss:// or https:// URL.',
    );
  }
  try {
    createSecureContext(tls);
  } catch (thrown) {
    throw badTlsOption(thrown);
  }
}

function socketTarget({ scheme, shown, place }: Address, options: Transport): Target {
  const named = 'host' in place && !isIP(place.host) && { servername: place.host };
  return {
    url: shown,
    connect(connected, failed) {
      const secure = scheme === 'tls';
      const plain = secure ? undefined : dialDirectly(place);
      const socket = plain?.socket ?? connectSecure({ ...named, ...options.tls, ...place });
      const onError = (error: Error): void => failed(connectError(error));
      socket.on('error', onError).once(secure ? 'secureConnect' : 'connect', () => {
        socket.off('error', onError);
        connected(plain?.connection() ?? directlyOver(socket));
      });
      return () => socket.destroy();
    },
  };
}

function webSocketTarget({ scheme, shown, url, place }: Address, options: Transport): Target {
  const { WebSocket } = wsLibrary();
  const overFile = 'path' in place && {
    createConnection: () =>
      scheme === 'wss' ? connectSecure({ ...options.tls, ...place }) : connectPlain(place),
  };
  // Masking protects caches along the way from plain bytes. With none to protect, a zero mask saves the work.
  const unmasked = (scheme === 'wss' || isLoopback(url.hostname)) && {
    generateMask: (mask: Buffer) => mask.fill(0),
  };
  return {
    url: shown,
    connect(connected, failed) {
      const { tls, headers } = options;
      const webSocket = new WebSocket(url.href, {
        ...tls,
        headers,
        ...WEB_SOCKET_OPTIONS,
        ...unmasked,
        ...overFile,
      });
      let socket: Socket;
      const onError = (error: Error): void => failed(connectError(error));
      webSocket.on('error', onError);
      webSocket.once('unexpected-response', (_, { statusCode }) => failed(statusError(statusCode)));
      webSocket.once('upgrade', (response) => (socket = response.socket));
      webSocket.once('open', () => {
        connected(
          new WebSocketConnection(
            webSocket.off('error', onError),
            socket,
            'client',
            socketInfo(socket, 'ws'),
          ),
        );
      });
      return () => webSocket.terminate();
    },
  };
}

function statusError(status: number | undefined): ChanmeshError {
  const lead = `The server answered the WebSocket upgrade with HTTP ${status}.`;
  return status === 401 || status === 403
    ? new ChanmeshError(
        'ERR_AUTH',
        `${lead} Check the credentials, the certificate and the listener's origins.`,
      )
    : new ChanmeshError('ERR_HANDSHAKE', `${lead} Check the path, and that it is a chanmesh listener.`);
}
