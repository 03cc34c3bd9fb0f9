import type { Id, Kind } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import {
  createIndex,
  type Feeder,
  type IdIndex,
  type ReceiverPort,
  typeClash,
} from '@chanmesh/router/extension';
import { makeCall } from '@chanmesh/rpc/extension';
import type { Msg } from '@nats-io/nats-core';
import { Expiry } from '../expiry.js';
import type { Listening, Site } from '../site.js';
import { QUEUE } from '../wire/notices.js';
import { headOf, readCallStamp, readStreamHead } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';
import { Budget } from './budget.js';
import { Handover } from './handover.js';
import { feederOn } from './inbox.js';
import { ServedRequest } from './served-request.js';

interface Server {
  readonly receiver: ReceiverPort;
  readonly feeder: Feeder;
  readonly budget: Budget;
  readonly listenings: Listening[];
}

/** Answers NATS requests with the router's servers. All servers everywhere share one queue group. */
export class Servers {
  private readonly all = new Set<Server>();
  private readonly index: IdIndex<Kind, Server>;
  private readonly unanswered: Expiry<ServedRequest>;
  private readonly handover: Handover;
  private whenAnswered: (() => void) | undefined;

  constructor(private readonly site: Site) {
    const { call } = site.settings.timeouts;
    this.index = createIndex(site.port.kind);
    this.unanswered = new Expiry(site.port.clock, call, (request) =>
      request.refuse(
        'ERR_TIMEOUT',
        `was not answered within its server's timeouts.call (${call} ms). It may have run`,
      ),
    );
    this.handover = new Handover(site, (name, reply, data) => this.serve(name, reply, data, undefined));
  }

  attach(receiver: ReceiverPort): void {
    const { site } = this;
    const names = site.namesWantedBy(receiver.id);
    if (names.length === 0) return;
    const listenings = names.flatMap((name) => [
      site.listen(site.subjects.data(name), QUEUE, (message) => this.onRequest(message, server)),
      site.listen(site.subjects.control('seek', name), undefined, (message) => this.onSeek(message)),
    ]);
    const feeder: Feeder = {
      ...feederOn(receiver.id),
      receiverLeft: (_receiver, how) => (how === 'close' ? this.remove(server) : void this.release(server)),
    };
    const server: Server = { receiver, feeder, budget: new Budget(site), listenings };
    site.changes++;
    this.all.add(server);
    this.index.add(receiver.id, server);
    receiver.addFeeder(feeder);
  }

  /** Takes no new requests, and resolves when the others are answered. */
  async drain(): Promise<void> {
    await Promise.all([...this.all].map((server) => this.release(server)));
    if (this.unanswered.size > 0) await new Promise<void>((resolve) => (this.whenAnswered = resolve));
  }

  close(): void {
    for (const server of [...this.all]) this.remove(server);
    for (const request of this.unanswered.items())
      request.refuse('ERR_CLOSED', "was cut off, as its server's bridge closed. It may have run");
    this.unanswered.clear();
    this.handover.close();
  }

  private async release(server: Server): Promise<void> {
    if (!this.all.has(server)) return;
    await Promise.all(server.listenings.map((listening) => listening.drain()));
    this.remove(server);
  }

  private remove(server: Server): void {
    if (!this.all.delete(server)) return;
    this.index.delete(server.receiver.id, server);
    for (const listening of server.listenings) listening.stop();
    server.receiver.removeFeeder(server.feeder);
  }

  private onRequest({ subject, reply, data }: Msg, chosen: Server): void {
    const name = reply && !readStreamHead(headOf(reply)) ? this.site.subjects.nameIn(subject) : undefined;
    if (name && !this.serve(name, reply!, data, chosen)) this.handover.pass(name, reply!, data);
  }

  /** The payload is the reply subject of a request that reached a router which cannot serve it. */
  private onSeek(message: Msg): void {
    const name = this.site.subjects.nameIn(message.subject, 'seek');
    if (name && message.reply && this.match(name, message.string())) this.handover.volunteer(message.reply);
  }

  /** The servers that may take a request, if there are any. */
  private match(name: Name, reply: string): { id: Id; servers: Server[] } | undefined {
    const { site } = this;
    const stamp = readCallStamp(reply);
    // A call comes back to its own router only if the servers there must not have it.
    if (stamp?.router === site.gateway.routerName) return undefined;
    const id = site.localId(name, stamp?.type);
    if (!id) return undefined;
    const servers = this.index.matching(id).filter(({ receiver }) => {
      const clash = typeClash(id, receiver.id);
      if (clash) site.losses.add(clash.code, id, 1, `from NATS did not reach a server. ${clash.message}`);
      return !clash;
    });
    return servers.length > 0 ? { id, servers } : undefined;
  }

  /** Returns `false` if no server here matches. */
  private serve(name: Name, reply: string, data: Uint8Array, chosen: Server | undefined): boolean {
    const { site, unanswered } = this;
    const match = this.match(name, reply);
    if (!match) return false;
    const { id, servers } = match;
    const { receiver, budget } =
      chosen && chosen.receiver.room > 0 && servers.includes(chosen)
        ? chosen
        : servers.reduce((best, next) => (next.receiver.room > best.receiver.room ? next : best));
    const size = data.length;
    if (!site.uplink.hasRoomForReply() || !budget.take(size)) {
      site.losses.add(
        'ERR_SLOW_PEER',
        id,
        1,
        'from NATS had to be refused, as a server had too many calls waiting',
      );
      if (site.uplink.hasRoomForReply())
        new ServedRequest(site, id, reply).refuse(
          'ERR_OVERFLOW',
          'did not run, as its server has too many waiting',
        );
      return true;
    }
    const request = new ServedRequest(site, id, reply, () => {
      budget.give(size);
      unanswered.delete(request);
      if (unanswered.size === 0) this.whenAnswered?.();
    });
    let args: unknown;
    try {
      args = site.settings.codec.decode(data);
    } catch (error) {
      site.losses.add('ERR_DECODE', id, 1, `from NATS could not be read: ${messageOf(error)}`);
      request.refuse('ERR_DECODE', `did not run, as its arguments could not be read: ${messageOf(error)}`);
      return true;
    }
    unanswered.renew(request);
    receiver.push(makeCall(1, args), request);
    return true;
  }
}
