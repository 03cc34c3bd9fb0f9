/** A position is folded once it has had more names than this. */
const MOST_NAMES = 100;
/** The first segment tells the most, so it is given up later. */
const MOST_FIRST_NAMES = 1000;
const MOST_POSITIONS = 8192;
/** A longer path ends in `**`. So a result never has more wildcards than a pattern may. */
const MOST_SEGMENTS = 32;

/** What follows one beginning of a path. */
interface Position {
  /** By the segment as it is spelled, so `*` is the wildcard and `\*` a name. */
  readonly next: Map<string, Position>;
  folded: boolean;
}

/**
 * Folds paths into few patterns, for tables and span names: `/orders/7/paid` gets a star in place of the 7.
 * A segment that is plainly an identifier is folded at once, and any segment where there have been very many names.
 * It remembers at most 8,192 segments, and folds more to stay within that. It never unfolds.
 */
export class PathFolder {
  readonly #root: Position = newPosition();
  #positions = 0;
  #lessons = 0;

  /** Grows whenever a position is folded. Earlier results can then be brought up to date by folding them again. */
  get lessons(): number {
    return this.#lessons;
  }

  /** A pattern that matches `path`, which is the value of a concrete path id, or an earlier result. */
  fold(path: string): string {
    const segments = path.slice(1).split('/', MOST_SEGMENTS + 1);
    if (segments.length > MOST_SEGMENTS) segments.splice(MOST_SEGMENTS - 1, 2, '**');
    let pattern = '';
    let position = this.#root;
    for (const segment of segments) {
      if (segment === '**') {
        pattern += '/**';
        break;
      }
      const name = this.#admit(position, segment);
      pattern += `/${name}`;
      position = position.next.get(name)!;
    }
    if (this.#positions <= MOST_POSITIONS) return pattern;
    this.#makeRoom();
    return this.fold(pattern);
  }

  /** Gives `segment` or `*`, and sees to it that `position` leads on by that. */
  #admit(position: Position, segment: string): string {
    if (position.next.has(segment)) return segment;
    const name = position.folded || isIdentifier(segment) ? '*' : segment;
    if (position.next.has(name)) return name;
    position.next.set(name, newPosition());
    this.#positions++;
    if (!this.#isCrowded(position)) return name;
    this.#foldPosition(position);
    return '*';
  }

  #isCrowded(position: Position): boolean {
    const names = position.next.size - Number(position.next.has('*'));
    return names > (position === this.#root ? MOST_FIRST_NAMES : MOST_NAMES);
  }

  /** What was learned below each name holds below the star. */
  #foldPosition(position: Position): void {
    const [first, ...others] = position.next.values();
    position.folded = true;
    position.next.clear();
    position.next.set('*', first!);
    for (const other of others) this.#merge(first!, other);
    this.#lessons++;
  }

  #merge(kept: Position, dropped: Position): void {
    this.#positions--;
    for (const [name, below] of dropped.next) {
      const twin = kept.next.get(name);
      if (twin) this.#merge(twin, below);
      else kept.next.set(name, below);
    }
    if (kept.folded || dropped.folded || this.#isCrowded(kept)) this.#foldPosition(kept);
  }

  /** Folds the positions that branch the most, and the first segment last, until a quarter of the room is free. */
  #makeRoom(): void {
    while (this.#positions > MOST_POSITIONS * 0.75) {
      const costs = new Map<Position, number>();
      for (const below of this.#root.next.values()) weigh(below, costs);
      const highest = Math.max(0, ...costs.values());
      if (highest === 0) this.#foldPosition(this.#root);
      else this.#foldCostly(this.#root, (position) => (costs.get(position) ?? 0) > highest / 2);
    }
  }

  #foldCostly(position: Position, isCostly: (position: Position) => boolean): void {
    if (isCostly(position)) this.#foldPosition(position);
    else for (const below of position.next.values()) this.#foldCostly(below, isCostly);
  }
}

function newPosition(): Position {
  return { next: new Map(), folded: false };
}

/** Counts the positions from this one down. The cost of one that branches is its width times that count. */
function weigh(position: Position, costs: Map<Position, number>): number {
  let count = 1;
  for (const below of position.next.values()) count += weigh(below, costs);
  if (position.next.size > 1) costs.set(position, position.next.size * count);
  return count;
}

/** It errs towards names: an identifier that it misses is learned soon, but a name that it folds is lost. */
function isIdentifier(segment: string): boolean {
  return (
    // 7, -1.5, 10.0.0.1, 12:30
    /^[-+]?\d[\d.:_-]*$/.test(segment) ||
    // order-7 and sales-order-12, but not eu-west-1
    /^\p{L}+[-_:#=]\d+$|\p{L}[-_:#=]\d{2,}$/u.test(segment) ||
    // user12345, and anything with a date in it
    /\d{4}/.test(segment) ||
    // UUIDs, hashes and hardware addresses
    /[\da-f]{12}|^(?=.*\d)[\da-f]{8,}$|^(?:[\da-f]{2}[:-]){5}[\da-f]{2}$/i.test(segment) ||
    // Mail addresses
    /^[^@]+@[^@.]+\.[^@]+$/.test(segment) ||
    // Random tokens, in which digits and letters take turns
    (segment.length >= 10 && /^[\w+=-]+$/.test(segment) && segment.split(/\d[a-z]/i, 3).length > 2)
  );
}
