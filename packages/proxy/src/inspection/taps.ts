import type { Id } from '@chanmesh/router';
import type { RouterPort, TapPort } from '@chanmesh/router/extension';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import { costOfInterest } from '../policy/costs.js';
import { matcherOf } from '../policy/extent.js';
import type { Op } from '../wire/ops.js';
import { Copier } from './copier.js';
import type { CopySink } from './copy.js';
import { OwnTap } from './own-tap.js';
import type { TapLink, TapRequest } from './tap-link.js';

/** How many ways to other routers' taps are kept: in all, from one link, and in use for one tap. */
const MAX_WAYS = 4096;
const MAX_WAYS_OF_LINK = 1024;
const MAX_VARIANTS = 8;

/** One way from this router to a tap. */
interface Way {
  readonly number: number;
  readonly request: TapRequest;
  readonly sink: CopySink;
  /** Both are absent for a tap of this router. */
  readonly from?: TapLink;
  readonly op?: Op<'tap'>;
}

/**
 * Tells the mesh of taps, and sends copies back along the ways that this took. Of ways that pass the same filters, one is
 * used and passed on, and the rest are spares. No way enters a router on its path, so a withdrawal ends.
 */
export class Taps {
  private readonly copier: Copier;
  private readonly own = new Map<TapPort, Way>();
  /** For each link its ways, by the peer's numbers, and the memory that they take. */
  private readonly links = new Map<TapLink, { readonly ways: Map<number, Way>; cost: number }>();
  private readonly bySerial = new Map<number, Set<Way>>();
  /** By their numbers, each with what stops the copying for it. */
  private readonly inUse = new Map<number, { readonly way: Way; readonly stops: (() => void)[] }>();
  private size = 0;
  private made = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly port: Pick<RouterPort, 'kind' | 'observe' | 'log'>,
  ) {
    this.copier = new Copier(runtime.clock, port);
  }

  attach(tap: TapPort): void {
    const { id, wants } = tap;
    const request = { serial: randomNumber(this.runtime.clock), variant: 0, wants, path: [], extents: [id] };
    const way = { number: ++this.made, request, sink: new OwnTap(tap, matcherOf(this.port.kind, [id])) };
    this.own.set(tap, way);
    this.runtime.turns.change(() => this.file(way, true), true);
  }

  detach(tap: TapPort): void {
    const way = this.own.get(tap)!;
    this.own.delete(tap);
    this.runtime.turns.change(() => this.file(way, false), true);
  }

  addLink(to: TapLink): void {
    this.links.set(to, { ways: new Map(), cost: 0 });
    for (const { way } of this.inUse.values()) if (leadsTo(way, to)) to.ask(way.number, way.request);
  }

  removeLink(from: TapLink): void {
    for (const number of [...(this.links.get(from)?.ways.keys() ?? [])]) this.setWay(from, number, undefined);
    this.links.delete(from);
  }

  heldBytesOf(from: TapLink): number {
    return (this.links.get(from)?.cost ?? 0) + from.copies.heldBytes;
  }

  /** The link's peer has fallen silent, or is heard again. */
  onPresence(from: TapLink): void {
    for (const { request } of this.links.get(from)?.ways.values() ?? []) this.choose(request.serial);
    from.copies.flush();
  }

  refilter(link: TapLink): void {
    for (const [number, { op }] of [...(this.links.get(link)?.ways ?? [])]) this.setWay(link, number, op);
    for (const { way } of this.inUse.values())
      if (leadsTo(way, link) && !link.ask(way.number, way.request)) link.withdraw(way.number);
  }

  /** Sends the sums that are not due yet, as a link begins to close. */
  flush(): void {
    this.copier.flush();
  }

  receive(op: Op<'tap' | 'untap' | 'copy' | 'copied'>, from: TapLink): void {
    if (op.op === 'copied') return from.copies.onTaken(op.cost);
    if (op.op !== 'copy') return this.setWay(from, op.number, op.op === 'tap' ? op : undefined);
    const copy = from.readCopy(op);
    const way = this.inUse.get(op.tap)?.way;
    if (!copy || !way || !leadsTo(way, from) || (copy.id && !way.sink.matches(copy.id))) return;
    if (copy.kind === 'missed' || copy.batch.count === Number(way.sink.wants === 'copies'))
      way.sink.take(copy, from.link.format);
  }

  /** Replaces or ends what the peer has asked under its `number`. */
  private setWay(from: TapLink, number: number, op: Op<'tap'> | undefined): void {
    const table = this.links.get(from)!;
    const before = table.ways.get(number);
    const way = op && this.wayFor(from, op, table.ways.size);
    if (way) table.ways.set(number, way);
    else table.ways.delete(number);
    for (const each of [before, way]) {
      if (!each) continue;
      const change = each === way ? 1 : -1;
      this.size += change;
      table.cost +=
        change * costOfInterest([...each.op!.names, ...each.op!.path].join(), each.request.extents);
      this.file(each, each === way);
    }
  }

  private wayFor(from: TapLink, op: Op<'tap'>, ofLink: number): Way | undefined {
    const { link, copies } = from;
    const request = from.readRequest(op);
    if (!request) return undefined;
    if (ofLink >= MAX_WAYS_OF_LINK || this.size >= MAX_WAYS)
      return void this.port.log('warn', `A tap from ${link.title} is not served, as there are too many`);
    const sink: CopySink = {
      wants: request.wants,
      get format() {
        return copies.full ? undefined : link.format;
      },
      remote: true,
      matches: matcherOf(this.port.kind, request.extents),
      take: (copy) => copies.add(op.number, copy),
    };
    return { number: ++this.made, request, sink, from, op };
  }

  private file(way: Way, on: boolean): void {
    const { serial } = way.request;
    const ways = this.bySerial.get(serial) ?? new Set();
    ways[on ? 'add' : 'delete'](way);
    if (ways.size > 0) this.bySerial.set(serial, ways);
    else this.bySerial.delete(serial);
    if (!on) this.use(way, false);
    this.choose(serial);
  }

  /** For each variant it uses the oldest way, unless only a later one has a peer that answers. */
  private choose(serial: number): void {
    const ways = [...(this.bySerial.get(serial) ?? [])];
    const chosen = new Map<number, Way>();
    for (const way of ways) {
      const rival = chosen.get(way.request.variant);
      const better = rival ? rival.from?.link.silent && !way.from?.link.silent : chosen.size < MAX_VARIANTS;
      if (better) chosen.set(way.request.variant, way);
    }
    for (const way of ways) this.use(way, chosen.get(way.request.variant) === way);
  }

  private use(way: Way, on: boolean): void {
    const { number, request, sink, from } = way;
    const used = this.inUse.get(number);
    if (on === (used !== undefined)) return;
    // The router itself shows its taps the copies of its own messages.
    const copies = on && (from !== undefined || (sink.wants === 'counts' && scopeOf(way) !== 'remote'));
    const stops = copies ? request.extents.map((extent) => this.copier.serve(sink, extent)) : [];
    if (on) this.inUse.set(number, { way, stops });
    else this.inUse.delete(number);
    for (const stop of used?.stops ?? []) stop();
    for (const to of this.links.keys()) {
      if (!leadsTo(way, to)) continue;
      if (on) to.ask(number, request);
      else if (to.namesOf(request).length > 0) to.withdraw(number);
    }
  }
}

function scopeOf({ from, request }: Way): Id['scope'] {
  return from ? 'global' : (request.extents[0] as Id).scope;
}

/** Whether copies from `to` may take the way. */
function leadsTo(way: Way, { link }: TapLink): boolean {
  const { from, request } = way;
  if (!from) return scopeOf(way) !== 'local';
  return from.link.relays && link.relays && !request.path.includes(link.terms.peer.router);
}
