import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { COMMANDS } from '../src/arguments/commands.js';
import { commandHelp } from '../src/arguments/help.js';
import { parseArguments } from '../src/arguments/parse.js';
import { freePort, run } from './support/scene.js';

const read = (path: string) => readFileSync(join(__dirname, path), 'utf8');
const parse = (name: string, ...words: string[]) =>
  parseArguments(
    COMMANDS.find((command) => command.name === name)!,
    words,
  );

test('--version and --help go to standard output', async () => {
  const [version, help, pubHelp] = await Promise.all([
    run(['--version']),
    run(['--help']),
    run(['pub', '-h']),
  ]);
  expect(version).toEqual({
    code: 0,
    stdout: `${JSON.parse(read('../package.json')).version}\n`,
    stderr: '',
  });
  expect(help).toMatchObject({ code: 0, stderr: '' });
  for (const { name } of COMMANDS) expect(help.stdout).toContain(`\n  ${name} `);
  expect(pubHelp).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Usage: chanmesh pub URL[^]*Examples:/),
  });
});

test.each([
  [[], /^Usage:/],
  [['pubb'], /Did you mean pub\?/],
  [['ls', 'ftp://127.0.0.1:1'], /must be well formed and start with one of tcp/],
])('%j exits with 2', async (args, message) => {
  expect(await run(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test('with nobody listening it exits with 3, and hides the credentials of the URL', async () => {
  const place = `127.0.0.1:${await freePort()}`;
  const { code, stderr } = await run(['ls', `ws://me:hunter2@${place}/?key=hunter2`]);
  expect([code, stderr]).toEqual([
    3,
    expect.stringContaining(`Cannot link to ws://${place}. Nothing listens`),
  ]);
  expect(stderr).not.toContain('hunter2');
});

test.each([
  [['sub', 'u', '/a', '--cuont', '1'], /Unknown option --cuont\. Did you mean --count\?/],
  [['sub', 'u', '/bin', '/boot'], /Quote patterns/],
  [['sub', 'u'], /Give PATTERN/],
  [['sub', 'u', '/a', '--count', '--json'], /--count needs a value/],
  [['sub', 'u', '/a', '--json=no'], /takes no value/],
  [['sub', 'u', '/a', '--codec', 'xml'], /one of cbor, json/],
  [['sub', 'u', '/a', '-n', '1', '-n', '2'], /--count is given twice/],
  [
    ['hub', '--token=hunter2'],
    /^Other users can read a command line\. Set CHANMESH_TOKEN, or use --token-file\.$/,
  ],
])('%j is refused', ([name, ...words], message) => {
  expect(() => parse(name!, ...words)).toThrow(message);
});

test('negative numbers are values, and optional values may be left out', () => {
  expect(parse('pub', 'u', '/t', '-5.5', '-q').operands).toEqual(['u', '/t', '-5.5']);
  expect(parse('pub', 'u', '/t', '--', '--json').operands).toEqual(['u', '/t', '--json']);
  expect(parse('hub', '--ui', '--metrics', '81').flags).toEqual([
    { name: 'ui', value: '' },
    { name: 'metrics', value: '81' },
  ]);
});

test('a time needs its unit, and must fit a timer', () => {
  const time = (text: string) => parse('sub', 'u', '/a', '--timeout', text).duration('timeout');
  expect(['250ms', '1.5s', '2m', '596h'].map(time)).toEqual([250, 1500, 120_000, 596 * 3_600_000]);
  for (const text of ['5', '0s', '-1s', '597h']) expect(() => time(text)).toThrow(/with its unit/);
});

describe.each(COMMANDS)('$name', (command) => {
  test('has examples that parse', () => {
    for (const example of command.examples) {
      const words = /chanmesh \w+ ([^<]*)/.exec(example)![1]!.match(/'[^']*'|\S+/g)!;
      expect(() => parseArguments(command, words)).not.toThrow();
      expect(commandHelp(command)).toContain(example);
    }
  });

  test('has each option in the manual', () => {
    const manual = read('../../../docs/reference/cli.md');
    expect(command.flags.filter(({ name }) => !new RegExp(`--${name}[ \`]`).test(manual))).toEqual([]);
  });
});
