import * as nats from '@chanmesh/nats';
import * as node from '@chanmesh/node';
import * as proxy from '@chanmesh/proxy';
import * as router from '@chanmesh/router';
import * as rpc from '@chanmesh/rpc';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Release } from '../../build.js';
import { root } from './checkout.js';

export const current = { nats, node, proxy, router, rpc };

/** One copy of the packages. All that a router is given must come from its own copy. */
export type Build = typeof current;

// Jest cannot load the ES module that builds them.
export const releases: Release[] = JSON.parse(
  execFileSync(process.execPath, [join(root, 'tools/release/list.js')], { encoding: 'utf8' }),
);

export const load = ({ folder }: Release) => jest.requireActual<Build>(join(folder, 'entries.cjs'));

/** The fenced blocks of one language in a release's README and docs, each named for its page and line. */
export function codeBlocksOf({ folder }: Release, language: string) {
  const pages = [
    'README.md',
    ...readdirSync(join(folder, 'docs'), { recursive: true, encoding: 'utf8' }).map((name) => `docs/${name}`),
  ];
  return pages
    .filter((page) => page.endsWith('.md') && !page.startsWith('docs/reference/api/'))
    .flatMap((page) => {
      const text = readFileSync(join(folder, page), 'utf8');
      return [...text.matchAll(new RegExp(`^\`{3}${language}\n(.*?)^\`{3}$`, 'gms'))].map((match) => ({
        name: `${basename(page, '.md')}-${text.slice(0, match.index).split('\n').length}`,
        // The workspaces stand in for the installed package.
        code: match[1]!.replaceAll("from 'chanmesh/", "from '@chanmesh/"),
      }));
    });
}
