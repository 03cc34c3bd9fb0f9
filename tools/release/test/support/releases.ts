import * as directory from '@chanmesh/directory';
import * as nats from '@chanmesh/nats';
import * as node from '@chanmesh/node';
import * as proxy from '@chanmesh/proxy';
import * as router from '@chanmesh/router';
import * as rpc from '@chanmesh/rpc';
import * as state from '@chanmesh/state';
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Release } from '../../build.js';
import { root } from './checkout.js';

export const current = { directory, nats, node, proxy, router, rpc, state };

/** One copy of the packages. All that a router is given must come from its own copy. Protocol 1 has no `state`. */
export type Build = typeof current;

// Jest cannot load the ES module that builds them.
export const releases: Release[] = JSON.parse(
  execFileSync(process.execPath, [join(root, 'tools/release/list.js')], { encoding: 'utf8' }),
);

/** The release that speaks protocol 1. It has no bus, held state or retry. */
export const withoutBus = releases.find(({ protocol }) => protocol === 1)!;

/** The releases that have all of those. */
export const withBus = releases.filter(({ protocol }) => protocol >= 2);

export const load = ({ folder }: Release) => jest.requireActual<Build>(join(folder, 'entries.cjs'));

/** The fenced blocks of one language in a release's READMEs and docs, each named for its page and line. */
export function codeBlocksOf({ folder }: Release, language: string) {
  const within = (part: string, recursive = false) =>
    readdirSync(join(folder, part), { recursive, encoding: 'utf8' }).map((name) => `${part}/${name}`);
  const readmes = [...within('packages'), ...within('apps')].map((part) => `${part}/README.md`);
  const pages = [
    'README.md',
    ...readmes.filter((page) => existsSync(join(folder, page))),
    ...within('docs', true),
  ];
  const nameOf = (page: string) => basename(page.replace('/README', '-README'), '.md');
  return pages
    .filter((page) => page.endsWith('.md') && !page.startsWith('docs/reference/api/'))
    .flatMap((page) => {
      const text = readFileSync(join(folder, page), 'utf8');
      return [...text.matchAll(new RegExp(`^\`{3}${language}\n(.*?)^\`{3}$`, 'gms'))].map((match) => ({
        name: `${nameOf(page)}-${text.slice(0, match.index).split('\n').length}`,
        // The workspaces stand in for the installed package.
        code: match[1]!.replaceAll("from 'chanmesh/", "from '@chanmesh/"),
      }));
    });
}
