// What must work in a project that has installed chanmesh.
import { build } from 'esbuild';
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { browserLibraries, libraries, root, rootManifest } from '../packages.js';
import { run, tool } from './project.js';

export const OLDEST_TYPESCRIPT = '5.4.5';
/** Gzipped bytes. */
const MOST_FOR_A_PAGE = 176_000;

const readme = readFileSync(join(root, 'README.md'), 'utf8');
const readmeExample = /^```ts\n(.*?)^```$/ms.exec(readme)[1];

const exportAll = ({ prefix }, some) =>
  some.map(({ name }) => `export * as ${name} from '${prefix}${name}';\n`).join('');

/** Gives the bundle's text. */
async function bundle(project, contents, options) {
  const stdin = { contents, resolveDir: project.folder };
  const built = await build({ stdin, bundle: true, write: false, logLevel: 'silent', ...options });
  assert.deepEqual(built.warnings, []);
  return built.outputFiles[0].text;
}

/** Runs a bundle where there is no `node_modules`. */
async function runAlone(project, file, text) {
  const elsewhere = mkdtempSync(`${project.folder}-bundle-`);
  writeFileSync(join(elsewhere, file), text);
  return (await run(elsewhere, process.execPath, file)).stdout;
}

async function compile(project, compiler, files, options) {
  // The scoped names lead to the same declarations, and checking those is slow.
  const skips = { skipLibCheck: project.prefix !== 'chanmesh/', skipDefaultLibCheck: true };
  const shared = { strict: true, target: 'es2022', lib: ['es2022', 'dom'], ...skips };
  const compilerOptions = { ...shared, types: ['node'], outDir: 'out', rootDir: '.', ...options };
  project.write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
  await project.run(compiler);
}

/** For a project that has not yet installed the optional peer. */
export async function checkWithoutPeers(project) {
  const withoutOtel = (some) =>
    exportAll(
      project,
      some.filter(({ name }) => name !== 'otel'),
    );
  await project.node('--input-type=module', '--eval', withoutOtel(libraries));
  await bundle(project, withoutOtel(browserLibraries), { platform: 'browser', format: 'esm' });
  const otel = `'${project.prefix}otel'`;
  for (const program of [`require(${otel})`, `import(${otel})`])
    await assert.rejects(
      project.node('--eval', program),
      /Error: chanmesh\/otel needs the package @opentelemetry\/api/,
    );
}

