// Builds `dist`, with which the repository installs as the package `chanmesh`. docs/internals/development.md gives its shape.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { bundleForBrowsers, bundleForNode } from './bundles.js';
import { rollUpDeclarations } from './declarations.js';
import { licencesOf } from './licences.js';
import { browserLibraries, libraries, packages, root, rootManifest } from './packages.js';

const dist = join(root, 'dist');

function checkRootManifest() {
  const exports = libraries.map((library) => {
    const { name } = library;
    const [types, cjs, esm] = [`./dist/${name}.d.cts`, `./dist/${name}.cjs`, `./dist/browser/${name}.js`];
    const forBoth = { types, node: cjs, module: esm, require: cjs, default: esm };
    return [`./${name}`, browserLibraries.includes(library) ? forBoth : { types, default: cjs }];
  });
  const expected = { ...Object.fromEntries(exports), './package.json': './package.json' };
  assert.deepEqual(rootManifest.exports, expected, 'The root must export each library.');
  for (const { manifest } of packages) {
    for (const [name, range] of Object.entries(manifest.dependencies ?? {}))
      assert.equal(rootManifest.dependencies[name] ?? range, range, `The root must agree on ${name}.`);
    for (const [name, range] of Object.entries(manifest.peerDependencies ?? {}))
      assert.equal(rootManifest.peerDependencies[name], range, `The root must have the peer ${name}.`);
  }
}

const run = (script, ...args) => execFileSync(process.execPath, [script, ...args], { stdio: [0, 2, 2] });

checkRootManifest();
run(
  createRequire(import.meta.url).resolve('typescript/bin/tsc'),
  '-b',
  ...packages.map(({ folder }) => folder),
);
run(join(root, 'apps/ui/scripts/bundle-page.js'));
rmSync(dist, { recursive: true, force: true });

const chunks = [...(await bundleForNode()), ...(await bundleForBrowsers())];
for (const { fileName, code } of [...chunks, ...(await rollUpDeclarations())]) {
  mkdirSync(dirname(join(dist, fileName)), { recursive: true });
  writeFileSync(join(dist, fileName), code, { mode: code.startsWith('#!') ? 0o755 : 0o644 });
}
writeFileSync(join(dist, 'licences.txt'), licencesOf(chunks.flatMap(({ moduleIds }) => moduleIds)));
cpSync(join(root, 'apps/ui/dist/page'), join(dist, 'page'), { recursive: true });
