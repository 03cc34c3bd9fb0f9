import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describeWithNats, type NatsServer, startServer } from '../../test-support/nats-server.js';
import { pages, root } from './pages.js';

const examples = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/^```ts\n(.*?)^```$/gms)].map((match) => ({
    name: `${path.replace(/^docs\/|\.md$/g, '').replaceAll('/', '-')}-${text.slice(0, match.index).split('\n').length}`,
    code: match[1]!,
  })),
);

let folder: string;
let compilerOutput: string;
const node = (...args: string[]) =>
  promisify(execFile)(process.execPath, args, {
    cwd: folder,
    timeout: 60_000,
    env: { ...process.env, FORCE_COLOR: '0' },
  });

beforeAll(async () => {
  // Inside the checkout, so that the examples find the built packages.
  mkdirSync(join(root, '.nx'), { recursive: true });
  folder = mkdtempSync(join(root, '.nx/examples-'));
  for (const { name, code } of examples) writeFileSync(join(folder, `${name}.mts`), code);
  const compilerOptions = {
    strict: true,
    target: 'es2023',
    module: 'nodenext',
    lib: ['esnext'],
    types: ['node'],
    skipLibCheck: true,
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const compiled = await node(require.resolve('typescript/bin/tsc')).catch((error) => error);
  compilerOutput = compiled.stdout + compiled.stderr;
}, 90_000);

afterAll(() => rmSync(folder, { recursive: true }));

test('the examples compile under strict', () => {
  expect(examples.length).toBeGreaterThan(0);
  expect(compilerOutput).toBe('');
});

test("the pages import by the names that the README's install gives", () => {
  expect(pages.filter(({ text }) => text.includes("from '@chanmesh/")).map(({ path }) => path)).toEqual([]);
});

async function tryExample({ name, code }: (typeof examples)[number]) {
  const { stdout, stderr } = await node(`${name}.mjs`);
  const promised = [...code.matchAll(/\/\/ prints: (.*)/g)].map((match) => match[1]!);
  expect(`${stdout}${stderr}`.split('\n')).toEqual(expect.arrayContaining(promised));
  expect(stderr).not.toContain('chanmesh fault');
}

const TITLE = 'the example at $name exits by itself, and prints what it says';
const needsNats = ({ code }: { code: string }) => code.includes('NATS_URL');

test.each(examples.filter((example) => !needsNats(example)))(TITLE, tryExample);

describeWithNats('with a NATS server', () => {
  let server: NatsServer;
  beforeAll(async () => {
    server = await startServer();
    process.env.NATS_URL = `nats://127.0.0.1:${server.port}`;
  });
  afterAll(() => server.kill());

  test.each(examples.filter(needsNats))(TITLE, tryExample);
});
