// The programs that each release showed its users, compiled against the current build and run on it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describeWithNats, startServer } from '../../test-support/nats-server.js';
import { runNode, runToSuccess, scratchFolder } from './support/checkout.js';
import { codeBlocksOf, releases } from './support/releases.js';

const DEMOS = 'apps/demo/src/examples';

const needsNats = ({ code }: { code: string }) => code.includes('NATS_URL');

describe.each(releases)('the examples of $commit', (release) => {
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

  async function tryBlock({ name, code }: (typeof blocks)[number], env?: NodeJS.ProcessEnv) {
    const { stdout, stderr } = await runToSuccess(folder, [`${name}.mjs`], env);
    const promised = [...code.matchAll(/\/\/ prints: (.*)/g)].map((match) => match[1]!);
    expect(`${stdout}${stderr}`.split('\n')).toEqual(expect.arrayContaining(promised));
    expect(stderr).not.toContain('chanmesh fault');
  }

  test.each(blocks.filter((block) => !needsNats(block)))('$name prints what it says', (block) =>
    tryBlock(block),
  );

  for (const block of blocks.filter(needsNats)) {
    describeWithNats('with a NATS server', () => {
      test(`${block.name} prints what it says`, async () => {
        const server = await startServer();
        await tryBlock(block, { NATS_URL: `nats://127.0.0.1:${server.port}` }).finally(() => server.kill());
      });
    });
  }

  test.each(demos)('$name prints what it did on the release', async ({ name }) => {
    const program = readFileSync(join(folder, `${name}.mjs`), 'utf8');
    const was = await runToSuccess(release.folder, ['--input-type=module', '--eval', program]);
    expect(await runToSuccess(folder, [`${name}.mjs`])).toEqual(was);
  });
});
