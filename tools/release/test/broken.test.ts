// Breaks a copy of the checkout in ways that its own routers do not notice, and runs parts of the guard there.
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describeWithNats } from '../../test-support/nats-server.js';
import { copyOf, replaceIn, root, runNode } from './support/checkout.js';
import './support/releases.js';

const PARTS = ['package.json', 'jest.config.js', 'node_modules/@chanmesh', 'packages', 'apps'];
const TOOLS = ['packaging', 'release', 'sim', 'test-support'].map((name) => `tools/${name}`);

const ONE_LINK = 'a released relay bus a settled subscriber gets the first message';
const NO_RELEASE = 'a relay between codecs bus a settled subscriber gets the first message';
const OVER_NATS = 'to the current code round-robin shares';
const CONFIG = 'the config file every-key';
const EXAMPLES = 'the examples of 0.1.0 compile';

let copy: string;
let results: { fullName: string; status: string; failureMessages: string[] }[];

/** Changes each source and built file under `folder` that has `before`. */
function replaceUnder(folder: string, before: RegExp, after: string) {
  const files = readdirSync(join(copy, folder), { recursive: true, encoding: 'utf8' })
    .filter((path) => /^(src|dist)\/.*\.[jt]s$/.test(path))
    .map((path) => join(copy, folder, path))
    .filter((path) => readFileSync(path, 'utf8').match(before));
  if (files.length === 0) throw new Error(`Nothing in ${folder} has ${before}.`);
  for (const file of files) replaceIn(file, before, after);
}

beforeAll(async () => {
  copy = copyOf(root, [...PARTS, ...TOOLS]);
  mkdirSync(join(copy, '.cache'));
  symlinkSync(join(root, '.cache/releases'), join(copy, '.cache/releases'));

  replaceUnder('packages/link', /'chanmesh(?=\\r\\n)/, "'meshchan");
  replaceUnder('packages/nats', /_CM\b/g, '_MC');
  replaceUnder('apps/cli', /\breveal\b/g, 'showLinks');
  replaceUnder(
    'packages/directory',
    /(?<=^export \{[^}]*)\bserveDirectory\b/m,
    'serveDirectory as hostDirectory',
  );

  const wanted = [ONE_LINK, NO_RELEASE, OVER_NATS, CONFIG, EXAMPLES].join('|');
  const files = '(behaviour/behaviour|release/test/(behaviour|nats|command|examples))\\.test';
  const flags = [
    '--json',
    '--runInBand',
    '--cacheDirectory=.cache/jest',
    `--testNamePattern=${wanted}`,
    files,
  ];
  const { stdout, stderr } = await runNode(copy, [require.resolve('jest/bin/jest'), ...flags]);
  if (!stdout) throw new Error(stderr);
  results = JSON.parse(stdout).testResults.flatMap(
    (file: { assertionResults: unknown }) => file.assertionResults,
  );
}, 180_000);

function outcomeOf(name: string) {
  const { status, failureMessages } = results.find(({ fullName }) => fullName.includes(name))!;
  return `${status}: ${failureMessages.join('\n')}`;
}

test('a change to the handshake fails the behaviour suite, but only beside a release', () => {
  expect(outcomeOf(NO_RELEASE)).toBe('passed: ');
  expect(outcomeOf(ONE_LINK)).toMatch(/^failed/);
});

test('a change to the handshake fails simulated meshes, but only mixed ones', async () => {
  const simulate = (...flags: string[]) =>
    runNode(copy, ['tools/sim/dist/main.js', '--seeds', '5', ...flags]);
  expect(await simulate()).toMatchObject({ code: 0 });
  expect(await simulate('--mixed')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/, [1-5] failed/),
  });
});

describeWithNats('a new control subject', () => {
  test('fails the tests on NATS', () => expect(outcomeOf(OVER_NATS)).toMatch(/^failed/));
});

test('a renamed config key fails the config files', () => {
  expect(outcomeOf(CONFIG)).toMatch(/^failed[^]*reveal: Unknown key/);
});

test('a renamed export fails the examples', () => {
  expect(outcomeOf(EXAMPLES)).toMatch(/^failed[^]*no exported member.*serveDirectory/);
});
