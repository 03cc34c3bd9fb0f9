import { invalidUrl, parseUrl, publicUrl } from '@chanmesh/proxy/extension';
import { BlockList, isIP } from 'node:net';
import { socketPathOf, withPipeAsUrl } from './socket-path.js';

const SCHEMES = ['tcp', 'tls', 'unix', 'ws', 'wss', 'http', 'https'] as const;
export type Scheme = (typeof SCHEMES)[number];

/** For a server of the user's on a socket file. An HTTP path follows a colon, as `ws` has it. */
const OVER_SOCKET_FILES = ['tls+unix', 'ws+unix', 'wss+unix', 'http+unix', 'https+unix'];

export interface Address {
  readonly scheme: Scheme;
  /** For a WebSocket or HTTP, what to ask the server for. */
  readonly url: URL;
  /** The URL without its secrets. */
  readonly shown: string;
  /** As `net` takes it. */
  readonly place: { readonly host: string; readonly port: number } | { readonly path: string };
}

export function parseAddress(given: string | URL, purpose: 'dial' | 'listen'): Address {
  const schemes = purpose === 'dial' ? [...SCHEMES, ...OVER_SOCKET_FILES] : SCHEMES;
  const url = parseUrl(withPipeAsUrl(given), schemes, 'tcp://127.0.0.1:7000');
  const scheme = url.protocol.split(/[+:]/)[0] as Scheme;
  const web = isWeb(scheme);
  if ((url.username || url.password || url.search) && !(web && purpose === 'dial')) {
    throw invalidUrl(given, 'It takes no credentials or query. Use the token option.');
  }
  url.hash = '';
  const shown = publicUrl(url);
  if (scheme === 'unix' || url.protocol.endsWith('+unix:')) {
    if (!web) return { scheme, url, shown, place: { path: socketPathOf(url, url.pathname) } };
    const [file = '', path = ''] = url.pathname.split(/:\/(.*)/);
    const request = new URL(`${scheme}://localhost/${path}${url.search}`);
    return { scheme, url: request, shown, place: { path: socketPathOf(url, file) } };
  }

  const port =
    url.port === ''
      ? { ws: 80, wss: 443, http: 80, https: 443, tcp: NaN, tls: NaN }[scheme]
      : Number(url.port);
  if (!url.hostname || Number.isNaN(port) || (port === 0 && purpose === 'dial')) {
    throw invalidUrl(given, `It needs a host and a port, as in ${scheme}://127.0.0.1:7000.`);
  }
  if (!web && url.pathname.length > 1)
    throw invalidUrl(given, 'Only ws://, wss://, http:// and https:// take a path.');
  return { scheme, url, shown, place: { host: withoutBrackets(url.hostname), port } };
}

/** Whether an HTTP server is at the other end. */
export function isWeb(scheme: Scheme): boolean {
  return /^(ws|http)/.test(scheme);
}

export function isSecure(scheme: Scheme): boolean {
  return scheme === 'tls' || scheme === 'wss' || scheme === 'https';
}

export function hostAndPort(host: string, port: number | undefined): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

/** Whether a host can only mean this machine. No name is looked up, since DNS can say anything. */
export function isLoopback(host: string): boolean {
  const bare = withoutBrackets(host);
  const family = isIP(bare);
  if (family === 0) return bare === 'localhost' || bare.endsWith('.localhost');
  return loopback.check(bare, family === 6 ? 'ipv6' : 'ipv4');
}

function withoutBrackets(host: string): string {
  return host.startsWith('[') ? host.slice(1, -1) : host;
}
