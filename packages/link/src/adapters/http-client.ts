import { ChanmeshError, type ErrorCode, randomName, systemClock } from '@chanmesh/router/base';
import type { Connection, ConnectionInfo } from '../connection.js';
import { EventBuffer, HIGH_WATER } from './event-buffer.js';
import {
  HTTP_HEAD_SIZE,
  HTTP_KEY_SIZE,
  HTTP_MARK,
  HTTP_MOST_SENT,
  HTTP_TYPE,
  HttpOp,
  HttpStatus,
} from './http-format.js';

export interface HttpAnswer {
  readonly status: number;
  readonly type: string | null | undefined;
  /** Gives each chunk of the body as it comes, and resolves at its end. */
  read(each: (chunk: Uint8Array) => void): Promise<void>;
}

/** Makes one POST request. Without a signal it is a connection's last, and should outlive its page. */
export type Post = (body: Uint8Array, signal?: AbortSignal) => Promise<HttpAnswer>;

/** What a connection of unknown speed is trusted to carry within a heartbeat. */
const LEAST_SENT = 4096;
/** A browser lets a page leave 64 KiB of requests behind. */
const MOST_KEPT_ALIVE = 60_000;
/** Milliseconds: past a browser's cancelling of requests, and well within the listener's grace. */
const REPEAT_AFTER = 250;

/** The URL to post to. A dialler keeps its mark until its hub closes, so that a balancer can hash it. */
export function markedUrl(url: URL): URL {
  const marked = new URL(url);
  marked.search += `${marked.search && '&'}${HTTP_MARK}=${randomName(systemClock)}`;
  return marked;
}

export function postByFetch(url: URL): Post {
  return async (body, signal) => {
    const response = await fetch(url, {
      method: 'POST',
      body: body as Uint8Array<ArrayBuffer>,
      // Cookies go, as they do with a WebSocket.
      credentials: 'include',
      redirect: 'error',
      keepalive: !signal && body.length <= MOST_KEPT_ALIVE,
      signal,
    });
    return {
      status: response.status,
      type: response.headers.get('content-type'),
      async read(each) {
        const reader = response.body?.getReader();
        for (let next; (next = await reader?.read())?.value;) each(next.value);
      },
    };
  };
}

