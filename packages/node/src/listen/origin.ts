import { ChanmeshError, printable } from '@chanmesh/router/base';
import type { IncomingHttpHeaders } from 'node:http';
import { isLoopback } from '../address.js';
import type { Origins } from './options.js';

/**
 * Decides which web pages may link. A request with no Origin is not from a page, and could claim any it liked.
 * `localOnly` says that being on this machine is all the authentication there is.
 */
export function originCheck(
  origins: Origins | undefined,
  localOnly: boolean,
): (headers: IncomingHttpHeaders) => boolean {
  const allows = origins === undefined ? undefined : predicateFor(origins);
  return ({ origin, ':authority': authority, host = authority as string | undefined }) => {
    if (origin === undefined) return true;
    if (allows) return allows(origin);
    const page = parse(origin)?.hostname;
    const own = parse(`http://${host ?? ''}`)?.hostname;
    if (!page || !own) return false;
    if (isLoopback(page) && isLoopback(own)) return true;
    // Any site can point its own name at 127.0.0.1, and then Origin and Host agree.
    return page === own && !localOnly;
  };
}

function predicateFor(origins: Origins): (origin: string) => boolean {
  if (origins === '*') return () => true;
  if (typeof origins === 'function') {
    return (origin) => {
      try {
        return origins(origin) === true;
      } catch {
        return false;
      }
    };
  }
  if (typeof origins?.map !== 'function') throw badOrigin(origins);
  if (origins.includes('*')) return () => true;
  const allowed = origins.map((entry) => {
    const url = parse(entry);
    if (!url?.host || url.host.includes('*')) throw badOrigin(entry);
    return `${url.protocol}//${url.host}`;
  });
  return (origin) => allowed.includes(origin);
}

function parse(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

function badOrigin(given: unknown): ChanmeshError {
  return new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `origins must be '*', a function, or a list like ['https://app.example.com'], but has "${printable(String(given))}".`,
  );
}