export const checks = {
  async "the README's example runs as printed"(project) {
    project.write('example.mts', readmeExample);
    await compile(project, tool('tsc'), ['example.mts'], { module: 'nodenext', skipLibCheck: true });
    assert.equal(await project.node('out/example.mjs'), /prints: (.*)/.exec(readmeExample)[1]);
  },

  async 'import and require give one copy, also in a server bundle'(project) {
    project.copy('job.js', 'job.mjs');
    project.copy('required.cjs');
    const program = `${exportAll(project, libraries)}
      import { Router } from '${project.prefix}router';
      import { job } from './job.mjs';
      import required from './required.cjs';
      job().then((outcome) => console.log(outcome, required.Router === Router));`;
    project.write('program.mjs', program);
    assert.equal(await project.node('program.mjs'), 'done true');
    for (const [format, file] of Object.entries({ esm: 'bundle.mjs', cjs: 'bundle.cjs' })) {
      const text = await bundle(project, program, { platform: 'node', format });
      assert.equal(await runAlone(project, file, text), 'done true');
    }
  },

  async "otel uses the project's OpenTelemetry API, also in a browser bundle"(project) {
    project.copy('traced.js', 'traced.mjs');
    const forPage = await bundle(project, project.read('traced.mjs'), { platform: 'browser', format: 'esm' });
    assert.equal(await project.node('traced.mjs'), 'publish /orders/*');
    assert.equal(await runAlone(project, 'page.mjs', forPage), 'publish /orders/*');
  },

  async 'a CommonJS Jest project needs no configuration'(project) {
    project.copy('job.js', 'job.mjs');
    const program = `${exportAll(project, libraries)} export { job } from './job.mjs';`;
    project.write(
      'job.cjs',
      await bundle(project, program, { format: 'cjs', platform: 'node', packages: 'external' }),
    );
    const test = "test('the job', async () => expect(await require('./job.cjs').job()).toBe('done'));";
    project.write('job.test.js', test);
    await project.run(tool('jest'), '--no-cache');
  },

  async 'the types hold under node10, node16 and bundler, in the oldest and the current TypeScript'(project) {
    for (const file of ['types.ts', 'types.cts', 'types.mts']) project.copy('types.ts', file);
    project.copy('nats-types.ts');
    project.write('all.ts', exportAll(project, libraries));
    // The NATS client's own declarations need TypeScript 5.7.
    project.write(
      'most.ts',
      exportAll(
        project,
        libraries.filter(({ name }) => name !== 'nats'),
      ),
    );
    const [oldest, current] = ['node_modules/.bin/tsc', tool('tsc')];
    const [node10, node16] = [{ module: 'commonjs', moduleResolution: 'node10' }, { module: 'node16' }];
    await compile(project, oldest, ['most.ts', 'types.ts'], node10);
    await compile(project, oldest, ['most.ts', 'types.cts', 'types.mts'], node16);
    await compile(project, current, ['all.ts', 'types.ts'], { ...node10, ignoreDeprecations: '6.0' });
    await compile(project, current, ['all.ts', 'types.cts', 'types.mts', 'nats-types.ts'], node16);
    project.write('page.ts', exportAll(project, browserLibraries));
    await compile(project, current, ['page.ts'], {
      module: 'esnext',
      moduleResolution: 'bundler',
      types: [],
    });
  },

  async 'a browser bundle runs, and holds only what it uses'(project) {
    const { prefix } = project;
    const forPage = (contents) => bundle(project, contents, { platform: 'browser', format: 'esm' });
    project.copy('page.js');
    project.copy('required.cjs');
    assert.equal(await runAlone(project, 'page.mjs', await forPage(project.read('page.js'))), 'done true');

    project.write('all.mjs', exportAll(project, browserLibraries));
    project.write('bundled.mjs', await forPage(project.read('all.mjs')));
    const namesIn = (file) =>
      project.node(
        '--input-type=module',
        '--eval',
        `import * as all from './${file}';
        const isOwn = (name) => !['default', '__esModule', 'module.exports'].includes(name);
        console.log(Object.values(all).map((each) => Object.keys(each).filter(isOwn).sort()).join());`,
      );
    assert.equal(await namesIn('bundled.mjs'), await namesIn('all.mjs'));

    const everything = project.read('bundled.mjs');
    const dialler = `export { Router } from '${prefix}router'; export { dial } from '${prefix}proxy';`;
    const unused = [
      [`export { pathId } from '${prefix}router';`, ['attachSender']],
      [dialler, ['POSIX_REGEX_SOURCE', 'invalid block type', 'readExactly', 'a template has no wildcards']],
    ];
    for (const [contents, words] of unused) {
      const text = await forPage(contents);
      for (const word of words)
        assert.deepEqual([word, everything.includes(word), text.includes(word)], [word, true, false]);
    }
    const gzipped = gzipSync(
      await bundle(project, dialler, { platform: 'browser', format: 'esm', minify: true }),
      { level: 9 },
    ).length;
    assert.ok(
      gzipped < MOST_FOR_A_PAGE,
      `Router and dial take ${gzipped} bytes gzipped, and must stay under ${MOST_FOR_A_PAGE}.`,
    );
  },

  async 'the command runs a hub from YAML, with its page, bridged over NATS to a program'(project) {
    assert.equal(await project.run('node_modules/.bin/chanmesh', '--version'), rootManifest.version);
    project.copy('bridged-hub.js', 'bridged-hub.mjs');
    assert.equal(await project.node('bridged-hub.mjs'), 'done');
  },
};
