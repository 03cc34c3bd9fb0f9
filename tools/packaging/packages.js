import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const root = resolve(import.meta.dirname, '../..');

export const readManifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** The workspaces that users install. */
export const packages = ['packages', 'apps']
  .flatMap((group) =>
    readdirSync(join(root, group)).map((name) => ({ name, folder: join(root, group, name) })),
  )
  .map((entry) => ({ ...entry, manifest: readManifest(entry.folder) }))
  .filter(({ manifest }) => !manifest.private);

/** Those with a public API. */
export const libraries = packages.filter(({ manifest }) => manifest.exports?.['.']);
