import { ChanmeshError } from '@chanmesh/router/base';
import type { Line } from '@chanmesh/router/extension';
import type { Failure } from './failure.js';
import { errorFromWire, wireFormsOf } from './wire/wire-error.js';

/** Puts notes on a line, and reads the errors in those that come back. */
export class NoteWriter {
  readonly crossesLink: boolean;
  open = true;

  /** `undeliverable` is called if a note that the other end waits for cannot be sent in any form. */
  constructor(
    private readonly line: Line,
    private readonly undeliverable: (error: unknown) => void,
  ) {
    this.crossesLink = line.via !== undefined;
  }

  /** Throws if the note cannot be carried. */
  send(note: readonly unknown[]): void {
    this.line.send(note);
  }

  post(note: readonly unknown[]): void {
    if (this.open) this.line.send(note);
  }

  /** Says that a call or a channel is over. Never throws. Within one router the error goes by reference. */
  tell(type: number, number: number, failure: Failure | undefined): void {
    if (!this.open) return;
    let refusal: unknown;
    for (const form of failure && this.crossesLink ? wireFormsOf(failure.error) : [failure?.error]) {
      try {
        return this.line.send(failure ? [type, number, form] : [type, number]);
      } catch (error) {
        // Either nobody is left to tell, or the line is a bridge's, which carries only the reply.
        if (error instanceof ChanmeshError && ['ERR_CLOSED', 'ERR_UNSUPPORTED'].includes(error.code)) return;
        refusal = error;
      }
    }
    this.undeliverable(refusal);
  }

  /** The line has closed. */
  close(): void {
    this.open = false;
  }

  errorIn(note: readonly unknown[]): unknown {
    return this.crossesLink ? errorFromWire(note[2]) : note[2];
  }

  failureIn(note: readonly unknown[]): Failure | undefined {
    return note.length > 2 ? { error: this.errorIn(note) } : undefined;
  }
}
