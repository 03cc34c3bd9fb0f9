import { mistake } from '../failure.js';

export const LINK_SCHEMES = ['tcp', 'tls', 'unix', 'ws', 'wss', 'http', 'https'];

/** Checks what can be known without a socket. Errors do not quote the text, which may hold a password. */
export function checkUrl(text: string, schemes: readonly string[], withCredentials = false): URL {
  const url = URL.canParse(text) && !/\s/.test(text) ? new URL(text) : undefined;
  const scheme = url?.protocol.slice(0, -1) ?? '';
  if (!url || !schemes.includes(scheme)) {
    const starts = schemes.map((known) => `${known}://`).join(', ');
    throw mistake(
      `It must be one URL that starts with one of ${starts}, as in ${schemes[0]}://127.0.0.1:7000.`,
    );
  }
  if (scheme === 'unix' ? !['', '.'].includes(url.host) : url.hostname === '') {
    throw mistake(
      scheme === 'unix' ? 'It needs an absolute path, as in unix:///run/hub.sock.' : 'It needs a host.',
    );
  }
  if (/^(tcp|tls)$/.test(scheme) && url.port === '') throw mistake('It needs a port.');
  if ((url.username || url.password || url.search) && !(withCredentials && /^(ws|http)/.test(scheme))) {
    throw mistake('It takes no credentials or query. Secrets come from the environment or a file.');
  }
  return url;
}

/** The URL for a port, a host and a port, or a URL. With no host it is on loopback. */
export function httpUrl(address: string, schemes: readonly string[]): string {
  const place = address.replace(/^:?(\d+)$/, '127.0.0.1:$1');
  if (!place.includes('://') && !/:\d+$/.test(place)) throw mistake('It must be PORT, HOST:PORT or a URL.');
  const url = checkUrl(place.includes('://') ? place : `http://${place}`, schemes);
  if (url.pathname !== '/') throw mistake('It takes no path.');
  return url.origin;
}

export function isSecure(url: string): boolean {
  return /^(tls|wss|https):/i.test(url);
}
