// Breaks a copy of the checkout in ways that its own routers do not notice, and runs parts of the guard there.
import { appendFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describeWithNats } from '../../test-support/nats-server.js';
import { copyOf, replaceIn, root, runNode } from './support/checkout.js';
import { releases, withBus, withoutBus } from './support/releases.js';

const PARTS = ['package.json', 'jest.config.js', 'node_modules/@chanmesh', 'packages', 'apps'];
const TOOLS = ['packaging', 'release', 'sim', 'test-support'].map((name) => `tools/${name}`);

const ONE_LINK = 'a released relay bus a settled subscriber gets the first message';
const NO_RELEASE = 'a relay between codecs bus a settled subscriber gets the first message';
const OVER_NATS = 'to the current code round-robin shares';
const CONFIG = 'the config file every-key';
const EXAMPLES = 'the examples of \\w+ compile';
const SAMPLES = 'are unchanged in samples-2.json';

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

  // Only in the declarations, since the simulator calls it.
  replaceIn(join(copy, 'packages/state/dist/index.d.ts'), /(?<=^export \{[^}]*)\bhold\b/m, 'hold as keep');
  replaceUnder('apps/cli', /\btrusted: flag\b/, 'believed: flag');
  appendFileSync(join(copy, 'packages/proxy/test/wire/samples-2.json'), '\n');

  const wanted = [ONE_LINK, NO_RELEASE, OVER_NATS, CONFIG, EXAMPLES, SAMPLES].join('|');
  const files = '(behaviour/behaviour|release/test/(behaviour|nats|command|examples|samples))\\.test';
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

function outcomeOf(name: string, commit = '') {
  const { status, failureMessages } = results.find(
    ({ fullName }) => fullName.match(name) && fullName.includes(commit),
  )!;
  return `${status}: ${failureMessages.join('\n')}`;
}

test.each(releases)(
  'a change to the handshake fails the behaviour suite, but only beside $commit',
  ({ commit }) => {
    expect(outcomeOf(NO_RELEASE)).toBe('passed: ');
    expect(outcomeOf(ONE_LINK, commit)).toMatch(/^failed/);
  },
);

test('a change to the handshake fails simulated meshes, but only mixed ones', async () => {
  const simulate = (...flags: string[]) =>
    runNode(copy, ['tools/sim/dist/main.js', '--seeds', '5', ...flags]);
  expect(await simulate()).toMatchObject({ code: 0 });
  expect(await simulate('--mixed')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/, [1-5] failed/),
  });
}, 300_000);

describeWithNats('a new control subject', () => {
  test.each(releases)('fails the tests on NATS with $commit', ({ commit }) => {
    expect(outcomeOf(OVER_NATS, commit)).toMatch(/^failed/);
  });
});

test.each(releases)('a renamed config key fails the config files of $commit', ({ commit }) => {
  expect(outcomeOf(CONFIG, commit)).toMatch(/^failed[^]*reveal: Unknown key/);
});

test.each(releases)('a renamed export fails the examples of $commit', ({ commit }) => {
  expect(outcomeOf(EXAMPLES, commit)).toMatch(/^failed[^]*no exported member.*serveDirectory/);
});

describe.each(withBus)('what $commit has and the first release lacks', ({ version, commit }) => {
  test('a renamed config key fails its config files alone', () => {
    expect(outcomeOf(CONFIG, commit)).toContain('trusted: Unknown key');
    expect(outcomeOf(CONFIG, withoutBus.commit)).not.toContain('trusted');
  });

  test('a renamed export of the state package fails its examples', () => {
    expect(outcomeOf(EXAMPLES, commit)).toMatch(/^failed[^]*no exported member.*'hold'/);
  });

  test('that export fails the API check, which names the release', async () => {
    const { code, stderr } = await runNode(copy, ['tools/release/api/main.js']);
    const complaint = 'hold of @chanmesh/state breaks programs that were written for';
    expect(code).toBe(1);
    expect(stderr).toContain(`${complaint} ${version} (${commit}):`);
    expect(stderr).not.toContain(`${complaint} ${withoutBus.version} (${withoutBus.commit})`);
  }, 90_000);

  test('a rewritten file of wire samples fails', () => expect(outcomeOf(SAMPLES, commit)).toMatch(/^failed/));
});
