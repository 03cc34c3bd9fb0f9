// What every chanmesh package shares. It knows nothing of ids, and is not meant for applications.
export {
  type AbortWatcher,
  type CloseOptions,
  closeWithin,
  unwatchAbort,
  watchAbort,
} from './abort-watch.js';
export { detached, outsideContext } from './async-context.js';
export { Backoff } from './backoff.js';
export { BoundedCache } from './bounded-cache.js';
export { type Clock, randomName, systemClock } from './clock.js';
export {
  ChanmeshError,
  checkChoice,
  checkCount,
  checkKeys,
  type ErrorCode,
  messageOf,
  SECOND_COPY,
  shownBy,
} from './errors.js';
export { inexactNumberIn } from './exact-numbers.js';
export {
  callWith,
  checkHeaders,
  headersOf,
  MAX_HEADER_BYTES,
  type MessageHeaders,
  valueOf,
  WithHeaders,
  withHeaders,
} from './headers.js';
export { heapLimit, wouldCrowdHeap } from './heap.js';
export { type LiveKind, liveKindOf } from './live-value.js';
export { printable } from './printable.js';
export { Queue } from './queue.js';
export { Unreadable } from './unreadable.js';
export { type Lag, Waiters } from './waiters.js';
