import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as proxy from '@chanmesh/proxy';
import * as proxyExtension from '@chanmesh/proxy/extension';
import * as router from '@chanmesh/router';
import * as routerExtension from '@chanmesh/router/extension';
import * as rpc from '@chanmesh/rpc';
import { builtReleases } from '../../release/build.js';

/** One copy of the packages. All that a router is given must come from its own copy. */
export interface Build {
  /** The version, if it is a release. */
  readonly release?: string;
  readonly router: typeof router;
  readonly proxy: typeof proxy;
  readonly rpc: typeof rpc;
  // These two are not promised. If one changes, `loadReleases` must adapt the older form.
  readonly routerExtension: Pick<typeof routerExtension, 'portOf' | 'restamp'>;
  readonly proxyExtension: Pick<typeof proxyExtension, 'Acceptor' | 'dialTargets'>;
}

export const current: Build = { router, proxy, rpc, routerExtension, proxyExtension };

export function loadReleases(): Promise<Build[]> {
  return Promise.all(
    builtReleases().map(async ({ version, folder }) => {
      const entries = (await import(pathToFileURL(join(folder, 'entries.js')).href)) as Build;
      return { ...entries, release: version };
    }),
  );
}
