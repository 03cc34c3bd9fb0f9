import { matchesGlob } from './path-match.js';
import { MultiTable, Table } from './tables.js';

const MAX_MIDDLE = 32;

interface Glob<V> {
  readonly parts: readonly string[];
  readonly value: V;
}

/** The globs whose anchors have the same three lengths, by those anchors. */
interface Shape<V> {
  readonly head: number;
  readonly middle: number;
  readonly tail: number;
  readonly globs: MultiTable<Glob<V>>;
}

/**
 * Values keyed by partial globs such as `dev7-*`. Each is filed under its anchors: its literal head, its
 * tail, and its longest middle part. A name is looked up once per shape, however many globs have that shape.
 */
export class GlobTable<V> {
  readonly #byText = new Table<Glob<V>>();
  readonly #shapes = new Map<string, Shape<V>>();

  get size(): number {
    return this.#byText.size;
  }

  get(parts: readonly string[]): V | undefined {
    return this.#byText.get(parts.join('/'))?.value;
  }

  /** `parts` must be absent. */
  insert(parts: readonly string[], value: V): V {
    const { head, middle, tail, shapeKey } = anchorsOf(parts);
    let shape = this.#shapes.get(shapeKey);
    if (!shape) {
      shape = { head: head.length, middle: middle.length, tail: tail.length, globs: new MultiTable() };
      this.#shapes.set(shapeKey, shape);
    }
    shape.globs.add(head + tail + middle, this.#byText.insert(parts.join('/'), { parts, value }));
    return value;
  }

  /** `parts` must be present. */
  remove(parts: readonly string[]): void {
    const { head, middle, tail, shapeKey } = anchorsOf(parts);
    const text = parts.join('/');
    const { globs } = this.#shapes.get(shapeKey)!;
    globs.delete(head + tail + middle, this.#byText.get(text)!);
    if (globs.size === 0) this.#shapes.delete(shapeKey);
    this.#byText.remove(text);
  }

  /** The values of the globs that match `name`. */
  matching(name: string): V[] {
    const candidates: Glob<V>[] = [];
    for (const { head, middle, tail, globs } of this.#shapes.values()) {
      const tailStart = name.length - tail;
      const places = tailStart - head - middle + 1;
      if (places < 1) continue;
      const ends = name.slice(0, head) + name.slice(tailStart);
      if (middle === 0) {
        globs.collect(ends, candidates);
      } else {
        const slide = (_: unknown, i: number): string => ends + name.slice(head + i, head + i + middle);
        const keys = globs.size <= places ? globs.keys() : new Set(Array.from({ length: places }, slide));
        for (const key of keys) globs.collect(key, candidates);
      }
    }
    return candidates.filter(({ parts }) => matchesGlob(parts, name)).map(({ value }) => value);
  }
}

function anchorsOf(parts: readonly string[]): Record<'head' | 'middle' | 'tail' | 'shapeKey', string> {
  const head = parts[0]!;
  const tail = parts[parts.length - 1]!;
  const longest = parts.slice(1, -1).reduce((best, part) => (part.length > best.length ? part : best), '');
  const middle = longest.slice(-MAX_MIDDLE);
  return { head, middle, tail, shapeKey: `${head.length} ${middle.length} ${tail.length}` };
}
