import { bridgeNats } from '@chanmesh/nats';
import type { Kind, Router } from '@chanmesh/router';
import {
  connect,
  ConnectionError,
  credsAuthenticator,
  type NatsConnection,
  TimeoutError,
} from '@nats-io/transport-node';
import type { NatsPlan } from '../config/plan.js';
import { withoutSecrets } from '../config/redact.js';
import { isSecure } from '../config/urls.js';
import type { Policy } from './policy.js';
import type { Connected, UplinkPlan } from './uplink.js';

/** A connection to a NATS cluster, and the bridge over it. */
export class NatsUplink implements UplinkPlan {
  readonly kind = 'nats';
  readonly url: string;
  private connection: NatsConnection | undefined;

  constructor(
    private readonly router: Router<Kind>,
    private readonly settings: NatsPlan,
    private readonly policy: Policy,
  ) {
    this.url = settings.url.map(withoutSecrets).join(' ');
  }

  async connect(): Promise<Connected> {
    const { url: servers, prefix, codec, token, user, pass, creds, tls } = this.settings;
    const connection = await connect({
      ...{ servers, name: this.router.name, token, user, pass, maxReconnectAttempts: -1 },
      ...(creds && { authenticator: credsAuthenticator(Buffer.from(creds)) }),
      // The client disregards the scheme, and would go on in the clear with a server that offers no TLS.
      ...((tls ?? servers.some(isSecure)) && { tls: { ...tls } }),
    });
    try {
      const bridge = bridgeNats(this.router, connection, { prefix, codec, ...this.policy });
      this.connection = connection;
      return { isUp: () => bridge.state === 'open', closed: bridge.closed };
    } catch (thrown) {
      await connection.close();
      throw thrown;
    }
  }

  isOutage(thrown: unknown): boolean {
    const isSystemError = (thrown as NodeJS.ErrnoException).syscall !== undefined;
    return isSystemError || thrown instanceof ConnectionError || thrown instanceof TimeoutError;
  }

  /** For after the router has closed, which closes the bridge. */
  async close(): Promise<void> {
    await this.connection?.close();
  }
}
