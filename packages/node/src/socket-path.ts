// The paths of unix sockets and the names of Windows pipes, to and from the URLs that hold them.
import { invalidUrl } from '@chanmesh/proxy/extension';
import { resolve } from 'node:path';

/** `\\.\pipe\` or `\\?\pipe\`, with slashes either way. A URL parser may have dropped the dot. */
const PIPE_PREFIX = /^[\\/]*(?:[.?][\\/]+)?pipe[\\/]+/i;
const LONGEST_PIPE_NAME = 256;

const onWindows = (): boolean => process.platform === 'win32';

/** Rewrites a pipe's name as Windows spells it, which is no valid URL, into the form `unix://./pipe/name`. */
export function withPipeAsUrl(given: string | URL): string | URL {
  const [, scheme, rest = ''] =
    /^((?:\w+\+)?unix:)(.*)$/is.exec(typeof given === 'string' ? given : '') ?? [];
  if (!PIPE_PREFIX.test(rest) || !(onWindows() || rest.includes('\\pipe\\'))) return given;
  return `${scheme}//./pipe/${rest.replace(PIPE_PREFIX, '').replaceAll('\\', '/')}`;
}

/** The path that `net` takes. `encoded` is the part of the URL's path that names the socket. */
export function socketPathOf(url: URL, encoded: string): string {
  let path: string;
  try {
    path = decodeURIComponent(encoded);
  } catch {
    throw invalidUrl(url, 'Write a % in the path as %25.');
  }
  if (onWindows()) return pipeName(url, url.host + path);
  if (url.host === '.' && PIPE_PREFIX.test(path)) {
    throw invalidUrl(url, 'Only Windows has named pipes. Use an absolute path, as in unix:///run/app.sock.');
  }
  if (url.host || !/^\/[^\0]+$/.test(path)) {
    throw invalidUrl(url, 'It needs an absolute path after unix://, as in unix:///run/app.sock.');
  }
  // The system cuts a longer path short without a word.
  const longest = process.platform === 'linux' ? 107 : 103;
  if (Buffer.byteLength(path) > longest) {
    throw invalidUrl(url, `The path of a unix socket can have at most ${longest} bytes.`);
  }
  return path;
}

/** What follows `unix://` in the URL of a server that is bound to `path`. */
export function encodeSocketPath(path: string): string {
  const parts = onWindows()
    ? ['.', 'pipe', ...path.replace(PIPE_PREFIX, '').split(/[\\/]/)]
    : resolve(path).split('/');
  return parts.map(encodeURIComponent).join('/');
}

function pipeName(url: URL, path: string): string {
  const name = path.replace(PIPE_PREFIX, '');
  if (name === path || !/^[^\0]+$/.test(name)) {
    throw invalidUrl(url, 'On Windows it must name a pipe, as in unix://./pipe/app.');
  }
  const whole = `\\\\.\\pipe\\${name.replaceAll('/', '\\')}`;
  if (whole.length <= LONGEST_PIPE_NAME) return whole;
  throw invalidUrl(url, `The name of a pipe can have at most ${LONGEST_PIPE_NAME} characters.`);
}
