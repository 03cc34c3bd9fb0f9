export type { Change, Entry } from './entry.js';
export { hold, type Holder } from './hold.js';
export { watch, type Watcher } from './watch.js';
