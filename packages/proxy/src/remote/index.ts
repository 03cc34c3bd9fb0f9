export type { Limits, Timeouts } from '@chanmesh/link/extension';
export { connectRemote } from './connect-remote.js';
export { dial } from './dial.js';
export type {
  AuthGrant,
  AuthRequest,
  AuthResult,
  ConnectRemoteOptions,
  DialOptions,
  RemoteOptions,
} from './options.js';
export type { Proxy } from './proxy.js';
