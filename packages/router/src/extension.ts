// For the packages that extend a router: links, bridges and calls. Applications need none of it.
export type * from './bus-port.js';
export { typeClash } from './core/payload-types.js';
export { DeliveryQueue } from './delivery-queue.js';
export { hashText } from './dispatch.js';
export { Group } from './group.js';
export { ExtentIndex } from './ids/extent-index.js';
export { asJob, isJob, restamp, withSender } from './ids/id.js';
export {
  createIndex,
  idFromName,
  idFromWire,
  type IdIndex,
  idToWire,
  nameOf,
  plainId,
  toId,
} from './ids/kind.js';
export { MatchCache } from './ids/match-cache.js';
export { escapeSegment, formatPath, parsePath, type PathSegment } from './ids/path.js';
export { PathFolder } from './ids/path-folder.js';
export { type Check, checkFor, IF_IT_TRANSFORMS, undeliverable } from './message-check.js';
export type * from './port.js';
export { portOf } from './router.js';
export { Cursor, type LogEntry, SharedLog } from './shared-log.js';
export { isSystemId, systemIds } from './system/system-ids.js';
export type * from './watch-port.js';
