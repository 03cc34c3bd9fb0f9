/** As many bits as V8 keeps in a small integer on every platform. */
const PAGE = 30;

/** A set of whole numbers that costs a bit for each where they lie close together, as those of a full room do. */
export class LabelSet {
  private readonly pages = new Map<number, number>();

  /** How many entries of a map it takes. */
  get pageCount(): number {
    return this.pages.size;
  }

  has(label: number): boolean {
    return ((this.pages.get(pageOf(label)) ?? 0) & bitOf(label)) !== 0;
  }

  add(label: number): void {
    const page = pageOf(label);
    this.pages.set(page, (this.pages.get(page) ?? 0) | bitOf(label));
  }

  delete(label: number): boolean {
    if (!this.has(label)) return false;
    const page = pageOf(label);
    const rest = this.pages.get(page)! & ~bitOf(label);
    if (rest === 0) this.pages.delete(page);
    else this.pages.set(page, rest);
    return true;
  }
}

function pageOf(label: number): number {
  return Math.floor(label / PAGE);
}

function bitOf(label: number): number {
  return 1 << (label % PAGE);
}
