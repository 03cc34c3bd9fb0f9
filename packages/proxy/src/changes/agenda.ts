/** Where one kind of part says that it has work for later. */
export interface Due<Part> {
  add(part: Part): void;
}

const NONE: never[] = [];

/** Parts that have work. They put themselves here and call nobody, so that calls run one way. A part may come twice. */
export class Agenda<Part> implements Due<Part> {
  private parts: Part[] = NONE;
  private cancel: (() => void) | undefined;

  /** `schedule` is asked for a later call of `take` when the first part comes. It may give a way to call that off. */
  constructor(private readonly schedule: () => (() => void) | void) {}

  get empty(): boolean {
    return this.parts === NONE;
  }

  add(part: Part): void {
    const { parts } = this;
    if (parts === NONE) {
      this.parts = [part];
      this.cancel = this.schedule() ?? undefined;
    } else if (parts[parts.length - 1] !== part) parts.push(part);
  }

  take(): readonly Part[] {
    const { parts } = this;
    if (parts === NONE) return parts;
    this.cancel?.();
    this.cancel = undefined;
    this.parts = NONE;
    return parts;
  }
}
