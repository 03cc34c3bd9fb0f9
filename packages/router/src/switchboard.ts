import { Bus } from './bus/bus.js';
import { openTap } from './core/open-tap.js';
import type { Tap, TapOptions } from './tap.js';
import { BufferedSink } from './core/buffered-sink.js';
import { type Clock, systemClock } from './clock.js';
import { broadcast, type Dispatch, roundRobin } from './dispatch.js';
import { ChanmeshError } from './errors.js';
import { checkHeaders, type MessageHeaders, withHeaders } from './headers.js';
import { type Id, type Kind, restamp } from './ids/id.js';
import { createIndex, type IdIndex, type IdKind, toId } from './ids/kind.js';
import type { CallerPort, Extension, Fate, Leaving, RouterPort, Server, ServerPort, Side } from './port.js';
import type { RouterStats } from './stats.js';
import { printFault } from './system/print.js';
import {
  isSystemId,
  type LinkEvent,
  type LinkEventName,
  type Priority,
  systemIds,
} from './system/system-ids.js';
import { HandlerSink } from './core/handler-sink.js';
import { Listing } from './core/listing.js';
import { Observers } from './core/observers.js';
import { PayloadTypes, typeClash } from './core/payload-types.js';
import { Publishers } from './core/publishers.js';
import { ReaderSink } from './core/reader-sink.js';
import type { RetryOptions } from './core/retries.js';
import { ServerSink } from './core/server-sink.js';
import type { Sink } from './core/sink.js';
import { type Role, Source } from './core/source.js';
import { SystemBus } from './core/system-bus.js';
import type { TapSink } from './core/tap-sink.js';
import { Waiters } from './waiters.js';
import type { Interceptor, Observer, SendKind, Sighting, TapPort } from './watch-port.js';

const MAX_TAPS = 256;
const EVENTS = { send: ['pub', 'unpub'], recv: ['sub', 'unsub'] } as const;

const onBus = (sink: Sink): sink is BufferedSink => sink instanceof BufferedSink && !isSystemId(sink.id);
/** Whether it only takes the bus's messages to other routers, so that the bus has counted them. */
const servesBus = ({ broadcast, transient, id }: Source): boolean =>
  broadcast && transient && id.scope === 'remote';

/** A router's inside: the namespace, and the binding of senders to receivers in it. */
export class Switchboard implements RouterPort {
  clock: Clock = systemClock;
  closed = false;
  /** Woken as it begins to close. */
  readonly closing = new Waiters();
  readonly kind: IdKind<Kind>;
  readonly name: string | undefined;
  readonly buffer: number | undefined;
  readonly listings = { send: new Listing(), recv: new Listing() };
  readonly system = new SystemBus(this);
  readonly publishers = new Publishers(this, this.system);
  readonly bus: Bus;
  readonly observers: Observers;
  /** What takes a `publish` that has no options. */
  publisher: { publish(address: unknown, value: unknown): boolean };
  interceptor: Interceptor | undefined = undefined;
  /** Each with what ends its watch on this router's own messages. */
  private readonly taps = new Map<TapSink, (() => void) | undefined>();
  private readonly dispatch: Dispatch;
  private readonly sources = new Set<Source>();
  private readonly sinks = new Set<Sink>();
  private readonly sourceIndex: IdIndex<Kind, Source>;
  private readonly sinkIndex: IdIndex<Kind, Sink>;
  private readonly types = new PayloadTypes();
  private readonly totals = { sent: 0, received: 0, dropped: 0, relayed: 0, blocked: 0, unwanted: 0 };
  private extensions: readonly Extension[] = [];

  constructor(kind: IdKind<Kind>, name: string | undefined, dispatch: Dispatch, buffer: number | undefined) {
    this.sourceIndex = createIndex(kind);
    this.sinkIndex = createIndex(kind);
    this.kind = kind;
    this.name = name;
    this.dispatch = dispatch;
    this.buffer = buffer;
    this.observers = new Observers(kind);
    this.bus = new Bus(this, this.publishers);
    this.publisher = this.plainPublisher;
  }

