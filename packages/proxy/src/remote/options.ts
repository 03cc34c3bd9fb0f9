import type { Codec, ConnectionInfo, Limits, LinkOptions } from '@chanmesh/link';
import { LINK_OPTION_KEYS } from '@chanmesh/link/extension';
import type { Kind, PathKind } from '@chanmesh/router';
import { ChanmeshError, checkKeys } from '@chanmesh/router/base';
import { checkPeerOptions, PEER_OPTION_KEYS, type PeerOptions } from '../policy/options.js';

/** What `authenticate` is told. The name is the peer's own claim. */
export interface AuthRequest extends ConnectionInfo {
  /** The token that the peer presented, if it did. */
  readonly token: string | undefined;
  /** The `name` option of the peer's router, if it has one. */
  readonly name: string | undefined;
}

/** Lets a peer in with options of its own, which replace those of the same name. */
export interface AuthGrant<K extends Kind = PathKind> extends PeerOptions<K> {
  /** Who the peer proved to be. It shows in `peer`, and must be the same when the link resumes. */
  readonly identity?: string;
  /** When the grant ends, as `Date.now()` counts. Before that the peer is asked for a new token, and without one its link ends. */
  readonly expires?: number;
  /** Laid over the `limits` option, key by key. */
  readonly limits?: Partial<Limits>;
}

/**
 * `true` lets the peer in with the options as they are, a grant with its own, and `false` or `undefined` refuses it
 * with `ERR_AUTH`.
 */
export type AuthResult<K extends Kind = PathKind> = AuthGrant<K> | boolean | undefined;

/** The options of every link that runs over a connection. */
export interface RemoteOptions<K extends Kind = PathKind> extends PeerOptions<K>, Omit<LinkOptions, 'token'> {
  /** A secret that both ends must have, or one for `authenticate`. A function is asked for each connection and each renewal. */
  readonly token?: string | (() => string | PromiseLike<string>);
  /** Default `'cbor'`. A listener accepts both built-in codecs as well as its own. */
  readonly codec?: Codec | 'cbor' | 'json';
  /** Asked about each connection, after `token` is checked. `false`, `undefined` or a throw refuses it. */
  readonly authenticate?: (peer: AuthRequest) => AuthResult<K> | PromiseLike<AuthResult<K>>;
  /** Ends the attempt, and later the link, at once and without draining. */
  readonly signal?: AbortSignal;
}

/** The options of `connectRemote`. */
export interface ConnectRemoteOptions<K extends Kind = PathKind> extends RemoteOptions<K> {
  /** By default the ends are equals and never send their token. A `'dialler'` presents it to the other end. */
  readonly role?: 'symmetric' | 'dialler' | 'listener';
}

/** The options of `dial`. */
export interface DialOptions<K extends Kind = PathKind> extends RemoteOptions<K> {
  /**
   * `false` never dials again after a cut. Otherwise the pause before each attempt, in milliseconds, grows from
   * `minDelay` (default 50) to `maxDelay` (default 5,000).
   */
  readonly reconnect?: boolean | { readonly minDelay?: number; readonly maxDelay?: number };
  /** Keeps trying for the first link too, until `signal` fires or a listener refuses it. Default `false`. */
  readonly wait?: boolean;
}

/** One options object may serve both ends, so each takes the keys of the others, those of Node included. */
const OPTION_KEYS = [
  ...PEER_OPTION_KEYS,
  ...LINK_OPTION_KEYS,
  ...['codec', 'authenticate', 'signal', 'role', 'reconnect', 'wait'],
  ...['tls', 'headers', 'path', 'origins', 'allowAnonymous', 'http'],
];

export function checkRemoteOptions(options: RemoteOptions<Kind>): void {
  checkKeys('the options', options, OPTION_KEYS);
  if (options.authenticate !== undefined && typeof options.authenticate !== 'function') {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'authenticate must be a function.');
  }
  if (options.signal !== undefined && typeof options.signal?.addEventListener !== 'function') {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'signal must be an AbortSignal.');
  }
}

export function checkGrant(grant: AuthGrant<Kind>): void {
  checkKeys('the result of authenticate', grant, [...PEER_OPTION_KEYS, 'identity', 'limits', 'expires']);
  if (grant.expires !== undefined && (typeof grant.expires !== 'number' || Number.isNaN(grant.expires))) {
    const message =
      'The expires that authenticate returns must be a number of milliseconds, as Date.now() gives.';
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
  }
  if (grant.identity !== undefined && typeof grant.identity !== 'string') {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      'The identity that authenticate returns must be a string.',
    );
  }
}

/** The checked options for one peer. What a grant leaves undefined stays as `options` has it. */
export function peerOptionsOf(options: PeerOptions<Kind>, grant: PeerOptions<Kind> = {}): PeerOptions<Kind> {
  const layers: Partial<Record<keyof PeerOptions, unknown>>[] = [grant, options];
  const entries = PEER_OPTION_KEYS.map(
    (key) => [key, layers.find((layer) => layer[key] !== undefined)?.[key]] as const,
  );
  const merged = Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as PeerOptions<Kind>;
  checkPeerOptions(merged);
  return merged;
}
