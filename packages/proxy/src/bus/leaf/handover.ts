import { ChanmeshError } from '@chanmesh/router/base';
import { Wants } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Arrival, CopyFilter } from '../shared/inbound.js';
import { absorb, noMarks } from '../shared/marks.js';
import type { Outbound } from '../shared/outbound.js';
import type { Tables } from '../shared/role.js';
import { nowhere } from '../shared/route.js';
import { ReconnectBuffer } from './reconnect-buffer.js';

/** Past this many, what the old link brings is known only by its origin's latest number. */
const MAX_RECORDED = 500_000;

/**
 * - `seeking`: there is no new link, or it is not ready. The old one works as ever.
 * - `switching`: what is published is kept, until all that went by the old link has reached the new hub.
 * - `switched`: the new link carries, and the old one is closing.
 * - `settling`: the old link is over, and the new one may still bring what that had.
 */
export type Stage = 'seeking' | 'switching' | 'switched' | 'settling' | 'over';

/**
 * A leaf's move from a hub that is closing to another. It stays a leaf to both, and passes nothing between them. The new
 * link is paused until the switch, and its copies of what the old one has brought are then dropped.
 */
export class Handover implements CopyFilter {
  readonly unordered = false;
  private current: Stage = 'seeking';
  private to: { readonly link: BusLink; readonly openGate: () => boolean } | undefined;
  /** While it is switching. */
  private pending:
    | { readonly buffer: ReconnectBuffer; readonly openGate: () => boolean; readonly takeOver: () => void }
    | undefined;
  /** What the old link had brought when the move began; and since, by origin and id. */
  private readonly before = noMarks();
  private readonly since = new Map<string, number>();
  private readonly timers = new Map<BusLink, () => void>();

  /** Calls `prepared` once nothing that came before it began can come again by a new link. `advertise` tells the neighbours whether it is moving. */
  constructor(
    private readonly tables: Tables,
    private readonly from: BusLink,
    private readonly advertise: () => void,
    prepared: () => void,
  ) {
    absorb(this.before, from.inbound.marks);
    // A bridge must stop before the next hub sends anything, which could come round to it with no sign that it is a copy.
    if (from.link.wants(Wants.bridged)) this.setMoving(true);
    tables.runtime.turns.change(() => tables.barriers.raise(prepared));
  }

  get stage(): Stage {
    return this.current;
  }

  /** Whether it has two links, or may yet make a second. */
  get underWay(): boolean {
    return this.current !== 'settling' && this.current !== 'over';
  }

  /** The new link is about to start. */
  begin(link: BusLink): void {
    this.to = { link, openGate: link.outbound.shutGate() };
    this.mark(true);
    link.inbound.acknowledger.pause(true);
    this.tables.writer.flush();
  }

  /** Returns whether the link is the new one. If so, `takeOver` is called when its turn has come. */
  onReady(link: BusLink, takeOver: () => void): boolean {
    const { from, tables } = this;
    if (link !== this.to?.link || this.current !== 'seeking') return false;
    this.current = 'switching';
    const buffer = new ReconnectBuffer(tables, from, from.interests.wanted);
    const pending = (this.pending = { buffer, openGate: from.outbound.shutGate(), takeOver });
    const passed = (): void => {
      if (this.pending !== pending) return;
      from.enter('replaced');
      this.switchLinks();
      from.link.send(0, { op: 'moved', router: link.peerName });
    };
    tables.runtime.turns.change(() => tables.barriers.raise(passed, { toward: link.peerName }));
    return true;
  }

