import { Conversation } from '../conversation.js';
import { FAILURE, malformed, REPLY } from '../wire/envelope.js';
import type { OutgoingCall } from './outgoing-call.js';

/** The caller's end of a line. */
export class CallerLine extends Conversation {
  readonly unanswered = new Map<number, OutgoingCall>();
  lastCall = 0;
  /** Calls that are unanswered or still have channels. */
  live = 0;
  protected readonly otherEnd = 'server';

  interrupted(on: boolean): void {
    for (const call of this.unanswered.values()) call.interrupted(on);
  }

  protected get idle(): boolean {
    return this.live === 0;
  }

  protected callNote(note: readonly unknown[], number: number): void {
    const call = this.unanswered.get(number);
    if (note[0] === FAILURE) return call?.failed(this.notes.errorIn(note));
    if (note[0] !== REPLY) throw malformed('a cancellation');
    if (!call) return this.channels.refuse(note[3]);
    call.replied(note[3] === undefined ? note[2] : this.channels.unpack(note[2], note[3], call, 1).value);
  }

  protected failCalls(error: unknown): void {
    for (const call of [...this.unanswered.values()]) call.aborted(error);
  }
}
