import { Outstanding } from '../../changes/outstanding.js';
import { randomNumber, type Runtime } from '../../changes/runtime.js';
import type { Need } from '../../changes/tickets.js';
import { Cause } from '../../changes/turns.js';
import { Depth, type Op } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';

/** A patient flush that met a failing link is repeated, up to this many rounds in all. */
const ROUNDS = 3;

type Done = (incomplete: boolean) => void;

export interface FlushHost {
  /** The links on which a flush goes on, each with whether its peer is known to have messages under way. */
  onward(depth: number): Iterable<[Adjacency, boolean]>;
  /** Sends what this router has published. */
  seal(): void;
  /** Calls `then` once the bridges have sent what they were given, if that matters. */
  afterBridged(then: () => void): void;
  /** Calls `then` once the peer has all that is queued for it now. */
  afterSent(to: Adjacency, then: () => void): void;
}

/**
 * Finds out when the messages that are now under way have reached every relay that they will. A run carries a ticket
 * between relays. A flush floods them, and each answers once the tickets that it has out are back.
 * Beyond `Depth.relays`, it also takes in what leaves have published and not yet sent.
 */
export class Flusher {
  private readonly inFlight = new Outstanding();
  private readonly running = new Set<number>();
  /** By depth, while `gather` has a flush under way or about to start: those who wait for the next. */
  private readonly gathering = new Map<number, Done[]>();

  constructor(
    private readonly runtime: Runtime,
    private readonly host: FlushHost,
  ) {}

  /** The cause under which a run goes to other relays. Flushes wait for it, and so does `outer`. */
  track(outer: Cause | undefined): Cause {
    const job = this.inFlight.begin();
    outer?.hold();
    return new Cause(() => {
      this.inFlight.finish(job);
      outer?.release();
    });
  }

  /** Has flushes wait for the runs that a link took before it was one between relays, and that have no tickets. */
  include(link: Adjacency): void {
    const cause = this.track(undefined);
    this.host.afterSent(link, () => cause.release());
  }

  /** Like `flush`, from any step, and as a change of its own. Those who ask at about the same time share one. */
  gather(depth: number, then: Done): void {
    const { turns, scheduler } = this.runtime;
    const finish = turns.beginChange();
    const done: Done = (incomplete) => turns.run(() => then(incomplete), new Cause(finish));
    if (this.gathering.get(depth)?.push(done)) return;
    const waiting = [done];
    const start = (): void => {
      const asking = waiting.splice(0);
      this.flush(depth, (incomplete) => {
        if (waiting.length > 0) turns.run(start);
        else this.gathering.delete(depth);
        for (const next of asking) next(incomplete);
      });
    };
    this.gathering.set(depth, waiting);
    scheduler.soon({ flush: () => turns.run(start) });
  }

  /** Must be called in a step that no run's ticket waits for. `then` is told whether somebody never answered. */
  flush(depth: number, then: Done, rounds = depth >= Depth.brief ? 1 : ROUNDS): void {
    this.spread(randomNumber(this.runtime.clock), depth, undefined, (incomplete) =>
      incomplete && rounds > 1 ? this.flush(depth, then, rounds - 1) : then(incomplete),
    );
  }

  onFlush({ serial, depth, ticket }: Op<'flush'>, from: Adjacency): void {
    // Only tickets bound how many a peer has under way.
    if (!ticket || this.running.has(serial)) return;
    const { clock, turns } = this.runtime;
    const { link } = from;
    let cancel: (() => void) | undefined;
    // The asker waits only while it hears from this router.
    const showLife = (): void => {
      if (cancel) link.send(0, { op: 'done', tickets: [], failed: [] });
      cancel = clock.after(link.terms.timeouts.stall / 4, showLife, true);
    };
    if (depth >= Depth.brief) showLife();
    this.spread(serial, depth, from, (incomplete) => {
      const cause = turns.cause?.hold();
      cancel?.();
      // Between relays, the runs' own tickets have been waited for.
      if (depth >= Depth.brief && from.core) cause?.release(incomplete);
      else this.host.afterSent(from, () => cause?.release(incomplete));
    });
  }

  private spread(serial: number, depth: number, from: Adjacency | undefined, then: Done): void {
    const { turns } = this.runtime;
    const need: Need = depth >= Depth.brief ? 'brief' : 'essential';
    this.running.add(serial);
    const flood = (): void => {
      for (const [to, active] of this.host.onward(depth)) {
        if (to !== from) to.link.tell(0, { op: 'flush', serial, depth }, active ? need : 'optional');
      }
    };
    turns.after(flood, (incomplete) => {
      const resume = turns.pause();
      const finish = (): void => {
        this.running.delete(serial);
        resume(() => then(incomplete));
      };
      this.host.seal();
      if (incomplete && need === 'brief') finish();
      else
        this.inFlight.afterCurrent(() =>
          depth === Depth.relays ? finish() : this.host.afterBridged(finish),
        );
    });
  }
}
