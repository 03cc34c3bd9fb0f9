import type { ChanmeshError } from '@chanmesh/router';
import { PER_ABSENT_PEER } from '../model/timeouts.js';
import type { Stage } from '../stage.js';
import { ABSENT, type Estate, type Member, type Wire } from './estate.js';
import type { Entry, Ledger } from './ledger.js';

/** Of the slowest way from the caller. While nobody is absent, no call takes more than about six. */
const ROUND_TRIPS = 10;
/** A wait for the absent ends at the latest when they are given up. */
const STUCK = 150_000;

/** Holds the calls that can wait to the time that they may take. */
export class Waits {
  /** The wires from before anybody went. */
  private readonly early: ReadonlySet<Wire>;

  constructor(
    private readonly stage: Stage,
    private readonly estate: Estate,
    private readonly ledger: Ledger,
    private readonly absentPeers: number,
  ) {
    this.early = new Set(estate.wires);
  }

  /**
   * `awaited` gives the messages that the call waits for. If one is for an absent peer, it may take long and fail. Both
   * that and the time allowed are judged anew when the time is up, as messages and links may have come meanwhile.
   */
  async time(
    member: Member,
    what: string,
    work: Promise<unknown>,
    awaited: () => readonly Entry[] = () => [],
  ): Promise<void> {
    const { stage, estate } = this;
    const name = `${what} on ${member.node.name}`;
    const start = stage.scheduler.now;
    const isExcused = (): boolean => awaited().some((entry) => this.isForAbsent(entry));
    // Links that close cycles start one after another.
    const turns = (): number => (what.includes('closes a cycle') ? Math.max(1, this.lateCycles) : 1);
    const allowed = (): number =>
      isExcused()
        ? STUCK
        : this.absentPeers * PER_ABSENT_PEER + ROUND_TRIPS * turns() * estate.roundTripFrom(member);
    stage.trace(`${name} begins${isExcused() ? ', with messages for the absent' : ''}`);
    if (!isExcused()) stage.contractTally.waits++;
    try {
      await stage.within(allowed, name, work, 'waits-for-absent');
      stage.trace(`${name} ends after ${Math.round(stage.scheduler.now - start)} ms`);
    } catch (error) {
      const { code, message } = error as ChanmeshError;
      if (!/^ERR_(MESSAGES_LOST|LINK_LOST|NO_RESPONDER|CLOSED)$/.test(code)) throw error;
      stage.trace(`${name} fails with ${code}: ${message}`);
      if (!isExcused())
        stage.fail(
          what.startsWith('call') ? 'calls' : 'needless-fault',
          `${name} failed with ${code}: ${message}`,
        );
    }
  }

  /** What a member has sent since the estate last settled. */
  sentBy(member: Member): Entry[] {
    return this.ledger.entries.filter(({ from, phase }) => from === member && phase === 'during');
  }

  private get lateCycles(): number {
    const { estate, early } = this;
    return estate.wires.filter((wire) => !early.has(wire) && estate.wiresOf(wire.ends[0])[0] !== wire).length;
  }

  private isForAbsent(entry: Entry): boolean {
    const { estate, ledger } = this;
    const { from, id } = entry;
    const [first, second] = estate.wiresOf(from).filter((wire, place) => place === 0 || this.early.has(wire));
    // All that a leaf sends is accepted for its hub, which cannot hear of a second link while it is absent.
    if (!second && first!.fate !== 'steady') return true;
    if (estate.crossesConfinedCycle(from, id, ABSENT)) return true;
    return ledger.takersOf(entry).some(({ member }) => estate.parts(from, member, id, ABSENT));
  }
}
