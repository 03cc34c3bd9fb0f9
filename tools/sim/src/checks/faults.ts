import { matches } from '../model/names.js';
import { reaches } from '../model/reach.js';
import type { Node, Raised } from '../stage.js';
import type { World } from '../world.js';
import { Breaks } from './breaks.js';
import { isLossless } from './outlook.js';
import type { Traffic } from './traffic.js';

/** Checks that each fault of the round that has just ended has a cause, and concerns the router that raised it. */
export class FaultCheck {
  private readonly breaks: Breaks;

  constructor(
    private readonly world: World,
    private readonly traffic: readonly Traffic[],
  ) {
    this.breaks = new Breaks(world);
  }

  run(): void {
    const { world } = this;
    for (const node of world.nodes) {
      for (const fault of node.faults) {
        if (this.isOfEarlierCut(node, fault) || this.isOfDrain(node, fault)) continue;
        const what = `${node.name} raised ${fault.code}: ${fault.message}`;
        if (!this.hasCause(node, fault)) world.fail('false-alarm', what);
        // A released router tells the whole mesh of a loss.
        if (world.releases.length > 0) continue;
        world.contractTally.faults++;
        if (!this.concerns(node, fault)) world.fail('needless-fault', what);
      }
    }
  }

  /** What a receiver missed may come to light rounds after it was cut off. */
  private isOfEarlierCut(node: Node, { id = '', message }: Raised): boolean {
    return (
      /while it was cut off|has not come back/.test(message) &&
      this.world.receivers.some((rx) => rx.node === node && rx.mayBeCutOff && matches(rx.pattern, id))
    );
  }

  /** Either end may report the messages that a drain did not wait for. */
  private isOfDrain(node: Node, { code, id = '' }: Raised): boolean {
    if (code !== 'ERR_MESSAGES_LOST' && code !== 'ERR_LINK_LOST') return false;
    return this.traffic.some((each) =>
      each.stranded.some(
        (rx) => (each.node === node && each.id === id) || (rx.node === node && matches(rx.pattern, id)),
      ),
    );
  }

  /** Whether anything happened that may give rise to a fault of this sort, at any router. */
  private hasCause(node: Node, { code, id, count, message }: Raised): boolean {
    const { world } = this;
    // A dialler cannot know that its listener has closed for good, and reports what it kept for it and may have missed.
    if (isLossless(world) && !(world.round.deserted && /published/.test(message))) return false;
    if (code !== 'ERR_LINK_LOST') return code === 'ERR_MESSAGES_LOST';
    return (count === undefined && !world.healsFully) || this.wasCutOff(node, id);
  }

  private concerns(node: Node, { code, id, count }: Raised): boolean {
    const cutOff = !isLossless(this.world) && this.wasCutOff(node, id);
    const mayHaveMissed = cutOff || this.mayHaveMissed(node, id);
    if (code === 'ERR_LINK_LOST') return count === undefined ? mayHaveMissed : cutOff;
    const atStake = this.traffic.filter(
      (each) => this.answersFor(node, id, each) || (mayHaveMissed && this.comesTo(node, id, each)),
    );
    if (count === undefined) return mayHaveMissed || atStake.length > 0;
    // A message counts once for each name that it could have come under.
    const namesOf = ({ outlook }: Traffic): number => outlook.may.get(node.number)?.size || 1;
    return count <= atStake.reduce((sum, each) => sum + each.sent * namesOf(each), 0);
  }

  /** Whether another router sent something that comes to `node` as `id`, and had no way that was safe. */
  private wasCutOff(node: Node, id = ''): boolean {
    return this.traffic.some(
      ({ node: origin, outlook }) =>
        origin !== node && reaches(outlook.may, node.number, id) && !outlook.isSafe(node, id),
    );
  }

  /** The id must be a subscription of that router, or an id that one matches. */
  private mayHaveMissed(node: Node, id: string | undefined): boolean {
    const { receivers, round } = this.world;
    return receivers
      .filter((rx) => rx.node === node && rx.leftAt > round.start)
      .filter(({ pattern }) => !id || id === pattern || (!id.includes('*') && matches(pattern, id)))
      .some(({ pattern }) => this.breaks.mayHaveMissed(node, id ?? pattern));
  }

  /** A router answers for what it sent. A relay does too, with no id, once a link that they came by may be gone. */
  private answersFor(node: Node, id: string | undefined, traffic: Traffic): boolean {
    const { world, breaks } = this;
    const { node: origin, outlook, published, streamed } = traffic;
    const own = origin === node && (id ?? traffic.id) === traffic.id;
    const inherited =
      origin !== node &&
      id === undefined &&
      published &&
      outlook.may.has(node.number) &&
      (world.links.some(
        (link) => link.nodes.includes(node) && link.brokenAt > world.round.start && !link.up,
      ) ||
        [...outlook.may.get(node.number)!].some((name) => !outlook.isSafe(node, name)));
    if (!(own || inherited) || (isLossless(world) && !published)) return false;
    return breaks.mayHaveStopped(origin, outlook.may, streamed);
  }

  /** In a storm the mesh may be joined anew, so that a count made elsewhere comes by a way that its messages could not have. */
  private comesTo(node: Node, id: string | undefined, { node: origin, outlook }: Traffic): boolean {
    const here = origin === node ? [] : (outlook.may.get(node.number) ?? []);
    const names = this.world.round.weather === 'storm' ? [...outlook.may.values()] : [here];
    return names.some((some) => [...some].some((name) => matches(id ?? name, name)));
  }
}
