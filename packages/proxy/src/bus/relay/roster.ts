import { hashText } from '@chanmesh/router/extension';
import { type Extent, keyOf } from '../../policy/extent.js';
import type { Op } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Demand, Wanted } from '../shared/demand.js';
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
  private readonly byMount = new Map<string, Entry[]>();

  /** `stillAway` gives how many clients of the hub before this one want an extent, and are not back. */
  constructor(
    demand: Demand,
    private readonly returning: readonly BusLink[],
    private readonly cutOff: readonly Extent[],
    stillAway: (extent: Extent) => number,
  ) {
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
    const cutOff = this.cutOff.slice(0, most).flatMap((extent) => namesOf(extent) ?? '');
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

  private entriesUnder(policy: BusLink['policy']): Entry[] {
    const { mountPrefix } = policy;
    if (mountPrefix === undefined) return this.entries;
    const entries =
      this.byMount.get(mountPrefix) ?? this.entries.filter(({ wanted }) => policy.underMount(wanted.extent));
    this.byMount.set(mountPrefix, entries);
    return entries;
  }
}
