import type { Progress } from '../../changes/outstanding.js';
import { randomNumber, type Runtime } from '../../changes/runtime.js';
import { Cause, onlyOnce } from '../../changes/turns.js';
import type { Counted } from '../../policy/tally.js';
import { Depth, type Op, Status } from '../../wire/ops.js';
import type { BusLink } from './bus-link.js';
import { nameOfExtent, readExtent } from '../../policy/gap-format.js';
import type { Gaps } from './gaps.js';

/** A barrier that met a failing link is repeated, up to this many rounds in all. */
const ROUNDS = 3;
/** With no more links than this, a receiver that drains also waits for leaves whose first messages have yet to come. */
const FEW_LINKS = 64;

export interface Outcome {
  /** Whether some router's answer is missing. */
  readonly incomplete: boolean;
  /** Whether no answer is still to come from an absent router. */
  readonly final: boolean;
  /** For a barrier of `Depth.brief`: by link, what may still be on its way from routers that were passed over. */
  readonly doubts: ReadonlyMap<BusLink, readonly Counted[]>;
}

type Question = Pick<Op<'flush'>, 'serial' | 'depth' | 'toward'>;

/** The links of a router that lead to relays. */
export interface Onward {
  toRelays(): Iterable<BusLink>;
  /** Whether the link is how this router reaches the one of that name. */
  leadsTo(link: BusLink, router: string): boolean;
}

/**
 * Finds out when the messages that are now under way have reached every relay that they will. A batch carries a ticket
 * between relays. A barrier floods them, and each answers once the tickets that it has out are back; beyond
 * `Depth.relays`, it also takes in what leaves have published. It is passed when only absent routers are left.
 */
export class Barriers {
  /** Each calls back once what has left this router by other ways than links has arrived. */
  readonly exits = new Set<(then: () => void) => void>();
  private readonly running = new Map<number, Map<BusLink, readonly Counted[]>>();
  /** By depth, while `gather` has a barrier under way or about to start: those who wait for the next. */
  private readonly gathering = new Map<number, ((outcome: Outcome) => void)[]>();
  private onward: Onward = { toRelays: () => [], leadsTo: () => false };

  constructor(
    private readonly runtime: Runtime,
    private readonly links: ReadonlySet<BusLink>,
    /** The batches that are on their way to other relays. */
    private readonly transit: Progress,
    private readonly writer: { seal(): void },
    private readonly gaps: Gaps,
  ) {}

  /** The router has a new role. */
  follow(onward: Onward): void {
    this.onward = onward;
  }

  /** Has barriers wait for the batches that a link took before it was one between relays, and that have no tickets. */
  include({ link, outbound }: BusLink): void {
    const { turns } = this.runtime;
    if (!outbound.undelivered) return;
    const wait = (): void => {
      const ticket = link.ticketFor('essential');
      outbound.afterSent(() => link.tickets.redeem(ticket, false));
    };
    const job = this.transit.begin();
    turns.run(
      wait,
      new Cause(
        () => this.transit.finish(job),
        () => this.transit.excuse(job),
      ),
    );
  }

  /**
   * Raises one among relays, as part of the current cause, which no batch's ticket may wait for. It does not pass over
   * the way `toward` a router. If it passes over others, `atLast` is called once they too have answered or are lost.
   */
  raise(
    then: (outcome: Outcome) => void,
    { toward, atLast }: { toward?: string; atLast?: (incomplete: boolean) => void } = {},
  ): void {
    const resume = this.runtime.turns.pause();
    this.repeat(Depth.relays, toward, toward ? 1 : ROUNDS, (outcome) => resume(() => then(outcome)), atLast);
  }

  /** Raises one from any step, as a change of its own. Those who ask at about the same time share one. */
  gather(depth: number, then: (outcome: Outcome) => void): void {
    const { turns, scheduler } = this.runtime;
    const change = turns.beginChange();
    const done = (outcome: Outcome): void => turns.run(() => then(outcome), change);
    if (this.gathering.get(depth)?.push(done)) return;
    const waiting = [done];
    const start = (): void => {
      const asking = waiting.splice(0);
      this.repeat(depth, undefined, depth < Depth.brief ? ROUNDS : 1, (outcome) => {
        if (waiting.length > 0) start();
        else this.gathering.delete(depth);
        for (const next of asking) next(outcome);
      });
    };
    this.gathering.set(depth, waiting);
    scheduler.soon({ flush: start });
  }

  onFlush(op: Op<'flush'>, from: BusLink): void {
    const { serial, depth } = op;
    // Only tickets bound how many a peer has under way.
    if (!op.ticket || this.running.has(serial)) return;
    const ticket = this.runtime.turns.cause!.hold();
    const { core } = from.status;
    // A relay may need to know when the absent have answered too. For a leaf, this router answers for them.
    const patient = core && depth === Depth.relays;
    let state: 'asked' | 'excused' | 'answered' = 'asked';
    const answer = ({ incomplete, final, doubts }: Outcome): void => {
      if (state === 'answered' || (state === 'excused' && !final)) return;
      if (state === 'excused') ticket.recall();
      state = final || !patient ? 'answered' : 'excused';
      if (state === 'excused') return ticket.excuse();
      const names = this.gaps
        .concerning(from, doubtsFor(from, doubts))
        .map(({ extent }) => nameOfExtent(extent));
      if (names.length > 0) from.link.send(0, { op: 'doubt', serial, names });
      ticket.release(depth === Depth.brief ? names.length > 0 : incomplete);
    };
    this.spread(op, from, (outcome) => {
      // Between relays, the batches' own tickets have been waited for.
      if (core && depth >= Depth.brief) answer(outcome);
      else from.outbound.afterSent(() => answer(outcome));
    });
  }

