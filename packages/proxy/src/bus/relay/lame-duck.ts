import type { Extent } from '../../policy/extent.js';
import { type Op, Roles, Status, Wants } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import { anythingFrom, nameOfExtent } from '../../policy/gap-format.js';
import type { Tables } from '../shared/role.js';
import type { ReturningClients } from './returning-clients.js';
import { Roster } from './roster.js';

/** In milliseconds, for up to 512 links. */
const LOOK_EVERY = 10;
/** A client that answers, but never decides, gets `timeouts.drain` after the last that did, and at most so many milliseconds. */
const LONGEST = 60_000;
/** All clients together get that so many times. */
const MOST_WAITS = 4;

/**
 * - `told`, `seeking`: it has been sent `leaving`; and has answered, and looks for another hub.
 * - `returning`: it has found none, and will dial again.
 * - `stopping`: it has been asked to keep what it publishes, and has yet to confirm that all it had sent has come.
 * - `done`: nothing more is expected of it.
 */
type Stage = 'told' | 'seeking' | 'moved' | 'returning' | 'stopping' | 'done';

/** What the router knows as its listeners close. */
export interface Closing {
  /** Whether there may be another hub that is not at the end of a link. */
  readonly otherHub: boolean;
  /** Whether nothing more can be published here, and all that was went in batches. */
  readonly atRest: boolean;
}

/**
 * The time that closing listeners give their clients. First those that can, move to another hub. Then the others stop
 * sending, and learn who will be back, so that the next hub knows whom to wait for. Within one limit for the whole,
 * a client is waited for as long as it answers, or others are getting on.
 */
export class LameDuck {
  private readonly clients = new Map<BusLink, Stage>();
  /** For how many milliseconds each link has been absent with no client getting on. */
  private readonly quiet = new Map<BusLink, number>();
  /** What those wanted who could not be told. */
  private cutOff: Extent[] = [];
  private closing: Closing = { otherHub: false, atRest: false };
  private others = false;
  private sole: BusLink | undefined;
  private waited = 0;
  private lastMove = -Infinity;
  private sinceProgress = 0;
  private waiters: (() => void)[] = [];
  private cancel: (() => void) | undefined;

  constructor(
    private readonly tables: Tables,
    private readonly returning: ReturningClients,
  ) {}

  /** A link's time to drain counts from when its client moved, or else from the end of all this. */
  handedOverAt(link: BusLink): number {
    const waiting = this.waiters.length > 0 && this.clients.get(link) !== 'moved';
    return waiting ? this.tables.runtime.clock.now() : this.lastMove;
  }

  /** Resolves when these have had their time. A peer with no bus knows nothing of this. */
  dismiss(links: readonly BusLink[], closing: Closing): Promise<void> {
    const { turns, clock } = this.tables.runtime;
    this.closing = closing;
    this.sole = this.tables.links.size === 1 ? links[0] : undefined;
    this.others = this.mayHaveOtherHub();
    for (const client of links.filter((each) => each.link.terms.version > 1 && !this.clients.has(each))) {
      const leaving = (): void => client.link.tell(0, { op: 'leaving', others: this.others }, 'insistent');
      this.clients.set(client, 'told');
      turns.run(() => turns.after(leaving, () => this.advance(client, 'told', 'seeking')));
    }
    this.cancel ??= clock.after(0, () => this.look());
    return new Promise((resolve) => this.waiters.push(resolve));
  }

  /** Returns whether the client has moved, so that its link is to close. */
  onAnswer(link: BusLink, op: Op<'moved' | 'staying'>): boolean {
    const stage = op.op === 'moved' ? 'moved' : op.returns ? 'returning' : 'done';
    return (this.advance(link, 'told', stage) || this.advance(link, 'seeking', stage)) && stage === 'moved';
  }

  /** A link is over. One that was `lost` cannot have been told to come back. */
  onEnded(link: BusLink, lost: boolean): void {
    const stage = this.clients.get(link);
    const untold = stage ? stage !== 'moved' && stage !== 'done' : this.tables.port.closed;
    // Another relay of its cycle answers for it.
    const { cycles } = this.tables.routes;
    const bypassed =
      cycles.has(link.outbound) &&
      [...this.tables.links].some((each) => cycles.has(each.outbound) && !each.link.silent && each !== link);
    const wanted = lost && untold && !bypassed ? (link.interests.needed ?? link.interests.wanted) : [];
    for (const extent of wanted) this.cutOff.push(...(link.policy.narrow('blockOutward', extent) ?? []));
    if (this.clients.delete(link)) this.sinceProgress = 0;
    this.quiet.delete(link);
  }

  /** Whether a link whose peer is silent is still waited for. A busy host may starve a peer for longer than `timeouts.stall`. */
  awaits(link: BusLink): boolean {
    const { interrupted, closingPatience, terms } = link.link;
    const stage = this.clients.get(link) ?? 'done';
    const needed =
      stage === 'seeking' ||
      stage === 'moved' ||
      stage === 'stopping' ||
      (leadsToHub(link) && this.anyMoving(link));
    if (interrupted || this.waiters.length === 0) return false;
    return needed
      ? (this.quiet.get(link) ?? 0) < closingPatience
      : stage !== 'done' && this.sinceProgress < terms.timeouts.stall;
  }

