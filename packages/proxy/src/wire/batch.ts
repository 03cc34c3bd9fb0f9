import type { Codec } from '@chanmesh/link';
import {
  isWholePack,
  largestInPack,
  type Lease,
  Packer,
  PackIndex,
  type PayloadLimits,
  slicePack,
  stripHeaders,
  unpack,
  Unreadable,
} from '@chanmesh/link/extension';

export const MAX_BATCH_COUNT = 1024;
/** Stands for "no limit" in a field that holds a size. */
export const UNLIMITED = 2 ** 31 - 1;
/** What a message counts for on top of its encoded size, wherever memory is bounded. */
const MESSAGE_OVERHEAD = 64;

/** How values must be carried on some way. With no codec they pass by reference. */
export interface Format extends PayloadLimits {
  readonly codec?: Codec | undefined;
}

export const BY_REFERENCE: Format = { codec: undefined, messageSize: UNLIMITED, nesting: UNLIMITED };

/** A batch's messages in one codec. */
export class Pack {
  private index: PackIndex | undefined = undefined;
  private bare: Pack | undefined = undefined;

  /** `lease` is the borrowed memory that `content` may lie in. */
  constructor(
    readonly codec: Codec,
    private readonly content: Uint8Array,
    readonly lease?: Lease,
  ) {}

  /** Takes over what a packer has, and its hold on that. */
  static from(codec: Codec, packer: Packer): Pack {
    const { lease } = packer;
    return new Pack(codec, packer.take(), lease);
  }

  /** Throws once the lease is over, so that a holder which was not counted fails, and never sends other bytes. */
  get bytes(): Uint8Array {
    this.lease?.check();
    return this.content;
  }

  /** For a peer that knows no headers. */
  withoutHeaders(): Pack {
    if (this.bare) return this.bare;
    const stripped = stripHeaders(this.bytes);
    return (this.bare = stripped === this.content ? this : new Pack(this.codec, stripped));
  }

  sizeOf(index: number): number {
    return (this.index ??= new PackIndex(this.bytes)).sizeOf(index);
  }

  select(indexes: readonly number[]): Pack {
    const { codec, bytes, lease } = this;
    return new Pack(codec, (this.index ??= new PackIndex(bytes)).select(indexes), lease);
  }
}

/**
 * Consecutive messages of one stream, in each form that some link needs, and shared by all of those links.
 * One that was built here may lie in borrowed memory, which its builder's caller releases. Whoever else keeps it, or a
 * part of it, past the call that gave it must `retain` it. One that came by a link of bytes is never borrowed.
 */
export class Batch {
  readonly count: number;
  readonly packs: Pack[];
  /** The bytes of its largest form at the start. */
  readonly size: number;
  private readonly values: readonly unknown[] | undefined;

  constructor(count: number, packs: Pack[], values?: readonly unknown[]) {
    this.count = count;
    this.packs = packs;
    this.values = values;
    let size = 0;
    for (const { bytes } of packs) size = Math.max(size, bytes.length);
    this.size = size;
  }

  /** One batch of them all. They must have the same `joinsAs`. */
  static join(batches: readonly Batch[]): Batch {
    const bytes = new Uint8Array(batches.reduce((sum, { size }) => sum + size, 0));
    let [at, count] = [0, 0];
    for (const batch of batches) {
      bytes.set(batch.packs[0]!.bytes, at);
      at += batch.size;
      count += batch.count;
    }
    return new Batch(count, [new Pack(batches[0]!.packs[0]!.codec, bytes)]);
  }

  /** Its codec, if it may be joined to others. A malformed one could change what their bytes mean. */
  get joinsAs(): Codec | undefined {
    const pack = this.values ? undefined : this.packs[0];
    return pack && pack.bytes.length === this.size && isWholePack(pack.bytes, this.count)
      ? pack.codec
      : undefined;
  }

  /** What it counts for where memory is bounded. */
  get cost(): number {
    return this.size + this.count * MESSAGE_OVERHEAD;
  }

  retain(): void {
    for (const { lease } of this.packs) lease?.retain();
  }

  /** Undoes one `retain`. Leaving it out costs only speed. */
  release(): void {
    for (const { lease } of this.packs) lease?.release();
  }

  /** What cannot be decoded is an `Unreadable`. */
  decode(limits: PayloadLimits): readonly unknown[] {
    if (this.values) return this.values;
    const { codec, bytes, lease } = this.packs[0]!;
    // For good, since a value may be a view of the bytes.
    lease?.retain();
    return unpack(codec, bytes, this.count, limits);
  }

  /** Converts only if no form fits. A message that cannot be converted becomes a hole, which its receiver reports. */
  packFor(format: Format & { readonly codec: Codec }): Pack {
    const { codec, messageSize } = format;
    const known = this.packs.find((pack) => pack.codec.name === codec.name);
    if (known && (known.bytes.length <= messageSize || largestInPack(known.bytes) <= messageSize))
      return known;

    const packer = new Packer(codec);
    for (const value of this.decode({ messageSize: UNLIMITED, nesting: format.nesting })) {
      try {
        if (value instanceof Unreadable) packer.addHole();
        else packer.add(value, format);
      } catch {
        packer.addHole();
      }
    }
    // Its lease is left out, and so never ends: those who hold the batch now have not retained this pack.
    const converted = new Pack(codec, packer.take());
    if (!known) this.packs.push(converted);
    return converted;
  }

  /** What one message counts for where memory is bounded. */
  costOf(index: number): number {
    const pack = this.packs[0];
    if (!pack || this.count === 1) return this.size + MESSAGE_OVERHEAD;
    return pack.sizeOf(index) + MESSAGE_OVERHEAD;
  }

  /** The messages at `indexes`, which ascend. */
  select(indexes: readonly number[]): Batch {
    if (indexes.length === this.count) return this;
    const { values } = this;
    const packs = this.packs.map((pack) => pack.select(indexes));
    return new Batch(indexes.length, packs, values && indexes.map((index) => values[index]));
  }

  /** The same messages, holding on to little memory but their own. */
  compact(): Batch {
    const pins = ({ bytes }: Pack): boolean => bytes.buffer.byteLength > 2 * bytes.length;
    if (!this.packs.some(pins)) return this;
    return new Batch(
      this.count,
      this.packs.map(({ codec, bytes }) => new Pack(codec, new Uint8Array(bytes))),
      this.values,
    );
  }

  slice(from: number, to: number): Batch {
    if (from === 0 && to === this.count) return this;
    const packs = this.packs.map(
      ({ codec, bytes, lease }) => new Pack(codec, slicePack(bytes, from, to), lease),
    );
    return new Batch(to - from, packs, this.values?.slice(from, to));
  }
}
