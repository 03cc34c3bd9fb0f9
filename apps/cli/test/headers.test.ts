import { roundRobin } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { ANY_PORT, collect, jsonLines, listening, run, start, startHub } from './support/scene.js';

test('pub sends its headers with every line, and sub shows them only where there are any', async () => {
  const { url } = await startHub(['--listen', ANY_PORT]);
  const subs = [[], ['--json'], ['--values']].map((form) => start(['sub', url, '/a', '-n', '3', ...form]));
  await Promise.all(subs.map((sub) => sub.says(/Subscribed/)));
  const headers = ['--header', 'q=a=b', '--header=__proto__=\x1b[2J\n', '--header', 'empty='];
  await run(['pub', url, '/a', '--receivers', '3', ...headers], '1\n2\n');
  await run(['pub', url, '/a', '3', '--receivers', '3']);
  const [text, json, values] = await Promise.all(subs.map(({ exited }) => exited));
  const shown = String.raw`{"q":"a=b","__proto__":"\u001b[2J\n","empty":""}`;
  expect(text!.stdout).toBe(`/a headers=${shown} 1\n/a headers=${shown} 2\n/a 3\n`);
  expect(json!.stdout.split('\n').slice(1)).toEqual([
    `{"id":"/a","headers":${shown},"value":2}`,
    '{"id":"/a","value":3}',
    '',
  ]);
  expect(values!.stdout).toBe('1\n2\n3\n');
  expect(text!.stderr).not.toContain('job');
});

test('a message that has to wait for room keeps its headers', async () => {
  const { router, url } = await listening();
  const received = collect(router.attachReceiver('/a', { buffer: 1 }).messages());
  expect((await run(['pub', url, '/a', '--header', 'a=1'], '0\n'.repeat(5000))).code).toBe(0);
  expect((await received).filter(({ headers }) => headers?.a === '1')).toHaveLength(5000);
});

test('call sends its headers', async () => {
  const { router, url } = await listening();
  serve(router, '/echo', (_, { headers }) => headers);
  const { stdout } = await run(['call', url, '/echo', '--header', 'tenant=acme', '--header', 'n=1']);
  expect(jsonLines(stdout)).toEqual([{ tenant: 'acme', n: '1' }]);
});

test.each([
  ['pub', 'has no =', ['Authorization: hunter2'], /takes NAME=VALUE/],
  ['pub', 'has no name', ['=hunter2'], /takes NAME=VALUE/],
  ['call', 'comes twice', ['a=1', 'a=hunter2'], /"a" is given twice/],
  ['call', 'is too large', [`a=${'hunter2'.repeat(2000)}`], /--header: .*8,?192/],
])('%s refuses a header that %s, before it links', async (command, _, headers, message) => {
  const { code, stderr } = await run([
    command,
    ANY_PORT,
    '/a',
    '1',
    ...headers.flatMap((h) => ['--header', h]),
  ]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).not.toContain('hunter2');
});

test('sub warns once that it takes jobs', async () => {
  const { router, url } = await listening();
  const sub = start(['sub', url, '/**', '--count', '3', '--quiet']);
  await router.attachSender('/jobs', { dispatch: roundRobin }).sendAll([1, 2, 3]);
  expect(await sub.exited).toEqual({
    code: 0,
    stdout: '/jobs 1\n/jobs 2\n/jobs 3\n',
    stderr: expect.stringMatching(/^chanmesh: The message on \/jobs is a job: .* use chanmesh tap\.\n$/),
  });
});