  /** Cuts it short. */
  end(): void {
    this.cancel?.();
    this.cancel = undefined;
    if (this.waiters.length > 0) this.lastMove = this.tables.runtime.clock.now();
    this.waited = this.sinceProgress = 0;
    this.cutOff = [];
    this.clients.clear();
    this.quiet.clear();
    for (const resolve of this.waiters.splice(0)) resolve();
  }

  private advance(link: BusLink, from: Stage, to: Stage): boolean {
    if (this.clients.get(link) !== from) return false;
    this.clients.set(link, to);
    if (to === 'moved') this.lastMove = this.tables.runtime.clock.now();
    this.sinceProgress = 0;
    return true;
  }

  private anyMoving(but: BusLink): boolean {
    for (const [client, stage] of this.clients)
      if (client !== but && (stage === 'seeking' || stage === 'moved') && !client.link.silent) return true;
    return false;
  }

  private mayHaveOtherHub(): boolean {
    return (
      this.closing.otherHub ||
      [...this.tables.links].some((link) => leadsToHub(link) && (!link.link.silent || this.awaits(link)))
    );
  }

  private look(): void {
    const { clients, quiet } = this;
    const { links, runtime } = this.tables;
    const pause = LOOK_EVERY * (1 + (links.size >> 9));
    for (const each of links) {
      if (clients.has(each) ? clients.get(each) !== 'done' : leadsToHub(each)) each.link.liveness.check();
      quiet.set(each, each.link.absent && this.sinceProgress > 0 ? (quiet.get(each) ?? 0) + pause : 0);
    }
    const awaited = [...clients].filter(([each]) => !each.link.silent || this.awaits(each));
    const at = (...stages: Stage[]): BusLink[] =>
      awaited.flatMap(([each, stage]) => (stages.includes(stage) ? each : []));
    const overdue = ({ link }: BusLink): boolean =>
      Math.max(this.sinceProgress, this.waited / MOST_WAITS) >= Math.min(link.terms.timeouts.drain, LONGEST);
    const stuck = (each: BusLink): boolean =>
      overdue(each) && this.sinceProgress >= each.link.closingPatience;
    if (this.others && !(this.others = this.mayHaveOtherHub()))
      for (const { link } of at('told', 'seeking')) link.send(0, { op: 'leaving', others: false });
    if (at('moved').length === 0 && at('told', 'seeking').every(overdue)) {
      const returning = at('returning').filter(({ phase }) => phase === 'working');
      if (returning.length > 0) runtime.turns.run(() => this.stop(returning));
      else if (at('stopping').every(stuck)) return this.endQuietly();
    }
    this.waited += pause;
    this.sinceProgress += pause;
    this.cancel = runtime.clock.after(pause, () => this.look());
  }

  /** A sole client that is silent may only be starved. It can have missed nobody's messages, and is left word of that. */
  private endQuietly(): void {
    const { sole } = this;
    if (sole && this.clients.get(sole) === 'told') this.tables.runtime.turns.run(() => this.stop([sole]));
    this.end();
  }

  /** Has those who will be back keep what they publish from now on. The answer of each follows all its batches. */
  private stop(returning: readonly BusLink[]): void {
    const { gaps, links, routes, runtime } = this.tables;
    const count = (role: number): number => returning.filter(({ roles }) => roles & role).length;
    const counts = {
      receivers: count(Roles.receives) + this.returning.stillAway,
      publishers: count(Roles.publishes),
    };
    const expected = new Set(returning);
    const others = [...links].filter((each) => !expected.has(each) || routes.cycles.has(each.outbound));
    for (const each of others) if (this.clients.has(each) && each.link.silent) this.onEnded(each, true);
    const roster = new Roster(this.tables, returning, this.cutOff, (extent) =>
      this.returning.awaitedFor(extent),
    );
    // Those that will not come back may go on publishing, where nobody keeps it.
    const speakers = others.filter(({ inbound, link, status }) =>
      link.silent
        ? inbound.used && status.peerSays(Status.relay)
        : inbound.used || !link.wants(Wants.soleLink),
    );
    for (const client of returning) {
      const missed = speakers.flatMap((each) => (each === client ? [] : anythingFrom(each.policy)));
      const doubts = this.closing.atRest
        ? gaps.concerning(client, missed).map(({ extent }) => nameOfExtent(extent))
        : [];
      const op = {
        op: 'parting',
        whole: this.closing.atRest && doubts.length === 0,
        roles: client.roles,
        doubts,
        ...counts,
        ...roster.partFor(client),
      } as const;
      this.advance(client, 'returning', 'stopping');
      runtime.turns.after(
        () => client.link.tell(0, op, 'insistent'),
        () => this.advance(client, 'stopping', 'done'),
      );
    }
  }
}

/** Whether the peer may be a hub, or lead to one. */
function leadsToHub({ link }: BusLink): boolean {
  return !link.wants(Wants.soleLink) || link.wants(Wants.listens);
}
