import { detached } from '../async-context.js';
import type { RemoteBatch } from '../bus-port.js';
import type { BufferedSink } from '../core/buffered-sink.js';
import type { HandlerSink } from '../core/handler-sink.js';
import { MAX_DEFERRED } from '../core/source.js';
import { Group } from '../group.js';
import { WithHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import { Queue } from '../queue.js';
import type { LogEntry } from '../shared-log.js';
import { Unreadable } from '../unreadable.js';
import type { Backlogs } from './backlogs.js';
import type { Waiting } from './receiver-backlog.js';

/** One message on its way round its audience. There is one for each depth of handlers that publish. */
class Frame {
  /** The text of its id. */
  id = '';
  audience: Group<BufferedSink> | undefined = undefined;
  /** The place of the receiver that is being given the message. */
  place = 0;
  /** Those after it have been counted as owed. */
  counted = false;
}

const UNREAD = Symbol('not decoded yet');

/**
 * Gives published messages to receivers: at once to those with room, and through the backlogs to the rest.
 * What a handler publishes waits, for each receiver, until that has had the messages published before.
 */
export class Dispatcher {
  private readonly outermost = new Frame();
  private readonly frames = [this.outermost];
  private depth = 0;
  private readonly deferred = new Queue<Omit<Waiting, 'from'>>();
  /** For each receiver, how many messages it is owed by frames and by `deferred`. */
  private readonly owed = new Map<BufferedSink, number>();
  private readonly whenIdle: (() => void)[] = [];

  constructor(private readonly backlogs: Backlogs) {}

  get waiting(): number {
    return this.deferred.length;
  }

  /** If a dispatch is under way, returns `true` and calls `then` once all that it set off is done. */
  afterDispatch(then: () => void): boolean {
    return this.depth > 0 && this.whenIdle.push(then) > 0;
  }

  /** Returns `false` if the message has to wait for room. With a `batch`, `value` is the message's index in it. */
  dispatch(audience: Group<BufferedSink>, id: Id, value: unknown, batch: RemoteBatch | undefined): boolean {
    if (this.depth > 0) return this.dispatchNested(audience, id, value, batch);
    const taken = this.goRound(audience, id, value, batch);
    if (this.deferred.length > 0 || this.whenIdle.length > 0) this.finishDetached();
    return taken;
  }

  /** `dispatch` for a bare value that is published here. A loop that must also look for batches and headers is 15% slower. */
  dispatchBare(audience: Group<BufferedSink>, id: Id, value: unknown): boolean {
    if (this.depth > 0) return this.dispatchNested(audience, id, value, undefined);
    const { backlogs, outermost: frame } = this;
    const { members } = audience;
    let entry: LogEntry<Waiting> | undefined;
    let place = 0;
    frame.id = id.toString();
    frame.audience = audience;
    this.depth = 1;
    try {
      for (; place < members.length; place++) {
        const sink = members[(frame.place = place)]!;
        if (frame.counted) this.owe(sink, -1);
        const { direct } = sink;
        if ((direct === undefined && sink.room <= 0) || backlogs.has(sink))
          backlogs.add(
            sink,
            (entry ??= backlogs.append({ id, value, batch: undefined, audience, from: place })),
          );
        else if (direct === undefined) sink.accept(value, id);
        else {
          try {
            const result = direct(value, id);
            if (result !== undefined) (sink as HandlerSink).returned(result, id);
          } catch (error) {
            (sink as HandlerSink).threw(error, id);
          }
        }
      }
    } finally {
      // As in `goRound`.
      this.depth = 0;
      const { counted } = frame;
      frame.counted = false;
      if (counted) while (++place < members.length) this.owe(members[place]!, -1);
      entry?.release();
    }
    if (this.deferred.length > 0 || this.whenIdle.length > 0) this.finishDetached();
    return entry === undefined;
  }

  /** Whether `tryAlone` would take a message for it. */
  isClear({ direct }: BufferedSink): boolean {
    return direct !== undefined && this.depth === 0 && this.backlogs.length === 0;
  }

  /** The short way for a bare value and one plain handler, while nothing waits. `false` leaves the message to `dispatch`. */
  tryAlone(sink: BufferedSink, id: Id, value: unknown): boolean {
    const { direct } = sink;
    if (direct === undefined || this.depth > 0 || this.backlogs.length > 0) return false;
    const { outermost } = this;
    outermost.id = id.toString();
    outermost.audience = Group.EMPTY;
    this.depth = 1;
    // As in `goRound`. A function for both makes this path slower.
    try {
      const result = direct(value, id);
      if (result !== undefined) (sink as HandlerSink).returned(result, id);
    } catch (error) {
      (sink as HandlerSink).threw(error, id);
    } finally {
      this.depth = 0;
      outermost.counted = false;
    }
    if (this.deferred.length > 0 || this.whenIdle.length > 0) this.finishDetached();
    return true;
  }

  private goRound(
    audience: Group<BufferedSink>,
    id: Id,
    given: unknown,
    batch: RemoteBatch | undefined,
  ): boolean {
    const { backlogs } = this;
    const { members } = audience;
    const frame = (this.frames[this.depth] ??= new Frame());
    frame.id = id.toString();
    frame.audience = audience;
    let value = batch === undefined ? given : UNREAD;
    let bare = !(value instanceof WithHeaders);
    let entry: LogEntry<Waiting> | undefined;
    let place = 0;
    this.depth++;
    try {
      for (; place < members.length; place++) {
        const sink = members[(frame.place = place)]!;
        if (frame.counted) this.owe(sink, -1);
        const { direct } = sink;
        let ready = (direct !== undefined || sink.room > 0) && !backlogs.has(sink);
        if (batch !== undefined && sink.state !== 'closed') {
          ready &&=
            sink.id.schema === undefined &&
            (direct !== undefined || sink.admits(batch.costOf(given as number)));
          if (ready && value === UNREAD)
            bare = !((value = batch.read(given as number)) instanceof WithHeaders);
          ready &&= !(value instanceof Unreadable);
        }
        if (!ready)
          backlogs.add(sink, (entry ??= backlogs.append({ id, value: given, batch, audience, from: place })));
        else if (direct === undefined || !bare) sink.accept(value, id);
        else {
          try {
            const result = direct(value, id);
            if (result !== undefined) (sink as HandlerSink).returned(result, id);
          } catch (error) {
            (sink as HandlerSink).threw(error, id);
          }
        }
      }
    } finally {
      // Only a full stack cuts the round short, and then nothing may be called first.
      this.depth--;
      const { counted } = frame;
      frame.counted = false;
      if (counted) while (++place < members.length) this.owe(members[place]!, -1);
      entry?.release();
    }
    return entry === undefined;
  }

  private dispatchNested(
    audience: Group<BufferedSink>,
    id: Id,
    value: unknown,
    batch: RemoteBatch | undefined,
  ): boolean {
    const { frames, depth, owed, deferred } = this;
    let sameId = false;
    for (let index = 0; index < depth; index++) {
      const frame = frames[index]!;
      sameId ||= frame.id === id.toString();
      if (frame.counted) continue;
      const { members } = frame.audience!;
      frame.counted = true;
      for (let place = frame.place + 1; place < members.length; place++) this.owe(members[place]!, 1);
    }
    if (!sameId && owed.size === 0) return this.goRound(audience, id, value, batch);
    const later = sameId ? audience : audience.filter((sink) => owed.has(sink));
    const now = sameId ? undefined : audience.filter((sink) => !owed.has(sink));
    const fits =
      deferred.length < MAX_DEFERRED &&
      later.members.every((sink) => sink.room > (owed.get(sink) ?? 0) || sink.direct);
    if (later.members.length > 0) {
      for (const sink of later.members) this.owe(sink, 1);
      batch?.retain(value as number);
      deferred.push({ id, value, batch, audience: later });
    }
    return (!now || this.goRound(now, id, value, batch)) && fits;
  }

  private finishDetached(): void {
    detached(() => this.finish());
  }

  private finish(): void {
    while (this.deferred.length > 0) {
      const { audience, id, value, batch } = this.deferred.shift();
      this.outermost.counted = true;
      this.goRound(audience, id, value, batch);
      batch?.release(value as number);
    }
    for (const then of this.whenIdle.splice(0)) then();
  }

  private owe(sink: BufferedSink, change: 1 | -1): void {
    const count = (this.owed.get(sink) ?? 0) + change;
    if (count > 0) this.owed.set(sink, count);
    else this.owed.delete(sink);
  }
}
