import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const root = join(__dirname, '../../..');

const within = (folder: string) => readdirSync(join(root, folder)).map((name) => `${folder}/${name}`);

/** Where the README of each package that users install belongs. */
export const packageReadmes = [...within('packages'), 'apps/cli', 'apps/ui'].map(
  (folder) => `${folder}/README.md`,
);

const written = ['learning', 'guides', 'reference', 'internals'].flatMap((part) => within(`docs/${part}`));

export const pages = ['README.md', ...written, ...packageReadmes]
  .filter((path) => path.endsWith('.md') && existsSync(join(root, path)))
  .map((path) => ({ path, text: readFileSync(join(root, path), 'utf8') }));
