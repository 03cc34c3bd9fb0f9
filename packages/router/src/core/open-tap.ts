import { unwatchAbort, watchAbort } from '../abort-watch.js';
import { TapSink } from './tap-sink.js';
import { ChanmeshError, checkCount, checkKeys } from '../errors.js';
import type { Id } from '../ids/id.js';
import type { Tap, TapOptions } from '../tap.js';
import type { Sighting, TapPort } from '../watch-port.js';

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
  const { signal } = options;
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'signal must be an AbortSignal.');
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
