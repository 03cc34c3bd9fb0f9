import { ChanmeshError, messageOf, Queue } from '@chanmesh/router/base';
import type { ConnectionEvents } from '../connection.js';

/** An adapter asks its writer to wait once this many bytes are under way. */
export const HIGH_WATER = 1024 * 1024;
/** The most that is held for a listener who is paused, or not yet there. */
const MAX_HELD = 64 * 1024 * 1024;
/** Roughly what a held chunk costs beyond its bytes. */
const CHUNK_OVERHEAD = 128;

export interface EventBufferOwner {
  /** The listener was given a chunk. */
  delivered?(size: number): void;
  /** Lets go of the transport. Called once. */
  release(): void;
}

/** Keeps a Connection's promises about events: nothing before `open` or while paused, and `close` once and last. */
export class EventBuffer {
  /** Whether the transport is done. The listener may have yet to hear of it. */
  closed = false;
  private readonly owner: EventBufferOwner;
  private readonly held = new Queue<Uint8Array>();
  private heldSize = 0;
  private events: ConnectionEvents | undefined;
  private error: Error | undefined;
  private paused = false;
  private drainWanted = false;

  constructor(owner: EventBufferOwner) {
    this.owner = owner;
  }

  /** Whether a chunk would go straight to the listener. */
  get flowing(): boolean {
    return this.events !== undefined && !this.paused;
  }

  get heldBytes(): number {
    return this.heldSize;
  }

  open(events: ConnectionEvents): void {
    this.events = events;
    this.deliverSoon();
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.deliverSoon();
  }

  push(chunk: Uint8Array): void {
    if (this.closed || chunk.length === 0) return;
    if (this.heldSize > MAX_HELD) {
      const message = `The peer sent over ${MAX_HELD} bytes that nobody read. Open or resume the connection sooner.`;
      return this.abort(new ChanmeshError('ERR_LIMIT', message));
    }
    this.held.push(chunk);
    this.heldSize += chunk.length + CHUNK_OVERHEAD;
    this.deliver();
  }

  /** Gives the result for `write`, and remembers whether `drain` is owed. */
  hasRoom(room: boolean): boolean {
    this.drainWanted ||= !room;
    return room;
  }

  drained(): void {
    if (!this.drainWanted || this.closed) return;
    this.drainWanted = false;
    this.events?.drain();
  }

  /** Closes after what has arrived. */
  close(error?: Error): void {
    if (this.closed) return;
    this.closed = true;
    this.error = error;
    this.owner.release();
    this.deliverSoon();
  }

  /** Closes, dropping what has arrived. */
  abort(error?: Error): void {
    this.held.clear();
    this.heldSize = 0;
    this.close(error);
    this.deliverSoon();
  }

  private deliverSoon(): void {
    void Promise.resolve().then(() => this.deliver());
  }

  private deliver(): void {
    while (this.flowing && this.held.length > 0) {
      const chunk = this.held.shift();
      const size = chunk.length;
      this.heldSize -= size + CHUNK_OVERHEAD;
      this.events?.data(chunk);
      if (!this.closed) this.owner.delivered?.(size);
    }
    if (!this.closed || this.held.length > 0) return;
    const { events } = this;
    this.events = undefined;
    events?.close(this.error);
  }
}

export function broken(transport: string, cause: unknown): ChanmeshError {
  return new ChanmeshError('ERR_CONNECTION', `The ${transport} failed: ${messageOf(cause)}.`, { cause });
}
