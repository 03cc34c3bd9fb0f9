import { Outstanding } from '../../changes/outstanding.js';
import { randomNumber, type Runtime } from '../../changes/runtime.js';
import { Cause } from '../../changes/turns.js';
import type { Op } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';

/** A flush that met a failing link is repeated, up to this many rounds in all. */
const ROUNDS = 3;

export interface FlushHost {
  /** The links on which a flush goes on. A `deep` one also goes to leaves that are publishing. */
  onward(deep: boolean): Iterable<Adjacency>;
  /** Sends what this router has published. */
  seal(): void;
  /** Calls `then` once the peer has all that is queued for it now. */
  afterSent(to: Adjacency, then: () => void): void;
}

/**
 * Finds out when the messages that are now under way have reached every relay that they will. A run carries a ticket
 * between relays. A flush floods them, and each answers once the tickets that it has out are back.
 */
export class Flusher {
  private readonly inFlight = new Outstanding();
  private readonly running = new Set<number>();
  /** While `gather` has a flush under way: those who wait for the next. */
  private gathering: (() => void)[] | undefined;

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

  /** Calls `then` once all that was published anywhere before now has come. Those who ask during a flush share the next. */
  gather(then: () => void): void {
    const { turns } = this.runtime;
    const start = (): void => {
      const asking = this.gathering!.splice(0);
      turns.change(() =>
        this.flush(true, () => {
          if (this.gathering!.length > 0) start();
          else this.gathering = undefined;
          for (const next of asking) next();
        }),
      );
    };
    const finish = turns.beginChange();
    const idle = !this.gathering;
    (this.gathering ??= []).push(() => turns.after(then, finish));
    if (idle) start();
  }

  /** Must be called in a step that no run's ticket waits for. `then` is told whether some relay never answered. */
  flush(deep: boolean, then: (incomplete: boolean) => void, rounds = ROUNDS): void {
    const serial = 1 + Math.floor(randomNumber(this.runtime.clock) / 2);
    this.spread(serial, deep, undefined, (incomplete) =>
      incomplete && rounds > 1 ? this.flush(deep, then, rounds - 1) : then(incomplete),
    );
  }

  /** Serial 0 asks only for what this router has for the asker. */
  onFlush({ serial, deep }: Op<'flush'>, from: Adjacency): void {
    const { turns } = this.runtime;
    const answer = (incomplete: boolean): void => {
      const cause = turns.cause?.hold();
      this.host.seal();
      this.host.afterSent(from, () => cause?.release(incomplete));
    };
    if (serial === 0) answer(false);
    else if (!this.running.has(serial)) this.spread(serial, deep, from, answer);
  }

  private spread(
    serial: number,
    deep: boolean,
    from: Adjacency | undefined,
    then: (incomplete: boolean) => void,
  ): void {
    const { turns } = this.runtime;
    this.running.add(serial);
    const flood = (): void => {
      for (const to of this.host.onward(deep))
        if (to !== from) to.link.tell(0, { op: 'flush', serial, deep }, to.vital);
    };
    turns.after(flood, (incomplete) => {
      const resume = turns.pause();
      this.host.seal();
      this.inFlight.afterCurrent(() => {
        this.running.delete(serial);
        resume(() => then(incomplete));
      });
    });
  }
}
