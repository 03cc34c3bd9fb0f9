// How other packages watch a router's messages: through taps, and by standing around sends and handlers.
import type { MessageHeaders } from './headers.js';
import type { Id } from './ids/id.js';

/** How a message was sent. A `'job'` goes to one receiver, and a `'send'` to all of a channel's. */
export type SendKind = 'publish' | 'send' | 'job' | 'call';

/** What a tap is told: one message, or for a tap of counts the sum of several, with no value. */
export interface Sighting {
  readonly kind: SendKind;
  readonly id: Id;
  readonly value: unknown;
  readonly headers: MessageHeaders | undefined;
  readonly count: number;
  /** The encoded size; 0 for a copy that was not encoded. */
  readonly bytes: number;
}

/** A tap, as the mesh feeds it. */
export interface TapPort {
  readonly id: Id;
  readonly wants: 'copies' | 'counts';
  push(sighting: Sighting): void;
  /** So many messages were dropped on their way to it. */
  miss(count: number): void;
}

/** Is shown each message as it is sent here, before any handler can change it. It must call no handler itself. */
export interface Observer {
  see(kind: SendKind, id: Id, message: unknown): void;
}

/** Stands around sends and handlers. Each method must call `proceed` once, and give what that gives. */
export interface Interceptor {
  send<Result>(
    operation: 'publish' | 'send' | 'call',
    id: Id,
    headers: MessageHeaders | undefined,
    proceed: (headers: MessageHeaders | undefined) => Result,
  ): Result;
  /** `'receive'` is a reader that takes a message, and so has no handler. `attached` is the receiver's own id. */
  handle<Result>(
    operation: 'process' | 'receive' | 'serve',
    attached: Id,
    id: Id,
    headers: MessageHeaders | undefined,
    proceed: () => Result,
  ): Result;
}
