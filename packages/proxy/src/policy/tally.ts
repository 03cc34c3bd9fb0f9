import { type Extent, isConcrete, keyOf, subtree } from './extent.js';

const MAX_PREFIXES = 16;
const LONGEST_PREFIX = 256;
/** With this, what a tally has fits in one message. */
const MAX_CHARACTERS = 16_384;

/** So many messages on the ids of an extent. A count of 0 is unknown. */
export interface Counted {
  readonly extent: Extent;
  readonly count: number;
}

/** Counts messages by id, in bounded memory. Ids that it has no room for are counted under the prefixes of their paths. */
export class Tally {
  private readonly exact = new Map<string, { readonly extent: Extent; count: number }>();
  private characters = 0;
  /** The latest to be used comes first. */
  private prefixes: { readonly prefix: string; count: number }[] = [];
  private all = 0;

  constructor(private readonly mostIds = 256) {}

  get empty(): boolean {
    return this.exact.size + this.prefixes.length === 0;
  }

  get total(): number {
    return this.all;
  }

  add(extent: Extent, count: number): void {
    const key = keyOf(extent);
    const [latest] = this.prefixes;
    this.all += count;
    if (latest && isUnder(key, latest.prefix)) return void (latest.count += count);
    const known = this.exact.get(key);
    if (known) return void (known.count += count);
    if (this.exact.size >= this.mostIds || this.characters + key.length > MAX_CHARACTERS)
      return this.addPrefix(prefixOf(extent), count);
    this.exact.set(key, { extent, count });
    this.characters += key.length;
  }

  entries(): Counted[] {
    return [
      ...this.exact.values(),
      ...this.prefixes.map(({ prefix, count }) => ({ extent: subtree(prefix), count })),
    ];
  }

  private addPrefix(given: string, count: number): void {
    const { prefixes } = this;
    const nearest = prefixes
      .map(({ prefix }) => commonPrefix(prefix, given))
      .reduce((longest, prefix) => (prefix.length > longest.length ? prefix : longest), '');
    const covering = prefixes.find(({ prefix }) => isUnder(given, prefix));
    const prefix = covering?.prefix ?? (prefixes.length < MAX_PREFIXES ? given : nearest);
    const others = prefixes.filter((other) => !isUnder(other.prefix, prefix));
    for (const other of prefixes) if (!others.includes(other)) count += other.count;
    this.prefixes = [{ prefix, count }, ...others];
  }
}

function isUnder(path: string, prefix: string): boolean {
  return (
    prefix === '' ||
    (path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === '/'))
  );
}

/** A path's parent, or the path if it has none. For a pattern, what comes before its wildcards. */
function prefixOf(extent: Extent): string {
  if (extent === 'any' || extent.kind !== 'path') return '';
  const text = extent.toString();
  const end = text.lastIndexOf(
    '/',
    Math.min(LONGEST_PREFIX, isConcrete(extent) ? Infinity : text.search(/[*{]/)),
  );
  return end === 0 && isConcrete(extent) && text.length <= LONGEST_PREFIX ? text : text.slice(0, end);
}

function commonPrefix(a: string, b: string): string {
  while (!isUnder(b, a)) a = a.slice(0, a.lastIndexOf('/'));
  return a;
}
