import type { Connection } from '@chanmesh/link';
import { coded } from '@chanmesh/link/extension';
import { ChanmeshError, detached } from '@chanmesh/router/base';
import type { Abortable, Endpoint, Meeting } from './endpoint.js';

/** Somewhere to dial. */
export interface Target {
  /** Shown in errors, so it holds no secret. */
  readonly url: string;
  /** Starts a connection and later calls one of the two. The result abandons an attempt that has done neither. */
  connect(connected: (connection: Connection) => void, failed: (error: ChanmeshError) => void): () => void;
  /** Present if its connections stick to one hub behind a balancer. Lets the next go to any. */
  unstick?(): void;
}

interface Attempt extends Omit<Meeting, 'failed'> {
  /** There is a connection, and the handshake begins. */
  connected?(): void;
  /** Without `reached` no handshake began, so whatever answered may have been a proxy or a captive portal. */
  failed(error: ChanmeshError, reached: boolean): void;
}

/**
 * Connects to a target and shakes hands. Returns a function that gives up, after which nothing is called.
 * The connection and later attempts outlive the request that dialled, so they do not get its async context.
 */
export function attempt(endpoint: Endpoint, target: Target, meeting: Attempt): () => void {
  const { clock } = endpoint;
  const timeout = endpoint.settings.timeouts.dial;
  let token: string | undefined;
  let over = false;
  let handshake: Abortable | undefined;
  let abandon: (() => void) | undefined;

  const giveUp = (): void => {
    if (over) return;
    over = true;
    cancelTimeout();
    if (handshake) handshake.abort(new ChanmeshError('ERR_CLOSED', 'The dialling end gave up.'));
    else abandon?.();
  };
  const failed = ({ code, message, cause }: ChanmeshError): void => {
    if (over) return;
    giveUp();
    const error = new ChanmeshError(code, `Cannot link to ${target.url}. ${message}`, { cause });
    detached(() => meeting.failed(error, handshake !== undefined));
  };
  const cancelTimeout = clock.after(timeout, () => {
    const message = `There was no answer within ${timeout} ms (timeouts.dial). ${endpoint.fetchesToken && token === undefined ? 'The token function has not returned' : 'Check the address and any firewall'}.`;
    failed(new ChanmeshError('ERR_TIMEOUT', message));
  });
  const connected = (connection: Connection): void => {
    if (over) return connection.destroy();
    cancelTimeout();
    meeting.connected?.();
    handshake = endpoint.meet(connection, {
      token,
      resume: meeting.resume,
      seeksHome: meeting.seeksHome,
      history: meeting.history,
      failed,
      done: (session) => {
        over = true;
        meeting.done(session);
      },
    });
  };

  const connect = (): void => {
    try {
      if (!over) detached(() => (abandon = target.connect(connected, failed)));
    } catch (thrown) {
      failed(coded(thrown, 'ERR_CONNECTION', 'The connection could not be started'));
    }
  };
  if (endpoint.fetchesToken) endpoint.fetchToken().then((fetched) => ((token = fetched), connect()), failed);
  else clock.defer(connect);
  return giveUp;
}
