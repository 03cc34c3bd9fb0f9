import { unwatchAbort, watchAbort } from '../abort-watch.js';
import { TapSink } from '../core/tap-sink.js';
import { ChanmeshError, checkCount, checkKeys } from '../errors.js';
import type { Id, Kind } from '../ids/id.js';
import type { Sighting, TapPort } from '../watch-port.js';
import { signalOf } from './abortable.js';

/** The options of `tap`. */
export interface TapOptions {
  /** How many copies may wait for the handler before further ones are dropped. Default 10,000. */
  readonly buffer?: number;
  /** Closes the tap when it aborts. */
  readonly signal?: AbortSignal;
}

/** A handler that is shown copies of messages, and is not their receiver. */
export interface Tap<K extends Kind = Kind> extends Disposable {
  /** The id or pattern that it watches. */
  readonly id: Id<unknown, K>;
  /** How many messages it has missed, because it or a link on the way was behind, or could not carry them. */
  readonly dropped: number;
  /** Whether it, or its router, has closed. */
  readonly closed: boolean;
  /** Stops at once. */
  close(): void;
}

interface TapHost {
  fault(error: Error): void;
  attachTap(sink: TapSink): void;
  detachTap(sink: TapSink): void;
}

const DEFAULT_BUFFER = 10_000;

export function openTap(
  host: TapHost,
  id: Id,
  wants: TapPort['wants'],
  handler: (sighting: Sighting) => unknown,
  options: TapOptions,
): Tap {
  checkKeys('the options of tap', options, ['buffer', 'signal']);
  if (id.kind === 'sys') {
    const message = `Cannot tap ${id.toString()}. Subscribe to it: that takes nothing from others.`;
    throw new ChanmeshError('ERR_INVALID_ID', message, { id: id.toString() });
  }
  const signal = signalOf({ signal: options.signal });
  const buffer = checkCount('buffer', options.buffer ?? DEFAULT_BUFFER, 1);
  const sink = new TapSink(host, id, wants, handler, buffer);
  const close = (): void => {
    if (signal) unwatchAbort(signal, watcher);
    host.detachTap(sink);
  };
  const watcher = { aborted: close };
  if (signal?.aborted) sink.close();
  else host.attachTap(sink);
  if (signal && !sink.closed) watchAbort(signal, watcher);
  return {
    id,
    get dropped() {
      return sink.dropped;
    },
    get closed() {
      return sink.closed;
    },
    close,
    [Symbol.dispose]: close,
  };
}
