import type { Gateway } from '@chanmesh/proxy/extension';
import type { RouterStats } from '@chanmesh/router';
import { ChanmeshError, messageOf, printable } from '@chanmesh/router/base';
import {
  type Extension,
  isSystemId,
  type ReceiverPort,
  type RouterPort,
  type SenderPort,
} from '@chanmesh/router/extension';
import type { NatsConnection, Status } from '@nats-io/nats-core';
import { beforeDrain } from './connection/before-drain.js';
import { readDenial } from './connection/denials.js';
import type { Propagation } from './connection/propagation.js';
import type { NatsPublisher } from './connection/publisher.js';
import type { ReplyMux } from './connection/reply-mux.js';
import type { NatsSubscriptions } from './connection/subscriptions.js';
import type { BroadcastSubscriptions } from './inward/broadcast-subscriptions.js';
import type { LeafGroups } from './inward/leaf-groups.js';
import type { Leaves } from './inward/leaves.js';
import type { QueueGroups } from './inward/queue-groups.js';
import type { BridgedReceivers } from './inward/receivers.js';
import type { BridgedServers } from './inward/servers.js';
import type { Losses } from './losses.js';
import type { Settings } from './options.js';
import type { BridgedSenders } from './outward/senders.js';
import type { Tap } from './outward/tap.js';

/** What a bridge owns: it tells them of the router's and the connection's events, and ends them in order. */
interface Parts {
  readonly gateway: Gateway;
  readonly losses: Losses;
  readonly publisher: NatsPublisher;
  readonly subscriptions: NatsSubscriptions;
  readonly replies: ReplyMux;
  readonly propagation: Propagation;
  readonly tap: Tap;
  readonly senders: BridgedSenders;
  readonly broadcasts: BroadcastSubscriptions;
  readonly receivers: BridgedReceivers;
  readonly groups: QueueGroups;
  readonly leafGroups: LeafGroups;
  readonly leaves: Leaves;
  readonly servers: BridgedServers;
}

const CLOSED_FIRST = 'the bridge closed first';

/** One router's bridge to one connection, from start to end. None of its parts knows of it. */
export class Bridge implements Extension {
  readonly closed: Promise<ChanmeshError | undefined>;
  private readonly statuses: AsyncIterable<Status> & { stop?(): void };
  private readonly unextend: () => void;
  private readonly unwatchDrain: () => void;
  /** Present if it had to wait for another bridge in reach before it could listen. */
  private readonly listening: Promise<void> | undefined;
  private resolveClosed!: (error: ChanmeshError | undefined) => void;
  private phase: 'running' | 'closing' | 'closed' = 'running';
  /** The server's last complaint, which may say why it then closed the connection. */
  private complaint: Error | undefined;
  private cancelDeadline: (() => void) | undefined;
  private gaveUp: ChanmeshError | undefined;

  constructor(
    private readonly port: RouterPort,
    private readonly connection: NatsConnection,
    private readonly settings: Pick<Settings, 'timeouts'>,
    private readonly parts: Parts,
  ) {
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
    this.statuses = connection.status();
    void this.watch();
    void parts.publisher.confirm();
    this.unwatchDrain = beforeDrain(connection, () => this.close());
    this.unextend = port.extend(this);
    this.listening = parts.gateway.start()?.then(() => parts.broadcasts.listen());
    if (!this.listening) parts.broadcasts.listen();
  }

  get state(): 'open' | 'interrupted' | 'closing' | 'closed' {
    return this.phase === 'closing' ? 'closing' : this.parts.publisher.state;
  }

  /** Why closing ended before its work was done, if it did. */
  get failure(): ChanmeshError | undefined {
    return this.gaveUp;
  }

  senderAttached(sender: SenderPort): void {
    if (this.phase === 'running') this.parts.senders.attach(sender);
  }

  receiverAttached(receiver: ReceiverPort): void {
    if (this.phase !== 'running' || isSystemId(receiver.id) || receiver.id.scope === 'local') return;
    if (receiver.duplex) this.parts.servers.attach(receiver);
    else this.parts.receivers.attach(receiver);
  }

  async settled(): Promise<void> {
    const { gateway, tap, propagation, losses } = this.parts;
    await Promise.all([this.listening, gateway.settled()]);
    if (tap.queued > 0) await tap.confirm();
    await propagation.settled();
    losses.raise();
  }

  count(stats: RouterStats): void {
    stats.queued += this.parts.tap.queued;
  }

