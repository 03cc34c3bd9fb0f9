import type { Connection } from '@chanmesh/link';
import type { Kind, Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { neighboursOf } from './mesh.js';
import { type Abortable, Endpoint, type Session } from './remote/endpoint.js';
import { moveLink } from './remote/move-link.js';
import type { ConnectRemoteOptions } from './remote/options.js';
import { type Proxy, proxyFor } from './remote/proxy.js';

/**
 * Links a router to whichever one is at the other end of a connection, and resolves once their namespaces are
 * exchanged. Nobody redials such a connection, so a cut ends the link unless both ends set `resumeTimeout`.
 */
export async function connectRemote<K extends Kind>(
  router: Router<K>,
  connection: Connection,
  options: ConnectRemoteOptions<NoInfer<K>> = {},
): Promise<Proxy> {
  const endpoint = new Endpoint(neighboursOf(router), options, options?.role ?? 'symmetric', 0);
  let handshake: Abortable | undefined;
  let session: Session | undefined;
  const release = endpoint.whileOpen({
    close: () => Promise.resolve(handshake?.abort(new ChanmeshError('ERR_CLOSED', 'The router is closing.'))),
    abort: (error) => (session?.neighbour ?? handshake)?.abort(error),
  });
  try {
    const { link, neighbour } = await new Promise<Session>((resolve, reject) => {
      handshake = endpoint.meet(connection, {
        done: (made) => resolve((session = made)),
        failed: (error) => {
          endpoint.report(error);
          reject(error);
        },
      });
    });
    await neighbour.ready;
    void neighbour.closed.then(release);
    return proxyFor(neighbour, {
      beforeClose: () => link.dismiss(),
      attach: (next) => moveLink(endpoint, session, next),
    });
  } catch (error) {
    release();
    throw endpoint.rejection(error);
  }
}
