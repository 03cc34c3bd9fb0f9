import { malformed } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import { randomNumber } from '../../changes/runtime.js';
import { type Extent, isConcrete, keyOf, overlap } from '../../policy/extent.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import { type Counted, Tally } from '../../policy/tally.js';
import { isRouterName } from '../../wire/greeting.js';
import { MAX_LIST_LENGTH } from '../../wire/op-format.js';
import { type Op, Status } from '../../wire/ops.js';
import type { BusLink } from './bus-link.js';
import type { Demand } from './demand.js';
import { admit, anythingFrom, areFewIds, gapOps, readGap, totalOf } from '../../policy/gap-format.js';
import type { KeptBatches } from './kept-batches.js';
import type { Routes } from './routes.js';

/** Past this many, the subscriptions that a gap concerns share one fault. */
const MAX_FAULTS = 1000;
/** How many pairs of a pattern and an interest one gap may have compared. */
const MAX_MEETINGS = 16_384;
const MAX_SPARED = 64;
const REMEMBERED = 4096;

/**
 * Tells receivers, here and further on, that published messages may not have reached this router. A gap goes only
 * where those messages could have: toward receivers that match, through each link's filter and mount.
 */
export class Gaps {
  /** What is kept for receivers that are away. They are told when they are back. */
  readonly buffers = new Set<KeptBatches>();
  private readonly seen = new Set<string>();

  constructor(
    private readonly routerName: string,
    private readonly port: Pick<RouterPort, 'clock' | 'fault' | 'closed'>,
    private readonly links: ReadonlySet<BusLink>,
    private readonly routes: Routes,
    private readonly demand: Demand,
  ) {}

  /** These may have been lost with a link of this router. Without them, all that could have come by it. The peer of its `successor` has missed none. */
  cutOff(from: BusLink, missed = anythingFrom(from.policy), successor = from): void {
    const path = [...new Set([from.peerName, successor.peerName])];
    this.spread(randomNumber(this.port.clock), missed, path, from, `the link to ${from.link.title}`);
  }

  /** Tells one peer what concerns it of these. The `spared` relays have missed none, should a cycle lead there. */
  tell(to: BusLink, missed: readonly Counted[], spared: readonly string[] = []): void {
    for (const op of gapOps(this.concerning(to, missed), randomNumber(this.port.clock), []))
      to.link.tell(0, { ...op, spared: spared.slice(0, MAX_SPARED) }, 'optional');
  }

  /** No message has come further than the link's `hops`, so none is missed. */
  onGap(op: Op<'gap'>, from: BusLink): void {
    const { ingress } = from.inbound;
    const { spared = [] } = op;
    if (spared.length > MAX_SPARED || ![...op.path, ...spared].every(isRouterName))
      throw malformed('a gap is bad');
    const theirs = readGap(op, ingress);
    if (op.path.length >= Math.min(ingress.limits.hops, MAX_LIST_LENGTH) || op.path.includes(this.routerName))
      return;
    this.spread(
      op.serial,
      this.admit(from, theirs),
      [...op.path, from.peerName],
      from,
      'a link on their way',
      spared,
    );
  }

  /** What a link lets in of the extents that its peer has named. Too many patterns count as all that it lets in. */
  admit({ policy }: BusLink, theirs: readonly Counted[]): readonly Counted[] {
    const patterns = theirs.filter(({ extent }) => !isConcrete(extent)).length;
    let interests = this.demand.size;
    if (patterns > 1) for (const link of this.links) interests += link.interests.size;
    return patterns > 1 && patterns * interests > MAX_MEETINGS ? anythingFrom(policy) : admit(policy, theirs);
  }

  /** What of these may concern a receiver behind a link, in its peer's names. They would have come in under the `entry` policy. */
  concerning(
    { outbound, interests, policy }: BusLink,
    missed: readonly Counted[],
    entry?: IdPolicy,
  ): Counted[] {
    const tally = new Tally();
    const doubtful = !missed.some(({ extent }) => isConcrete(extent));
    let wanted: Extent[] | undefined;
    for (const { extent, count } of missed) {
      if (isConcrete(extent)) {
        const name = this.routes.crossing(extent, outbound);
        if (name) tally.add(name, count);
        continue;
      }
      if (!policy.underMount(extent)) continue;
      wanted ??= this.routes.cycles.has(outbound) ? ['any'] : interests.wanted;
      const parts = wanted.flatMap((interest) => {
        const shared = meet(extent, interest, entry);
        return shared
          ? (policy.narrow('blockOutward', shared) ?? (doubtful || count > 0 ? [interest] : []))
          : [];
      });
      const byKey = new Map(parts.map((part) => [keyOf(part), part]));
      for (const part of byKey.has(keyOf(extent)) ? [extent] : byKey.values())
        for (const name of policy.extentOut(part)) tally.add(name, count);
    }
    return tally.entries();
  }

  private spread(
    serial: number,
    given: readonly Counted[],
    path: string[],
    { link: from, policy }: BusLink,
    lost: string,
    spared: readonly string[] = [],
  ): void {
    const { seen } = this;
    if (seen.size >= REMEMBERED) seen.clear();
    const missed = given.filter(({ extent }) => seen.size < seen.add(`${serial} ${keyOf(extent)}`).size);
    if (missed.length === 0) return;
    for (const to of from.terms.relay ? this.links : []) {
      if (!to.status.says(Status.relay) || !to.link.relays || [...path, ...spared].includes(to.peerName))
        continue;
      for (const op of gapOps(this.concerning(to, missed, policy), serial, path))
        to.link.tell(0, { ...op, spared }, 'optional');
    }
    for (const buffer of from.terms.relay ? this.buffers : []) buffer.noteMissed(missed, from);
    this.raiseHere(missed, lost, policy);
  }

  private raiseHere(missed: readonly Counted[], link: string, entry: IdPolicy): void {
    const faults = new Map<string | undefined, readonly Counted[]>();
    for (const each of areFewIds(missed) ? missed : []) {
      const heard =
        isConcrete(each.extent) && this.routes.onward(each.extent, false, false).receivers.members.length > 0;
      if (heard) faults.set(keyOf(each.extent), [each]);
    }
    for (const { extent, receivers } of areFewIds(missed) ? [] : this.demand.all()) {
      const matching = receivers > 0 ? missed.filter((each) => meet(each.extent, extent, entry)) : [];
      if (matching.length > 0) faults.set(keyOf(extent), matching);
    }
    for (const [id, some] of faults.size > MAX_FAULTS ? [[undefined, missed] as const] : faults) {
      const [count, where] = [totalOf(some), id === undefined ? '' : ` on ${id}`];
      if (count > 0) {
        const what = count === 1 ? `1 message${where} was` : `${count} messages${where} were`;
        const bound = some.every(({ extent }) => isConcrete(extent)) ? '' : 'Up to ';
        const message = `${bound}${what} dropped on the way, because a link fell behind or was down for too long.`;
        this.port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
      } else if (!this.port.closed) {
        const message = `Messages published${where} may be missing, because ${link} was lost. How many is unknown.`;
        this.port.fault(new ChanmeshError('ERR_LINK_LOST', message, { id }));
      }
    }
  }
}

/** What a gap has in common with an interest. A list of denied ids can rule that out, though it leaves the gap as wide as it was. */
function meet(gap: Extent, interest: Extent, entry: IdPolicy | undefined): Extent | undefined {
  const shared = overlap(gap, interest);
  return shared && entry?.mayCross('blockInward', shared).length !== 0 ? shared : undefined;
}
