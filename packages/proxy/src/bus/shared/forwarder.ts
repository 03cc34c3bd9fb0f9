import { detached, Unreadable } from '@chanmesh/router/base';
import { Group, type RouterPort, SharedLog } from '@chanmesh/router/extension';
import type { Due } from '../../changes/agenda.js';
import type { Logged } from './backlog.js';
import { type Merged, Merger } from './merger.js';
import type { Outbound } from './outbound.js';
import type { Pressure } from './pressure.js';
import type { Part, PublishBatch } from './publish-batch.js';
import type { ReceiptDesk } from './receipt.js';
import { type Destination, isNowhere } from './route.js';
import { hasMembers } from './routes.js';

/** Gives each batch to the destinations that it is for. What links have no room for waits in one shared log. */
export class Forwarder {
  private readonly merger: Merger;
  private readonly log = new SharedLog<Logged>(({ batch }) => batch.letGo());
  private lastFull: Group<Destination> = Group.EMPTY;

  /** It puts itself on `merging` while batches wait for more. */
  constructor(
    desk: ReceiptDesk,
    private readonly merging: Due<Forwarder>,
    private readonly pressure: Pressure,
  ) {
    this.merger = new Merger(desk);
  }

  send(batch: PublishBatch): void {
    const { merger } = this;
    let { audience } = batch;
    if (audience) batch.receipt.givenTo(audience.members);
    if (merger.gatherings.size > 0 || (audience && audience.members.length >= Merger.MANY)) {
      const { first, others } = merger.offer(batch);
      this.sendMerged(first);
      if (others !== audience) this.merging.add(this);
      audience = others;
    }
    if (audience) return this.give(batch, audience.members, undefined);
    const parts = split(batch);
    const links = [...parts.keys()];
    batch.receipt.givenTo(links);
    this.give(batch, links, parts);
  }

  /** Sends what waits to be merged. */
  flush(): void {
    if (this.merger.gatherings.size > 0) this.sendMerged(this.merger.take());
  }

  private sendMerged(merged: readonly Merged[]): void {
    for (const [batch, { members }] of merged) {
      this.give(batch, members, undefined);
      batch.receipt.release('open');
    }
  }

  private give(
    batch: PublishBatch,
    links: readonly Destination[],
    parts: Map<Destination, Part> | undefined,
  ): void {
    let full: Outbound[] | undefined;
    for (const to of links) {
      if (!to.accepts(batch)) continue;
      if (!to.offer(batch, parts?.get(to) ?? batch.whole)) (full ??= []).push(to as Outbound);
    }
    if (!full) return;
    if (!hasMembers(this.lastFull, full)) this.lastFull = new Group(full);
    batch.keep();
    const entry = this.log.append({ batch, links: this.lastFull });
    for (const to of full) to.enqueue(entry, parts?.get(to) ?? batch.whole);
    for (const to of full) this.pressure.onQueued(to, batch, parts?.get(to) ?? batch.whole);
    entry.release();
  }
}

/** Gives a batch to this router's receivers. Other destinations come first, as a handler may change a value that is passed by reference. */
export function deliver(batch: PublishBatch, port: Pick<RouterPort, 'bus' | 'received'>): void {
  const { routes } = batch;
  if (routes.every(({ receivers }) => receivers.members.length === 0)) return;
  batch.keepFresh(true);
  try {
    detached(() => {
      for (let index = 0; index < routes.length; index++) {
        const { receivers } = routes[index]!;
        if (receivers.members.length === 0) continue;
        port.received(receivers.members.length);
        port.bus.deliver(receivers, batch.idOf(index), batch, index);
      }
    });
  } finally {
    batch.keepFresh(false);
  }
}

/** A router of an earlier release makes no copies for taps, so its neighbour does, of what it is sent. */
export function showToTaps(batch: PublishBatch, port: Pick<RouterPort, 'showToTaps'>): void {
  for (const [index, value] of batch.messages.decode(batch.source.link!.format).entries())
    if (!isNowhere(batch.routes[index]!) && !(value instanceof Unreadable))
      port.showToTaps('publish', batch.idOf(index), value);
}

/** Each destination's part. Those that get the same messages share one. */
function split({ routes }: PublishBatch): Map<Destination, Part> {
  const byAudience = new Map<Group<Destination>, number[]>();
  for (let index = 0; index < routes.length; index++) {
    const { links } = routes[index]!;
    if (!byAudience.get(links)?.push(index)) byAudience.set(links, [index]);
  }
  const parts = new Map<Destination, Part>();
  const mixed = new Map<Destination, number[]>();
  for (const [{ members }, indexes] of byAudience) {
    const part = { indexes };
    for (const to of members) {
      const first = parts.get(to);
      if (!first) parts.set(to, part);
      else if (mixed.has(to)) mixed.get(to)!.push(...indexes);
      else mixed.set(to, [...first.indexes!, ...indexes]);
    }
  }
  for (const [to, indexes] of mixed)
    parts.set(to, { indexes: indexes.length === routes.length ? undefined : indexes.sort((a, b) => a - b) });
  return parts;
}
