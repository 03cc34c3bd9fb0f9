import type { Id, Kind } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import { type Feeder, type IdIndex, typeClash } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import type { Listening, Site } from '../site.js';
import { readNotice } from '../wire/notices.js';
import { headOf, numbersIn, readCallStamp, readStreamHead, type StreamStamp } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';
import { covers } from '../wire/tokens.js';
import type { Groups } from './groups.js';
import { feederOn, type Parcel, type Taker, unwrap } from './inbox.js';
import type { Leaves } from './leaves.js';
import type { LeafWant, OwnWant, Want } from './want.js';

export interface TapOwner {
  readonly wants: IdIndex<Kind, Want>;
  /** Goes up whenever the wants change. */
  readonly version: number;
  readonly groups: Groups;
  readonly leaves: Leaves;
}

/** Where the messages of one subject and type go from one tap. */
interface Route {
  readonly subject: string;
  readonly version: number;
  readonly from?: Feeder;
  readonly receivers: readonly OwnWant[];
  readonly toLeaves: boolean;
  /** Why the messages are lost to somebody, if they are. */
  readonly problem?: readonly [code: 'ERR_TYPE_MISMATCH' | 'ERR_INVALID_ID', why: string];
}

interface Stream extends StreamStamp {
  readonly head: string;
  next: number | undefined;
  /** Whether any of its messages has also gone over a link. */
  ranked: boolean;
  route: Route | undefined;
}

/** Past these a tap forgets the oldest, and would miss a gap in such a stream. */
const MAX_STREAMS = 100_000;
const MAX_ROUTES = 10_000;

/**
 * One subscription, shared by all that want its name. Subscriptions overlap and take in more than is wanted, so each
 * message is matched again, and a receiver is served by the first of its names that covers the subject.
 */
export class Tap {
  users = 0;
  private readonly key: string;
  /** Set if the name has no wildcard, which spares decoding each message's subject. */
  private readonly onlySubject: string | undefined;
  private readonly listenings: Listening[];
  private latest: Stream | undefined;
  private readonly streams = new Map<string, Stream>();
  private readonly plainRoutes = new Map<string, Route>();

  constructor(
    private readonly site: Site,
    private readonly owner: TapOwner,
    name: Name,
  ) {
    const { subjects } = site;
    this.key = name.join('.');
    this.onlySubject = name.includes('*') || name.includes('>') ? undefined : subjects.data(name);
    this.listenings = [
      site.listen(subjects.data(name), undefined, (message) => this.onMessage(message)),
      site.listen(subjects.control('tx', name), undefined, (message) => this.onNotice(message)),
    ];
  }

  stop(): void {
    for (const listening of this.listenings) listening.stop();
  }

  private onMessage(message: Msg): void {
    const subject = this.onlySubject ?? message.subject;
    const reply = message.reply ?? '';
    const stream = reply === '' ? undefined : this.streamOf(reply);
    if (!stream) return readCallStamp(reply) ? undefined : this.deliver(this.plainRoute(subject), message);
    if (this.site.ownStreams.has(stream.head)) return;

    if (stream.route?.subject !== subject || stream.route.version !== this.owner.version)
      stream.route = this.route(subject, stream.type);
    const numbers = reply.length > stream.head.length ? numbersIn(reply, stream.head) : undefined;
    const rank = numbers?.rank ?? 0;
    if (numbers) {
      this.reportGap(stream, numbers.seq);
      stream.next = numbers.seq + 1;
    } else if (stream.next !== undefined) {
      stream.next++;
    }
    stream.ranked ||= rank > 0;
    this.deliver(stream.route, message, stream.ranked ? stream.serial : undefined, rank);
  }

  private onNotice(message: Msg): void {
    const notice = readNotice(message);
    if (notice?.op === 'open') this.owner.groups.onOpen(notice, message);
    if (notice?.op === 'shut') this.owner.groups.onShut(notice.serial);
    if (notice?.op !== 'end') return;
    const stream = this.streams.get(notice.head);
    if (stream) this.reportGap(stream, notice.count);
    this.streams.delete(notice.head);
    this.latest = undefined;
  }

