import { type Extent, isConcrete, keyOf, subtree } from './extent.js';

const MAX_PREFIXES = 16;
const MAX_DEPTH = 8;
const LONGEST_PREFIX = 256;
/** With this, what a tally has fits in one message. */
const MAX_CHARACTERS = 16_384;

/** So many messages on the ids of an extent. A count of 0 is unknown. */
export interface Counted {
  readonly extent: Extent;
  readonly count: number;
}

interface Entry {
  readonly prefix: string;
  count: number;
}

/** Counts messages by id, in bounded memory. Ids that it has no room for are counted under the prefixes of their paths. */
export class Tally {
  private readonly exact = new Map<string, { readonly extent: Extent; count: number }>();
  private characters = 0;
  private prefixes = new Map<string, Entry>();
  /** The most segments that a prefix has. It shrinks whenever there are too many prefixes. */
  private depth = MAX_DEPTH;
  private latest: Entry | undefined;
  private all = 0;

  constructor(private readonly mostIds = 256) {}

  get total(): number {
    return this.all;
  }

  /** An entry with any unknown count stays unknown. */
  add(extent: Extent, given: number): void {
    const count = given || Infinity;
    const key = keyOf(extent);
    const { latest } = this;
    this.all += given;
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
      ...Array.from(this.prefixes.values(), ({ prefix, count }) => ({ extent: subtree(prefix), count })),
    ].map(({ extent, count }) => ({ extent, count: count < Infinity ? count : 0 }));
  }

  private addPrefix(given: string, count: number): void {
    const prefix = given.split('/', this.depth + 1).join('/');
    const entry = (this.latest = this.prefixes.get(prefix) ?? { prefix, count: 0 });
    entry.count += count;
    if (this.prefixes.set(prefix, entry).size <= MAX_PREFIXES) return;
    const tooMany = this.prefixes;
    this.prefixes = new Map();
    this.depth--;
    for (const each of tooMany.values()) this.addPrefix(each.prefix, each.count);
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
