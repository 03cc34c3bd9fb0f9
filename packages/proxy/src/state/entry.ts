import type { From, Id } from '@chanmesh/router';
import { withSender } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { HeldValue } from './value.js';

/** An entry as one neighbour offers it. */
export interface Way {
  readonly link: PeerLink;
  /** Its `router` is the origin. */
  readonly from: From;
  /** The routers between the origin and this one, in order. Many ways share one list. */
  readonly via: readonly string[];
  readonly version: number;
  readonly value: HeldValue;
}

/**
 * - `own`: its holder is in this router.
 * - `repairing`: its way has gone, and the others may depend on that one, so none is taken yet.
 * - `orphaned`: it has no way, but one may yet come. Watchers still see it.
 * - `lost`, `ended`: it is gone, for want of a way or because its holder has closed.
 */
export type EntryState = 'own' | 'reached' | 'repairing' | 'orphaned' | 'lost' | 'ended';

/** What one holder holds, under one local name, with all the ways to it that are on offer. */
export class Entry {
  private currentState: EntryState;
  private currentId: Id;
  private currentWay: Way | undefined;
  private currentVersion = 0;
  private currentValue: HeldValue;
  /** Nearly every entry has one, which needs no list. */
  private ways: Way | readonly Way[] | undefined;
  /** Its record for links that do not rename, without its holder's identity and with. */
  private records: (Uint8Array | undefined)[] | undefined;

  /** `label` is its number toward every neighbour. Of two entries with one key, the later has `mayShareKey`. */
  constructor(
    readonly label: number,
    readonly key: string,
    readonly mayShareKey: boolean,
    id: Id,
    value: HeldValue,
  ) {
    this.currentState = id.member === 'local' ? 'own' : 'orphaned';
    this.currentId = id;
    this.currentValue = value;
  }

  get state(): EntryState {
    return this.currentState;
  }

  get gone(): boolean {
    return this.currentState === 'lost' || this.currentState === 'ended';
  }

  /** It has `from`, unless the holder is in this router. */
  get id(): Id {
    return this.currentId;
  }

  get way(): Way | undefined {
    return this.currentWay;
  }

  get version(): number {
    return this.currentVersion;
  }

  get value(): HeldValue {
    return this.currentValue;
  }

  /** The best of the ways that are left: one with the same identity, then one that relays, then the shortest. */
  get spare(): Way | undefined {
    const rank = (way: Way): number =>
      (this.speaksFor(way) ? 0 : 2 ** 21) + (way.link.terms.relay ? 0 : 2 ** 20) + way.via.length;
    return this.allWays().reduce<Way | undefined>(
      (best, way) => (best && rank(best) <= rank(way) ? best : way),
      undefined,
    );
  }

  /** Whether a way can change or end it. One with another identity cannot, or any watcher could. */
  speaksFor({ from }: Way): boolean {
    return from.identity === this.currentId.from?.identity;
  }

  record(identified: boolean, encode: () => Uint8Array): Uint8Array {
    return ((this.records ??= [])[Number(identified)] ??= encode());
  }

  /** For its holder. A new version of the same value makes routers follow the way that brings it first. */
  set(value: HeldValue): boolean {
    return this.take(this.currentVersion + 1, value);
  }

  replaceWay(before: Way | undefined, now: Way | undefined): void {
    if (this.ways === before) this.ways = now;
    else
      this.ways = this.allWays()
        .filter((way) => way !== before)
        .concat(now ?? []);
    if (before && before === this.currentWay) this.currentWay = now;
  }

  /** Returns whether watchers would see a difference. */
  follow(way: Way): boolean {
    const stranger = !this.speaksFor(way);
    if (!this.currentWay?.link.terms.relay || way.link.terms.relay) this.currentWay = way;
    if (stranger || !this.currentId.from) this.currentId = withSender(this.currentId, way.from);
    this.currentState = 'reached';
    this.records = undefined;
    return ((stranger || way.version > this.currentVersion) && this.take(way.version, way.value)) || stranger;
  }

  become(state: 'repairing' | 'orphaned' | 'lost' | 'ended'): void {
    this.currentState = state;
    this.currentWay = this.records = undefined;
  }

  private allWays(): readonly Way[] {
    return [this.ways ?? []].flat();
  }

  private take(version: number, value: HeldValue): boolean {
    const differs = value !== this.currentValue;
    this.currentVersion = version;
    this.currentValue = value;
    this.records = undefined;
    return differs;
  }
}
