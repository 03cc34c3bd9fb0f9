/** A seeded source of chance: a counter, scrambled by multiplying and shifting. */
export class Random {
  private counter: number;
  private readonly salt: number;

  constructor(seed: number) {
    this.counter = scramble(seed);
    this.salt = scramble(this.counter + 1);
  }

  /** In [0, 1), with 53 bits. */
  readonly next = (): number => ((this.bits() >>> 11) * 2 ** 32 + this.bits()) / 2 ** 53;

  /** A source of its own, so that one part of a run drawing more does not change the others. */
  fork(): Random {
    return new Random(this.bits());
  }

  /** A whole number from `least` to `most`. */
  int(least: number, most: number): number {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  pick<const T>(items: readonly [T, ...T[]]): T;
  pick<T>(items: readonly T[]): T | undefined;
  pick<T>(items: readonly T[]): T | undefined {
    return items[this.int(0, items.length - 1)];
  }

  private bits(): number {
    this.counter = (this.counter + 0x9e3779b9) >>> 0;
    return scramble(scramble(this.counter) ^ this.salt);
  }
}

function scramble(bits: number): number {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
