import { HTTP_MARK } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Server } from 'node:net';

/** The key `undefined` takes every other path. */
type Routes = Map<string | undefined, RequestListener>;

const MARKED = new RegExp(`[?&]${HTTP_MARK}=`);
const routesByServer = new WeakMap<Server, Routes>();

/** Gives `take` the marked POST requests for a path, until the result is called. No other handler sees them. */
export function routeRequests(server: Server, path: string | undefined, take: RequestListener): () => void {
  const routes = routesByServer.get(server) ?? intercept(server);
  if (routes.has(path)) {
    const message = 'Another listener has this path on this server, or is still closing. Set another path.';
    throw new ChanmeshError('ERR_ADDRESS_IN_USE', message);
  }
  routes.set(path, take);
  return () => routes.delete(path);
}

/**
 * Every `request` handler gets every request, and a framework answers those that it does not know. Only `emit` comes
 * before them all, whenever they were added. It stays wrapped, since others may have wrapped it in turn.
 */
function intercept(server: Server): Routes {
  const routes: Routes = new Map();
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
  server.emit = (event: string, ...args: unknown[]): boolean => {
    const take = event === 'request' ? takerOf(args[0] as IncomingMessage, routes) : undefined;
    if (!take) return emit(event, ...args);
    take(...(args as [IncomingMessage, ServerResponse]));
    return true;
  };
  routesByServer.set(server, routes);
  return routes;
}

function takerOf({ method, url = '' }: IncomingMessage, routes: Routes): RequestListener | undefined {
  if (method !== 'POST' || !MARKED.test(url)) return undefined;
  return routes.get(url.split('?', 1)[0]) ?? routes.get(undefined);
}
