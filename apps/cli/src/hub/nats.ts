import type { Socket } from 'node:net';
import { setTimeout as pause } from 'node:timers/promises';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { bridgeNats } from '@chanmesh/nats';
import type { Kind, Router } from '@chanmesh/router';
import { Backoff, systemClock } from '@chanmesh/router/base';
import {
  connect,
  ConnectionError,
  credsAuthenticator,
  type NatsConnection,
  TimeoutError,
  tokenAuthenticator,
} from '@nats-io/transport-node';
import { codeOf } from '../failure.js';
import type { NatsPlan } from '../config/plan.js';
import { withoutSecrets } from '../config/redact.js';
import { isSecure } from '../config/urls.js';
import { tokenOption } from '../input/token-file.js';
import { stopping } from '../stopping.js';
import type { Policy } from './policy.js';
import type { Connected, UplinkPlan } from './uplink.js';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5000;

/** A connection to a NATS cluster, and the bridge over it. */
export class NatsUplink implements UplinkPlan {
  readonly kind = 'nats';
  readonly url: string;
  private readonly token: ReturnType<typeof tokenOption>;
  private connection: NatsConnection | undefined;

  constructor(
    private readonly router: Router<Kind>,
    private readonly settings: NatsPlan,
    private readonly policy: Policy,
  ) {
    this.url = settings.url.map(withoutSecrets).join(' ');
    this.token = tokenOption(settings);
  }

  /** The client's own `waitOnFirstConnect` cannot be called off, and would also wait out a bad certificate. */
  async connect(wait: boolean): Promise<Connected> {
    const backoff = new Backoff(FIRST_PAUSE, LONGEST_PAUSE, systemClock);
    for (;;) {
      try {
        return await this.attempt();
      } catch (thrown) {
        if (!wait || !this.isOutage(thrown)) throw thrown;
      }
      await pause(backoff.next(), undefined, { signal: stopping });
    }
  }

  private async attempt(): Promise<Connected> {
    const { url, prefix, codec, tls } = this.settings;
    // The client disregards the scheme, and would go on in the clear with a server that offers no TLS.
    const secure = tls !== undefined || url.some(isSecure);
    const connection = await this.dial(secure).catch((thrown: unknown) => {
      // The server asked for TLS by itself, and the client took no options for it.
      if (!secure && codeOf(thrown) === 'ERR_TLS_CERT_ALTNAME_INVALID') return this.dial(true);
      throw thrown;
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

  /** For after the router has closed, which closes the bridge. It is not awaited: a frozen server can hold it for ever. */
  close(): void {
    void this.connection?.close();
  }

  private dial(secure: boolean): Promise<NatsConnection> {
    const { url: servers, user, pass, creds, tls } = this.settings;
    const authenticator = [
      ...(creds ? [credsAuthenticator(Buffer.from(creds))] : []),
      ...(this.token ? [tokenAuthenticator(this.token)] : []),
    ];
    const checkedTls = { ...tls, checkServerIdentity: checkNameOrAddress };
    return connect({
      ...{ servers, name: this.router.name, user, pass, authenticator, maxReconnectAttempts: -1 },
      ...(secure && { tls: checkedTls }),
    });
  }
}

/**
 * The client has no name for a server that it knows by its IP address, and Node then checks against "localhost".
 * Node calls this as a method of the options that it was given, which hold the socket.
 */
function checkNameOrAddress(
  this: { servername?: string; socket?: Socket },
  name: string,
  certificate: PeerCertificate,
): Error | undefined {
  return checkServerIdentity(this.servername ? name : (this.socket?.remoteAddress ?? ''), certificate);
}
