import type { SimLink } from '../actors/link.js';
import { matches } from '../model/names.js';
import { type Names, Reach, reaches } from '../model/reach.js';
import type { LinkSpec } from '../model/topology.js';
import type { Moment, Node } from '../stage.js';
import type { World } from '../world.js';

/** A receiver or a server. */
interface Taker {
  readonly node: Node;
  readonly pattern: string;
  readonly leftAt: Moment;
}

/** A taker that a stream may have reached in this round, under one name. */
export interface Pairing<T> {
  readonly taker: T;
  readonly name: string;
  /** There was certainly a way when the round began, or for a newcomer when it had joined. */
  readonly initial: boolean;
  /** There was a way throughout, and the weather is no excuse for failing to use it. */
  readonly safe: boolean;
  /** A new stream's search was sure to find it. In protocol 1, an offer over a link that is being made can race with the search. */
  readonly findable: boolean;
}

/** What the model says of one id at one router, over the round that has just ended. */
export class Outlook {
  readonly may: Names;
  private readonly initial: Names;
  private readonly steady: Names;
  private readonly racing: boolean;
  private readonly reach: Reach;
  private readonly initialLinks: readonly SimLink[];

  constructor(
    private readonly world: World,
    origin: Node,
    id: string,
  ) {
    const { start } = world.round;
    const used = world.links.filter((link) => link.up || link.brokenAt > start);
    const initial = used.filter((link) => link.madeAt < start || link.role === 'first of a newcomer');
    const reach = new Reach(origin.number, id, specsOf(used));
    this.reach = reach;
    this.initialLinks = initial;
    this.may = reach.may;
    this.racing = used.length > initial.length && world.streamed;
    this.initial = reach.must(specsOf(initial));
    this.steady = reach.must(specsOf(initial.filter((link) => world.isSteady(link))));
  }

  isSafe({ number }: Node, name: string): boolean {
    return this.world.round.weather !== 'storm' && reaches(this.steady, number, name);
  }

  /** Whether there was a way when the round began, or one that lasted, but none such without these links. */
  needs(links: readonly SimLink[], { number }: Node, name: string): boolean {
    const joins = (some: readonly SimLink[]): boolean =>
      reaches(this.reach.must(specsOf(some)), number, name);
    return [this.initialLinks, this.initialLinks.filter((link) => this.world.isSteady(link))].some(
      (ways) => joins(ways) && !joins(ways.filter((link) => !links.includes(link))),
    );
  }

  pairings<T extends Taker>(takers: readonly T[]): Pairing<T>[] {
    return takers
      .filter((taker) => taker.leftAt > this.world.round.start)
      .flatMap((taker) =>
        namesFor(this.may, taker).map((name) => ({
          taker,
          name,
          initial: reaches(this.initial, taker.node.number, name),
          safe: this.isSafe(taker.node, name),
          findable: !this.racing && taker.leftAt === Infinity,
        })),
      );
  }
}

export function namesFor(names: Names, { node, pattern }: Taker): string[] {
  return [...(names.get(node.number) ?? [])].filter((name) => matches(pattern, name));
}

export function specsOf(links: readonly SimLink[]): LinkSpec[] {
  return links.map((link) => link.spec);
}

/**
 * Whether nothing failed in this round, so that nothing may be lost or reported. A link that closes does not wait for
 * a peer that is silent, and then has to report as if it had failed.
 */
export function isLossless({ round }: World): boolean {
  return round.weather === 'calm' || (round.weather === 'closing' && !round.longStall);
}
