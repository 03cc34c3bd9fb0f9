import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { nameOf } from '@chanmesh/router/extension';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES, NARROW_WINDOW } from '../../credit/windows.js';
import { Status } from '../../wire/ops.js';
import type { Outbound } from './outbound.js';
import type { Part, Run } from './run.js';
import { Tally } from './tally.js';

/** How often links that have messages under way are looked at, in milliseconds. */
export const TICK = 50;
/** The most messages in one backlog. */
export const MAX_BACKLOG = 250_000;
/** How long a connected peer that others depend on may leave runs unanswered before `settled` passes it over. */
const PATIENCE = 60_000;
/** How many ids a paused link names in one tick, and how many messages of its backlog it looks through for them. */
const MAX_SAMPLES = 2048;
const MAX_SCANNED = 32_768;

export interface WatchEvents {
  /** Messages were dropped for the link. */
  dropped(count: number): void;
  /** The peer reads again, and can be told what was dropped, under its names for the ids. */
  tellDropped(outbound: Outbound, tally: Tally<string>): void;
}

/**
 * Watches how one link keeps up with the bus, and applies its `overflow` option. Time is counted in ticks, so that
 * a pause of this process is not blamed on the peer.
 */
export class LinkWatch {
  private silentTicks = 0;
  /** Ticks for which many messages have waited beyond the link, and how many had been taken there when they began. */
  private parkedTicks = 0;
  private unparkedBefore = 0;
  /** Ticks since a relay that paused the link was told that it holds others up. */
  private ticksSinceAsked: number | undefined;
  private wasFull = false;
  private dropping = false;
  private dropped: Tally<string> | undefined;
  private readonly samples = new Set<string>();
  /** While the link is paused: the search of its backlog for ids to name, and whether another must follow. */
  private scan: Iterator<Id> | undefined;
  private scanAgain = false;

  constructor(
    readonly outbound: Outbound,
    private readonly events: WatchEvents,
  ) {}

  /** The part of its bound that the backlog takes. */
  get load(): number {
    const { count, size } = this.outbound.backlog;
    return Math.max(count / MAX_BACKLOG, size / this.outbound.limit);
  }

  /** Whether it has been at its bound for a whole tick, and has taken nothing in that time. */
  get stuck(): boolean {
    return this.wasFull && this.silentTicks > 1 && this.load >= 1;
  }

  /** Whether it was at its bound already at the last tick. */
  get hadChance(): boolean {
    return this.wasFull;
  }

  onAck(progressed: boolean, wasPaused: boolean): void {
    const { outbound, dropped } = this;
    if (outbound.paused && !wasPaused) {
      this.scanAgain = true;
      this.sendSamples();
    }
    if (!outbound.paused) [this.ticksSinceAsked, this.scan, this.scanAgain] = [undefined, undefined, false];
    if (!progressed && outbound.paused === wasPaused) return;
    this.silentTicks = 0;
    this.dropped = undefined;
    if (dropped) this.events.tellDropped(outbound, dropped);
  }

  /** Part of a run has been added to the backlog. */
  onQueued(run: Run, { indexes }: Part): void {
    const { outbound } = this;
    const { adjacency } = outbound;
    if (outbound.paused) {
      for (const { id, renamed } of indexes?.map((index) => run.routes[index]!) ?? run.routes)
        this.sample(renamed?.get(adjacency) ?? id);
    }
    if (adjacency.link.terms.overflow === 'drop-oldest' && (this.dropping || this.load >= 1)) this.drop();
  }

  /** Has the paused peer told that a message on `id` waits for it. */
  sample(id: Id): void {
    if (this.samples.size < MAX_SAMPLES) this.samples.add(nameOf(id));
    else this.scanAgain = true;
  }

  /** Returns whether it needs another. */
  tick(): boolean {
    const { outbound } = this;
    const { adjacency, backlog, sent } = outbound;
    const { link } = adjacency;
    const { overflow, window } = link.terms;
    this.wasFull = this.load >= 1;
    this.dropping &&= backlog.count > 0;
    this.silentTicks = outbound.moving && adjacency.carriage !== 'held' ? this.silentTicks + 1 : 0;
    if (this.ticksSinceAsked !== undefined) this.ticksSinceAsked++;
    if (
      sent.parked < Math.min(window, NARROW_WINDOW) ||
      sent.unparked - this.unparkedBefore >= NARROW_WINDOW / 4
    ) {
      [this.parkedTicks, this.unparkedBefore] = [0, sent.unparked];
    } else {
      this.parkedTicks++;
    }
    this.sendSamples();

    const stalled = this.isLong(this.silentTicks);
    const dispensable =
      !adjacency.vital || (outbound.undelivered && (adjacency.onCycle || overflow !== 'wait'));
    if (stalled && (dispensable || (this.silentTicks * TICK > PATIENCE && !link.interrupted)))
      outbound.park();
    const [heldHere, heldBeyond] = [stalled && backlog.count > 0, this.isLong(this.parkedTicks)];
    if (overflow === 'close' && (heldHere || heldBeyond)) this.close();
    if (overflow === 'drop-oldest' && heldHere) this.drop();
    if (overflow === 'drop-oldest' && heldBeyond && !stalled) {
      this.parkedTicks = 0;
      link.send(0, { op: 'trim' });
    }
    return outbound.moving || (overflow !== 'wait' && sent.parked > 0);
  }

  /** The link holds up others. A relay that has paused it gets a while to deal with its own slow peer. */
  shed(): void {
    const { adjacency, paused } = this.outbound;
    if (!paused || !adjacency.peerSays(Status.relay) || this.isLong(this.ticksSinceAsked ?? 0))
      return this.close();
    if (this.ticksSinceAsked === undefined) adjacency.link.send(0, { op: 'waiting', id: '' });
    this.ticksSinceAsked ??= 0;
  }

  private isLong(ticks: number): boolean {
    return ticks > 1 && (ticks - 1) * TICK >= this.outbound.adjacency.link.terms.timeouts.stall;
  }

  private sendSamples(): void {
    if (this.scanAgain && !this.scan) [this.scan, this.scanAgain] = [this.outbound.waiting(), false];
    for (let left = MAX_SCANNED, most = this.samples.size + MAX_SAMPLES; left > 0 && this.scan; left--) {
      const next = this.scan.next();
      if (next.done) this.scan = undefined;
      else if (this.samples.add(nameOf(next.value)).size >= most) break;
    }
    for (const id of this.samples) this.outbound.adjacency.link.send(0, { op: 'waiting', id });
    this.samples.clear();
  }

  private drop(): void {
    const tally = (this.dropped ??= new Tally());
    const before = tally.total;
    this.dropping = true;
    this.scanAgain ||= this.scan !== undefined;
    this.scan = undefined;
    this.outbound.drop(DEFAULT_WINDOW, Math.min(FULL_WINDOW_BYTES, this.outbound.limit / 2), (id) =>
      tally.add(nameOf(id)),
    );
    this.events.dropped(tally.total - before);
  }

  private close(): void {
    const { adjacency, backlog, sent } = this.outbound;
    const { link } = adjacency;
    const count = backlog.count + sent.count;
    const [id] = this.outbound.waiting();
    const message = `${link.title} fell too far behind, so its link was closed with ${count} published messages waiting for it.`;
    link.abort(new ChanmeshError('ERR_SLOW_PEER', message, { id: id?.toString(), count }));
  }
}
