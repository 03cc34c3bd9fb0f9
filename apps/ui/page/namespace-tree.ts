import type { Id, Router } from '@chanmesh/router';
import { REPORT_PATH } from '../src/report.js';
import { button, element, throttled } from './dom.js';
import type { Mount } from './mesh-model.js';
import { show } from './text.js';

const MAX_IDS = 1000;
/** The rest of a deeper path is shown as one name. */
const MAX_DEPTH = 12;

interface Entry {
  readonly path: string;
  readonly tag: 'sender' | 'receiver' | 'mount';
  readonly text: string;
}

interface Branch {
  readonly children: Map<string, Branch>;
  readonly tags: Map<string, Entry['tag']>;
}

/** Keeps `list` showing the other routers' ids. Returns a function that takes the mounts to mark. */
export function namespaceTree(
  list: HTMLElement,
  router: Router,
  onPick: (pattern: string) => void,
): (mounts: readonly Mount[]) => void {
  let mounts: Entry[] = [];
  const isShown = (id: Id): boolean => id.member === 'remote' && !id.toString().includes(`${REPORT_PATH}/`);

  const itemsOf = (parent: Branch, prefix: string): HTMLElement[] =>
    [...parent.children]
      .sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }))
      .map(([name, branch]) => {
        const path = `${prefix}/${name}`;
        const isLeaf = branch.children.size === 0 && ![...branch.tags.values()].includes('mount');
        const pick = button(`/${show(name, 80)}`, () => onPick(isLeaf ? path : `${path}/**`));
        const tags = [...branch.tags].map(([text, tag]) => element('span', `tag ${tag}`, text));
        return element('li', '', pick, ...tags, element('ul', '', ...itemsOf(branch, path)));
      });

  const draw = throttled(() => {
    const entries = [
      ...mounts,
      ...router
        .idsForSend(isShown)
        .map(({ value }): Entry => ({ path: value, tag: 'sender', text: 'sender' })),
      ...router
        .idsForRecv(isShown)
        .map(({ value }): Entry => ({ path: value, tag: 'receiver', text: 'receiver' })),
    ];
    list.replaceChildren(...itemsOf(treeOf(entries.slice(0, MAX_IDS)), ''));
    if (entries.length > MAX_IDS) list.append(element('li', '', `and ${entries.length - MAX_IDS} more`));
  });
  // Watching these is also what makes the neighbour tell its whole namespace.
  for (const change of ['pub', 'unpub', 'sub', 'unsub'] as const) router.subscribe(router.sys[change], draw);

  return (current) => {
    const distinct = new Map(current.map((mount) => [JSON.stringify(mount), mount]));
    const next = [...distinct.keys()].sort().map((key): Entry => {
      const { path, label } = distinct.get(key)!;
      return { path, tag: 'mount', text: `mount of ${label}` };
    });
    if (JSON.stringify(next) === JSON.stringify(mounts)) return;
    mounts = next;
    draw();
  };
}

function treeOf(entries: readonly Entry[]): Branch {
  const newBranch = (): Branch => ({ children: new Map(), tags: new Map() });
  const root = newBranch();
  for (const { path, tag, text } of entries) {
    const names = path.split('/').slice(1);
    if (names.length > MAX_DEPTH) names.push(names.splice(MAX_DEPTH).join('/'));
    let branch = root;
    for (const name of names) {
      if (!branch.children.has(name)) branch.children.set(name, newBranch());
      branch = branch.children.get(name)!;
    }
    branch.tags.set(text, tag);
  }
  return root;
}
