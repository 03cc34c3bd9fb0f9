import { ChanmeshError } from '@chanmesh/router/base';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Server, Socket } from 'node:net';

export type UpgradeHandler = (request: IncomingMessage, socket: Socket, head: Buffer) => void;

interface Routes {
  /** The key `undefined` takes every other path. */
  readonly byPath: Map<string | undefined, UpgradeHandler>;
  readonly dispatch: UpgradeHandler;
}

/** Listeners on one server share one handler, so that it can tell when an upgrade is for nobody. */
const routesByServer = new WeakMap<Server, Routes>();

/** Sends the upgrades for a path to `handler`, until the result is called. */
export function routeUpgrades(server: Server, path: string | undefined, handler: UpgradeHandler): () => void {
  const { byPath, dispatch } = routesByServer.get(server) ?? addRoutes(server);
  if (byPath.has(path)) {
    throw new ChanmeshError(
      'ERR_ADDRESS_IN_USE',
      'Another listener has this path on this server. Set another path.',
    );
  }
  byPath.set(path, handler);
  return () => {
    byPath.delete(path);
    if (byPath.size > 0) return;
    server.off('upgrade', dispatch);
    routesByServer.delete(server);
  };
}

export function refuseUpgrade(socket: Socket, status: number): void {
  socket.on('error', () => socket.destroy());
  const response = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`;
  socket.end(response, () => socket.destroy());
}

function addRoutes(server: Server): Routes {
  const byPath = new Map<string | undefined, UpgradeHandler>();
  const dispatch: UpgradeHandler = (request, socket, head) => {
    const handler = byPath.get(request.url?.split('?', 1)[0]) ?? byPath.get(undefined);
    if (handler) handler(request, socket, head);
    else if (server.listenerCount('upgrade') === 1) refuseUpgrade(socket, 404);
  };
  server.on('upgrade', dispatch);
  routesByServer.set(server, { byPath, dispatch });
  return { byPath, dispatch };
}
