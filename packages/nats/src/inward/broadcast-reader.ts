import type { Msg } from '@nats-io/nats-core';
import type { EchoFilter } from '../echo-filter.js';
import { headOf, numbersIn, readCallStamp, readStreamHead, type StreamStamp } from '../wire/stamps.js';
import type { BroadcastDelivery } from './broadcast-delivery.js';
import type { Fanout, SubjectMatcher } from './subject-matcher.js';

interface SeenStream extends StreamStamp {
  readonly head: string;
  next: number | undefined;
  /** Whether any of its messages has also gone over a link. */
  ranked: boolean;
  fanout: Fanout | undefined;
}

/** Past these a reader forgets the oldest, and would miss a gap in such a stream. */
const MAX_STREAMS = 100_000;
const MAX_FANOUTS = 10_000;

/** Reads the stamps of what comes through one subscription: which stream a message is of, and whether any are missing. */
export class BroadcastReader {
  private latest: SeenStream | undefined;
  private readonly streams = new Map<string, SeenStream>();
  private readonly plainFanouts = new Map<string, Fanout>();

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
      return readCallStamp(reply) ? undefined : this.delivery.deliver(this.plainFanout(subject), message);
    if (this.echoes.has(stream.head)) return;

    if (stream.fanout?.subject !== subject || stream.fanout.version !== this.matcher.version)
      stream.fanout = this.matcher.match(this.key, subject, stream.type);
    const numbers = reply.length > stream.head.length ? numbersIn(reply, stream.head) : undefined;
    const rank = numbers?.rank ?? 0;
    if (numbers) {
      this.reportGap(stream, numbers.seq);
      stream.next = numbers.seq + 1;
    } else if (stream.next !== undefined) {
      stream.next++;
    }
    stream.ranked ||= rank > 0;
    this.delivery.deliver(stream.fanout, message, stream.ranked ? stream.serial : undefined, rank);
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
    const stream = { ...stamp, head, next: undefined, ranked: false, fanout: undefined };
    return (this.latest = remember(streams, MAX_STREAMS, head, stream));
  }

  private plainFanout(subject: string): Fanout {
    const fanout = this.plainFanouts.get(subject);
    if (fanout?.version === this.matcher.version) return fanout;
    return remember(
      this.plainFanouts,
      MAX_FANOUTS,
      subject,
      this.matcher.match(this.key, subject, undefined),
    );
  }

  private reportGap({ next, fanout, serial }: SeenStream, seq: number): void {
    if (fanout && next !== undefined && seq > next) this.delivery.missed(fanout, serial, seq - next);
  }
}

function remember<T>(table: Map<string, T>, limit: number, key: string, value: T): T {
  if (table.size >= limit) for (const old of [...table.keys()].slice(0, limit / 4)) table.delete(old);
  table.set(key, value);
  return value;
}
