import { Crossing, Gateway } from '@chanmesh/proxy/extension';
import type { Kind, Router } from '@chanmesh/router';
import { ChanmeshError, messageOf, printable } from '@chanmesh/router/base';
import {
  type Extension,
  isSystemId,
  portOf,
  type ReceiverPort,
  type SenderPort,
} from '@chanmesh/router/extension';
import type { NatsConnection, Status } from '@nats-io/nats-core';
import { Receivers } from './inward/receivers.js';
import { Servers } from './inward/servers.js';
import { type NatsBridgeOptions, resolveOptions } from './options.js';
import { GRACE } from './outward/group-outlet.js';
import { Senders } from './outward/senders.js';
import { Site } from './site.js';

/** One router's bridge to one connection, from start to end. */
export class Bridge implements Extension {
  readonly closed: Promise<ChanmeshError | undefined>;
  private readonly site: Site;
  private readonly senders: Senders;
  private readonly receivers: Receivers;
  private readonly servers: Servers;
  private readonly statuses: AsyncIterable<Status> & { stop?(): void };
  private readonly unextend: () => void;
  private resolveClosed!: (error: ChanmeshError | undefined) => void;
  private settledChanges = 0;
  private closing = false;
  private over = false;
  /** The server's last complaint, which may say why it then closed the connection. */
  private complaint: Error | undefined;
  private cancelDeadline: (() => void) | undefined;

  constructor(
    router: Router<Kind>,
    private readonly connection: NatsConnection,
    options: NatsBridgeOptions<Kind>,
  ) {
    const port = portOf(router);
    const settings = resolveOptions(options);
    const gateway = new Gateway(router, settings.relay, {
      leafWants: (id) => this.receivers.attachLeaf(id),
      leafSends: (exit) => this.senders.outletForLeaf(exit),
      leafRefused: (id, error) => {
        const code = error instanceof ChanmeshError ? error.code : 'ERR_ENCODE';
        this.site.losses.add(code, id, 1, `from a linked router could not be relayed. ${messageOf(error)}`);
      },
      routesChanged: (serial) => this.receivers.groups.routesChanged(serial),
    });
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
    this.site = new Site(port, connection, settings, new Crossing(port, 'NATS', options), gateway);
    this.senders = new Senders(this.site);
    this.receivers = new Receivers(this.site);
    this.servers = new Servers(this.site);
    this.statuses = connection.status();
    void this.watch();
    void this.site.uplink.confirm();
    this.unextend = port.extend(this);
    gateway.start();
  }

  get state(): 'open' | 'interrupted' | 'closing' | 'closed' {
    return this.closing && !this.over ? 'closing' : this.site.uplink.state;
  }

  senderAttached(sender: SenderPort): void {
    if (!this.closing) this.senders.attach(sender);
  }

  receiverAttached(receiver: ReceiverPort): void {
    if (this.closing || isSystemId(receiver.id) || receiver.id.scope === 'local') return;
    if (receiver.duplex) this.servers.attach(receiver);
    else this.receivers.attach(receiver);
  }

  /** Only the nearest server confirms anything. Other servers and bridges are given a moment to follow. */
  async settled(): Promise<void> {
    const { site } = this;
    await site.gateway.settled();
    await site.uplink.confirm();
    const { changes } = site;
    if (changes > this.settledChanges) {
      await new Promise<void>((resolve) => site.port.clock.after(GRACE, resolve));
      await site.uplink.confirm();
      await site.uplink.confirm();
      this.settledChanges = changes;
    }
    site.losses.raise();
  }

  /** With `sendersClosed`, the router is closing. It never rejects. */
  async close(sendersClosed?: Promise<void>): Promise<void> {
    if (!this.closing) {
      const { port, settings, uplink } = this.site;
      const { drain } = settings.timeouts;
      const late = (): void => {
        const message = `The bridge to NATS could not finish what was under way within timeouts.drain (${drain} ms).`;
        this.end(new ChanmeshError('ERR_TIMEOUT', message));
      };
      this.closing = true;
      this.cancelDeadline = port.clock.after(drain, late);
      void this.drain(sendersClosed)
        .then(() => (uplink.state === 'open' ? uplink.confirm() : undefined))
        .then(() => this.end(undefined));
    }
    await this.closed;
  }

  private async drain(sendersClosed: Promise<void> | undefined): Promise<void> {
    await Promise.all([sendersClosed, this.receivers.drain(), this.servers.drain()]);
    await this.site.gateway.releaseLeaves();
    await this.senders.drain();
  }

  private async watch(): Promise<void> {
    for await (const status of this.statuses) {
      if (this.over) return;
      if (status.type === 'disconnect') this.onInterrupted();
      else if (status.type === 'reconnect') this.onResumed();
      else if (status.type === 'error') this.onError(status.error);
    }
    if (this.over) return;
    const cause = await this.connection.closed();
    const why = cause ? `was lost for good: ${printable(messageOf(cause))}` : 'was closed before its bridge';
    const error = new ChanmeshError(
      cause ? 'ERR_LINK_LOST' : 'ERR_CLOSED',
      `The connection to NATS ${why}.`,
      {
        cause,
      },
    );
    if (cause && !this.over) this.site.port.fault(error);
    this.end(error);
  }

  private onInterrupted(): void {
    const { port, uplink } = this.site;
    const { complaint: cause } = this;
    const why = cause ? ` (${printable(cause.message)})` : '';
    const message = `The connection to NATS broke${why}. What is sent to this router until it is back is lost.`;
    const error = new ChanmeshError('ERR_LINK_LOST', message, { cause });
    uplink.interrupt();
    this.senders.interrupted();
    port.announce('connError', { url: 'nats', error });
    if (this.receivers.any) port.fault(error);
  }

  private onResumed(): void {
    this.complaint = undefined;
    this.site.uplink.resume();
    this.site.port.log('info', 'The connection to NATS is back');
    this.receivers.resumed();
    this.senders.resumed();
  }

  private onError(error: Error & { operation?: string; subject?: string }): void {
    const { operation, subject } = error;
    if (operation === 'publish' && subject !== undefined) {
      this.onDenied(subject, printable(error.message));
    } else if (operation === undefined) {
      this.complaint = error;
      const message = `The NATS server reported an error: ${printable(error.message)}.`;
      this.site.port.fault(new ChanmeshError('ERR_CONNECTION', message, { cause: error }));
    }
  }

  /** The connection is its owner's too, so the subject may be none of the bridge's. */
  private onDenied(subject: string, why: string): void {
    const { subjects, settings, losses } = this.site;
    if (this.senders.denied(subject, why)) return;
    if (subjects.isControl(subject) || subject.startsWith(`${settings.inboxPrefix}.`))
      losses.add('ERR_AUTH', undefined, 1, `that the bridge needs to send did not cross NATS: ${why}`);
  }

  private end(error: ChanmeshError | undefined): void {
    if (this.over) return;
    this.over = this.closing = true;
    this.cancelDeadline?.();
    this.statuses.stop?.();
    this.unextend();
    this.receivers.close();
    this.servers.close();
    this.senders.close();
    this.site.gateway.close();
    this.site.close(error?.code === 'ERR_TIMEOUT' ? 'the bridge closed first' : 'the connection was closed');
    this.resolveClosed(error);
  }
}
