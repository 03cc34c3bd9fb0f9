import {
  type IdOptions,
  type MessageHeaders,
  type Receiver,
  type Router,
  strId,
  type StrKind,
} from '@chanmesh/router';
import { type CallServer, defineCall, serve } from '@chanmesh/rpc';
import { codeOf } from './client.js';
import { type HostOptions, idOf } from './host.js';
import type { Lease } from './lease.js';

/** The options of `openMailbox`. */
export interface MailboxOptions<T = unknown> extends HostOptions {
  /** How many messages it takes before they are read. Default 32; with 0 a send waits for the read. */
  readonly buffer?: number;
  /** A message that fails it is not taken, and its send rejects with `ERR_SCHEMA`. */
  readonly schema?: IdOptions<T>['schema'];
}

/** A message of a mailbox, with what came beside its value. */
export interface MailboxMessage<T = unknown> {
  /** What was sent. */
  readonly value: T;
  /** Absent if it was sent with none. */
  readonly headers?: MessageHeaders;
}

/** The receiving end of a named, many-to-one channel. It outlasts its senders. Leaving a loop over it closes it. */
export interface Mailbox<T = unknown> extends Lease, AsyncIterable<T> {
  /** The next message. After `close`, and after those already taken, it rejects with `ERR_CLOSED`. */
  recv(options?: { readonly signal?: AbortSignal }): Promise<T>;
  /** The next message, or `undefined` if none waits. */
  tryRecv(): T | undefined;
  /** Like iterating over the mailbox, but each value comes with any headers. */
  messages(): AsyncIterableIterator<MailboxMessage<T>>;
  /** Gives up the name. What it has taken can still be read; other sends go to the next holder. */
  close(): Promise<void>;
}

/** Takes each message as a call, and answers whether it did. Once it has answered no, it always does. */
export function openInbox<T>(
  router: Router<StrKind>,
  name: string,
  { buffer, schema }: MailboxOptions<T>,
): { messages: Receiver<T>; stop: () => Promise<void> } {
  const id = strId<T>('inbox', { scope: 'local' });
  const messages = router.attachReceiver<T>(id, { buffer });
  const sender = router.attachSender<T>(id);
  const deliver = defineCall<T, boolean, unknown>(idOf('mailbox', name), { args: schema });
  const server: CallServer = serve(router, deliver, async (value, context) => {
    try {
      const { headers } = context;
      if (!sender.trySend(value, headers && { headers }))
        await sender.send(value, { signal: context.signal, headers });
      return true;
    } catch (error) {
      if (codeOf(error) === 'ERR_CLOSED') return false;
      throw error;
    }
  });
  return { messages, stop: () => sender.close().then(() => server.close()) };
}

export function mailboxOf<T>(lease: Lease, messages: Receiver<T>): Mailbox<T> {
  return {
    ...lease,
    recv: (options) => messages.recv(options),
    tryRecv: () => messages.tryRecv(),
    async *messages() {
      try {
        for await (const { value, headers } of messages.messages())
          yield headers ? { value, headers } : { value };
      } finally {
        await lease.close();
      }
    },
    async *[Symbol.asyncIterator]() {
      try {
        yield* messages;
      } finally {
        await lease.close();
      }
    },
  };
}
