import type { Due } from '../../changes/agenda.js';

/**
 * How far a batch has got, from one router on.
 * - `open`: some copy is still on its way.
 * - `parked`: all that are left wait for a receiver that is behind or absent.
 */
export type Stage = 'open' | 'parked' | 'finished';
export type Hold = Exclude<Stage, 'finished'>;
/** Some of a batch's messages, by their places in it. `undefined` stands for all. */
export type Places = readonly number[] | undefined;

/** Messages that did not reach a receiver. */
export interface Failure {
  /** One of `Loss`. */
  readonly reason: number;
  readonly only: Places;
  /** That receiver's type, if the two clash. */
  readonly type?: string;
  /** The title of this router's link that was lost, if any. */
  readonly link?: string;
}

/** What has happened to a receipt since its owner last heard. */
export interface News {
  readonly before: Stage;
  readonly failures: readonly Failure[];
}

/** Where a batch came from. It hears of a receipt at the end of the turn. */
export interface ReceiptOwner {
  onNews(receipt: Receipt, news: News): void;
}

/** What a batch was given to. Only a link has anybody to ask for news of it. */
export interface Carrier {
  hurry?(): void;
}

/** Where receipts say that their owners should hear of them, and that their carriers should be hurried. */
export interface ReceiptDesk {
  readonly news: Due<Receipt>;
  readonly hurried: Due<readonly Carrier[]>;
}

const NONE: readonly never[] = [];

/** Stands for a batch until every receiver beyond this router has it. It outlasts the batch's bytes. */
export class Receipt {
  private current: Stage = 'open';
  /** Absent until its owner follows it. */
  private heard: Stage | undefined;
  private carriers: readonly Carrier[] = NONE;
  private waitedFor = false;
  private moving = 1;
  private parked = 0;
  /** Of the parked holds: how many are on all its messages, and how many on each. */
  private onAll = 0;
  private onEach: Uint32Array | undefined;
  private failures: Failure[] | undefined;
  /** By reason, the messages that have been reported. */
  private reported: Set<number>[] | undefined;

  /** It starts with one `open` hold. `number` ascends with its owner's batches, and `count` is that of its messages. */
  constructor(
    private readonly desk: ReceiptDesk,
    readonly owner: ReceiptOwner,
    readonly number: number,
    readonly count: number,
  ) {}

  /** It only ever moves on. */
  get stage(): Stage {
    return this.current;
  }

  /** Whether somebody waits for it, so that no news of it is routine. */
  get awaited(): boolean {
    return this.waitedFor;
  }

  /** The messages that some receiver has yet to take. */
  get behind(): Places {
    if (this.current === 'finished') return NONE;
    return this.moving + this.onAll > 0
      ? undefined
      : placesIn(this.count).filter((place) => this.waitsFor(place));
  }

  waitsFor(place: number): boolean {
    return this.current !== 'finished' && this.moving + this.onAll + (this.onEach?.[place] ?? 0) > 0;
  }

  /** From now on its owner hears of each change, and not only of failures and parking. */
  follow(): void {
    this.heard = this.current;
  }

  givenTo(carriers: readonly Carrier[]): void {
    const known = this.carriers;
    this.carriers = known === NONE || known === carriers ? carriers : [...new Set([...known, ...carriers])];
  }

  /** Has those who carry it asked for news at once. */
  hurry(): void {
    if (this.waitedFor || this.current === 'finished') return;
    this.waitedFor = true;
    this.desk.hurried.add(this.carriers);
  }

  /** `only` says which messages a `parked` hold is on. Its release must say the same. */
  hold(as: Hold, only?: Places): void {
    if (as === 'open') this.moving++;
    else this.countParked(only, 1);
  }

  release(as: Hold, only?: Places): void {
    if (this.current === 'finished') return;
    const freed = as === 'open' ? --this.moving === 0 : this.countParked(only, -1);
    if (this.moving > 0 || !(freed || this.parked === 0)) return;
    this.current = this.parked > 0 ? 'parked' : 'finished';
    if (this.parked === 0) this.carriers = NONE;
    if (this.heard || this.parked > 0) this.desk.news.add(this);
  }

  /** Turns an `open` hold into a `parked` one. */
  park(only: Places): void {
    this.hold('parked', only);
    this.release('open');
  }

  /** Each message is reported once for each reason. */
  fail(failure: Failure): void {
    if (this.current === 'finished') return;
    const known = ((this.reported ??= [])[failure.reason] ??= new Set());
    if (known.size === this.count) return;
    const only = (failure.only ?? placesIn(this.count)).filter((place) => known.size < known.add(place).size);
    if (only.length === 0) return;
    (this.failures ??= []).push({ ...failure, only: only.length === this.count ? undefined : only });
    this.desk.news.add(this);
  }

  takeNews(): News {
    const news = { before: this.heard ?? this.current, failures: this.failures ?? NONE };
    this.failures = undefined;
    this.heard &&= this.current;
    return news;
  }

  /** Returns whether a message is left with no hold of this kind. */
  private countParked(only: Places, change: 1 | -1): boolean {
    this.parked += change;
    if (!only) return (this.onAll += change) === 0;
    const onEach = (this.onEach ??= new Uint32Array(this.count));
    let freed = false;
    for (const place of only) freed = (onEach[place]! += change) === 0 || freed;
    return freed;
  }
}

export function placesIn(count: number): number[] {
  const places: number[] = [];
  while (places.length < count) places.push(places.length);
  return places;
}
