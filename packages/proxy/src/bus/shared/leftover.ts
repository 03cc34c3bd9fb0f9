import type { IdKind, Kind } from '@chanmesh/router';
import { idFromName } from '@chanmesh/router/extension';
import type { Extent } from '../../policy/extent.js';
import type { Part, PublishBatch } from './publish-batch.js';
import { type Places, placesIn, type Receipt } from './receipt.js';

/** Some messages of one batch, and where they are in its receipt. */
export interface Messages {
  readonly receipt: Receipt;
  readonly places: Places;
  /** Their ids are kept as text, since an object for each message in flight would keep the collector busy. */
  readonly names: readonly string[];
}

/** What was left of a batch as its link ended. It has a `parked` hold on no message, which its taker must release. */
export interface Leftover extends Messages {
  /** `queued`: it was never written. `arrived`: the peer had it, and had yet to pass it on to all. */
  readonly reached: 'queued' | 'sent' | 'arrived';
}

export function leave({ receipt, places, names }: Messages, reached: Leftover['reached']): Leftover {
  receipt.hold('parked', []);
  return { receipt, places, names, reached };
}

export function leftoverOf(batch: PublishBatch, part: Part): Leftover {
  return leave(
    { receipt: batch.receipt, places: batch.placesOf(part), names: batch.namesOf(part) },
    'queued',
  );
}

/** Those of the messages that pass `test`. */
export function among(all: Messages, test: (name: string, place: number) => boolean): Messages {
  const places = all.places ?? placesIn(all.names.length);
  const passes = all.names.map((name, index) => test(name, places[index]!));
  const pick = <T>(items: readonly T[]): T[] => items.filter((_, index) => passes[index]);
  return { receipt: all.receipt, places: pick(places), names: pick(all.names) };
}

/** The id with this name. A program's own kind may fail to read what it wrote, and then it could be any. */
export function idNamed(kind: IdKind<Kind>, name: string): Extent {
  try {
    return idFromName(kind, name, undefined);
  } catch {
    return 'any';
  }
}
