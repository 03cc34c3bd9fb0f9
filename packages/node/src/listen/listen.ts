import type { Connection } from '@chanmesh/link';
import type { Proxy } from '@chanmesh/proxy';
import { Acceptor } from '@chanmesh/proxy/extension';
import type { CloseOptions, Kind, Router } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import type { Server as HttpServer, IncomingMessage } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { type Address, isLoopback, parseAddress } from '../address.js';
import { socketInfo } from '../socket-info.js';
import { directlyOver } from '../streams.js';
import { WEB_SOCKET_OPTIONS, WebSocketConnection } from '../web-socket.js';
import { wsLibrary } from '../ws-library.js';
import { AcceptGuard } from './accept-guard.js';
import { HttpConnections } from './http-connections.js';
import type { ListenOptions } from './options.js';
import { originCheck } from './origin.js';
import { bind, serverFor } from './own-server.js';
import { routeRequests } from './requests.js';
import { isServer, kindOf, type ServerKind, urlOf } from './server-kind.js';
import { refuseUpgrade, routeUpgrades, type UpgradeTaker } from './upgrades.js';

/** Accepts links for a router, until it or the router closes. */
export interface Listener extends AsyncDisposable {
  /** What to dial, with the port that was picked. */
  readonly url: string;
  /** Every URL that it answers at, the best first: a WebSocket's, then that for HTTP requests. `dial` takes the list. */
  readonly urls: readonly string[];
  /** The links that peers have made and that are not yet over. */
  readonly links: readonly Proxy[];
  /** Stops listening, lets its diallers move to another hub, then drains and closes the links. A server that you passed in stays open. */
  close(options?: CloseOptions): Promise<void>;
}

/**
 * Lets other routers link to this one: at a `tcp://`, `tls://`, `unix://`, `ws://`, `wss://`, `http://` or
 * `https://` URL, or through a `net`, `tls`, `http`, `https` or secure `http2` server of yours, on a port or a socket file.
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
  private requests: { readonly connections: HttpConnections; readonly stopTaking: () => void } | undefined;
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
    return this.urls[this.atHttpUrl ? 1 : 0]!;
  }

  get urls(): string[] {
    this.boundUrl = this.findUrl() ?? this.boundUrl;
    const url = this.boundUrl;
    if (url !== undefined) return this.requests ? [url, url.replace(/^ws/, 'http')] : [url];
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
        'path must start with /, and is for an HTTP server of yours. Otherwise put the path in the URL.',
      );
    }
    if (!address && options.tls) {
      throw new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        'The tls option would be ignored. Give it to your server.',
      );
    }
    const { http = this.atHttpUrl } = options;
    if (typeof http !== 'boolean' || (http ? !this.webSocket : this.atHttpUrl)) {
      throw new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        'http is true or false, and is for a ws:// or wss:// URL or an HTTP server of yours.',
      );
    }
    if (address) this.guard = new AcceptGuard(server, this.acceptor, this.kind !== 'tcp');
    if (this.webSocket) {
      const allowsOrigin = this.originGate();
      this.stopTaking = this.takeUpgrades(allowsOrigin);
      if (http) this.takeRequests(allowsOrigin);
    } else {
      this.stopTaking = this.takeSockets();
    }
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

  private get atHttpUrl(): boolean {
    return this.address?.scheme.startsWith('http') === true;
  }

  private takeSockets(): () => void {
    const { server } = this;
    if (taken.has(server)) {
      const message = 'Another listener has this server. Only an HTTP server can be shared, by path.';
      throw new ChanmeshError('ERR_ADDRESS_IN_USE', message);
    }
    const event = this.kind === 'tls' ? 'secureConnection' : 'connection';
    const take = (socket: Socket): void => {
      if (!socket.destroyed) this.adopt(socket, directlyOver(socket));
    };
    taken.add(server.on(event, take));
    return () => taken.delete(server.off(event, take));
  }

  /** Says whether a request's page may link, and reports one that may not. */
  private originGate(): (request: IncomingMessage) => boolean {
    const allows = originCheck(this.options.origins, this.localOnly);
    return ({ headers, socket }) => {
      if (allows(headers)) return true;
      const origin = printable(String(headers.origin).slice(0, 200));
      const message = `A page at ${origin} may not link. If it should, add it to the origins option.`;
      this.acceptor.report(new ChanmeshError('ERR_AUTH', message), socketInfo(socket).address);
      return false;
    };
  }

  private takeRequests(allowsOrigin: (request: IncomingMessage) => boolean): void {
    const connections = new HttpConnections({
      acceptor: this.acceptor,
      allowsOrigin,
      admit: (socket, connection) => this.admit(socket, connection),
      vouchFor: (socket) => this.guard?.release(socket),
    });
    const stopTaking = routeRequests(this.server, this.path, (request, response) =>
      connections.take(request, response),
    );
    this.requests = { connections, stopTaking };
  }

  private takeUpgrades(allowsOrigin: (request: IncomingMessage) => boolean): () => void {
    const { WebSocketServer } = wsLibrary();
    const upgrader = new WebSocketServer({ noServer: true, clientTracking: false, ...WEB_SOCKET_OPTIONS });
    const take: UpgradeTaker['take'] = (request, socket, stream, head) => {
      if (!allowsOrigin(request)) return refuseUpgrade(stream, 403);
      const info = { ...socketInfo(socket, 'ws'), headers: request.headers };
      upgrader.handleUpgrade(request, stream, head, (webSocket) => {
        this.adopt(socket, new WebSocketConnection(webSocket, stream, 'server', info));
      });
    };
    return routeUpgrades(this.server, this.path, {
      take,
      report: (error, at) => this.acceptor.report(error, at),
    });
  }

  /** For a connection that has its socket to itself. */
  private adopt(socket: Socket, connection: Connection): void {
    const { sockets } = this;
    this.guard?.release(socket);
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    this.admit(socket, connection);
  }

  private admit(socket: Socket, connection: Connection): void {
    const { acceptor } = this;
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
    const { requests } = this;
    if (requests?.connections.size) await requests.connections.close();
    requests?.stopTaking();
    if (this.address) {
      if (!this.server.listening) await this.binding?.catch(() => undefined);
      this.guard?.close();
      const closed = new Promise((resolve) => this.server.close(resolve));
      // Sockets that carried requests would otherwise stay until they had been idle for long.
      if (requests) await Promise.all(closing).then(() => (this.server as HttpServer).closeAllConnections());
      closing.push(closed);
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