  onDoubt({ serial, names }: Op<'doubt'>, from: BusLink): void {
    const theirs = names.map((name) => ({ extent: readExtent(name, from.inbound.ingress), count: 0 }));
    this.running.get(serial)?.set(from, this.gaps.admit(from, theirs));
  }

  private repeat(
    depth: number,
    toward: string | undefined,
    rounds: number,
    then: (outcome: Outcome) => void,
    atLast?: (incomplete: boolean) => void,
  ): void {
    let passed = false;
    this.spread({ serial: randomNumber(this.runtime.clock), depth, toward }, undefined, (outcome) => {
      const { final } = outcome;
      if (passed) return final ? atLast?.(outcome.incomplete) : undefined;
      passed = true;
      if (final && outcome.incomplete && rounds > 1) this.repeat(depth, toward, rounds - 1, then, atLast);
      else then(outcome);
    });
  }

  /** `then` is called once if that is `final`, and before it if only absent routers are left. */
  private spread(question: Question, from: BusLink | undefined, then: (outcome: Outcome) => void): void {
    const { turns } = this.runtime;
    const doubts = new Map<BusLink, readonly Counted[]>();
    const tell = (incomplete: boolean, final: boolean): void => {
      if (final) this.running.delete(question.serial);
      turns.run(() => then({ incomplete, final, doubts }));
    };
    const almost = onlyOnce(() => this.running.get(question.serial) === doubts && tell(true, false));
    const afterOwn = (done: () => void): void => {
      const leave = (next: () => void): void => {
        const exits = question.depth === Depth.relays ? [] : [...this.exits];
        let left = exits.length;
        if (left === 0) next();
        for (const exit of exits) exit(() => (--left === 0 ? next() : undefined));
      };
      this.writer.seal();
      this.transit.afterCurrent(
        () => leave(done),
        () => leave(almost),
      );
    };
    this.running.set(question.serial, doubts);
    const flooded = new Cause(
      (incomplete) => turns.run(() => afterOwn(() => tell(incomplete, true))),
      () => turns.run(() => afterOwn(almost)),
    );
    turns.run(() => this.flood(question, from, doubts), flooded);
  }

  private flood(
    { serial, depth, toward }: Question,
    from: BusLink | undefined,
    doubts: Map<BusLink, readonly Counted[]>,
  ): void {
    const { onward, links } = this;
    const { turns } = this.runtime;
    const relays = new Set(onward.toRelays());
    const all = depth === Depth.everyone || (depth === Depth.patient && links.size <= FEW_LINKS);
    for (const to of depth === Depth.relays ? relays : links) {
      const { link, inbound, status } = to;
      const awaited = relays.has(to) || inbound.active;
      // A link that a moving leaf has paused would answer only once the leaf has moved.
      if (
        to === from ||
        (link.handingOver && inbound.acknowledger.paused) ||
        !(awaited || all || to.phase === 'closing')
      )
        continue;
      const op: Op = { op: 'flush', serial, depth, toward };
      if (toward && awaited) this.askToward(to, op, onward.leadsTo(to, toward));
      else if (depth === Depth.relays || !awaited) link.tell(0, op, awaited ? 'essential' : 'optional');
      else {
        const whole = turns.cause!.hold();
        const note = onlyOnce((incomplete: boolean) => {
          const silent = status.peerSays(Status.relay) && !inbound.used;
          if (incomplete && !silent && !doubts.has(to)) doubts.set(to, inbound.atRisk());
          whole.release(incomplete);
        });
        turns.run(() => link.tell(0, op, 'brief'), new Cause(note, () => note(true)));
      }
    }
  }

  /** The router that it is toward may have died, and the move been given up, so no link waits for it to close. */
  private askToward({ link, outbound }: BusLink, op: Op, leadsThere: boolean): void {
    const ask = (): void => {
      link.tell(0, op, leadsThere ? 'insistent' : 'essential');
      link.tickets.setAside(op.ticket);
    };
    if (!leadsThere) return ask();
    const resume = this.runtime.turns.pause();
    outbound.afterSent(() => resume(ask));
  }
}

/** The doubts that could reach the peer of `link`. */
export function doubtsFor(
  link: BusLink,
  doubts: Iterable<readonly [BusLink, readonly Counted[]]>,
): Counted[] {
  return [...doubts].flatMap(([by, some]) =>
    by !== link && by.link.terms.relay && link.link.terms.relay ? some : [],
  );
}
