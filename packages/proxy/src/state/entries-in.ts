import type { Id } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { type RouterPort, withSender } from '@chanmesh/router/extension';
import { malformed } from '@chanmesh/link/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { costOfFrom } from '../policy/attribution.js';
import { Cost, costOfId } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { type Held, readRecords, type RecordEvents } from '../wire/records.js';
import type { Entry, Way } from './entry.js';
import type { EntryTable } from './table.js';
import { asBatch, footprintOf, heldValueOf } from './value.js';

interface Taken extends Way {
  entry: Entry | undefined;
  /** What its value takes once a watcher has decoded it. */
  readonly decoded: number;
}

/** The entries that one neighbour offers, by their labels. */
export class EntriesIn implements RecordEvents {
  private readonly taken = new Map<number, Taken>();
  private latestVia: readonly string[] = [];
  private postponed: Set<number> | undefined;
  private cost = 0;

  constructor(
    private readonly link: PeerLink,
    private readonly policy: IdPolicy,
    private readonly ingress: Ingress,
    private readonly table: EntryTable,
    private readonly routerName: string,
    private readonly faults: Pick<RouterPort, 'fault'>,
  ) {}

  get heldBytes(): number {
    return this.cost;
  }

  onRecords(bytes: Uint8Array): void {
    readRecords(bytes, this);
    this.table.repair();
  }

  held(record: Held): void {
    const { link, ingress, taken } = this;
    const { label, version, path } = record;
    const before = taken.get(label);
    const id = path.includes(this.routerName) ? undefined : (before?.entry!.id ?? this.localId(record));
    this.postponed?.delete(label);
    if (!id) return this.remove(label, false);
    const from = this.policy.attribution.admit(path[0] ?? link.terms.peer.router, record.claims);
    const value = heldValueOf(record.value);
    const way: Taken = {
      link,
      from,
      via: this.viaOf(path),
      version,
      value,
      entry: before?.entry,
      decoded: footprintOf(record.value),
    };
    if (!before) ingress.checkCount(taken.size, 'holds more entries');
    if (ingress.vets || value.length > link.format.messageSize)
      ingress.inspect(asBatch(value), () => withSender(id, from));
    if (before) this.table.updateWay(before.entry!, before, way);
    else way.entry = this.table.addWay(record.key, id, way);
    if (!way.entry) return;
    taken.set(label, way);
    const growth = costOf(way) - (before ? costOf(before) : 0);
    this.cost += growth;
    link.grew(Math.max(0, growth));
  }

  withdrawn(label: number, ended: boolean): void {
    if (ended || !this.postponed) this.remove(label, ended);
    else if (this.taken.has(label)) this.postponed.add(label);
  }

  /** Until the result of the latest call is called, an entry that is withdrawn but has not ended stays. */
  postponeWithdrawals(): () => void {
    const labels = (this.postponed = new Set(this.postponed));
    return () => {
      if (this.postponed !== labels) return;
      this.postponed = undefined;
      for (const label of labels) this.remove(label, false);
      this.table.repair();
    };
  }

  /** Drops the entries that `doomed` picks. */
  drop(doomed: (id: Id) => boolean): void {
    for (const [label, { entry }] of this.taken) if (doomed(entry!.id)) this.remove(label, false);
    this.table.repair();
  }

  private remove(label: number, ended: boolean): void {
    const way = this.taken.get(label);
    if (!way) return;
    this.taken.delete(label);
    this.cost -= costOf(way);
    this.table.removeWay(way.entry!, way, ended);
  }

  /** The routers of a record's `path` after the first, and then the peer. */
  private viaOf(path: readonly string[]): readonly string[] {
    const { latestVia } = this;
    const same =
      latestVia.length === path.length && path.every((name, at) => !at || name === latestVia[at - 1]);
    return same ? latestVia : (this.latestVia = [...path, this.link.terms.peer.router].slice(1));
  }

  private localId({ name, type, path }: Held): Id | undefined {
    const { ingress, link } = this;
    try {
      const id = ingress.readName(name, type || undefined);
      if (id.isPattern) throw malformed('an entry is held on a pattern');
      if (path.length >= ingress.limits.hops)
        throw new Error(`${id.toString()} is more than limits.hops away`);
      return this.policy.senderIn(id);
    } catch (error) {
      // A relay with wider limits than ours is not to blame for what it passes on.
      if (path.length === 0) throw error;
      const message = `An entry behind ${link.title} cannot be watched here: ${messageOf(error)}`;
      return void this.faults.fault(new ChanmeshError('ERR_LIMIT', message));
    }
  }
}

/** Its value may be kept as it came, in two records, and decoded. */
function costOf({ entry, via, from, value, decoded }: Taken): number {
  return Cost.entry + costOfId(entry!.id) + costOfFrom(from) + 96 * via.length + 3 * value.length + decoded;
}