  /** Neither link is waited for once it has lost its connection, nor for long while its hub is silent. */
  onPresence(end: BusLink): void {
    const { link } = end;
    const { clock, turns } = this.tables.runtime;
    const abort = (): void =>
      link.abort(
        new ChanmeshError('ERR_LINK_LOST', `${link.title} was lost while this router moved to another hub.`),
      );
    this.timers.get(end)?.();
    const needed =
      end === this.from
        ? this.underWay
        : end === this.to?.link && this.from.phase !== 'replaced' && this.underWay;
    if (needed && link.interrupted) abort();
    else if (needed && link.absent)
      this.timers.set(
        end,
        clock.after(link.closingPatience, () => this.underWay && turns.run(abort), true),
      );
  }

  /** A link is over. Gives the new one if that is now the only one, and is not ready yet. */
  onEnded(end: BusLink): BusLink | undefined {
    const { from, to, current: stage, tables } = this;
    this.timers.get(end)?.();
    if (!this.underWay || (end !== from && end !== to?.link)) return undefined;
    this.mark(false);
    if (end !== from && stage !== 'switched') {
      end.enter('replaced');
      this.current = 'seeking';
      this.to = undefined;
      this.replay(from);
      return undefined;
    }
    this.setMoving(false);
    if (stage === 'switching') this.switchLinks();
    if (stage === 'switching') tables.gaps.cutOff(from);
    this.current = to && end === from ? 'settling' : 'over';
    if (this.current === 'over') return undefined;
    tables.runtime.turns.change(() => tables.barriers.raise(() => (this.current = 'over')));
    if (stage !== 'seeking') return undefined;
    to!.openGate();
    to!.link.inbound.acknowledger.pause(false);
    return to!.link;
  }

  /** No other hub will have it. */
  cancel(): void {
    if (this.current !== 'seeking' || this.to) return;
    this.current = 'over';
    this.setMoving(false);
  }

  /** The router is to be a leaf no longer, and can keep only one of the two links. */
  interrupt(): void {
    const error = new ChanmeshError(
      'ERR_CLOSED',
      'The router made another link while it was moving to a new hub.',
    );
    if (this.from.phase === 'replaced') this.from.inbound.end();
    if (this.underWay && this.to) (this.current === 'switched' ? this.from : this.to.link).link.abort(error);
  }

  markOf(origin: string, link: Outbound): number {
    if (link !== this.from.outbound) return this.before.byOrigin.get(origin) ?? 0;
    return this.from.phase === 'replaced' ? Infinity : 0;
  }

  sift({ path: [origin], routes, numbering: { numbers } }: Arrival, link: Outbound): void {
    const { since, before } = this;
    for (const [index, { id }] of routes.entries()) {
      const [key, number] = [`${origin} ${id.toString()}`, numbers[index]!];
      if (link !== this.from.outbound) {
        if (number <= Math.max(since.get(key) ?? 0, this.markOf(origin!, link))) routes[index] = nowhere(id);
      } else if (since.size < MAX_RECORDED) since.set(key, number);
      else before.byOrigin.set(origin!, number);
    }
  }

  private switchLinks(): void {
    const { link, openGate } = this.to!;
    const { takeOver } = this.pending!;
    this.current = 'switched';
    this.tables.writer.seal();
    this.from.outbound.enter('stopped');
    openGate();
    this.replay(link);
    link.inbound.acknowledger.pause(false);
    takeOver();
  }

  private replay(to: BusLink): void {
    const { pending } = this;
    this.pending = undefined;
    this.tables.writer.seal();
    pending?.openGate();
    pending?.buffer.replay(to, to.outbound.open);
    pending?.buffer.close();
  }

  /** Meanwhile no hub's bridge gives it broadcasts. */
  private setMoving(on: boolean): void {
    const { from, tables } = this;
    if (on === from.link.moving) return;
    from.link.setMoving(on);
    tables.runtime.turns.change(() => {
      this.advertise();
      if (!on) tables.gaps.cutOff(from);
    });
  }

  private mark(on: boolean): void {
    for (const end of [this.from, this.to?.link]) end?.link.setHandingOver(on);
    if (on) this.advertise();
    else this.tables.runtime.turns.change(this.advertise);
  }
}
