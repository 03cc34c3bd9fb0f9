import type { Kind } from '@chanmesh/router';
import { createIndex, hashText, type IdIndex } from '@chanmesh/router/extension';
import { type Extent, isConcrete, keyOf, overlap } from '../../policy/extent.js';
import type { Op } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Wanted } from '../shared/demand.js';
import type { Tables } from '../shared/role.js';
import { nameOfExtent } from '../../policy/gap-format.js';

/** How many entries are looked at for all clients together, and at least for each. The cost would grow with their square. */
const WORK = 2 ** 17;
const LEAST_WORK = 64;
/** Of one client's names. With this, they fit in one message. */
const MAX_CHARACTERS = 8192;

/** The same at the hub that closes and at the next, whatever a client calls the extent. */
export function rosterKey(extent: Extent): number {
  return hashText(keyOf(extent)) >>> 0;
}

interface Entry {
  readonly wanted: Readonly<Wanted>;
  /** How many clients that want it will be back. */
  readonly count: number;
  /** Whether a function filters for one of them, so that it may want only some of the ids. */
  readonly unsure: boolean;
}

/**
 * What a closing hub's clients want. The next hub knows nothing, so each client takes along the part that it could
 * publish to, and may know of: that says what to keep, and for how many.
 */
export class Roster {
  private readonly entries: Entry[];
  private readonly cutOffIndex: IdIndex<Kind, true>;
  private readonly byMount = new Map<string, Entry[]>();

  /** `stillAway` gives how many clients of the hub before this one want an extent, and are not back. */
  constructor(
    { demand, port }: Pick<Tables, 'demand' | 'port'>,
    private readonly returning: readonly BusLink[],
    private readonly cutOff: readonly Extent[],
    stillAway: (extent: Extent) => number,
  ) {
    this.cutOffIndex = createIndex(port.kind);
    for (const extent of cutOff) if (extent !== 'any') this.cutOffIndex.add(extent, true);
    const expected = new Set(returning.map(({ outbound }) => outbound));
    const isHeard = ({ receivers, standIns, links }: Readonly<Wanted>): boolean =>
      receivers + standIns > 0 || [...links].some((each) => expected.has(each) || !each.link.silent);
    this.entries = Array.from(demand.all().filter(isHeard), (wanted) => {
      const links = [...wanted.links].filter((link) => expected.has(link));
      const unsure = links.some(({ policy }) => !policy.narrow('blockOutward', wanted.extent)?.length);
      return { wanted, count: links.length + stillAway(wanted.extent), unsure };
    }).sort((a, b) => b.count - a.count);
  }

  partFor({
    outbound,
    inbound,
    policy,
    interests,
  }: BusLink): Pick<Op<'parting'>, 'complete' | 'names' | 'keys' | 'counts' | 'own' | 'cutOff' | 'absent'> {
    const most = Math.max(LEAST_WORK, Math.floor(WORK / this.returning.length));
    const entries = this.entriesUnder(policy);
    const [names, keys, counts]: [string[], number[], number[]] = [[], [], []];
    let complete = entries.length <= most;
    let characters = 0;
    const namesOf = (extent: Extent): string[] | undefined => {
      const ids = policy.interestOut(extent);
      const found = ids === 'hidden' ? undefined : ids.map(nameOfExtent);
      return found && (characters += found.join().length) <= MAX_CHARACTERS ? found : undefined;
    };
    const named = this.cutOff.slice(0, most).map(namesOf);
    // For what cannot be named to it, it is told of those of its own recent ids that are concerned.
    const recent = named.includes(undefined) || this.cutOff.length > most ? inbound.atRisk() : [];
    const own = recent.flatMap(({ extent }) => (this.isCutOff(extent) ? policy.extentOut(extent) : []));
    const cutOff = [...named.flatMap((found) => found ?? []), ...own.map(nameOfExtent)];
    for (const { wanted, count, unsure } of entries.slice(0, most)) {
      const found = wanted.isDue(outbound) ? namesOf(wanted.extent) : [];
      complete &&= found?.length === 0 || (found !== undefined && !unsure);
      for (const name of found ?? []) {
        names.push(name);
        keys.push(rosterKey(wanted.extent));
        counts.push(unsure ? 0 : count);
      }
    }
    return {
      complete: Number(complete),
      names,
      keys,
      counts,
      // What it tells the next hub may be more than this, and must not count for others.
      own: interests.wanted
        .flatMap((extent) => policy.extentOut(extent).map(nameOfExtent))
        .filter((name) => (characters += name.length) <= 2 * MAX_CHARACTERS),
      cutOff: [...new Set(cutOff)],
      absent: Number(cutOff.length > 0),
    };
  }

  private isCutOff(extent: Extent): boolean {
    if (!isConcrete(extent) || this.cutOff.includes('any'))
      return this.cutOff.some((each) => overlap(each, extent));
    return this.cutOffIndex.textsMatching(extent).length > 0;
  }

  private entriesUnder(policy: BusLink['policy']): Entry[] {
    const { mountPrefix } = policy;
    if (mountPrefix === undefined) return this.entries;
    const entries =
      this.byMount.get(mountPrefix) ?? this.entries.filter(({ wanted }) => policy.underMount(wanted.extent));
    this.byMount.set(mountPrefix, entries);
    return entries;
  }
}
