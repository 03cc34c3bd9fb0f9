import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as proxy from '@chanmesh/proxy';
import * as proxyExtension from '@chanmesh/proxy/extension';
import * as router from '@chanmesh/router';
import * as routerExtension from '@chanmesh/router/extension';
import * as rpc from '@chanmesh/rpc';
import * as state from '@chanmesh/state';
import { builtReleases, type Release } from '../../release/build.js';

/** One copy of the packages. All that a router is given must come from its own copy. */
export interface Build {
  /** Absent for the current code. */
  readonly release?: Pick<Release, 'commit' | 'protocol'>;
  readonly router: typeof router;
  readonly proxy: typeof proxy;
  readonly rpc: typeof rpc;
  /** Absent in a build without the bus. */
  readonly state?: typeof state;
  // These two are not promised. If one changes, `loadReleases` must adapt the older form.
  readonly routerExtension: Pick<typeof routerExtension, 'portOf' | 'restamp'>;
  readonly proxyExtension: Pick<typeof proxyExtension, 'Acceptor' | 'dialTargets'>;
}

export const current: Build = { router, proxy, rpc, state, routerExtension, proxyExtension };

/** Protocol 1 publishes through streams and holds no state. */
export function hasBus({ release }: Build): boolean {
  return !release || release.protocol >= 2;
}

/** Every release, oldest first, or the one with this commit. */
export async function loadReleases(only?: string): Promise<Build[]> {
  const all = builtReleases();
  const chosen = all.filter(({ commit }) => only?.startsWith(commit) ?? true);
  if (chosen.length === 0)
    throw new Error(`--release must be one of ${all.map(({ commit }) => commit).join(', ')}.`);
  return Promise.all(
    chosen.map(async ({ commit, protocol, folder }) => {
      const entries = (await import(pathToFileURL(join(folder, 'entries.js')).href)) as Build;
      return { ...entries, release: { commit, protocol } };
    }),
  );
}
