import type { Connection } from '@chanmesh/link';
import type { CloseOptions, PeerInfo } from '@chanmesh/router';
import { ChanmeshError, closeWithin } from '@chanmesh/router/base';
import type { Neighbour } from '../peer/neighbour.js';

/** One end of a link between two routers. */
export interface Proxy extends AsyncDisposable {
  /** Who is at the other end, or was there last. */
  readonly peer: PeerInfo;
  /** `'interrupted'` while there is no connection but one may yet come. */
  readonly state: 'open' | 'interrupted' | 'closing' | 'closed';
  /** Resolves when it is over for good: with the reason, or with nothing after an orderly close. Never rejects. */
  readonly closed: Promise<ChanmeshError | undefined>;
  /** Delivers what is under way, then closes. Rejects if messages were left behind. */
  close(options?: CloseOptions): Promise<void>;
  /** Ends it now, with its calls and streams. What was under way is counted in faults. A peer that dialled does not dial again. */
  abort(): void;
  /**
   * Asks the link's `filter` again about all that crosses. Once it resolves, nothing that is now blocked crosses, and what
   * is now allowed is bound.
   */
  refilter(): Promise<void>;
  /**
   * Moves the link to a new connection, losing nothing. After `connectRemote` both ends call it; against a
   * listener only the dialling end does. If it rejects, the link keeps the connection it had.
   */
  attach(connection: Connection): Promise<void>;
}

interface ProxyHooks {
  beforeClose?(): void;
  beforeAbort?(): void;
  attach?(connection: Connection): Promise<void>;
}

export function aborted(): ChanmeshError {
  return new ChanmeshError('ERR_CLOSED', 'The link was aborted.');
}

/** The handle for a link that is never replaced by another. */
export function proxyFor(neighbour: Neighbour, hooks: ProxyHooks = {}): Proxy {
  const drain = (): Promise<void> => {
    hooks.beforeClose?.();
    return neighbour.close();
  };
  const close = (options?: CloseOptions): Promise<void> =>
    closeWithin(options, drain, (error) => neighbour.abort(error));
  return {
    get peer() {
      return neighbour.peer;
    },
    get state() {
      return neighbour.state;
    },
    closed: neighbour.closed,
    close,
    abort() {
      hooks.beforeClose?.();
      hooks.beforeAbort?.();
      neighbour.abort(aborted());
    },
    refilter: () => neighbour.refilter(),
    [Symbol.asyncDispose]: close,
    async attach(connection) {
      if (hooks.attach) return hooks.attach(connection);
      throw new ChanmeshError(
        'ERR_UNSUPPORTED',
        'Only a link made by dial or connectRemote takes a new connection. For a listener, attach at the dialling end.',
      );
    },
  };
}
