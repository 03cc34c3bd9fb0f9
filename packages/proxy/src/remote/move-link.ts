import type { Connection } from '@chanmesh/link';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Endpoint, Session } from './endpoint.js';

/** Resumes a session over a connection that the user supplies. */
export function moveLink(
  endpoint: Endpoint,
  session: Session | undefined,
  connection: Connection,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const gone = (): ChanmeshError =>
      new ChanmeshError('ERR_CLOSED', 'The link has ended, so it cannot take a connection. Make a new link.');
    const handshake = endpoint.meet(connection, { resume: session, done: () => resolve(), failed: reject });
    if (!session || session.link.state === 'closed') handshake.abort(gone());
    else void session.neighbour.closed.then(() => handshake.abort(gone()));
  });
}
