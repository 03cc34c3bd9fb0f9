import { ChanmeshError, type Clock, detached, messageOf, outsideContext, Queue } from '@chanmesh/router/base';
import type { Connection, ConnectionInfo } from '../connection.js';
import { type DirectConnection, type DirectEvents, UNSENT } from '../direct-connection.js';
import { copyOf } from './memory.js';

/** How long the other end gets to read our last bytes and hang up. */
const LINGER = 1000;
/** An honest peer stops at its window, well below this. */
const MOST_HELD = 32 * 2 ** 20;
/** Roughly what a held chunk costs beyond its bytes. */
const CHUNK_OVERHEAD = 128;
/** What the transport may hold for a peer that has not been accepted: a few handshake messages. */
const MOST_FOR_STRANGER = 128 * 1024;

/**
 * A Connection made safe to build on: it can pass from the handshake to a link, never throws,
 * and never raises an event inside one of its own methods or events.
 * It serves every request, so it writes and closes in the async context of none.
 */
export class SafeConnection {
  /** Whether the connection has asked us to wait for `drain`. */
  blocked = false;
  private events: DirectEvents | undefined;
  private readonly held = new Queue<Uint8Array>();
  private heldSize = 0;
  private trusted = false;
  private tellsUnsent: boolean | undefined;
  private busy = false;
  private closed: { error: Error | undefined } | undefined;
  private released = false;
  private stopLingering: (() => void) | undefined;

  constructor(
    private readonly connection: Connection & Partial<DirectConnection>,
    private readonly clock: Clock,
  ) {
    const events: DirectEvents = {
      data: (chunk) => this.onData(chunk),
      progress: () => this.onProgress(),
      drain: () => this.onDrain(),
      close: (error) => detached(() => this.onClose(error)),
    };
    if (UNSENT in connection) events.borrowed = (buffer, size) => this.onBorrowed(buffer, size);
    try {
      connection.open(events);
    } catch (error) {
      this.onThrow(error);
    }
  }

  get info(): ConnectionInfo {
    return this.connection.info ?? { transport: 'connection' };
  }

  get framed(): boolean {
    return this.connection.framed === true;
  }

  get heldBytes(): number {
    return this.heldSize + (this.connection.heldBytes ?? 0);
  }

  /** Whether it can tell when it has let go of a chunk. */
  get direct(): boolean {
    return (this.tellsUnsent ??= this.unsent < Infinity);
  }

  /** How many of the last bytes that it was given it may still hold. */
  get unsent(): number {
    return this.connection[UNSENT] ?? Infinity;
  }

  /** The peer is accepted, and may now send more than a handshake. */
  trust(): void {
    this.trusted = true;
    try {
      this.connection.accepted?.();
    } catch (error) {
      this.onThrow(error);
    }
  }

  /** Directs the events, starting with those that were held. */
  listen(events: DirectEvents): void {
    this.events = events;
    if (this.held.length > 0 || this.closed) this.deliverSoon();
  }

  /** Holds events until the next `listen`. Call it inside `data` to put back the unread end of that chunk. */
  hold(unread?: Uint8Array): void {
    this.events = undefined;
    if (!unread?.length) return;
    const later = this.held.length;
    this.held.push(unread);
    this.heldSize += unread.length + CHUNK_OVERHEAD;
    for (let moved = 0; moved < later; moved++) this.held.push(this.held.shift());
  }

  write(chunks: readonly Uint8Array[]): void {
    if (this.closed || this.released) return;
    const { connection, busy } = this;
    this.busy = true;
    try {
      outsideContext(() => {
        let room = true;
        if (chunks.length > 1 && connection.writev) room = connection.writev(chunks);
        else for (const chunk of chunks) room = connection.write(chunk);
        if (!room) this.blocked = true;
      });
    } catch (error) {
      this.onThrow(error);
    }
    this.busy = busy;
  }

  /** Closes after what was written. No event follows. */
  end(linger = LINGER): void {
    if (this.released) return;
    if (this.closed) return this.destroy();
    this.release();
    this.stopLingering = this.clock.after(linger, () => this.destroy(), true);
    try {
      detached(() => this.connection.end());
    } catch {
      this.destroy();
    }
  }

  /** Closes at once. No event follows. */
  destroy(): void {
    this.release();
    this.stopLingering?.();
    try {
      this.connection.destroy();
    } catch {
      // It is being thrown away, so there is nothing more to do for it.
    }
  }

  private release(): void {
    this.released = true;
    this.events = undefined;
    this.held.clear();
    this.heldSize = 0;
  }

  private onData(chunk: Uint8Array): void {
    if (this.released || this.closed || chunk.length === 0) return;
    if (this.events && !this.busy && this.heldSize === 0) return this.deliver(this.events, chunk);
    this.held.push(chunk);
    this.heldSize += chunk.length + CHUNK_OVERHEAD;
    if (this.heldSize > MOST_HELD) this.onThrow(new Error('the peer sent more than its window'));
    else if (this.held.length === 1) this.deliverSoon();
  }

  private onBorrowed(buffer: Uint8Array, size: number): void {
    const { events } = this;
    if (!events?.borrowed || this.closed || this.busy || this.heldSize > 0)
      return this.onData(copyOf(buffer, 0, size));
    this.deliver(events, buffer, size);
  }

  private onProgress(): void {
    if (this.trusted || this.heldBytes <= MOST_FOR_STRANGER) return this.events?.progress?.();
    if (this.released) return this.destroy();
    this.onClose(
      new ChanmeshError('ERR_LIMIT', 'The other end sent more than a handshake before it was accepted.'),
    );
  }

  private onDrain(): void {
    if (this.busy) return this.clock.defer(() => this.onDrain());
    this.blocked = false;
    this.events?.drain();
  }

  private onClose(error: Error | undefined): void {
    this.stopLingering?.();
    this.closed ??= { error };
    this.deliverSoon();
  }

  private onThrow(thrown: unknown): void {
    this.onClose(new Error(messageOf(thrown), { cause: thrown }));
  }

  private deliver(events: DirectEvents, chunk: Uint8Array, borrowedSize?: number): void {
    this.busy = true;
    try {
      if (borrowedSize === undefined) events.data(chunk);
      else events.borrowed!(chunk, borrowedSize);
    } finally {
      this.busy = false;
    }
  }

  private deliverSoon(): void {
    if (!this.events) return;
    this.clock.defer(() => {
      while (this.events && this.held.length > 0) {
        const chunk = this.held.shift();
        this.heldSize -= chunk.length + CHUNK_OVERHEAD;
        this.deliver(this.events, chunk);
      }
      const { events, closed } = this;
      if (!events || !closed) return;
      this.destroy();
      events.close(closed.error);
    });
  }
}
