import { ChanmeshError } from '@chanmesh/router/base';
import type { Scope } from '../channels/line-channel.js';
import { RpcSession } from '../session.js';
import { FAILURE, malformed, REPLY } from '../wire/envelope.js';

/** What a session tells a call that waits for its reply. */
export interface PendingCall extends Scope {
  replied(result: unknown): void;
  /** The server has said that it failed. */
  failed(error: unknown): void;
  /** A bridge has found no server for it, so it has not run. */
  untaken(error: unknown): void;
  /** It has failed here, and the server may not know. */
  aborted(error: unknown): void;
  interrupted(on: boolean): void;
}

/** A killed server looks like a broken connection. Few callers would wait as long as its link does. */
export const DEFAULT_RESUME_TIMEOUT = 3000;

export function outOfReach(id: string, ms: number): ChanmeshError {
  const message = `The server of ${id} has been out of reach for ${ms} ms (resumeTimeout). The call may have run.`;
  return new ChanmeshError('ERR_LINK_LOST', message, { id });
}

/** The caller's end of a line. */
export class CallerSession extends RpcSession {
  private readonly unanswered = new Map<number, PendingCall>();
  private lastCall = 0;
  /** Calls that are unanswered or still have channels. */
  private live = 0;
  protected readonly otherEnd = 'server';

  /** Returns the call's number. The line stays open for it until `release`. */
  add(call: PendingCall): number {
    this.live++;
    this.unanswered.set(++this.lastCall, call);
    return this.lastCall;
  }

  /** Returns whether the call was still unanswered. */
  stopWaiting(number: number): boolean {
    return this.unanswered.delete(number);
  }

  /** A call has its outcome, and its last channel is over. */
  release(): void {
    this.live--;
    this.closeIfDone();
  }

  interrupted(on: boolean): void {
    for (const call of this.unanswered.values()) call.interrupted(on);
  }

  protected get idle(): boolean {
    return this.live === 0;
  }

  protected callNote(note: readonly unknown[], number: number): void {
    const call = this.unanswered.get(number);
    if (note[0] === FAILURE) return call?.[note[3] === true ? 'untaken' : 'failed'](this.notes.errorIn(note));
    if (note[0] !== REPLY) throw malformed('a cancellation');
    if (!call) return this.channels.refuse(note[3]);
    call.replied(note[3] === undefined ? note[2] : this.channels.unpack(note[2], note[3], call, 1).value);
  }

  protected failCalls(error: unknown): void {
    for (const call of [...this.unanswered.values()]) call.aborted(error);
  }
}
