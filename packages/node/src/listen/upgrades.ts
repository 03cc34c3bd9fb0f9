import { ChanmeshError } from '@chanmesh/router/base';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { socketInfo } from '../socket-info.js';
import { standInFor } from './stand-in.js';

export interface UpgradeTaker {
  /** `stream` is what to upgrade: the socket, or a stand-in for it. */
  take(request: IncomingMessage, socket: Socket, stream: Duplex, head: Buffer): void;
  report(error: ChanmeshError, address: string | undefined): void;
}

interface Routes {
  /** The key `undefined` takes every other path. */
  readonly byPath: Map<string | undefined, UpgradeTaker>;
  readonly dispatch: (request: IncomingMessage, socket: Socket, head: Buffer) => void;
}

/** Listeners on one server share one handler, so that it can tell when an upgrade is for nobody. */
const routesByServer = new WeakMap<Server, Routes>();

/** Sends the upgrades for a path to `taker`, until the result is called. */
export function routeUpgrades(server: Server, path: string | undefined, taker: UpgradeTaker): () => void {
  if (path === undefined && hasWebSocketServer(server)) throw clash(undefined);
  const { byPath, dispatch } = routesByServer.get(server) ?? addRoutes(server);
  if (byPath.has(path)) {
    throw new ChanmeshError(
      'ERR_ADDRESS_IN_USE',
      'Another listener has this path on this server. Set another path.',
    );
  }
  byPath.set(path, taker);
  return () => {
    byPath.delete(path);
    if (byPath.size > 0) return;
    server.off('upgrade', dispatch);
    routesByServer.delete(server);
  };
}

export function refuseUpgrade(socket: Duplex, status: number): void {
  socket.on('error', () => socket.destroy());
  const response = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`;
  socket.end(response, () => socket.destroy());
}

/**
 * A handler may only log or vet upgrades, so its presence proves nothing. Those of `ws`, Socket.IO and Vite all name
 * this method of `ws`. One that is missed here is found out by what it does.
 */
function hasWebSocketServer(server: Server): boolean {
  return server.listeners('upgrade').some((handler) => /\bhandleUpgrade\b/.test(String(handler)));
}

function addRoutes(server: Server): Routes {
  const byPath = new Map<string | undefined, UpgradeTaker>();
  const dispatch: Routes['dispatch'] = (request, socket, head) => {
    const asked = request.url?.split('?', 1)[0];
    const path = byPath.has(asked) ? asked : undefined;
    const taker = byPath.get(path);
    if (server.listenerCount('upgrade') === 1) {
      return taker ? taker.take(request, socket, socket, head) : refuseUpgrade(socket, 404);
    }
    // Node has taken its own handler off, and the others may all leave this socket alone.
    socket.on('error', () => socket.destroy());
    if (!taker) return;
    const { bytesWritten } = socket;
    const { address } = socketInfo(socket);
    const report = (): void => taker.report(clash(path), address);
    // The other handlers go first, whenever they were added.
    process.nextTick(() => {
      if (socket.bytesWritten > bytesWritten) report();
      else if (socket.writable) taker.take(request, socket, standInFor(socket, report), head);
    });
  };
  server.prependListener('upgrade', dispatch);
  routesByServer.set(server, { byPath, dispatch });
  return { byPath, dispatch };
}

function clash(path: string | undefined): ChanmeshError {
  return new ChanmeshError(
    'ERR_LISTEN',
    path === undefined
      ? "Something else takes WebSocket upgrades on this server too. Give listen a path, such as { path: '/mesh' }."
      : `Another upgrade handler of this server answered a request for the path ${path}. Have it leave that path ` +
          'alone; a WebSocketServer of ws needs noServer: true for that.',
  );
}
