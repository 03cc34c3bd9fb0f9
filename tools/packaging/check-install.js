// Installs the project as a user would, in empty folders outside the checkout: once from the packed tarballs, and
// once from the last commit. Each must run the README's example and the command, from ESM and CommonJS, with types.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { libraries, packages, readManifest, root } from './packages.js';

const scratch = mkdtempSync(join(tmpdir(), 'chanmesh-install-'));
const { version, devDependencies } = readManifest(root);
const example = /^```ts\n(.*?)^```$/ms.exec(readFileSync(join(root, 'README.md'), 'utf8'))[1];
const tool = (name) => join(root, 'node_modules/.bin', name);

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8', timeout: 300_000 });
  assert.equal(status, 0, `${command} ${args.join(' ')} failed in ${cwd}:\n${stdout}${stderr}`);
  return stdout.trim();
}

function pack(...selection) {
  const folder = mkdtempSync(join(scratch, 'packed-'));
  run(root, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder, ...selection);
  return readdirSync(folder).map((name) => join(folder, name));
}

function lint(tarball) {
  run(root, tool('publint'), 'run', '--strict', tarball);
  // The packages are ES modules alone. That `require` loads them, with types, is checked for real below.
  if (!tarball.includes('chanmesh-cli-')) run(root, tool('attw'), '--profile', 'esm-only', tarball);
}

function tryOut(name, sources, prefix) {
  const folder = join(scratch, name);
  const write = (file, text) => writeFileSync(join(folder, file), text.replaceAll('@chanmesh/', prefix));
  mkdirSync(folder);
  write('package.json', '{ "private": true }');
  run(
    folder,
    'npm',
    'install',
    '--prefer-offline',
    ...sources,
    `@types/node@${devDependencies['@types/node']}`,
  );

  write('example.mts', example);
  write(
    'required.cts',
    `${libraries.map((library) => `import ${library.name} = require('@chanmesh/${library.name}');`).join('\n')}
    const [a, b] = [new router.Router(), new router.Router()];
    // @ts-expect-error: the types are real, so a wrong payload does not compile.
    void (() => a.publish(router.pathId<number>('/n'), 'text'));
    void import('@chanmesh/router').then(async (imported) => {
      // A second copy of the router would fail the comparison, or be refused by connect.
      await proxy.connect(a, b);
      console.log(imported.Router === router.Router, [${libraries.map((library) => library.name)}].every((all) => Object.keys(all).length > 0));
      await Promise.all([a.close(), b.close()]);
    });`,
  );
  const flags = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  run(folder, tool('tsc'), ...flags, 'example.mts', 'required.cts');
  assert.equal(run(folder, process.execPath, 'example.mjs'), /prints: (.*)/.exec(example)[1]);
  assert.equal(run(folder, process.execPath, 'required.cjs'), 'true true');

  const files = readdirSync(join(folder, 'node_modules'), { recursive: true });
  assert.equal(
    files.filter((path) => /router.dist.router\.js$/.test(path)).length,
    1,
    'one copy of the router',
  );
  assert.equal(run(folder, join(folder, 'node_modules/.bin/chanmesh'), '--version'), version);
  write(
    'page.mjs',
    ['router', 'link', 'proxy', 'rpc']
      .map((each) => `export * as ${each} from '@chanmesh/${each}';`)
      .join(''),
  );
  run(folder, tool('esbuild'), 'page.mjs', '--bundle', '--platform=browser', '--outfile=bundle.js');
  console.log(
    `Installed from ${name}: the example, require(), the types, a browser bundle and the command work.`,
  );
}

try {
  const tarballs = pack(...packages.flatMap(({ manifest }) => ['--workspace', manifest.name]));
  for (const tarball of [...tarballs, ...pack()]) lint(tarball);
  console.log('publint and attw are clean.');
  tryOut('tarballs', tarballs, '@chanmesh/');
  tryOut('git', [`git+${pathToFileURL(root)}`], 'chanmesh/');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
