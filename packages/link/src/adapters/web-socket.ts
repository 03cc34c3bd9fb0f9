import { ChanmeshError, printable, systemClock } from '@chanmesh/router/base';
import type { Connection, ConnectionInfo } from '../connection.js';
import { broken, HIGH_WATER, EventBuffer } from './event-buffer.js';

/** The part of the standard WebSocket that is used. The `ws` package fits too. */
export interface WebSocketLike {
  /** The adapter sets it, so that messages arrive as bytes. */
  binaryType: string;
  /** 0 while connecting, 1 when open, 2 while closing and 3 when closed. */
  readonly readyState: number;
  /** Bytes that were given to `send` and have not left yet. The adapter paces its writes by it. */
  readonly bufferedAmount: number;
  /** The URL that was dialled. */
  readonly url?: string;
  // The type is `Uint8Array<ArrayBuffer>`, which TypeScript before 5.7 cannot spell.
  /** Sends one binary message. */
  send(data: ReturnType<Uint8Array['slice']>): void;
  /** Begins the closing handshake. */
  close(code?: number): void;
  /** A `message` event has the bytes in `data`. */
  addEventListener(type: 'open' | 'message' | 'error' | 'close', listener: (event: object) => void): void;
  /** Closes with no handshake, as `ws` can. */
  terminate?(): void;
  /** Stops `message` events, as `ws` can. */
  pause?(): void;
  /** Undoes `pause`. */
  resume?(): void;
}

const CONNECTING = 0;
const OPEN = 1;
const CLOSED = 3;
const NORMAL_CLOSURE = 1000;
/** Normal, going away, and no code given. */
const CLEAN_CODES = [NORMAL_CLOSURE, 1001, 1005];
/** A WebSocket has no drain event, so a full one is polled: often at first, and less as it stays full. */
const LONGEST_POLL_MS = 64;

/** A Connection over a WebSocket, which may still be connecting. */
export function fromWebSocket(socket: WebSocketLike, info: ConnectionInfo = infoOf(socket)): Connection {
  let early: Uint8Array[] | undefined = socket.readyState === CONNECTING ? [] : undefined;
  let ending = false;
  let paused = false;
  let cancelPoll: (() => void) | undefined;

  const incoming = new EventBuffer({
    release() {
      cancelPoll?.();
      early = undefined;
      if (socket.readyState === CLOSED) return;
      if (socket.terminate) socket.terminate();
      else socket.close();
    },
  });

  function send(chunk: Uint8Array): void {
    try {
      if (socket.readyState === OPEN) socket.send(chunk as Uint8Array<ArrayBuffer>);
    } catch (thrown) {
      incoming.close(broken('WebSocket', thrown));
    }
  }

  function poll(delay: number): void {
    cancelPoll = undefined;
    if (incoming.closed) return;
    if (socket.bufferedAmount < HIGH_WATER) return incoming.drained();
    cancelPoll = systemClock.after(delay, () => poll(Math.min(delay * 2, LONGEST_POLL_MS)));
  }

  socket.binaryType = 'arraybuffer';
  socket.addEventListener('open', () => {
    early?.forEach(send);
    early = undefined;
    if (ending) return socket.close(NORMAL_CLOSURE);
    // `ws` ignores a pause that comes while it connects.
    if (paused) socket.pause?.();
    poll(1);
  });
  socket.addEventListener('message', (event) => {
    const { data } = event as { data: string | ArrayBuffer };
    // A hidden tab's timers are throttled, but its messages are not, and a peer acknowledges what it takes.
    if (cancelPoll && socket.bufferedAmount < HIGH_WATER) incoming.drained();
    if (typeof data !== 'string') return incoming.push(new Uint8Array(data));
    incoming.close(
      new ChanmeshError('ERR_PROTOCOL', 'The peer sent text, not bytes. Is it a chanmesh peer?'),
    );
  });
  socket.addEventListener('error', (event) => {
    const { error } = event as { error?: unknown };
    incoming.close(broken('WebSocket', error ?? (early ? 'it could not connect' : 'it broke off')));
  });
  socket.addEventListener('close', (event) => {
    const { code, reason } = event as { code: number; reason: string };
    const why = `it closed with code ${code}${reason ? ` (${printable(reason)})` : ''}`;
    incoming.close(CLEAN_CODES.includes(code) ? undefined : broken('WebSocket', why));
  });
  if (socket.readyState === CLOSED) incoming.close(broken('WebSocket', 'it was already closed'));

  return {
    info,
    framed: true,
    get heldBytes() {
      return socket.bufferedAmount + incoming.heldBytes;
    },
    open: (events) => incoming.open(events),
    write(chunk) {
      if (ending || incoming.closed) return false;
      if (early) {
        early.push(chunk);
        return incoming.hasRoom(false);
      }
      send(chunk);
      if (socket.bufferedAmount < HIGH_WATER) return true;
      cancelPoll ??= systemClock.after(1, () => poll(2));
      return incoming.hasRoom(false);
    },
    end() {
      ending = true;
      if (socket.readyState === OPEN) socket.close(NORMAL_CLOSURE);
    },
    destroy: () => incoming.abort(),
    pause() {
      paused = true;
      incoming.pause();
      socket.pause?.();
    },
    resume() {
      paused = false;
      incoming.resume();
      socket.resume?.();
    },
  };
}

/** The address leaves out the path and query, which may hold secrets. */
function infoOf({ url }: WebSocketLike): ConnectionInfo {
  const [, secure, address] = /^ws(s?):\/\/(?:[^/?#]*@)?([^/?#]+)/.exec(url ?? '') ?? [];
  return { transport: secure ? 'wss' : 'ws', ...(address && { address }) };
}
