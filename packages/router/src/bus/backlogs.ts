import type { LaggingReceiver } from '../bus-port.js';
import type { BufferedSink } from '../core/buffered-sink.js';
import { MAX_IDS, MAX_QUEUED, MAX_QUEUED_PER_ID, overflow } from '../core/publishers.js';
import type { Id } from '../ids/id.js';
import type { RouterPort } from '../port.js';
import { type LogEntry, SharedLog } from '../shared-log.js';
import { ReceiverBacklog, type Waiting } from './receiver-backlog.js';

/** The published messages that wait for receivers of this router: one log, and a place in it for each that lags. */
export class Backlogs {
  private readonly log = new SharedLog<Waiting>((message) => this.released(message));
  private readonly bySink = new Map<BufferedSink, ReceiverBacklog>();
  private own = 0;
  private all = 0;
  /** How many of the router's own messages wait on each id. Kept only while so many wait that a limit may be near. */
  private byId: Map<string, number> | undefined;

  constructor(private readonly host: Pick<RouterPort, 'fault' | 'dropped'>) {}

  get length(): number {
    return this.all;
  }

  /** How many of those were published here. */
  get published(): number {
    return this.own;
  }

  has(sink: BufferedSink): boolean {
    return this.bySink.size > 0 && this.bySink.has(sink);
  }

  /** As a `Lag`, of those of `sinks` that have a backlog. */
  lagOf(sinks: readonly BufferedSink[], wake: () => void): (() => void) | undefined {
    const behind = sinks.find((sink) => this.has(sink));
    return behind && this.bySink.get(behind)!.whenEmpty(wake);
  }

  lagging(): LaggingReceiver[] {
    return [...this.bySink.values()].filter(({ remote }) => remote > 0);
  }

  /** Throws if a message on `id` would have to wait for one of `sinks`, and may not. `others` wait elsewhere. */
  checkRoom(id: Id, sinks: readonly BufferedSink[], others: number): void {
    if (this.own + others < MAX_QUEUED_PER_ID) return;
    if (others === 0 && sinks.every((sink) => sink.room > 0 && !this.has(sink))) return;
    const byId = (this.byId ??= this.countById());
    const waiting = byId.get(id.toString()) ?? 0;
    if (waiting >= MAX_QUEUED_PER_ID) throw overflow(id, `${MAX_QUEUED_PER_ID} messages wait on it`);
    if (this.own + others >= MAX_QUEUED) throw overflow(id, `${MAX_QUEUED} messages wait in this router`);
    if (waiting === 0 && byId.size >= MAX_IDS)
      throw overflow(id, `${MAX_IDS} other ids have messages under way`);
  }

  /** Give the entry to `add` for each receiver that it waits for, and then release it. */
  append(message: Waiting): LogEntry<Waiting> {
    this.count(message, 1);
    message.batch?.retain(message.value as number);
    return this.log.append(message);
  }

  add(sink: BufferedSink, entry: LogEntry<Waiting>): void {
    let backlog = this.bySink.get(sink);
    if (!backlog) this.bySink.set(sink, (backlog = new ReceiverBacklog(sink, this.host, this.emptied)));
    backlog.add(entry);
  }

  private readonly emptied = (backlog: ReceiverBacklog): void => {
    if (this.bySink.get(backlog.receiver) === backlog) this.bySink.delete(backlog.receiver);
  };

  private released(message: Waiting): void {
    this.count(message, -1);
    message.batch?.release(message.value as number);
    if (this.own < MAX_QUEUED_PER_ID / 2) this.byId = undefined;
  }

  private count({ id, batch }: Waiting, change: 1 | -1): void {
    this.all += change;
    if (batch) return;
    this.own += change;
    if (this.byId) tally(this.byId, id, change);
  }

  private countById(): Map<string, number> {
    const byId = new Map<string, number>();
    for (const { id, batch } of this.log) if (!batch) tally(byId, id, 1);
    return byId;
  }
}

function tally(counts: Map<string, number>, id: Id, change: number): void {
  const count = (counts.get(id.toString()) ?? 0) + change;
  if (count > 0) counts.set(id.toString(), count);
  else counts.delete(id.toString());
}
