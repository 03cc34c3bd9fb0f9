// Writes tarballs to the folder that is given: `chanmesh`, and a package `@chanmesh/NAME` that passes on each part of it.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { packages, root, rootManifest } from './packages.js';

const [given] = process.argv.slice(2);
const npm = process.env.npm_execpath;
if (!given || !npm) {
  console.error('Usage: npm run pack -- FOLDER');
  process.exit(2);
}
const destination = resolve(process.env.INIT_CWD ?? '.', given);

function filesOf({ name, manifest: { description, license, engines } }) {
  const { version } = rootManifest;
  const manifest = {
    ...{ name: `@chanmesh/${name}`, version, description, license, engines, type: 'commonjs' },
    ...{ sideEffects: false, dependencies: { chanmesh: version } },
  };
  const conditions = rootManifest.exports[`./${name}`];
  // The command comes with `chanmesh` itself.
  if (!conditions) return { 'package.json': JSON.stringify(manifest) };

  const standIn = (file) => `./index${/\.d\.cts$|\.cjs$/.exec(file) ?? '.mjs'}`;
  const exports = {
    '.': Object.fromEntries(Object.entries(conditions).map(([key, file]) => [key, standIn(file)])),
    './package.json': './package.json',
  };
  const reexport = `export * from 'chanmesh/${name}';\n`;
  return {
    'package.json': JSON.stringify({ ...manifest, main: 'index.cjs', types: 'index.d.cts', exports }),
    'README.md': `# @chanmesh/${name}\n\nAnother name for \`chanmesh/${name}\`. It needs the package \`chanmesh\`, whose README says more.\n`,
    'index.cjs': `module.exports = require('chanmesh/${name}');\n`,
    'index.d.cts': reexport,
    ...(conditions.module && { 'index.mjs': reexport }),
  };
}

/** It is built already, so it has no script for npm to run or to ask about. */
function stageWhole(folder) {
  for (const part of [...rootManifest.files, 'README.md', 'LICENSE'])
    cpSync(join(root, part), join(folder, part), { recursive: true });
  const manifest = { ...rootManifest, scripts: undefined, workspaces: undefined, devDependencies: undefined };
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest, undefined, 2));
}

function stagePart(folder, part) {
  mkdirSync(folder);
  for (const [file, text] of Object.entries(filesOf(part))) writeFileSync(join(folder, file), text);
}

const scratch = mkdtempSync(join(tmpdir(), 'chanmesh-pack-'));
try {
  stageWhole(join(scratch, 'chanmesh'));
  for (const part of packages) stagePart(join(scratch, part.name), part);
  mkdirSync(destination, { recursive: true });
  const folders = readdirSync(scratch).map((name) => join(scratch, name));
  const args = [npm, 'pack', '--loglevel=warn', '--pack-destination', destination, ...folders];
  execFileSync(process.execPath, args, { cwd: scratch, stdio: 'inherit' });
} finally {
  rmSync(scratch, { recursive: true });
}