  get observed(): boolean {
    return this.observers.any;
  }

  publishWith(address: unknown, value: unknown, headers: MessageHeaders | undefined): boolean {
    const { interceptor } = this;
    if (!interceptor || isSystemId(address)) return this.publishMessage(address, withHeaders(value, headers));
    return interceptor.send('publish', this.publishedId(address), headers, (final) =>
      this.publishMessage(address, withHeaders(value, checkHeaders(final))),
    );
  }

  receiverId(address: unknown): Id {
    this.checkOpen();
    const id: Id = isSystemId(address) ? address : toId(this.kind, address);
    return id.member === 'local' ? id : restamp(id, id, 'local');
  }

  senderId(address: unknown): Id {
    const id = this.receiverId(address);
    if (id.isPattern) {
      const message = `Cannot send on ${id.toString()}: only receivers may use wildcards. Send on a concrete id.`;
      throw new ChanmeshError('ERR_WILDCARD_SENDER', message, { id: id.toString() });
    }
    if (isSystemId(id) && id.value !== 'log' && id.value !== 'fault') {
      const message = `Only the router sends on ${id.toString()}. Use an id of your own.`;
      throw new ChanmeshError('ERR_INVALID_ID', message, { id: id.toString() });
    }
    return id;
  }

  publishedId(address: unknown): Id {
    // Logging and raising faults must not fail, even once the router has closed.
    if (address === systemIds.log || address === systemIds.fault) return address as Id;
    const id = this.senderId(address);
    this.types.check(id);
    return id;
  }

  createSource(id: Id, role: Role, dispatch = this.dispatch, retry?: RetryOptions): Source {
    this.types.check(id);
    return new Source(this, id, role, isSystemId(id) ? broadcast : dispatch, retry);
  }

  attachSource(source: Source): Source {
    const { id } = source;
    if (!source.transient) this.types.claim(id);
    this.sources.add(source);
    if (isSystemId(id)) this.system.addSource(source);
    else this.sourceIndex.add(id, source);
    // Found first: a receiver that a fault's handler attaches from here on binds itself.
    const sinks = this.receiversOf(id);
    if (id.scope !== 'local') for (const extension of this.extensions) extension.senderAttached?.(source);
    this.bindAll(sinks.map((sink) => [source, sink]));
    if (!source.transient) this.list('send', id);
    return source;
  }

  detachSource(source: Source): void {
    const { id } = source;
    this.sources.delete(source);
    if (isSystemId(id)) return this.system.deleteSource(source);
    if (!servesBus(source)) this.totals.sent += source.sent;
    this.sourceIndex.delete(id, source);
    if (source.transient) return;
    this.types.release(id);
    this.unlist('send', id);
  }

  attachSink<S extends Sink>(sink: S): S {
    const { id } = sink;
    this.types.claim(id);
    if (isSystemId(id)) this.system.addSink(sink);
    else this.sinkIndex.add(id, sink);
    if (onBus(sink)) this.bus.add(sink);
    this.sinks.add(sink);
    const sources = isSystemId(id) ? this.system.sourcesOn(id) : this.sourceIndex.matchedBy(id);
    this.bindAll(sources.map((source) => [source, sink]));
    for (const extension of this.extensions) extension.receiverAttached?.(sink);
    this.list('recv', id);
    // A handler must not be called before its owner holds the subscription.
    for (const source of sources) source.audienceChanged(!(sink instanceof ReaderSink));
    return sink;
  }

  detachSink(sink: Sink, how: Leaving): void {
    const { id } = sink;
    this.sinks.delete(sink);
    this.types.release(id);
    if (isSystemId(id)) this.system.deleteSink(sink);
    else this.sinkIndex.delete(id, sink);
    if (onBus(sink)) this.bus.delete(sink);
    for (const extension of this.extensions) extension.receiverDetached?.(sink, how);
    this.unlist('recv', id);
  }

