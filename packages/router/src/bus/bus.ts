import { detached } from '../async-context.js';
import { BoundedCache } from '../bounded-cache.js';
import type { BusOutlet, BusPort, LaggingReceiver, Nowhere, RemoteBatch } from '../bus-port.js';
import type { BufferedSink } from '../core/buffered-sink.js';
import type { Observers } from '../core/observers.js';
import { typeClash } from '../core/payload-types.js';
import { keyOf, type Publishers } from '../core/publishers.js';
import { Group } from '../group.js';
import { WithHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import { createIndex, plainId } from '../ids/kind.js';
import { MatchCache } from '../ids/match-cache.js';
import type { Feeder, ReceiverPort, RouterPort } from '../port.js';
import type { RouterStats } from '../stats.js';
import { Unreadable } from '../unreadable.js';
import type { Lag } from '../waiters.js';
import { Backlogs } from './backlogs.js';
import { Dispatcher } from './dispatcher.js';

const MAX_TOPICS = 8192;
/** A topic that was not used between two sweeps is forgotten. Milliseconds. */
const SWEEP_INTERVAL = 1000;
/** Up to this many idle topics are too few to be worth forgetting early. */
const FEW = 256;

/** Where messages on one id go, remembered while the id is in use. */
interface Topic {
  readonly id: Id;
  /** The bus's `version` when the next three were found. */
  version: number;
  audience: Group<BufferedSink>;
  route: object | Nowhere;
  tapped: boolean;
  /** The only receiver, if that is here and no tap watches. */
  sole: BufferedSink | undefined;
  used: boolean;
  /** The receivers of another type for which a fault has been raised. */
  clashes?: WeakSet<BufferedSink>;
}

interface BusHost extends Pick<RouterPort, 'kind' | 'clock' | 'fault' | 'dropped' | 'received' | 'closed'> {
  readonly observers: Observers;
  /** The id that `address` stands for. Throws if nothing may be published on it. */
  publishedId(address: unknown): Id;
}

/** Broadcasts what is published. It matches each message to its receivers, and keeps only a cache for ids. */
export class Bus implements BusPort {
  private readonly receivers: MatchCache<BufferedSink, Group<BufferedSink>>;
  /** By bare value, for ids with a primitive value and no options; the rest by a text of their own. */
  private readonly plain = new BoundedCache<unknown, Topic>(MAX_TOPICS);
  private readonly others = new BoundedCache<unknown, Topic>(MAX_TOPICS);
  private readonly backlogs: Backlogs;
  private readonly dispatcher: Dispatcher;
  private outlet: BusOutlet<object> | undefined;
  private version = 0;
  private sent = 0;
  private blocked = 0;
  private unwanted = 0;
  private cancelSweep: (() => void) | undefined;

  constructor(
    private readonly host: BusHost,
    private readonly publishers: Publishers,
  ) {
    this.receivers = new MatchCache(createIndex(host.kind), (sinks: BufferedSink[]) => new Group(sinks));
    this.backlogs = new Backlogs(host);
    this.dispatcher = new Dispatcher(this.backlogs);
  }

  /** For a value with no headers. */
  publish(address: unknown, value: unknown): boolean {
    const topic = typeof address === 'object' ? undefined : this.plain.get(address);
    return topic === undefined ? this.publishNew(address, value) : this.publishOn(topic, value);
  }

  publishMessage(address: unknown, message: unknown): boolean {
    const topic = this.plain.get(address) ?? this.find(address);
    if (topic === undefined) return this.publishers.publish(address, message);
    if (topic.version !== this.version) this.resolve(topic);
    topic.used = true;
    return this.sendMessage(topic, message);
  }

  /** It lags while a receiver of a concrete id has yet to take messages that had to wait for it. */
  lagOf(id: Id): Lag {
    const { members } = id.scope === 'remote' ? Group.EMPTY : this.receivers.matching(id);
    const elsewhere = id.scope === 'local' ? undefined : this.outlet?.lagOf(id);
    const onStream = this.lagOnStream(id);
    return (wake) => onStream(wake) ?? this.backlogs.lagOf(members, wake) ?? elsewhere?.(wake);
  }

  add(sink: BufferedSink): void {
    if (sink.id.scope === 'remote') return;
    this.receivers.add(sink.id, sink);
    this.version++;
  }

  delete(sink: BufferedSink): void {
    this.receivers.delete(sink.id, sink);
    this.version++;
    // A receiver that drains from inside a handler still gets what was published before.
    const feeder = { id: sink.id, receiverLeft: () => undefined } as Partial<Feeder> as Feeder;
    if (this.dispatcher.afterDispatch(() => sink.removeFeeder(feeder))) sink.addFeeder(feeder);
  }

  setOutlet<Route extends object>(outlet: BusOutlet<Route>): void {
    this.outlet = outlet;
    this.version++;
  }

  routesChanged(): void {
    this.version++;
  }

  deliver(receivers: Group<ReceiverPort>, id: Id, batch: RemoteBatch, index: number): void {
    this.dispatcher.dispatch(receivers as Group<BufferedSink>, id, index, batch);
  }

  deliverAlone(receiver: ReceiverPort, id: Id, read: () => unknown): boolean {
    const { dispatcher } = this;
    const sink = receiver as BufferedSink;
    const value = dispatcher.isClear(sink) ? read() : undefined;
    // A codec is the user's code, and may have changed things.
    if (value instanceof Unreadable || !dispatcher.isClear(sink)) return false;
    this.host.received(1);
    detached(() => {
      if (value instanceof WithHeaders) dispatcher.dispatch(new Group([sink]), id, value, undefined);
      else dispatcher.tryAlone(sink, id, value);
    });
    return true;
  }

  lagging(): LaggingReceiver[] {
    return this.backlogs.lagging();
  }

  publishOnStream(id: Id, value: unknown): boolean {
    return this.publishers.publish(id, value);
  }

  isStreaming(id: Id): boolean {
    return this.publishers.busySource(id) !== undefined;
  }

  lagOnStream(id: Id): Lag {
    return (wake) => this.publishers.busySource(id)?.afterChange(wake);
  }

  count(stats: RouterStats): void {
    stats.publishers += this.size;
    stats.queued += this.backlogs.length + this.dispatcher.waiting;
    stats.sent += this.sent - this.backlogs.published;
    stats.blocked += this.blocked;
    stats.unwanted += this.unwanted;
  }

  /** Forgets the topics now, unless they are few. */
  trim(): void {
    if (this.size > FEW) this.clear();
  }

  clear(): void {
    this.cancelSweep?.();
    this.cancelSweep = undefined;
    this.plain.clear();
    this.others.clear();
  }

  private get size(): number {
    return this.plain.size + this.others.size;
  }

  private publishOn(topic: Topic, value: unknown): boolean {
    if (topic.version !== this.version) this.resolve(topic);
    const { id, sole } = topic;
    topic.used = true;
    if (sole === undefined || !this.dispatcher.tryAlone(sole, id, value))
      return topic.tapped
        ? this.sendMessage(topic, value)
        : this.send(id, topic.audience, topic.route, value);
    this.sent++;
    return true;
  }

  /** For a bare value that no tap watches. */
  private send(id: Id, audience: Group<BufferedSink>, route: object | Nowhere, value: unknown): boolean {
    if (audience.members.length === 0) return this.sendAway(route, value);
    const taken = this.accept(id, audience, route, value);
    return this.dispatcher.dispatchBare(audience, id, value) && taken;
  }

  private sendMessage({ id, audience, route, tapped }: Topic, message: unknown): boolean {
    const heard = audience.members.length > 0;
    const taken = heard ? this.accept(id, audience, route, message) : this.sendAway(route, message);
    if (tapped) this.host.observers.show('publish', id, message);
    return (!heard || this.dispatcher.dispatch(audience, id, message, undefined)) && taken;
  }

  /** Other routers come first: they alone can refuse a value, and a handler might change it. */
  private accept(id: Id, audience: Group<BufferedSink>, route: object | Nowhere, value: unknown): boolean {
    this.backlogs.checkRoom(id, audience.members, this.dispatcher.waiting);
    const taken = typeof route === 'string' || this.outlet!.publish(route, value, true);
    this.sent++;
    return taken;
  }

  /** For a message that no receiver here wants. */
  private sendAway(route: object | Nowhere, value: unknown): boolean {
    if (typeof route === 'string') {
      if (route === 'blocked') this.blocked++;
      else this.unwanted++;
      return true;
    }
    const taken = this.outlet!.publish(route, value, false);
    this.sent++;
    return taken;
  }

  /** In a run of new ids under one pattern, none gets a topic. */
  private publishNew(address: unknown, value: unknown): boolean {
    const { plain, host } = this;
    const audience =
      plain.skipped && typeof address === 'string' && !host.closed && !host.observers.any
        ? this.receivers.matchingAsLast(address)
        : undefined;
    if (audience === undefined) {
      const topic = this.find(address);
      return topic === undefined ? this.publishers.publish(address, value) : this.publishOn(topic, value);
    }
    const id = plainId(host.kind, address as string, 'local');
    return this.send(id, audience, this.outlet?.routeOf(id) ?? 'unwanted', value);
  }

  /** `undefined` for a system id. */
  private find(address: unknown): Topic | undefined {
    const id = this.host.publishedId(address);
    if (id.kind === 'sys') return undefined;
    const key = keyOf(id);
    const topics = key === id.value ? this.plain : this.others;
    const known = key === address && topics === this.plain ? undefined : topics.get(key);
    if (known) return known;
    this.cancelSweep ??= this.host.clock.after(SWEEP_INTERVAL, this.sweep, true);
    return topics.offer(key, {
      id,
      version: -1,
      audience: Group.EMPTY,
      route: 'unwanted',
      tapped: false,
      sole: undefined,
      used: true,
    });
  }

  /** Filters and faults run users' code, which may attach or close more. */
  private resolve(topic: Topic): void {
    const { id } = topic;
    topic.version = this.version;
    topic.sole = undefined;

    topic.route = (id.scope === 'local' ? undefined : this.outlet?.routeOf(id)) ?? 'unwanted';
    topic.tapped = this.host.observers.watches(id);
    const matching = id.scope === 'remote' ? Group.EMPTY : this.receivers.matching(id);
    topic.audience = id.type === undefined ? matching : matching.filter((sink) => !typeClash(id, sink.id));
    const { members } = topic.audience;
    topic.sole =
      members.length === 1 && typeof topic.route === 'string' && !topic.tapped ? members[0] : undefined;
    if (topic.audience === matching) return;
    for (const sink of matching.members) {
      const clash = typeClash(id, sink.id);
      if (clash && !topic.clashes?.has(sink) && (topic.clashes ??= new WeakSet()).add(sink))
        this.host.fault(clash);
    }
  }

  private readonly sweep = (): void => {
    const keep = (topic: Topic): boolean => topic.used && !(topic.used = false);
    this.plain.retain(keep);
    this.others.retain(keep);
    this.cancelSweep = this.size > 0 ? this.host.clock.after(SWEEP_INTERVAL, this.sweep, true) : undefined;
  };
}
