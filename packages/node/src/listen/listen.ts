import type { Connection } from '@chanmesh/link';
import type { Proxy } from '@chanmesh/proxy';
import { Acceptor } from '@chanmesh/proxy/extension';
import type { CloseOptions, Kind, Router } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import type { Server, Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { type Address, isLoopback, parseAddress } from '../address.js';
import { socketInfo } from '../socket-info.js';
import { fromDuplex } from '../streams.js';
import { WEB_SOCKET_OPTIONS, WebSocketConnection } from '../web-socket.js';
import { wsLibrary } from '../ws-library.js';
import { AcceptGuard } from './accept-guard.js';
import type { ListenOptions } from './options.js';
import { originCheck } from './origin.js';
import { bind, serverFor } from './own-server.js';
import { isServer, kindOf, type ServerKind, urlOf } from './server-kind.js';
import { refuseUpgrade, routeUpgrades, type UpgradeTaker } from './upgrades.js';

/** Accepts links for a router, until it or the router closes. */
export interface Listener extends AsyncDisposable {
  /** What to dial, with the port that was picked. */
  readonly url: string;
  /** The links that peers have made and that are not yet over. */
  readonly links: readonly Proxy[];
  /** Stops listening, lets its diallers move to another hub, then drains and closes the links. A server that you passed in stays open. */
  close(options?: CloseOptions): Promise<void>;
}

/**
 * Lets other routers link to this one: at a `tcp://`, `tls://`, `unix://`, `ws://` or `wss://` URL,
 * or through a `net`, `tls`, `http`, `https` or secure `http2` server of yours, on a port or a socket file.
 */
export async function listen<K extends Kind>(
  router: Router<K>,
  where: string | URL | Server,
  options: ListenOptions<NoInfer<K>> = {},
): Promise<Listener> {
  const address = isServer(where) ? undefined : parseAddress(where, 'listen');
  const server = address ? serverFor(address, options?.tls) : (where as Server);
  const listener = new ServerListener(router, server, address, options);
  try {
    await listener.start();
    options.signal?.throwIfAborted();
  } catch (error) {
    await listener.close();
    throw error;
  }
  return listener;
}

/** The servers whose every connection goes to a listener. */
const taken = new WeakSet<Server>();

class ServerListener<K extends Kind> implements Listener {
  private readonly acceptor: Acceptor<K>;
  private readonly kind: ServerKind;
  private readonly webSocket: boolean;
  private readonly path: string | undefined;
  private readonly needsCertificate: boolean;
  /** Whether being on this machine is all that is asked of a peer. */
  private readonly localOnly: boolean;
  private readonly sockets = new Set<Socket>();
  private guard: AcceptGuard | undefined;
  private stopTaking: (() => void) | undefined;
  private binding: Promise<void> | undefined;
  private stopped = false;
  private boundUrl: string | undefined;

  /** Without an `address`, the server is the user's. */
  constructor(
    router: Router<K>,
    private readonly server: Server,
    private readonly address: Address | undefined,
    private readonly options: ListenOptions<K>,
  ) {
    this.kind = kindOf(server);
    this.acceptor = new Acceptor(router, options, () => this.stop());
    this.webSocket = this.kind.startsWith('ws');
    if (this.webSocket) this.path = address ? address.url.pathname : options.path;
    const tls = address ? options.tls : (server as TlsOptions);
    this.needsCertificate = Boolean(tls?.requestCert) && tls?.rejectUnauthorized !== false;
    const authenticates =
      options.token !== undefined || options.authenticate !== undefined || this.needsCertificate;
    this.localOnly = !authenticates && options.allowAnonymous !== true;
  }

  get url(): string {
    this.boundUrl = this.findUrl() ?? this.boundUrl;
    if (this.boundUrl !== undefined) return this.boundUrl;
    throw new ChanmeshError(
      'ERR_LISTEN',
      'The server has no URL until it listens on a port or a socket file.',
    );
  }

  get links(): Proxy[] {
    return this.acceptor.links;
  }

  async start(): Promise<void> {
    const { server, address, options } = this;
    if (options.path !== undefined && (address || !this.webSocket || !/^\/[^?#]*$/.test(options.path))) {
      throw new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        'path must start with /, and is for an HTTP server of yours. Otherwise put the path in the ws:// URL.',
      );
    }
    if (!address && options.tls) {
      throw new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        'The tls option would be ignored. Give it to your server.',
      );
    }
    if (address) this.guard = new AcceptGuard(server, this.acceptor, this.kind !== 'tcp');
    this.stopTaking = this.webSocket ? this.takeUpgrades() : this.takeSockets();
    const checkHost = (ip: string | undefined): void => {
      if (this.exposes(ip)) throw anonymous(ip);
    };
    await (address ? (this.binding = bind(server, address, checkHost)) : checkHost(this.boundIp()));
    if (this.stopped)
      throw options.signal?.reason ?? new ChanmeshError('ERR_CLOSED', 'The router is closing.');
    this.boundUrl = this.findUrl();
  }

  close(options?: CloseOptions): Promise<void> {
    return this.acceptor.close(options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private takeSockets(): () => void {
    const { server } = this;
    if (taken.has(server)) {
      const message = 'Another listener has this server. Only an HTTP server can be shared, by path.';
      throw new ChanmeshError('ERR_ADDRESS_IN_USE', message);
    }
    const event = this.kind === 'tls' ? 'secureConnection' : 'connection';
    const take = (socket: Socket): void => {
      if (!socket.destroyed) this.admit(socket, fromDuplex(socket));
    };
    taken.add(server.on(event, take));
    return () => taken.delete(server.off(event, take));
  }

  private takeUpgrades(): () => void {
    const allowsOrigin = originCheck(this.options.origins, this.localOnly);
    const { WebSocketServer } = wsLibrary();
    const upgrader = new WebSocketServer({ noServer: true, clientTracking: false, ...WEB_SOCKET_OPTIONS });
    const take: UpgradeTaker['take'] = (request, socket, stream, head) => {
      const { headers } = request;
      const info = { ...socketInfo(socket, true), headers };
      if (!allowsOrigin(headers)) {
        const origin = printable(String(headers.origin).slice(0, 200));
        const message = `A page at ${origin} may not link. If it should, add it to the origins option.`;
        this.acceptor.report(new ChanmeshError('ERR_AUTH', message), info.address);
        return refuseUpgrade(stream, 403);
      }
      upgrader.handleUpgrade(request, stream, head, (webSocket) => {
        this.admit(socket, new WebSocketConnection(webSocket, stream, info));
      });
    };
    return routeUpgrades(this.server, this.path, {
      take,
      report: (error, at) => this.acceptor.report(error, at),
    });
  }

  private admit(socket: Socket, connection: Connection): void {
    const { acceptor, sockets } = this;
    this.guard?.release(socket);
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    // A server of the user's may have been bound since `listen` looked.
    const ip = this.localOnly && !this.address ? (this.boundIp() ?? socket.localAddress) : undefined;
    if (this.exposes(ip)) {
      acceptor.refuse(connection, new ChanmeshError('ERR_AUTH', anonymous(ip).message));
    } else if (this.needsCertificate && !connection.info?.certificate) {
      const message =
        'The client certificate is missing or not trusted. Dial with tls: { cert, key } that tls.ca signed.';
      acceptor.refuse(connection, new ChanmeshError('ERR_AUTH', message));
    } else {
      acceptor.accept(connection);
    }
  }

  private exposes(ip: string | undefined): ip is string {
    return this.localOnly && ip !== undefined && !isLoopback(ip);
  }

  private boundIp(): string | undefined {
    const bound = this.server.address();
    return typeof bound === 'object' ? bound?.address : undefined;
  }

  private findUrl(): string | undefined {
    const place = this.address?.place;
    return urlOf(this.server, place && 'host' in place ? place.host : undefined, this.path);
  }

  /** Resolves when the last socket has closed. */
  private async stop(): Promise<void> {
    this.stopped = true;
    this.stopTaking?.();
    const closing = Array.from(
      this.sockets,
      (socket) => new Promise((resolve) => socket.once('close', resolve)),
    );
    if (this.address) {
      if (!this.server.listening) await this.binding?.catch(() => undefined);
      this.guard?.close();
      closing.push(new Promise((resolve) => this.server.close(resolve)));
    }
    await Promise.all(closing);
  }
}

function anonymous(ip: string): ChanmeshError {
  return new ChanmeshError(
    'ERR_LISTEN',
    `Anybody who can reach ${ip} could link to this router. Listen on 127.0.0.1, or set token, authenticate, ` +
      'client certificates or allowAnonymous: true.',
  );
}
