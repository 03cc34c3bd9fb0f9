import type { RemoteOptions } from '@chanmesh/proxy';
import type { Kind, PathKind } from '@chanmesh/router';
import type { TlsOptions } from 'node:tls';

/** The options of `listen`. Those of a link apply to each link that it accepts. */
export interface ListenOptions<K extends Kind = PathKind> extends RemoteOptions<K> {
  /** For `tls://`, `wss://` and `https://`: `key` and `cert`. Add `ca` and `requestCert: true` to require client certificates. */
  readonly tls?: TlsOptions;
  /** Lets anybody who can reach an address beyond loopback link without authentication. */
  readonly allowAnonymous?: boolean;
  /** The web pages that may link, such as `'https://app.example.com'`. Default: those of the listener's own host. */
  readonly origins?: Origins;
  /** With an HTTP server of yours: the one path to take links on. Default: any, if nothing else takes WebSocket upgrades. */
  readonly path?: string;
  /** Beside WebSockets, also takes links made of ordinary HTTP requests. Default: only at an `http://` or `https://` URL. */
  readonly http?: boolean;
}

/**
 * The web pages that may link: all, those of the listed origins, or those for whose origin a function returns
 * `true`.
 */
export type Origins = '*' | readonly string[] | ((origin: string) => boolean);
