// What every chanmesh package shares. It knows nothing of ids, and is not meant for applications.
export { type AbortWatcher, unwatchAbort, watchAbort } from './abort-watch.js';
export { Backoff } from './backoff.js';
export { BoundedCache } from './bounded-cache.js';
export { type Clock, randomName, systemClock } from './clock.js';
export { ChanmeshError, checkChoice, checkCount, checkKeys, type ErrorCode, messageOf } from './errors.js';
export { printable } from './printable.js';
export { Queue } from './queue.js';
export { Unreadable } from './unreadable.js';
