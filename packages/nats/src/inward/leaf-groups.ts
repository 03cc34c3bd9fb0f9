import type { Gateway } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import type { Clock } from '@chanmesh/router/base';
import type { NatsSubscription } from '../connection/subscriptions.js';
import type { IdMapper } from '../id-mapper.js';
import { type OpenNotice, streamOf } from '../wire/notices.js';
import { usableType } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';
import type { GroupClient } from './group-client.js';
import { GroupTable, type KnownGroup, MAX_GROUPS } from './group-table.js';
import type { InterestTable } from './interests.js';
import type { LeafWorkers } from './leaf-workers.js';
import { type Decode, typedKey } from './message.js';

/** The queue group of one round-robin sender elsewhere, as far as the leaves' receivers are in it. */
interface Group extends KnownGroup {
  readonly answerTo: string;
  readonly crew: Crew;
  readonly places: NatsSubscription[];
}

/** The senders on one id share its receivers. */
interface Crew {
  readonly workers: LeafWorkers;
  readonly groups: Set<Group>;
  /** Closes it once it is idle, if it has no group then. */
  retire(): void;
}

/** Past this many places in all, a group gets only one. */
const MAX_PLACES = 100_000;

/** Joins the queue groups of the senders that match leaves' receivers and reach them over no link, once for each. */
export class LeafGroups {
  private readonly table: GroupTable<Group>;
  private readonly crews = new Map<string, Crew>();
  private places = 0;
  private open = true;

  constructor(
    private readonly client: GroupClient,
    private readonly interests: InterestTable,
    private readonly ids: IdMapper,
    private readonly decode: Decode,
    private readonly gateway: Pick<Gateway, 'routerName' | 'overlaps'>,
    private readonly workersOn: (id: Id, recounted: () => void) => LeafWorkers,
    clock: Clock,
  ) {
    this.table = new GroupTable(clock, {
      rerouted: (group) => this.refresh(group, false),
      over: (group) => this.forget(group),
    });
  }

  onOpen(notice: OpenNotice, name: Name | undefined, answerTo: string | undefined): void {
    const { router, serial, type, again } = notice;
    if (router === this.gateway.routerName || !answerTo || !this.open) return;
    const group = this.table.renew(serial, () => {
      const id = name && this.ids.jobId(name, usableType(type));
      if (!id || this.interests.matching(id).every(({ receiver }) => receiver)) return undefined;
      return { serial, stream: streamOf(notice), answerTo, crew: this.crewOn(id), places: [] };
    });
    group?.crew.groups.add(group);
    if (group) this.refresh(group, again);
  }

  /** It follows the sender's last message. */
  onShut(serial: number): void {
    this.table.shut(serial);
  }

  routesChanged(stream: number): void {
    this.table.routesChanged(stream);
  }

  /** Has the senders that may match a leaf's receiver ask for it. */
  announce(names: readonly Name[]): void {
    this.client.announce(names);
  }

  resumed(): void {
    for (const { receiver, names } of this.interests.all()) if (!receiver) this.announce(names);
    for (const group of this.table.all()) this.refresh(group, true);
  }

  /** Leaves every group, and resolves when what they brought has gone to leaves. */
  async drain(): Promise<void> {
    this.open = false;
    for (const group of this.table.all()) this.refresh(group, false);
    const crews = [...this.crews.values()];
    await Promise.all(crews.map(({ workers }) => new Promise<void>((resolve) => workers.afterIdle(resolve))));
  }

  close(): void {
    const crews = [...this.crews.values()];
    this.open = false;
    this.crews.clear();
    this.table.close();
    for (const { workers } of crews) workers.close();
  }

  private crewOn(id: Id): Crew {
    const key = typedKey(id);
    let crew = this.crews.get(key);
    if (crew) return crew;
    if (this.crews.size >= MAX_GROUPS)
      throw new RangeError(`messages wait for leaves on ${MAX_GROUPS} ids already`);
    const groups = new Set<Group>();
    const workers = this.workersOn(id, () => groups.forEach((group) => this.refresh(group, false)));
    let retiring = false;
    const retire = (): void => {
      if (retiring || groups.size > 0) return;
      retiring = true;
      workers.afterIdle(() => {
        retiring = false;
        if (groups.size === 0 && this.crews.delete(key)) workers.close();
      });
    };
    this.crews.set(key, (crew = { workers, groups, retire }));
    return crew;
  }

  private forget(group: Group): void {
    const { crew } = group;
    crew.groups.delete(group);
    while (group.places.length > 0) {
      this.vacate(group).stop();
      crew.workers.countSource(-1);
    }
    crew.retire();
  }

  private refresh(group: Group, answerAnyway: boolean): void {
    const { client } = this;
    const { places, answerTo } = group;
    const { workers } = group.crew;
    const linked = this.gateway.overlaps.find(undefined, group.stream, workers.from.id)?.linked;
    const wanted = linked || !this.open ? 0 : workers.count;
    const before = places.length;
    while (places.length > wanted)
      void client.leave(this.vacate(group), answerTo, places.length).then(() => workers.countSource(-1));
    while (places.length < wanted && (places.length === 0 || this.places < MAX_PLACES)) this.join(group);
    if (places.length > before || (answerAnyway && places.length > 0)) client.report(answerTo, places.length);
  }

  private join({ serial, places, crew: { workers } }: Group): void {
    const place = this.client.join(serial, (raw) => {
      const message = this.decode(raw, workers.from);
      if (message) workers.add(message);
    });
    places.push(place);
    this.places++;
    workers.countSource(1);
  }

  private vacate({ places }: Group): NatsSubscription {
    this.places--;
    return places.pop()!;
  }
}
