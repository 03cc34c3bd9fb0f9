import { Queue } from '@chanmesh/router/base';
import type { Numbering } from '../../wire/addresses.js';

const MAX_ORIGINS = 1024;
const MAX_MERGED_RUNS = 8;

/**
 * The number of the latest message from each origin that has spoken lately. A router that loses its link to one hub may
 * link to another that is behind, and must not take from that what it has had.
 */
export class Marks {
  private readonly byOrigin = new Map<string, number>();
  /** Read only when they are needed, as each may have a thousand origins. */
  private readonly merged = new Queue<Numbering>();

  get any(): boolean {
    return this.byOrigin.size > 0;
  }

  of(origin: string): number {
    return this.byOrigin.get(origin) ?? 0;
  }

  note(origin: string, number: number): void {
    const { byOrigin } = this;
    if (number <= this.of(origin)) return;
    if (byOrigin.set(origin, number).size > MAX_ORIGINS) byOrigin.delete(byOrigin.keys().next().value!);
  }

  noteMerged(numbering: Numbering): void {
    this.merged.push(numbering);
    if (this.merged.length > MAX_MERGED_RUNS) this.merged.shift();
  }

  /** Takes over another's. */
  absorb({ byOrigin, merged }: Marks): void {
    for (const [origin, number] of byOrigin) this.note(origin, number);
    while (merged.length > 0) {
      const { origins, numbers } = merged.shift();
      for (const [index, { router }] of origins!.entries()) this.note(router, numbers[index]!);
    }
  }
}