  attachCaller(address: unknown): CallerPort {
    return this.attachSource(this.createSource(this.senderId(address), 'caller', roundRobin));
  }

  attachServer(address: unknown, server: Server): ServerPort {
    return this.attachSink(new ServerSink(this, this.receiverId(address), server));
  }

  openTap(
    address: unknown,
    wants: TapPort['wants'],
    handler: (sighting: Sighting) => unknown,
    options: TapOptions = {},
  ): Tap {
    return openTap(this, this.receiverId(address), wants, handler, options);
  }

  attachTap(tap: TapSink): void {
    if (this.taps.size >= MAX_TAPS) {
      const message = `A router can have ${MAX_TAPS} taps. Close some, or tap a wider pattern.`;
      throw new ChanmeshError('ERR_LIMIT', message);
    }
    // Counting takes a codec, so that is left to the mesh.
    this.taps.set(tap, tap.wants === 'copies' ? this.observe(tap.id, tap) : undefined);
    for (const extension of this.extensions) extension.tapAttached?.(tap);
  }

  detachTap(tap: TapSink): void {
    tap.close();
    this.taps.get(tap)?.();
    if (this.taps.delete(tap)) for (const extension of this.extensions) extension.tapDetached?.(tap);
  }

  observe(extent: Id | 'any', observer: Observer): () => void {
    const remove = this.observers.add(extent, observer);
    const replan = (): void => {
      this.bus.routesChanged();
      for (const source of extent === 'any' ? this.sources : this.sourceIndex.matchedBy(extent))
        source.replan();
    };
    replan();
    return () => {
      remove();
      replan();
    };
  }

  showToTaps(kind: SendKind, id: Id, message: unknown): void {
    this.observers.show(kind, id, message);
  }

