/** Where one kind of part says that it has work for later. */
export interface Due<Part> {
  add(part: Part): void;
}

/** Parts that have work. They put themselves here and call nobody, so that calls run one way. */
export class Agenda<Part> implements Due<Part> {
  private parts = new Set<Part>();
  private cancel: (() => void) | undefined;

  /** `schedule` is asked for a later call of `take` when the first part comes. It may give a way to call that off. */
  constructor(private readonly schedule: () => (() => void) | void) {}

  get size(): number {
    return this.parts.size;
  }

  [Symbol.iterator](): Iterator<Part> {
    return this.parts.values();
  }

  add(part: Part): void {
    if (this.parts.size === 0) this.cancel = this.schedule() ?? undefined;
    this.parts.add(part);
  }

  take(): Iterable<Part> {
    const { parts } = this;
    this.cancel?.();
    this.cancel = undefined;
    if (parts.size > 0) this.parts = new Set();
    return parts;
  }
}
