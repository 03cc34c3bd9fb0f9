export type { Limits, Timeouts } from '@chanmesh/link';
export { connect, type ConnectOptions } from './connect.js';
export { connectRemote } from './connect-remote.js';
export { dial } from './dial.js';
export { type ListedId, listIds } from './list-ids.js';
export { linksOf, type LinkStatus, meshNameOf } from './link-status.js';
export type { PeerOptions } from './policy/options.js';
export type { Filter } from './policy/filter.js';
export { globFilter, type GlobFilterOptions, type GlobRules } from './policy/glob-filter.js';
export { mount } from './policy/mount.js';
export type { Translator } from './policy/translator.js';
export type {
  AuthGrant,
  AuthRequest,
  AuthResult,
  ConnectRemoteOptions,
  DialOptions,
  RemoteOptions,
} from './remote/options.js';
export type { Proxy } from './remote/proxy.js';