/** Opens a connection to an HTTP listener, and later calls one of the two. The result abandons it. */
export function connectByRequests(
  post: Post,
  info: ConnectionInfo,
  connected: (connection: Connection) => void,
  failed: (error: ChanmeshError) => void,
): () => void {
  const stop = new AbortController();
  const incoming = new EventBuffer({ release: () => stop.abort() });
  const key: number[] = [];
  /** The bytes from position `sent` on, which the listener has not confirmed. */
  const unsent: Uint8Array[] = [];
  let unsentSize = 0;
  let sent = 0;
  let state: 'idle' | 'sending' | 'ended' = 'idle';

  async function ask(
    body: Uint8Array,
    signal?: AbortSignal,
    each: (chunk: Uint8Array) => void = () => undefined,
  ): Promise<number> {
    const answer = await post(body, signal);
    const { status } = answer;
    if (answer.type !== HTTP_TYPE || (status !== HttpStatus.ok && status !== HttpStatus.last))
      throw refusal(status);
    await answer.read(each);
    return status;
  }

  function request(op: number, position: number, size = 0): Uint8Array {
    const body = new Uint8Array(HTTP_HEAD_SIZE + size);
    body.set([op, ...key, position >>> 24, position >>> 16, position >>> 8, position]);
    for (let index = 0, at = HTTP_HEAD_SIZE; at < body.length; at += unsent[index++]!.length)
      body.set(unsent[index]!.subarray(0, body.length - at), at);
    return body;
  }

  async function receive(): Promise<void> {
    let received = 0;
    const take = (chunk: Uint8Array): void => {
      received += chunk.length;
      incoming.push(chunk);
    };
    const askForMore = (): Promise<number> => ask(request(HttpOp.receive, received), stop.signal, take);
    // A browser cancels it as a reload begins. The page needs the connection until `pagehide`, to say goodbye.
    const repeat = async (thrown: unknown): Promise<number> => {
      if (!('onpagehide' in globalThis && thrown instanceof TypeError)) throw thrown;
      await new Promise<void>((resolve) => systemClock.after(REPEAT_AFTER, resolve));
      return askForMore();
    };
    while ((await askForMore().catch(repeat)) === HttpStatus.ok);
    incoming.close();
  }

  // A proxy may hold a request until all of it has come, so its size follows what the line carries quickly.
  let most = LEAST_SENT;
  let quickest = Infinity;
  async function send(): Promise<void> {
    while (unsentSize > 0 && state === 'sending') {
      const [size, start] = [Math.min(unsentSize, most), systemClock.now()];
      // What the listener said last is still to be received.
      if ((await ask(request(HttpOp.send, sent, size), stop.signal)) === HttpStatus.last) return;
      const took = systemClock.now() - start;
      quickest = Math.min(quickest, took);
      if (took > 2 * quickest + 100) most = Math.max(LEAST_SENT, most >> 1);
      else if (size === most) most = Math.min(HTTP_MOST_SENT, 2 * most);
      forget(size);
      if (unsentSize < HIGH_WATER) incoming.drained();
    }
    if (state === 'sending') state = 'idle';
  }

  function forget(size: number): void {
    sent += size;
    unsentSize -= size;
    let whole = 0;
    while (size > 0 && size >= unsent[whole]!.length) size -= unsent[whole++]!.length;
    unsent.splice(0, whole);
    if (size > 0) unsent[0] = unsent[0]!.subarray(size);
  }

  const broke = (thrown: unknown): void => incoming.close(explained(thrown));

  function writev(chunks: readonly Uint8Array[]): boolean {
    if (state === 'ended' || incoming.closed) return false;
    for (const chunk of chunks) unsentSize += unsent[unsent.push(chunk) - 1]!.length;
    if (state === 'idle') {
      state = 'sending';
      // The listener may have closed, with last words that an answer under way still brings.
      send().catch((thrown: unknown) => systemClock.after(250, () => broke(thrown), true));
    }
    return incoming.hasRoom(unsentSize < HIGH_WATER);
  }

  const connection: Connection = {
    info,
    get heldBytes() {
      return unsentSize + incoming.heldBytes;
    },
    open: (events) => incoming.open(events),
    write: (chunk) => writev([chunk]),
    writev,
    end() {
      if (state === 'ended' || incoming.closed) return;
      state = 'ended';
      // A page that is being left cannot wait for the request under way, so this one repeats its bytes.
      ask(request(HttpOp.close, sent, Math.min(unsentSize, HTTP_MOST_SENT))).then(
        () => incoming.close(),
        broke,
      );
    },
    destroy: () => incoming.abort(),
  };

  const addToKey = (chunk: Uint8Array): void => {
    if (key.push(...chunk.subarray(0, HTTP_KEY_SIZE + 1)) > HTTP_KEY_SIZE) throw refusal(HttpStatus.ok);
  };
  ask(Uint8Array.of(HttpOp.open), stop.signal, addToKey).then(
    () => {
      receive().catch(broke);
      connected(connection);
    },
    (thrown: unknown) => {
      stop.abort();
      failed(explained(thrown));
    },
  );
  return () => incoming.abort();
}

function refusal(status: number): ChanmeshError {
  let [code, advice]: [ErrorCode, string] = [
    'ERR_HANDSHAKE',
    'Check the path, and that the listener takes HTTP links',
  ];
  if (status === 401 || status === 403)
    [code, advice] = ['ERR_AUTH', "Check the credentials and the listener's origins"];
  else if (status === HttpStatus.gone)
    [code, advice] = [
      'ERR_CONNECTION',
      'The connection is over, or a load balancer sent its requests to different hubs',
    ];
  else if (status >= 500) [code, advice] = ['ERR_CONNECTION', 'The listener is down, closing or full'];
  return new ChanmeshError(code, `The server answered with HTTP ${status}. ${advice}.`);
}

/** The platform's own error may quote the URL, secrets and all. */
function explained(thrown: unknown): ChanmeshError {
  if (thrown instanceof ChanmeshError) return thrown;
  return new ChanmeshError(
    'ERR_CONNECTION',
    "A request failed. Check that a listener is there and allows this page's origin.",
  );
}
