import { type IdOptions, type Receiver, type Router, strId, type StrKind } from '@chanmesh/router';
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

/** The receiving end of a named, many-to-one channel. It outlasts its senders. Leaving a loop over it closes it. */
export interface Mailbox<T = unknown> extends Lease, AsyncIterable<T> {
  /** The next message. After `close`, and after those already taken, it rejects with `ERR_CLOSED`. */
  recv(options?: { readonly signal?: AbortSignal }): Promise<T>;
  /** The next message, or `undefined` if none waits. */
  tryRecv(): T | undefined;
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
      if (!sender.trySend(value)) await sender.send(value, { signal: context.signal });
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
    async *[Symbol.asyncIterator]() {
      try {
        yield* messages;
      } finally {
        await lease.close();
      }
    },
  };
}
