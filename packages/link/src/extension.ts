// What sibling packages build on. It is not meant for applications.
export {
  connectByRequests,
  type HttpAnswer,
  markedUrl,
  type Post,
  postByFetch,
} from './adapters/http-client.js';
export * from './adapters/http-format.js';
export { BufferPool, usePool } from './buffer-pool.js';
export { ByteReader, ByteWriter, malformed } from './bytes.js';
export * from './codec/pack.js';
export { type DirectConnection, type DirectEvents, UNSENT } from './direct-connection.js';
export type { Lease } from './lease.js';
export type { Link, LinkEvents } from './link.js';
export {
  type Admission,
  Handshake,
  type HandshakePeer,
  type HandshakePlan,
  refuse,
} from './session/handshake.js';
export {
  type Limits,
  resolveLimits,
  resolveTimeouts,
  type Timeouts,
  withDefaults,
} from './session/limits.js';
export { type OpenedLink, openLink, type OpenLinkOptions } from './session/open-link.js';
export { coded } from './session/reason.js';
export type { ResumableLink } from './session/resumable-link.js';
export {
  LINK_OPTION_KEYS,
  type LinkOptions,
  type LinkSettings,
  checkToken,
  resolveSettings,
  type Role,
} from './session/settings.js';
export { sameSecret } from './session/secrets.js';