  private streamOf(reply: string): Stream | undefined {
    const { latest, streams } = this;
    if (reply === latest?.head) return latest;
    const head = headOf(reply);
    const known = streams.get(head);
    if (known) return (this.latest = known);
    const stamp = readStreamHead(head);
    if (!stamp) return undefined;
    const stream = { ...stamp, head, next: undefined, ranked: false, route: undefined };
    return (this.latest = remember(streams, MAX_STREAMS, head, stream));
  }

  private plainRoute(subject: string): Route {
    const route = this.plainRoutes.get(subject);
    if (route?.version === this.owner.version) return route;
    return remember(this.plainRoutes, MAX_ROUTES, subject, this.route(subject, undefined));
  }

  /** With a `serial`, links may bring the same message. */
  private deliver(route: Route, message: Msg, serial?: number, rank = 0): void {
    const { from, receivers, toLeaves, problem } = route;
    if (problem) this.site.losses.add(problem[0], from?.id, 1, problem[1]);
    if (!from || (receivers.length === 0 && !toLeaves)) return;
    const parcel = unwrap(this.site, message.data, from);
    if (!parcel) return;
    // The leaves come first, because a handler may change the value.
    if (toLeaves) this.hand(this.owner.leaves, undefined, parcel, serial, rank);
    for (const { inbox, receiver } of receivers) this.hand(inbox, receiver, parcel, serial, rank);
  }

  private hand(taker: Taker, receiver: Want['receiver'], parcel: Parcel, serial?: number, rank = 0): void {
    if (serial === undefined) return taker.add(parcel);
    if (!taker.budget.reserve(parcel)) return;
    const settle = (needed: boolean): void => {
      taker.budget.give(parcel.size);
      if (needed) taker.add(parcel);
    };
    this.site.gateway.overlaps.get(receiver, serial, parcel.from.id).offer({ rank, settle });
  }

  private reportGap({ next, route, serial }: Stream, seq: number): void {
    const id = route?.from?.id;
    if (next === undefined || !(seq > next) || !id) return;
    const { gateway, losses } = this.site;
    const takers = [...route.receivers.map((want) => want.receiver), ...(route.toLeaves ? [undefined] : [])];
    if (takers.every((receiver) => gateway.overlaps.find(receiver, serial, id)?.linked)) return;
    losses.add(
      'ERR_MESSAGES_LOST',
      id,
      seq - next,
      'went missing in NATS, which does not send anything again',
    );
  }

  private route(subject: string, type: string | undefined): Route {
    const { site, owner } = this;
    const nowhere = { subject, version: owner.version, receivers: [], toLeaves: false };
    const name = site.subjects.nameIn(subject);
    let id: Id | undefined;
    try {
      id = name && site.localId(name, type);
    } catch (error) {
      const why = `from NATS had a subject that is no id, such as ${subject.slice(0, 100)}: ${messageOf(error)}`;
      return { ...nowhere, problem: ['ERR_INVALID_ID', why] };
    }
    if (!name || !id) return nowhere;

    const tapFor = (want: Want): string | undefined => want.names.find((own) => covers(own, name))?.join('.');
    const receivers: OwnWant[] = [];
    let oldest: LeafWant | undefined;
    let problem: Route['problem'];
    for (const want of owner.wants.matching(id)) {
      const tap = tapFor(want);
      if (tap === undefined) continue;
      if (!want.receiver) {
        if (!oldest || want.order < oldest.order) oldest = want;
      } else if (tap === this.key) {
        const clash = typeClash(id, want.id);
        if (clash) problem = ['ERR_TYPE_MISMATCH', `from NATS did not reach a receiver. ${clash.message}`];
        else receivers.push(want);
      }
    }
    const toLeaves = oldest !== undefined && tapFor(oldest) === this.key;
    return { ...nowhere, from: feederOn(id), receivers, toLeaves, problem };
  }
}

function remember<T>(table: Map<string, T>, limit: number, key: string, value: T): T {
  if (table.size >= limit) for (const old of [...table.keys()].slice(0, limit / 4)) table.delete(old);
  table.set(key, value);
  return value;
}
