import { invalidUrl, parseUrl, publicUrl } from '@chanmesh/proxy/extension';
import { BlockList, isIP } from 'node:net';

const SCHEMES = ['tcp', 'tls', 'unix', 'ws', 'wss'] as const;
export type Scheme = (typeof SCHEMES)[number];

/** The system cuts a longer path short without a word. */
const LONGEST_SOCKET_PATH = process.platform === 'linux' ? 107 : 103;

export interface Address {
  readonly scheme: Scheme;
  readonly url: URL;
  /** The URL without its secrets. */
  readonly shown: string;
  /** As `net` takes it. */
  readonly place: { readonly host: string; readonly port: number } | { readonly path: string };
}

export function parseAddress(given: string | URL, purpose: 'dial' | 'listen'): Address {
  const url = parseUrl(given, SCHEMES, 'tcp://127.0.0.1:7000');
  const scheme = url.protocol.slice(0, -1) as Scheme;
  const webSocket = scheme === 'ws' || scheme === 'wss';
  if ((url.username || url.password || url.search) && !(webSocket && purpose === 'dial')) {
    throw invalidUrl(given, 'It takes no credentials or query. Use the token option.');
  }
  url.hash = '';
  const shown = publicUrl(url);
  if (scheme === 'unix') return { scheme, url, shown, place: { path: socketPath(url) } };

  const port = url.port === '' ? { ws: 80, wss: 443, tcp: NaN, tls: NaN }[scheme] : Number(url.port);
  if (!url.hostname || Number.isNaN(port) || (port === 0 && purpose === 'dial')) {
    throw invalidUrl(given, `It needs a host and a port, as in ${scheme}://127.0.0.1:7000.`);
  }
  if (!webSocket && url.pathname.length > 1) throw invalidUrl(given, 'Only ws:// and wss:// take a path.');
  return { scheme, url, shown, place: { host: withoutBrackets(url.hostname), port } };
}

function socketPath(url: URL): string {
  let path: string;
  try {
    path = decodeURIComponent(url.pathname);
  } catch {
    throw invalidUrl(url, 'Write a % in the path as %25.');
  }
  if (url.host || !/^\/[^\0]+$/.test(path)) {
    throw invalidUrl(url, 'It needs an absolute path after unix://, as in unix:///run/app.sock.');
  }
  if (Buffer.byteLength(path) > LONGEST_SOCKET_PATH) {
    throw invalidUrl(url, `The path of a unix socket can have at most ${LONGEST_SOCKET_PATH} bytes.`);
  }
  return path;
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