  intercept(interceptor: Interceptor): () => void {
    if (this.interceptor)
      throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'The router is instrumented already.');
    const set = (now: Interceptor | undefined): void => {
      this.interceptor = now;
      this.publisher = now
        ? { publish: (address, value) => this.publishWith(address, value, undefined) }
        : this.plainPublisher;
      for (const sink of this.sinks) if (sink instanceof HandlerSink) sink.rewrap();
      for (const source of this.sources) source.replan();
    };
    set(interceptor);
    return () => void (this.interceptor === interceptor && set(undefined));
  }

  extend(extension: Extension): () => void {
    this.checkOpen();
    this.system.prepareSharing();
    this.extensions = [...this.extensions, extension];
    for (const sink of [...this.sinks]) extension.receiverAttached?.(sink);
    for (const tap of [...this.taps.keys()]) extension.tapAttached?.(tap);
    for (const source of [...this.sources])
      if (source.id.scope !== 'local') extension.senderAttached?.(source);
    return () => (this.extensions = this.extensions.filter((other) => other !== extension));
  }

  receiversOf(id: Id): Sink[] {
    return isSystemId(id) ? this.system.sinksOn(id) : this.sinkIndex.matching(id);
  }

  list(side: Side, id: Id): void {
    if (!isSystemId(id) && this.listings[side].add(id)) this.namespaceChanged(EVENTS[side][0], id);
  }

  unlist(side: Side, id: Id): void {
    if (!isSystemId(id) && this.listings[side].delete(id)) this.namespaceChanged(EVENTS[side][1], id);
  }

  announce(name: LinkEventName, event: LinkEvent): void {
    const { peer, link, url, error } = event;
    const other = peer?.name ?? url ?? peer?.address ?? peer?.router ?? 'a peer';
    this.log(
      error ? 'warn' : 'info',
      `${name} ${other}${link === undefined ? '' : ` (link ${link})`}${error ? `: ${error.message}` : ''}`,
    );
    this.system.emit(name, event);
  }

  log(priority: Priority, info: string): void {
    if (this.name !== undefined)
      this.system.emit('log', { priority, source: this.name, info, timestamp: Date.now() });
  }

  fault(error: Error): void {
    this.system.emit('fault', { source: this.name ?? 'router', error, timestamp: Date.now() });
  }

  printFault(error: Error): void {
    printFault({ source: this.name ?? 'router', error, timestamp: Date.now() });
  }

  dropped(count: number): void {
    this.totals.dropped += count;
  }

  received(count: number): void {
    this.totals.received += count;
  }

  tally(fate: Fate, count: number): void {
    this.totals[fate] += count;
  }

  async settled(): Promise<void> {
    const settle = (): Promise<unknown> =>
      Promise.all(this.extensions.map(async (other) => other.settled?.()));
    await settle();
    this.bus.trim();
    if (this.publishers.trim()) await settle();
  }

  stats(): RouterStats {
    const stats: RouterStats = {
      ...{ senders: 0, receivers: 0, publishers: 0, queued: 0, links: 0, streams: 0, routes: 0 },
      ...{ ...this.totals, faults: this.system.faults, controlSent: 0, bytesSent: 0, bytesReceived: 0 },
    };
    for (const sink of this.sinks) if (!isSystemId(sink.id)) stats.receivers++;
    for (const source of this.sources) {
      if (isSystemId(source.id)) continue;
      stats.queued += source.queued;
      if (servesBus(source)) continue;
      stats[source.transient ? 'publishers' : 'senders']++;
      stats.sent += source.sent;
    }
    this.bus.count(stats);
    for (const extension of this.extensions) extension.count?.(stats);
    return stats;
  }

  /** Senders first, so that their receivers see a proper end; system ids last, so that faults are still heard. */
  async close(): Promise<void> {
    this.closed = true;
    this.closing.wake();
    this.bus.clear();
    this.publishers.clear();
    const closeAll = async (sources: Source[]): Promise<void> => {
      // What could not be delivered has been raised as a fault.
      await Promise.allSettled(sources.map((source) => source.closeWithRouter()));
    };
    const sendersClosed = closeAll([...this.sources].filter((source) => !this.system.owns(source)));
    await Promise.all([sendersClosed, ...this.extensions.map(async (other) => other.close?.(sendersClosed))]);
    for (const sink of [...this.sinks]) if (!isSystemId(sink.id)) void sink.drain();
    await closeAll([...this.sources]);
    for (const sink of [...this.sinks]) void sink.drain();
    for (const tap of [...this.taps.keys()]) this.detachTap(tap);
  }

  /** Cuts closing short. */
  abort(error: ChanmeshError): void {
    for (const source of [...this.sources]) source.abort();
    for (const extension of this.extensions) extension.abort?.(error);
  }

  private get plainPublisher(): Bus | Publishers {
    return this.dispatch === broadcast ? this.bus : this.publishers;
  }

  private publishMessage(address: unknown, message: unknown): boolean {
    const { bus, publishers, dispatch } = this;
    return dispatch === broadcast
      ? bus.publishMessage(address, message)
      : publishers.publish(address, message);
  }

  private checkOpen(): void {
    if (!this.closed) return;
    const message = `The router${this.name ? ` "${this.name}"` : ''} is closed. Create a new one.`;
    throw new ChanmeshError('ERR_CLOSED', message);
  }

  /** Binding runs users' code, through bind events and faults, so either end of a pair may have left by its turn. */
  private bindAll(pairs: [Source, Sink][]): void {
    for (const [source, sink] of pairs) {
      if (source.id.scope === 'remote' || sink.id.scope === 'remote' || source.duplex !== sink.duplex)
        continue;
      if (sink.state !== 'open' || !this.sources.has(source)) continue;
      const clash = typeClash(source.id, sink.id);
      if (clash) this.fault(clash);
      else source.bind(sink);
    }
  }

  private namespaceChanged(event: 'pub' | 'unpub' | 'sub' | 'unsub', id: Id): void {
    if (this.system.isHeard('log')) this.log('debug', `${event} ${id.toString()} (${id.member})`);
    this.system.emit(event, id);
  }
}
