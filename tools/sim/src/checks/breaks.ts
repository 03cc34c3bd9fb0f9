import type { SimLink } from '../actors/link.js';
import { matches, rename } from '../model/names.js';
import type { Names } from '../model/reach.js';
import { anyNames, isOpaque, spread } from '../model/spread.js';
import type { EndSpec, LinkSpec } from '../model/topology.js';
import type { Node } from '../stage.js';
import type { World } from '../world.js';
import { isLossless, specsOf } from './outlook.js';

/** A link that went in this round, as the router at its `near` end sees it. */
interface Break {
  readonly link: SimLink;
  readonly near: EndSpec;
  readonly far: EndSpec;
  /** Whether links that stood, and that pass every id unchanged, still join its ends. */
  readonly spared: boolean;
}

/**
 * Whom the links that went in this round can have cost a message. A router is not expected to know the filters beyond
 * a lost link, what another router's list of denied ids takes out of a pattern, or what a spare way
 * with a filter or translator lets by.
 */
export class Breaks {
  private readonly used: SimLink[];
  private readonly breaks: Break[];
  private readonly any: string[];

  constructor(private readonly world: World) {
    const used = (this.used = world.links.filter((link) => link.up || link.brokenAt > world.round.start));
    this.any = anyNames(specsOf(used));
    const all = used
      .filter((link) => !world.isSteady(link))
      .flatMap((link): Break[] => {
        const [a, b] = link.spec.ends;
        const spared = !a.renaming && !b.renaming && this.isSpared(link);
        return [
          { link, near: a, far: b, spared },
          { link, near: b, far: a, spared },
        ];
      });
    // Where nothing failed, only a dialler can be in doubt: it cannot know that its listener has closed for good.
    const deserted = (each: Break): boolean => dialled(each) && each.link.nodes[1].leftAt < Infinity;
    this.breaks = isLossless(world) ? all.filter(deserted) : all;
  }

  /** Whether something that matches `pattern` could have been published beyond one of them, and have come to `node`. */
  mayHaveMissed({ number }: Node, pattern: string): boolean {
    return this.breaks.some(
      (each) =>
        !each.spared && [...(this.missedWith(each, number) ?? [])].some((name) => matches(pattern, name)),
    );
  }

  /** Whether what `origin` sent, which reaches `may`, can have been for a receiver or a hub beyond one of them. */
  mayHaveStopped(origin: Node, may: Names, streamed: boolean): boolean {
    return this.breaks.some((each) => {
      const { near, far, spared } = each;
      // What is published has crossed the spare way too, but a stream takes one way at a time.
      if ((spared && !streamed) || far.router === origin.number) return false;
      if (near.router === origin.number && (dialled(each) || this.wasLeaf(near, each.link))) return true;
      const leaving = [...(may.get(near.router) ?? [])]
        .filter((name) => !near.blockOutward || !matches(near.blockOutward, name))
        .flatMap((name) => rename(near.renaming, 'out', name) ?? []);
      return leaving.length > 0 && this.isWantedBeyond(each, leaving);
    });
  }

  /** A renamed message cannot go back through a router that it has passed, so beside a translator only a twin link is sure to serve. */
  private isSpared(link: SimLink): boolean {
    const { world, used } = this;
    const isTwin = (other: SimLink): boolean => other.nodes.every((node) => link.nodes.includes(node));
    return used.some(
      (other) => other.spec.ends.some(({ renaming }) => renaming) && this.isOnCycle(other, used),
    )
      ? used.some(
          (other) =>
            isTwin(other) && isPlain(other) && world.isSteady(other) && other.madeAt < world.round.start,
        )
      : world.joinsPlainly(...link.nodes);
  }

  private isOnCycle(link: SimLink, links: readonly SimLink[]): boolean {
    const reached = new Set([link.nodes[0]]);
    for (const node of reached)
      for (const other of links)
        if (other !== link && other.nodes.includes(node)) for (const next of other.nodes) reached.add(next);
    return reached.has(link.nodes[1]);
  }

  private isWantedBeyond({ link, near, far }: Break, names: readonly string[]): boolean {
    const { receivers, servers, round } = this.world;
    // A link that is or was on a cycle can carry more than is wanted beyond it, and so can one that is new.
    if (this.isOnCycle(link, this.world.links) || link.madeAt >= round.start) return true;
    const links = this.linksAvoiding(near);
    const arrived = spread({ ...far, blockInward: undefined }, names, links, this.any);
    // A router with such a translator cannot say what it wants, one with such a filter must not, and both ask for everything.
    const ends = [far, ...links.flatMap(({ ends }) => ends)];
    if (isOpaque(near)) return true;
    if (ends.some((end) => (isOpaque(end) || end.blockOutward) && arrived.has(end.router))) return true;
    // So do the ends of a link on a cycle that does not pass every id.
    const isUneven = (other: SimLink): boolean => !isPlain(other) && this.isOnCycle(other, this.used);
    if (this.used.some((other) => arrived.has(other.nodes[0].number) && isUneven(other))) return true;
    return [...receivers, ...servers].some(
      ({ node, pattern, leftAt }) =>
        leftAt > round.start && [...(arrived.get(node.number) ?? [])].some((name) => matches(pattern, name)),
    );
  }

  private missedWith(each: Break, reader: number): Set<string> | undefined {
    return spread(each.near, this.namesFrom(each), this.linksAvoiding(each.far), this.any, reader).get(
      reader,
    );
  }

  /** A relay or a hub could have published anything; a leaf, only under the first segments that it used in this round. */
  private namesFrom(each: Break): string[] {
    const { far } = each;
    if (dialled(each) || !this.hasOneLink(far)) return this.any;
    const published = this.world.senders.filter(
      ({ node, end, messages }) => node.number === far.router && !end && messages.size > 0,
    );
    if (far.renaming) return published.length > 0 ? this.any : [];
    return this.any.filter((name) => published.some(({ id }) => id.split('/')[1] === name.split('/')[1]));
  }

  /** A hub asks a leaf for everything, until it hears that the leaf has made a second link. */
  private wasLeaf({ router }: EndSpec, lost: SimLink): boolean {
    const { links, round } = this.world;
    return links.every(
      (link) =>
        link === lost || link.madeAt >= round.start || link.nodes.every(({ number }) => number !== router),
    );
  }

  private hasOneLink({ router }: EndSpec): boolean {
    return this.world.links.filter(({ nodes }) => nodes.some(({ number }) => number === router)).length === 1;
  }

  private linksAvoiding({ router }: EndSpec): LinkSpec[] {
    return specsOf(this.used).filter(({ ends }) => ends.every((end) => end.router !== router));
  }
}

function dialled({ link: { spec }, near }: Break): boolean {
  return spec.kind === 'dial' && near === spec.ends[0];
}

function isPlain({ spec }: SimLink): boolean {
  return spec.ends.every((end) => end.relay && !end.renaming && !end.blockInward && !end.blockOutward);
}
