import { Directory } from '@chanmesh/directory';
import { FaultRaiser, Logger } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { ANY_PORT, jsonLines, linked, listening, run, start, startHub } from './support/scene.js';

test('logs prints shared logs and faults, a line each', async () => {
  const { router, url } = await listening({ shareLogs: true });
  const logs = start(['logs', url, '--log', 'warn']);
  await logs.says(/Following/);
  const logger = new Logger(router, 'app\x1b[1m');
  logger.info('routine');
  logger.warn('two\nlines');
  await logs.says(/lines/);
  new FaultRaiser(router, 'app').raise(new Error('\x07broken'));
  await logs.says(/broken/);
  const { code, stdout } = await logs.signal('SIGTERM');
  expect([code, stdout.replace(/^\S+Z /gm, '')]).toEqual([
    0,
    'warn [app\\u001b[1m] two\\u000alines\nfault [app] \\u0007broken\n',
  ]);
});

describe('call', () => {
  test('prints a result, with the channels in it', async () => {
    const { router, url } = await listening();
    async function* upTo(last: number) {
      for (let n = 1; n <= last; n++) yield n;
    }
    serve<number[], number>(router, '/add', ([a, b]) => a! + b!);
    serve<number, unknown>(router, '/sources', async function* (last) {
      yield { name: 'a', frames: upTo(last) };
    });
    const [sum, sources] = await Promise.all([
      run(['call', url, '/add', '-'], '[\n  2,\n  3\n]\n'),
      run(['call', url, '/sources', '2', '--json']),
    ]);
    expect(sum).toEqual({ code: 0, stdout: '5\n', stderr: '' });
    expect([sources.code, ...jsonLines(sources.stdout)]).toEqual([
      0,
      { name: 'a', frames: { $channel: 1 } },
      { $channel: 1, value: 1 },
      { $channel: 1, value: 2 },
    ]);
  });

  test("tells a handler's error from no answer", async () => {
    const { router, url } = await listening();
    serve(router, '/fail', () => Promise.reject(Object.assign(new Error('no\x1b[0m'), { code: 'E_NO' })));
    const [failed, absent, late] = await Promise.all([
      run(['call', url, '/fail']),
      run(['call', url, '/absent']),
      run(['call', url, '/absent', '--wait', '--timeout', '50ms']),
    ]);
    expect(failed).toEqual({
      code: 1,
      stdout: '',
      stderr: 'chanmesh: The call failed: no\\u001b[0m (E_NO)\n',
    });
    expect(absent).toMatchObject({ code: 4, stderr: expect.stringContaining('ERR_NO_RESPONDER') });
    expect(late).toMatchObject({ code: 4, stderr: expect.stringContaining('ERR_TIMEOUT') });
  });
});

test('directory serves names, and lookup finds them', async () => {
  const { child, url } = await startHub(['--listen', ANY_PORT], {}, 'directory');
  const watch = start(['lookup', url, 'printer', '--watch', '--json']);
  await watch.says(/"urls":null/);
  const directory = new Directory(await linked(url));
  await directory.register('printer', 'tcp://127.0.0.1:9');
  await watch.says(/"urls":\["tcp:\/\/127.0.0.1:9"\]/);
  const [found, absent] = await Promise.all([run(['lookup', url, 'printer']), run(['lookup', url, 'other'])]);
  expect(found).toEqual({ code: 0, stdout: 'tcp://127.0.0.1:9\n', stderr: '' });
  expect(absent).toMatchObject({ code: 1, stdout: '' });
  await directory.close();
  expect((await watch.signal('SIGINT')).code).toBe(0);
  expect((await child.signal('SIGTERM')).code).toBe(0);
});
