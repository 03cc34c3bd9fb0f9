// The programs that each release showed its users, compiled against the current build and run on it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { runNode, runToSuccess, scratchFolder } from './support/checkout.js';
import { codeBlocksOf, releases } from './support/releases.js';

const DEMOS = 'apps/demo/src/examples';

describe.each(releases)('the examples of $version', (release) => {
  const blocks = codeBlocksOf(release, 'ts');
  const demos = readdirSync(join(release.folder, DEMOS)).map((file) => ({
    name: `demo-${basename(file, '.ts')}`,
    code: readFileSync(join(release.folder, DEMOS, file), 'utf8'),
  }));
  let folder: string;
  let complaints: string;

  beforeAll(async () => {
    folder = scratchFolder();
    for (const { name, code } of [...blocks, ...demos]) writeFileSync(join(folder, `${name}.mts`), code);
    const compilerOptions = {
      strict: true,
      target: 'es2023',
      module: 'nodenext',
      lib: ['esnext'],
      types: ['node'],
      skipLibCheck: true,
    };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    const { stdout, stderr } = await runNode(folder, [require.resolve('typescript/bin/tsc')]);
    complaints = stdout + stderr;
  }, 90_000);

  test('compile', () => {
    expect([blocks.length > 0, demos.length > 0]).toEqual([true, true]);
    expect(complaints).toBe('');
  });

  test.each(blocks)('$name prints what it says', async ({ name, code }) => {
    const { stdout, stderr } = await runToSuccess(folder, [`${name}.mjs`]);
    const promised = [...code.matchAll(/\/\/ prints: (.*)/g)].map((match) => match[1]!);
    expect(`${stdout}${stderr}`.split('\n')).toEqual(expect.arrayContaining(promised));
    expect(stderr).not.toContain('chanmesh fault');
  });

  test.each(demos)('$name prints what it did on the release', async ({ name }) => {
    const program = readFileSync(join(folder, `${name}.mjs`), 'utf8');
    const was = await runToSuccess(release.folder, ['--input-type=module', '--eval', program]);
    expect(await runToSuccess(folder, [`${name}.mjs`])).toEqual(was);
  });
});
