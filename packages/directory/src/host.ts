import { listen, type ListenOptions } from '@chanmesh/node';
import { Router, strId, type StrKind } from '@chanmesh/router';
import type { RouterPort } from '@chanmesh/router/extension';

/** Where a mailbox or a named server listens for its direct links. */
export interface HostOptions {
  /** Where to listen. Default `tcp://127.0.0.1:0`, which only this machine can reach. */
  readonly listen?: string | URL;
  /** The URLs to register, given the one that was bound. Default: just that one. */
  readonly advertise?: (url: string) => readonly string[];
  /** Options for `listen`, such as `token` and `tls`. */
  readonly link?: ListenOptions<StrKind>;
}

export const HOST_OPTIONS = ['listen', 'advertise', 'link'];

/** The id has the name in it, so a URL that has passed to another name reaches nothing. */
export function idOf(sort: 'mailbox' | 'calls', name: string): string {
  return `${sort}:${name}`;
}

/** A router for one name alone, so that a direct link exposes nothing else. Its faults go to `parent`. */
export function privateRouter(parent: RouterPort): Router<StrKind> {
  const router = new Router({ ids: strId });
  router.subscribe(router.sys.fault, ({ error }) => parent.fault(error));
  return router;
}

/** Listens until `router` closes, and returns the URLs to register. */
export async function expose(router: Router<StrKind>, options: HostOptions): Promise<readonly string[]> {
  // A sender does not resume its link, so keeping one that is cut would only delay closing.
  const link = { resumeTimeout: 0, ...options.link, relay: false };
  const { url } = await listen(router, options.listen ?? 'tcp://127.0.0.1:0', link);
  return options.advertise ? options.advertise(url) : [url];
}
