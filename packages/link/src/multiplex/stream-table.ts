import { ChanmeshError, Queue } from '@chanmesh/router/base';
import { type ByteReader, ByteWriter, malformed } from '../bytes.js';
import type { Link } from '../link.js';
import { DATA, END, LARGEST_DATA, OPEN, REFUSE } from './frames.js';
import { type ByteStream, MuxStream, type StreamHost } from './mux-stream.js';

/** What the streams of one multiplexer may cost. */
export interface StreamLimits {
  /** Open streams that each end may have started. Default 65,536. */
  readonly maxStreams: number;
  /** Streams of the peer that wait for `accept`. Default 16,384. */
  readonly maxUnaccepted: number;
  /** Unread bytes of all streams together. Default 256 MiB. */
  readonly maxUnread: number;
}

/** Lane 0 goes first, so an OPEN is ahead of its stream's data and a RESET does not wait behind it. */
const CONTROL_LANE = 0;

/** The streams on one link. */
export class StreamTable implements StreamHost {
  readonly closed: Promise<ChanmeshError | undefined>;
  readonly largestData: number;
  private readonly link: Link;
  private readonly limits: StreamLimits;
  private readonly head = new ByteWriter();
  private readonly streams = new Map<number, MuxStream>();
  private readonly unaccepted = new Queue<MuxStream>();
  private readonly acceptors = new Queue<(stream: MuxStream | undefined) => void>();
  private readonly waitingForRoom = new Set<MuxStream>();
  private nextKey = 0;
  private nextPeerKey = 1;
  private ownCount = 0;
  private unreadSize = 0;
  private closing = false;
  private outcome: { readonly error: ChanmeshError | undefined } | undefined;

  constructor(link: Link, limits: StreamLimits, messageSize: number) {
    this.link = link;
    this.limits = limits;
    this.largestData = Math.min(LARGEST_DATA, messageSize);
    this.closed = new Promise((resolve) => {
      link.start({
        message: (reader) => this.receive(reader),
        interrupted() {},
        resumed() {},
        drained: () => this.wakeWriters(),
        closed: (error) => {
          this.finish(error);
          resolve(error);
        },
      });
    });
  }

  open(): ByteStream {
    if (this.closing) throw this.outcome?.error ?? closedError();
    if (this.ownCount >= this.limits.maxStreams) {
      const message = `${this.ownCount} streams are open. Close some, or raise maxStreams at both ends.`;
      throw new ChanmeshError('ERR_LIMIT', message);
    }
    const stream = new MuxStream(this, this.nextKey);
    this.nextKey += 2;
    this.ownCount++;
    this.streams.set(stream.key, stream);
    this.send(stream, OPEN);
    return stream.expose();
  }

  async accept(): Promise<ByteStream | undefined> {
    if (this.unaccepted.length > 0) return this.unaccepted.shift().expose();
    const stream = this.outcome
      ? undefined
      : await new Promise<MuxStream | undefined>((resolve) => this.acceptors.push(resolve));
    if (!stream && this.outcome?.error) throw this.outcome.error;
    return stream?.expose();
  }

  async close(): Promise<void> {
    if (!this.closing) {
      this.closing = true;
      const error = closedError();
      for (const stream of this.streams.values()) stream.endWriting({ error });
      this.link.end();
    }
    const error = await this.closed;
    if (error) throw error;
  }

  hasRoom(stream: MuxStream): boolean {
    if (!this.link.congested) return true;
    this.waitingForRoom.add(stream);
    return false;
  }

  send({ key }: Pick<MuxStream, 'key'>, type: number, content?: number | string | Uint8Array): void {
    const head = this.head.reset().uint(type).uint(key);
    if (typeof content === 'number') head.uint(content);
    else if (typeof content === 'string') head.text(content);
    const lane = type === DATA || type === END ? key + 1 : CONTROL_LANE;
    this.link.send(lane, head, typeof content === 'object' ? content : undefined);
  }

  countUnread(change: number): boolean {
    return (this.unreadSize += change) <= this.limits.maxUnread;
  }

  forget(stream: MuxStream): void {
    this.waitingForRoom.delete(stream);
    if (this.streams.delete(stream.key) && stream.key % 2 === 0) this.ownCount--;
  }

  private receive(reader: ByteReader): void {
    const type = reader.uint();
    const peersKey = reader.uint();
    const key = peersKey % 2 === 0 ? peersKey + 1 : peersKey - 1;
    if (type > REFUSE) throw malformed(`there is no stream frame of type ${type}`);
    if (type === OPEN) return this.admit(key);
    if (key >= (key % 2 === 0 ? this.nextKey : this.nextPeerKey))
      throw malformed('its stream was never opened');
    // Frames for a stream that is over here may still be under way.
    this.streams.get(key)?.receive(type, reader);
  }

  private admit(key: number): void {
    if (key !== this.nextPeerKey) throw malformed('it opens a stream out of turn');
    this.nextPeerKey += 2;
    const { maxStreams, maxUnaccepted } = this.limits;
    if (this.streams.size - this.ownCount >= maxStreams) {
      return this.send({ key }, REFUSE, `${maxStreams} streams are open (maxStreams).`);
    }
    if (this.unaccepted.length >= maxUnaccepted) {
      return this.send({ key }, REFUSE, `${maxUnaccepted} streams wait to be accepted (maxUnaccepted).`);
    }
    const stream = new MuxStream(this, key);
    this.streams.set(key, stream);
    if (this.closing) stream.endWriting({ error: closedError() });
    if (this.acceptors.length > 0) this.acceptors.shift()(stream);
    else this.unaccepted.push(stream);
  }

  private wakeWriters(): void {
    for (const stream of this.waitingForRoom) stream.wake();
    this.waitingForRoom.clear();
  }

  private finish(error: ChanmeshError | undefined): void {
    this.closing = true;
    this.outcome = { error };
    const end = { error: error ?? closedError() };
    for (const stream of this.streams.values()) {
      stream.endWriting(end);
      stream.endReading(end);
    }
    while (this.acceptors.length > 0) this.acceptors.shift()(undefined);
  }
}

function closedError(): ChanmeshError {
  return new ChanmeshError('ERR_CLOSED', 'The multiplexer is closed.');
}
