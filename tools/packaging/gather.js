// Gathers the built packages under one `dist`, so that the repository itself installs as the package `chanmesh`.
// npm does not install the workspaces of a dependency, so imports between the packages become relative.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { libraries, packages, readManifest, root } from './packages.js';

const dist = join(root, 'dist');
const SIBLING_IMPORT = /(from |import ?\(?)(['"])@chanmesh\/([a-z]+)(?:\/([a-z]+))?\2/g;

function checkRootManifest() {
  const { dependencies, exports } = readManifest(root);
  const needed = packages
    .flatMap(({ manifest }) => Object.entries({ ...manifest.dependencies, ...manifest.peerDependencies }))
    .filter(([name]) => !name.startsWith('@chanmesh/'));
  assert.deepEqual(
    dependencies,
    Object.fromEntries(needed),
    'The root must list what the packages depend on.',
  );
  for (const { name } of libraries) assert.ok(exports[`./${name}`], `The root must export ./${name}.`);
}

function makeImportsRelative(file) {
  const rewritten = readFileSync(file, 'utf8').replace(
    SIBLING_IMPORT,
    (_all, keyword, quote, name, entry) => {
      const path = relative(dirname(file), join(dist, name, 'dist', `${entry ?? 'index'}.js`));
      return `${keyword}${quote}${path.replaceAll(sep, '/')}${quote}`;
    },
  );
  writeFileSync(file, rewritten);
}

checkRootManifest();
rmSync(dist, { recursive: true, force: true });
for (const { name, folder, manifest } of packages) {
  for (const part of ['dist', 'bin'].filter((each) => existsSync(join(folder, each)))) {
    const filter = (path) => !path.endsWith('.tsbuildinfo');
    cpSync(join(folder, part), join(dist, name, part), { recursive: true, filter });
  }
  const { version, type, sideEffects, browser } = manifest;
  writeFileSync(join(dist, name, 'package.json'), JSON.stringify({ version, type, sideEffects, browser }));
}
for (const path of readdirSync(dist, { recursive: true })) {
  if (/\.(js|d\.ts)$/.test(path)) makeImportsRelative(join(dist, path));
}
