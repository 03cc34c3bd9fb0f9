import { ChanmeshError } from '../errors.js';
import type { Line, LineEvents } from '../port.js';

/** One end of a line within a router. Notes pass at once, by reference. */
export class LocalLine implements Line {
  readonly via = undefined;
  readonly other: LocalLine;
  closed = false;
  private events: LineEvents | undefined;

  constructor(other?: LocalLine) {
    this.other = other ?? new LocalLine(this);
  }

  send(note: unknown): void {
    if (this.closed) throw new ChanmeshError('ERR_CLOSED', 'The other end of this call has gone.');
    this.other.events?.note(note);
  }

  listen(events: LineEvents): void {
    this.events = events;
  }

  /** Tells both ends that their binding is over. */
  end(): void {
    if (!this.closed) this.events?.ended();
    if (!this.closed) this.other.events?.ended();
  }

  close(): void {
    if (this.closed) return;
    this.closed = this.other.closed = true;
    this.other.events?.closed();
  }
}
