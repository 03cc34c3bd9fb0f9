import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const root = resolve(import.meta.dirname, '../..');

export const readManifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** The workspaces of a checkout that users install. */
function packagesIn(checkout) {
  return ['packages', 'apps']
    .flatMap((group) =>
      readdirSync(join(checkout, group)).map((name) => ({ name, folder: join(checkout, group, name) })),
    )
    .map((entry) => ({ ...entry, manifest: readManifest(entry.folder) }))
    .filter(({ manifest }) => !manifest.private);
}

/** Those with a public API. */
export const librariesIn = (checkout) =>
  packagesIn(checkout).filter(({ manifest }) => manifest.exports?.['.']);

export const rootManifest = readManifest(root);
export const packages = packagesIn(root);
export const libraries = librariesIn(root);
/** Those that run in browsers. The root's `exports` says so by giving them ES modules. */
export const browserLibraries = libraries.filter(({ name }) => rootManifest.exports[`./${name}`]?.module);
