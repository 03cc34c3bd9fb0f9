// For the packages that extend a router: links, bridges and calls. Applications need none of it.
export { typeClash } from './core/payload-types.js';
export { DeliveryQueue } from './delivery-queue.js';
export { hashText } from './dispatch.js';
export { restamp } from './ids/id.js';
export { createIndex, idFromWire, type IdIndex, idToWire, toId } from './ids/kind.js';
export { escapeSegment, parsePath, type PathSegment } from './ids/path.js';
export { matchesWithRuns } from './ids/path-match.js';
export { type Check, checkFor } from './message-check.js';
export type * from './port.js';
export { portOf } from './router.js';
export { isSystemId, systemIds } from './system/system-ids.js';
