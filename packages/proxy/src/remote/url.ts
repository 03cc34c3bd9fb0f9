import { ChanmeshError, printable } from '@chanmesh/router/base';

/** Parses a URL whose scheme is one of `schemes`. */
export function parseUrl(given: string | URL, schemes: readonly string[], example: string): URL {
  let url;
  try {
    url = new URL(given);
  } catch {
    // Its error would quote the whole text, secrets and all.
  }
  if (url && schemes.includes(url.protocol.slice(0, -1))) return url;
  const starts = schemes.map((scheme) => `${scheme}://`).join(', ');
  throw invalidUrl(given, `It must be well formed and start with one of ${starts}, as in ${example}.`);
}

/** One URL or several, as a list. */
export function urlList(urls: string | URL | readonly (string | URL)[]): readonly (string | URL)[] {
  const list = (Array.isArray(urls) ? urls : [urls]) as readonly (string | URL)[];
  if (list.length > 0) return list;
  throw new ChanmeshError('ERR_INVALID_URL', 'The list of URLs is empty. Give at least one.');
}

/** A URL without the credentials, query and fragment, where secrets are put. */
export function publicUrl({ protocol, host, pathname }: URL): string {
  return `${protocol}//${host}${pathname === '/' ? '' : pathname}`;
}

export function invalidUrl(given: unknown, advice: string): ChanmeshError {
  const text = String(given);
  // In a malformed URL there is no telling where a secret starts or ends.
  const shown = /[@?#]/.test(text) ? '' : ` "${printable(text.slice(0, 200))}"`;
  return new ChanmeshError('ERR_INVALID_URL', `The URL${shown} cannot be used. ${advice}`);
}
