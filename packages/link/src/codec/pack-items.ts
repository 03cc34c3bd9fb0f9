// The framing of a pack, which is all that a relay needs to know. docs/internals/wire-payloads.md describes it.

/** A message, as its codec wrote it. */
export const VALUE = 0;
/** No message: the keys of the rows that follow. */
export const SHAPE = 1;
/** A message that is an object, without its keys. */
export const ROW = 2;
/** Empty, it stands for a message that could not be carried. With content, it is `headed`. */
export const HOLE = 3;

/** Bounds how much larger than its row a decoded object can be. */
export const MAX_SHAPE_KEYS = 64;
export const MAX_SHAPE_SIZE = 1024;

export function itemHeadSize(length: number): number {
  let size = 1;
  for (let rest = length >>> 5; rest > 0; rest >>>= 7) size++;
  return size;
}

/** Writes the varint of `length * 4 + kind`, and returns the position after it. */
export function writeItemHead(target: Uint8Array, position: number, kind: number, length: number): number {
  let byte = ((length & 31) << 2) | kind;
  for (let rest = length >>> 5; rest > 0; rest >>>= 7) {
    target[position++] = byte | 0x80;
    byte = rest & 0x7f;
  }
  target[position] = byte;
  return position + 1;
}

/** Steps through the items of a pack. */
export class ItemCursor {
  kind = VALUE;
  /** Where the item's head starts, where its content starts, and where it ends. */
  head = 0;
  start = 0;
  end = 0;
  private shapeSize = 0;
  private readonly pack: Uint8Array;

  constructor(pack: Uint8Array) {
    this.pack = pack;
  }

  /** Whether it is a message with headers: those, and then its value. */
  get headed(): boolean {
    return this.kind === HOLE && this.end > this.start;
  }

  /** What `messageSize` limits: a row counts together with its shape. */
  get messageSize(): number {
    return this.end - this.start + (this.kind === ROW ? this.shapeSize : 0);
  }

  /** Moves on, unless the pack ends here or the next item is malformed. */
  next(): boolean {
    const { pack } = this;
    let position = this.end;
    if (position >= pack.length) return false;
    let byte = pack[position++]!;
    const kind = byte & 3;
    let length = (byte & 0x7f) >> 2;
    for (let scale = 32; byte >= 0x80; scale *= 0x80) {
      if (position >= pack.length || scale > 2 ** 26) return false;
      byte = pack[position++]!;
      length += (byte & 0x7f) * scale;
    }
    if (length > pack.length - position) return false;
    // A shape must serve a message, or a pack could be endless work that counts for nothing.
    if (kind === SHAPE && (this.kind === SHAPE || length > MAX_SHAPE_SIZE)) return false;
    if (kind === SHAPE) this.shapeSize = length;
    this.kind = kind;
    this.head = this.end;
    this.start = position;
    this.end = position + length;
    return true;
  }
}

/** Messages `from` to `to - 1` as a pack. Those that a malformed pack lacks are missing from the slice too. */
export function slicePack(pack: Uint8Array, from: number, to: number): Uint8Array {
  const cursor = new ItemCursor(pack);
  let shapeHead = 0;
  let shapeEnd = 0;
  let index = 0;
  while (index < from && cursor.next()) {
    if (cursor.kind !== SHAPE) index++;
    else [shapeHead, shapeEnd] = [cursor.head, cursor.end];
  }
  const start = cursor.end;
  let needsShape: boolean | undefined;
  while (index >= from && index < to && cursor.next()) {
    if (cursor.kind === ROW || cursor.kind === SHAPE) needsShape ??= cursor.kind === ROW;
    if (cursor.kind !== SHAPE) index++;
  }
  const items = new Uint8Array(pack.buffer, pack.byteOffset + start, cursor.end - start);
  if (!needsShape) return items;
  const slice = new Uint8Array(shapeEnd - shapeHead + items.length);
  slice.set(pack.subarray(shapeHead, shapeEnd));
  slice.set(items, shapeEnd - shapeHead);
  return slice;
}

/** The size of the largest message, as `messageSize` counts it. */
export function largestInPack(pack: Uint8Array): number {
  let largest = 0;
  for (const cursor = new ItemCursor(pack); cursor.next();) {
    if (cursor.kind !== SHAPE) largest = Math.max(largest, cursor.messageSize);
  }
  return largest;
}

/** Whether a pack is exactly `count` messages and needs nothing before it, so that it may be joined to others. */
export function isWholePack(pack: Uint8Array, count: number): boolean {
  const cursor = new ItemCursor(pack);
  let shaped = false;
  while (cursor.next()) {
    if (cursor.kind === SHAPE) shaped = true;
    else if (cursor.kind === ROW && !shaped) return false;
    else count--;
  }
  return count === 0 && cursor.end === pack.length && cursor.kind !== SHAPE;
}