  /** With `sendersClosed`, the router is closing. It never rejects. */
  async close(sendersClosed?: Promise<void>): Promise<void> {
    if (this.phase === 'running') {
      const { publisher } = this.parts;
      const { drain } = this.settings.timeouts;
      const late = (): void => {
        const message = `The bridge to NATS could not finish what was under way within timeouts.drain (${drain} ms).`;
        this.gaveUp = new ChanmeshError('ERR_TIMEOUT', message);
        this.end(this.gaveUp, CLOSED_FIRST);
      };
      this.phase = 'closing';
      this.cancelDeadline = this.port.clock.after(drain, late);
      publisher.hurry();
      void this.drain(sendersClosed).then(() => this.end(undefined, CLOSED_FIRST));
    }
    await this.closed;
  }

  abort(error: ChanmeshError): void {
    if (this.ended()) return;
    const { losses, senders } = this.parts;
    const { total } = losses;
    const { calling } = senders;
    this.end(error, CLOSED_FIRST);
    if (calling || losses.total > total) this.gaveUp = error;
  }

  private async drain(sendersClosed: Promise<void> | undefined): Promise<void> {
    const { gateway, tap, senders, receivers, leafGroups, leaves, servers, publisher } = this.parts;
    // Leaves go on as before until they have moved to another hub.
    const parted = sendersClosed && gateway.relays ? gateway.parted : undefined;
    const inward = async (): Promise<void> => {
      if (parted) await parted;
      await Promise.all([receivers.drain(), leafGroups.drain()]);
      await leaves.emptied();
    };
    await Promise.all([sendersClosed, inward(), servers.drain(parted)]);
    await gateway.releaseLeaves();
    await Promise.all([tap.drain(), senders.drain()]);
    if (publisher.state !== 'open') return;
    await publisher.confirm();
    if (publisher.silent && !this.ended())
      this.port.log('warn', 'The NATS server gave no answer, so the bridge closed without it');
  }

  private async watch(): Promise<void> {
    for await (const status of this.statuses) {
      if (this.ended()) return;
      if (status.type === 'disconnect') this.onInterrupted();
      else if (status.type === 'reconnect') this.onResumed();
      else if (status.type === 'error') this.onError(status.error);
    }
    if (this.ended()) return;
    const cause = await this.connection.closed();
    const why = cause ? `was lost for good: ${printable(messageOf(cause))}` : 'was closed before its bridge';
    const error = new ChanmeshError(
      cause ? 'ERR_LINK_LOST' : 'ERR_CLOSED',
      `The connection to NATS ${why}.`,
      {
        cause,
      },
    );
    if (cause && !this.ended()) this.port.fault(error);
    this.end(error, 'the connection was closed');
  }

  private onInterrupted(): void {
    const { port, complaint: cause } = this;
    const { publisher, senders, receivers } = this.parts;
    const why = cause ? ` (${printable(cause.message)})` : '';
    const message = `The connection to NATS broke${why}. What is sent to this router until it is back is lost.`;
    const error = new ChanmeshError('ERR_LINK_LOST', message, { cause });
    publisher.interrupt();
    senders.interrupted();
    port.announce('connError', { url: 'nats', error });
    if (receivers.any) port.fault(error);
  }

  private onResumed(): void {
    this.complaint = undefined;
    this.parts.publisher.resume();
    this.port.log('info', 'The connection to NATS is back');
    this.parts.groups.resumed();
    this.parts.leafGroups.resumed();
    this.parts.senders.resumed();
  }

  private onError(error: Error): void {
    const denial = readDenial(error.message);
    if (denial?.operation === 'subscribe') return this.parts.subscriptions.denied(denial, error);
    if (denial?.subject !== undefined) return this.onDenied(denial.subject, printable(error.message));
    if (!denial) this.complaint = error;
    const message = `The NATS server reported an error: ${printable(error.message)}.`;
    this.port.fault(new ChanmeshError(denial ? 'ERR_AUTH' : 'ERR_CONNECTION', message, { cause: error }));
  }

  /** The connection is its owner's too, so the subject may be none of the bridge's. */
  private onDenied(subject: string, why: string): void {
    const { publisher, losses } = this.parts;
    const reporter = publisher.refused(subject);
    if (reporter?.denied) reporter.denied(why);
    else if (reporter)
      losses.add('ERR_AUTH', undefined, 1, `that the bridge needs to send did not cross NATS: ${why}`);
  }

  private ended(): boolean {
    return this.phase === 'closed';
  }

  /** `why` is the reason given for the messages that are left. */
  private end(error: ChanmeshError | undefined, why: string): void {
    if (this.ended()) return;
    const { parts } = this;
    this.phase = 'closed';
    this.cancelDeadline?.();
    this.statuses.stop?.();
    this.unextend();
    this.unwatchDrain();
    parts.receivers.close();
    parts.groups.close();
    parts.leafGroups.close();
    parts.leaves.close();
    parts.servers.close();
    parts.senders.close(why);
    parts.tap.close();
    parts.gateway.close();
    parts.subscriptions.close();
    parts.replies.clear();
    parts.publisher.close(why);
    parts.losses.raise();
    this.resolveClosed(error);
  }
}
