import type { CloseOptions, Kind, Router } from '@chanmesh/router';
import { ChanmeshError, closeWithin } from '@chanmesh/router/base';
import type { NatsConnection } from '@nats-io/nats-core';
import type { NatsBridgeOptions } from './options.js';
import { startBridge } from './wiring.js';

/** A router's bridge to NATS. It closes with its router or its connection. */
export interface NatsBridge extends AsyncDisposable {
  /** `'interrupted'` while the client is reconnecting. */
  readonly state: 'open' | 'interrupted' | 'closing' | 'closed';
  /** Resolves when it is over: with the reason, or with nothing after an orderly close. Never rejects. */
  readonly closed: Promise<ChanmeshError | undefined>;
  /**
   * Finishes what is under way, and leaves the connection open. Rejects if that takes over `timeouts.drain`, or if
   * `signal` makes it leave something behind.
   */
  close(options?: CloseOptions): Promise<void>;
}

/** Carries the router's messages and calls over `connection`, which stays the caller's to close. Draining it closes the bridge first. */
export function bridgeNats<K extends Kind>(
  router: Router<K>,
  connection: NatsConnection,
  options: NoInfer<NatsBridgeOptions<K>> = {},
): NatsBridge {
  checkConnection(connection);
  const bridge = startBridge(router as unknown as Router<Kind>, connection, options);
  const drain = async (): Promise<void> => {
    const wasClosed = bridge.state === 'closed';
    await bridge.close();
    if (bridge.failure && !wasClosed) throw bridge.failure;
  };
  const close = (closeOptions?: CloseOptions): Promise<void> =>
    closeWithin(closeOptions, drain, (error) => bridge.abort(error));
  return {
    get state() {
      return bridge.state;
    },
    closed: bridge.closed,
    close,
    [Symbol.asyncDispose]: close,
  };
}

function checkConnection(connection: NatsConnection): void {
  const methods = ['publish', 'subscribe', 'flush', 'status', 'isClosed', 'isDraining'] as const;
  if (!methods.every((name) => typeof connection?.[name] === 'function')) {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      'The second argument of bridgeNats must be a connection. Await connect() of @nats-io/transport-node.',
    );
  }
  if (connection.isClosed() || connection.isDraining())
    throw new ChanmeshError('ERR_CLOSED', 'The NATS connection is closed. Connect again to bridge.');
}
