import type { Connection } from '../connection.js';
import { broken, HIGH_WATER, EventBuffer } from './event-buffer.js';

type Listener = (event: unknown) => void;

/** A MessagePort, a Worker or a worker's global scope, of a browser or of Node. */
export type MessagePortLike = {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void;
  start?(): void;
  close?(): void;
} & (
  | {
      on(type: string, listener: (event: unknown) => void): unknown;
      off(type: string, listener: (event: unknown) => void): unknown;
    }
  | {
      addEventListener(type: string, listener: (event: unknown) => void): void;
      removeEventListener(type: string, listener: (event: unknown) => void): void;
    }
);

/**
 * Each is posted as `{ chanmesh: signal }`. A number says that so many bytes were delivered.
 * A Worker drops messages while nobody listens, so bytes wait until `hello` or its answer `ready` is heard.
 */
type Signal = ArrayBuffer | number | 'hello' | 'ready' | 'end';

/** A Connection over a port or worker. When it closes it closes a MessagePort, but leaves a worker running. */
export function fromMessagePort(port: MessagePortLike): Connection {
  let early: Uint8Array[] | undefined = [];
  let ending = false;
  let inFlight = 0;
  let unreported = 0;

  const incoming = new EventBuffer({
    delivered(size) {
      if ((unreported += size) < HIGH_WATER / 4) return;
      post(unreported);
      unreported = 0;
    },
    release() {
      post('end');
      early = undefined;
      for (const stop of subscriptions) stop();
      // A worker's scope has `close` too, but no `start`.
      if (port.start) port.close?.();
    },
  });

  function post(signal: Signal): void {
    try {
      port.postMessage({ chanmesh: signal }, typeof signal === 'object' ? [signal] : []);
    } catch (thrown) {
      incoming.close(broken('port', thrown));
    }
  }

  /** Posts a copy of just these bytes: cloning a view would clone the whole buffer under it. */
  function send(chunk: Uint8Array): void {
    post(new Uint8Array(chunk).buffer);
  }

  function receive(message: unknown): void {
    const signal = (message as { chanmesh?: unknown } | null | undefined)?.chanmesh;
    if (signal === 'hello' || signal === 'ready') {
      if (signal === 'hello') post('ready');
      early?.forEach(send);
      early = undefined;
      if (ending) incoming.close();
    } else if (signal === 'end') {
      incoming.close();
    } else if (typeof signal === 'number') {
      if ((inFlight -= signal) < HIGH_WATER) incoming.drained();
    } else if (Object.prototype.toString.call(signal) === '[object ArrayBuffer]') {
      incoming.push(new Uint8Array(signal as ArrayBuffer));
    }
  }

  function fail(cause: unknown): void {
    incoming.close(broken('port', cause));
  }

  const isEmitter = 'on' in port;
  const subscriptions = Object.entries<Listener>({
    message: isEmitter ? receive : (event) => receive((event as { data: unknown }).data),
    messageerror: () => fail('a message could not be read'),
    close: () => fail('its other end was closed'),
    exit: () => fail('the worker exited'),
    // In a browser a worker outlives an uncaught error; an event with no message means that it did not load.
    error(event) {
      if (isEmitter) fail(event);
      else if (!('message' in (event as object))) fail('the worker did not load');
    },
  }).map(([type, listener]) => subscribe(port, type, listener));
  port.start?.();
  post('hello');

  return {
    info: { transport: 'port' },
    get heldBytes() {
      return incoming.heldBytes;
    },
    open: (events) => incoming.open(events),
    write(chunk) {
      if (ending || incoming.closed) return false;
      if (early) early.push(chunk);
      else send(chunk);
      return incoming.hasRoom((inFlight += chunk.length) < HIGH_WATER);
    },
    end() {
      ending = true;
      if (!early?.length) incoming.close();
    },
    destroy: () => incoming.abort(),
    pause: () => incoming.pause(),
    resume: () => incoming.resume(),
  };
}

function subscribe(port: MessagePortLike, type: string, listener: Listener): () => void {
  if ('on' in port) {
    port.on(type, listener);
    return () => port.off(type, listener);
  }
  port.addEventListener(type, listener);
  return () => port.removeEventListener(type, listener);
}
