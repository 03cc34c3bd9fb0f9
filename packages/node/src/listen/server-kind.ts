import { ChanmeshError } from '@chanmesh/router/base';
import { Server as HttpServer } from 'node:http';
import { Server as HttpsServer } from 'node:https';
import { Server } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { hostAndPort } from '../address.js';
import { encodeSocketPath } from '../socket-path.js';

/** What peers speak to a server. */
export type ServerKind = 'tcp' | 'tls' | 'ws' | 'wss';

/** Tells a server from a URL, and throws for a framework's object, which is neither. */
export function isServer(where: string | URL | Server): where is Server {
  // Bun's HTTP server is no `net` server.
  if (where instanceof Server || (where as unknown) instanceof HttpServer) return true;
  const { listen, on } = Object(where) as Partial<Server>;
  if (typeof listen !== 'function' && typeof on !== 'function') return false;
  throw new ChanmeshError(
    'ERR_INVALID_URL',
    "listen takes a URL or a Node server. Give it the server beneath this object: what Express's app.listen() " +
      'returns, fastify.server, or the httpServer of Socket.IO or Vite.',
  );
}

/** Throws for a server that cannot carry links. */
export function kindOf(server: Server): ServerKind {
  const secure = server instanceof TlsServer;
  // Node does not export the classes of its HTTP/2 servers.
  if ('updateSettings' in server) {
    const { ALPNProtocols: offered = 'http/1.1' } = server as { ALPNProtocols?: Buffer | string };
    if (secure && String(offered).includes('http/1.1')) return 'wss';
    throw new ChanmeshError(
      'ERR_UNSUPPORTED',
      'This server speaks only HTTP/2, and a WebSocket starts in HTTP/1.1. Use http2.createSecureServer with ' +
        'allowHTTP1: true, or listen on another port.',
    );
  }
  if ((server as unknown) instanceof HttpsServer) return 'wss';
  if (server instanceof HttpServer) return 'ws';
  return secure ? 'tls' : 'tcp';
}

/** What to dial, if anything. `host` is the name that it was bound by, since a certificate is for the name. */
export function urlOf(server: Server, host: string | undefined, path = '/'): string | undefined {
  const [bound, kind] = [server.address(), kindOf(server)];
  if (!bound) return undefined;
  if (typeof bound === 'object') {
    return `${kind}://${hostAndPort(host ?? bound.address, bound.port)}${path === '/' ? '' : path}`;
  }
  if (bound.startsWith('\0')) return undefined;
  const scheme = kind === 'tcp' ? 'unix' : `${kind}+unix`;
  return `${scheme}://${encodeSocketPath(bound)}${path === '/' ? '' : `:${path}`}`;
}
