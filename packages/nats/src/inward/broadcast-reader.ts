import { BoundedCache } from '@chanmesh/router/base';
import type { Msg } from '@nats-io/nats-core';
import type { EchoFilter } from '../echo-filter.js';
import {
  type BroadcastKind,
  headOf,
  numbersIn,
  readCallStamp,
  readStreamHead,
  type StreamStamp,
} from '../wire/stamps.js';
import type { BroadcastDelivery } from './broadcast-delivery.js';
import type { Fanout, SubjectMatcher } from './subject-matcher.js';

interface SeenStream extends StreamStamp {
  readonly head: string;
  next: number | undefined;
  /** Whether any of its messages has also gone over a link. */
  ranked: boolean;
  /** Only a numbered message tells. */
  kind: BroadcastKind;
  fanout: Fanout | undefined;
}

/** Past this a reader forgets the oldest, and would miss a gap in such a stream. */
const MAX_STREAMS = 100_000;
const MAX_FANOUTS = 10_000;

/** Reads the stamps of what comes through one subscription: which stream a message is of, and whether any are missing. */
export class BroadcastReader {
  private latest: SeenStream | undefined;
  private readonly streams = new Map<string, SeenStream>();
  private readonly plainFanouts = new BoundedCache<string, Fanout>(MAX_FANOUTS);

  /** `key` is the subscription's name, joined with dots. */
  constructor(
    private readonly key: string,
    private readonly matcher: SubjectMatcher,
    private readonly delivery: BroadcastDelivery,
    private readonly echoes: EchoFilter,
  ) {}

  read(subject: string, message: Msg): void {
    const reply = message.reply ?? '';
    const stream = reply === '' ? undefined : this.streamOf(reply);
    if (!stream)
      return readCallStamp(reply)
        ? undefined
        : this.delivery.deliver(this.plainFanout(subject), message, 'publish');
    if (this.echoes.has(stream)) return;

    if (stream.fanout?.subject !== subject || stream.fanout.version !== this.matcher.version)
      stream.fanout = this.matcher.match(this.key, subject, stream.type);
    const numbers = reply.length > stream.head.length ? numbersIn(reply, stream.head) : undefined;
    const rank = numbers?.rank ?? 0;
    if (numbers) {
      this.reportGap(stream, numbers.seq);
      stream.next = numbers.seq + 1;
      stream.kind = numbers.kind;
    } else if (stream.next !== undefined) {
      stream.next++;
    }
    stream.ranked ||= rank > 0;
    this.delivery.deliver(
      stream.fanout,
      message,
      stream.kind,
      stream.ranked ? stream.serial : undefined,
      rank,
    );
  }

  /** A stream is over, after `count` messages. */
  ended(head: string, count: number): void {
    const stream = this.streams.get(head);
    if (stream) this.reportGap(stream, count);
    this.streams.delete(head);
    this.latest = undefined;
  }

  private streamOf(reply: string): SeenStream | undefined {
    const { latest, streams } = this;
    if (reply === latest?.head) return latest;
    const head = headOf(reply);
    const known = streams.get(head);
    if (known) return (this.latest = known);
    const stamp = readStreamHead(head);
    if (!stamp) return undefined;
    const stream: SeenStream = {
      ...stamp,
      head,
      next: undefined,
      ranked: false,
      kind: 'publish',
      fanout: undefined,
    };
    if (streams.size >= MAX_STREAMS)
      for (const old of [...streams.keys()].slice(0, MAX_STREAMS / 4)) streams.delete(old);
    streams.set(head, stream);
    return (this.latest = stream);
  }

  private plainFanout(subject: string): Fanout {
    const { plainFanouts, matcher } = this;
    const known = plainFanouts.get(subject);
    if (known?.version === matcher.version) return known;
    if (known) plainFanouts.clear();
    return plainFanouts.offer(subject, matcher.match(this.key, subject, undefined));
  }

  private reportGap({ next, fanout, serial }: SeenStream, seq: number): void {
    if (fanout && next !== undefined && seq > next) this.delivery.missed(fanout, serial, seq - next);
  }
}
