import { HOLE, ItemCursor, ROW, SHAPE } from './pack-items.js';

/** Where each message of a pack lies, so that any of them can be copied out without decoding. */
export class PackIndex {
  /** For each message, its start and end, and those of its shape if it is a row. */
  private readonly places: number[] = [];

  constructor(private readonly pack: Uint8Array) {
    let shapeStart = 0;
    let shapeEnd = 0;
    for (const cursor = new ItemCursor(pack); cursor.next();) {
      const { kind, head, end } = cursor;
      if (kind === SHAPE) [shapeStart, shapeEnd] = [head, end];
      else this.places.push(head, end, kind === ROW ? shapeStart : 0, kind === ROW ? shapeEnd : 0);
    }
  }

  /** The bytes of one message, without its shape. */
  sizeOf(index: number): number {
    return (this.places[4 * index + 1] ?? 0) - (this.places[4 * index] ?? 0);
  }

  /** A pack of the messages at `indexes`, which ascend. One that a malformed pack lacks becomes a hole. */
  select(indexes: readonly number[]): Uint8Array {
    const { pack, places } = this;
    const spans: number[] = [];
    let size = 0;
    let holes = 0;
    let shape = 0;
    const add = (start: number, end: number): void => {
      size += end - start;
      if (spans.at(-1) === start) spans[spans.length - 1] = end;
      else spans.push(start, end);
    };
    for (const index of indexes) {
      const at = 4 * index;
      if (at >= places.length) holes++;
      else {
        const shapeEnd = places[at + 3]!;
        if (shapeEnd > shape) add(places[at + 2]!, (shape = shapeEnd));
        add(places[at]!, places[at + 1]!);
      }
    }
    if (spans.length === 2 && holes === 0)
      return new Uint8Array(pack.buffer, pack.byteOffset + spans[0]!, size);
    const selected = new Uint8Array(size + holes).fill(HOLE, size);
    for (let span = 0, at = 0; span < spans.length; span += 2) {
      selected.set(pack.subarray(spans[span], spans[span + 1]), at);
      at += spans[span + 1]! - spans[span]!;
    }
    return selected;
  }
}
