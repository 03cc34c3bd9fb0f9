import { listen } from '@chanmesh/node';
import { intId, Router } from '@chanmesh/router';
import { once } from 'node:events';
import {
  ANY_PORT,
  closeLater,
  collect,
  jsonLines,
  folderWith,
  linked,
  listening,
  run,
  start,
  startHub,
} from './support/scene.js';

const numbers = (count: number) => Array.from({ length: count }, (_, index) => index);

test('a hub listens and dials by HTTP requests, and pub reaches through it', async () => {
  const far = closeLater(new Router());
  const { url } = await listen(far, 'http://127.0.0.1:0/mesh');
  const receiver = far.attachReceiver('/a');
  const config = `listen: { url: 'http://127.0.0.1:0', origins: 'https://app.example' }\ndial: ${url}`;
  const hub = await startHub(['--config', folderWith({ 'hub.yaml': config })('hub.yaml')]);
  const own = hub.url;
  await linked(own.replace('http', 'ws'));
  expect(await run(['pub', own, '/a', '7'])).toMatchObject({ code: 0 });
  expect(await receiver.recv()).toBe(7);
});

describe('pub', () => {
  test('says that it waits for a receiver, and exits 0 once the value is there', async () => {
    const { router, url } = await listening();
    const pub = start(['pub', url, '/a', '{"n":1}', '--json']);
    await pub.says(/Waiting for a receiver on \/a/);
    const receiver = router.attachReceiver('/a');
    expect(await pub.exited).toMatchObject({ code: 0, stdout: '{"id":"/a","delivered":1}\n' });
    expect(receiver.tryRecv()).toEqual({ n: 1 });
  });

  test('exits with 4 when too few receivers come in time', async () => {
    const { router, url } = await listening();
    const receiver = router.attachReceiver('/a');
    const { code, stderr } = await run(['pub', url, '/a', '1', '--receivers', '2', '--timeout', '50ms']);
    expect([code, stderr]).toEqual([4, expect.stringContaining('Timed out waiting for 2 receivers on /a')]);
    expect(await collect(receiver)).toEqual([]);
  });

  test('sends the lines of a UTF-16 input, up to a bad one', async () => {
    const { router, url } = await listening();
    const received = collect(router.attachReceiver('/a'));
    const input = Buffer.from('\ufeff["café"]\r\n\r\n1\r\n// note\r\n2\r\n', 'utf16le');
    const { code, stderr } = await run(['pub', url, '/a'], input);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/stdin:4: The input mixes .*delivered: 2/)]);
    expect(await received).toEqual([['café'], 1]);
  });

  test('explains that JSON must be on one line', async () => {
    const { url } = await listening();
    const { code, stderr } = await run(['pub', url, '/a'], '{\n  "a": 1\n}\n');
    expect([code, stderr]).toEqual([2, expect.stringContaining('stdin:1: Each line is one value')]);
  });

  test("obeys the hub's limit on a message, which may be above the default", async () => {
    const { router, url } = await listening({ limits: { messageSize: 5_000_100 } });
    const received = collect(router.attachReceiver<string>('/a'));
    const { code, stderr } = await run(['pub', url, '/a'], `${'x'.repeat(5e6)}\n${'x'.repeat(5_000_200)}\n`);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/stdin:2: .*ERR_TOO_LARGE/)]);
    expect((await received).map(({ length }) => length)).toEqual([5e6]);
  });

  test('on SIGINT delivers what it has taken, and says how much that was', async () => {
    const { router, url } = await listening();
    const receiver = router.attachReceiver('/a');
    const pub = start(['pub', url, '/a', '--json']);
    pub.process.stdin.write(`${numbers(50_000).join('\n')}\n`);
    await receiver.recv();
    const exited = pub.signal('SIGINT');
    const received = [0, ...(await collect(receiver))];
    const { code, stdout } = await exited;
    expect(code).toBe(130);
    expect(received).toEqual(numbers(JSON.parse(stdout).delivered));
  });

  test('does not exit 0 when the link is lost with messages under way', async () => {
    const cut = new AbortController();
    const { router, url } = await listening({ signal: cut.signal });
    router.subscribe(router.sys.fault, () => undefined);
    // A link that is aborted as the message arrives never confirms it.
    router.subscribe('/a', () => cut.abort());
    const { code, stderr } = await run(['pub', url, '/a', '1']);
    expect([1, 3]).toContain(code);
    expect(stderr).toMatch(/ERR_(MESSAGES_LOST|LINK_LOST|CLOSED)/);
  });

  test('takes the id kind and the codec', async () => {
    const router = closeLater(new Router({ ids: intId }));
    const received = collect(router.attachReceiver(7));
    const { url } = await listen(router, ANY_PORT);
    const [right, wrong] = await Promise.all([
      run(['pub', url, '7', '-1', '--ids', 'int', '--codec', 'json']),
      run(['pub', url, '/7', '1']),
    ]);
    expect([right.code, await received]).toEqual([0, [-1]]);
    expect(wrong).toMatchObject({ code: 3, stderr: expect.stringContaining('See --ids') });
  });
});

describe('sub', () => {
  test("prints a peer's ids and values with no control characters, as text and as JSON", async () => {
    const { router, url } = await listening();
    const [id, hostile] = ['/a/\u202ex', 'é\x1b[2J\x9b\n/a/forged 1'];
    const [text, json] = [[], ['--json']].map((flags) => run(['sub', url, '/a/*', '--until-end', ...flags]));
    const sender = router.attachSender(id);
    await sender.waitForPeers(2);
    await sender.sendAll([
      hostile,
      { [hostile]: [2n ** 64n, NaN, Uint8Array.of(1), new Map([[1, 2]])] },
      undefined,
    ]);
    await sender.close();

    const escaped = 'é\\u001b[2J\\u009b\\u000a/a/forged 1';
    expect((await text!).stdout.split('\n')).toEqual([
      `/a/\\u202ex ${escaped}`,
      expect.stringMatching(/^[ -~é]+$/),
      '/a/\\u202ex null',
      '',
    ]);
    const { code, stdout } = await json!;
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^([ -~é]+\n){3}$/)]);
    const spelt = [
      { $bigint: '18446744073709551616' },
      { $number: 'NaN' },
      { $bytes: 'AQ==' },
      { $map: [[1, 2]] },
    ];
    expect(jsonLines(stdout)).toEqual([hostile, { [hostile]: spelt }, null].map((value) => ({ id, value })));
  });

  test('outlasts senders, and exits after --count or --timeout', async () => {
    const { router, url } = await listening();
    const sub = start(['sub', url, '/a', '-n', '2', '--values']);
    const idle = run(['sub', url, '/b', '--timeout', '50ms']);
    for (const value of ['x', 'y']) {
      const sender = router.attachSender('/a');
      await sender.send(value);
      await sender.close();
    }
    expect(await sub.exited).toMatchObject({ code: 0, stdout: 'x\ny\n' });
    expect(await idle).toMatchObject({ code: 4, stdout: '' });
  });

  test('leaves quietly when its pipe closes', async () => {
    const { router, url } = await listening();
    const sub = start(['sub', url, '/a', '--quiet']);
    const sender = router.attachSender('/a');
    await sender.send(1);
    await sub.says(/\/a 1/);
    await once(sub.process.stdout.destroy(), 'close');
    await sender.send(2);
    expect(await sub.exited).toMatchObject({ code: 0, stderr: '' });
  });

  /** A `sub` whose output is not read, and a sender that has filled every buffer on the way. */
  async function stalled() {
    const { router, url } = await listening();
    router.subscribe(router.sys.fault, () => undefined);
    const sub = start(['sub', url, '/a', '--values', '--json']);
    sub.process.stdout.pause();
    const sender = router.attachSender('/a');
    await sender.waitForPeers();
    let sent = 0;
    for (let before = -1; sent > before; await router.settled(), await router.settled()) {
      before = sent;
      while (sender.trySend([sent, 'x'.repeat(10_000)])) expect(++sent).toBeLessThan(10_000);
    }
    return { sub, sent };
  }

  test('pushes back, and on SIGTERM prints all that was sent to it', async () => {
    const { sub, sent } = await stalled();
    const exited = sub.signal('SIGTERM');
    sub.process.stdout.resume();
    const { code, stdout } = await exited;
    expect(code).toBe(0);
    expect(jsonLines(stdout).map(([index]) => index)).toEqual(numbers(sent));
  });

  test('exits at once on a second signal', async () => {
    const { sub } = await stalled();
    sub.process.kill('SIGINT');
    await sub.says(/Signal again/);
    sub.process.kill('SIGINT');
    expect(await once(sub.process, 'exit')).toEqual([130, null]);
  });

  test('exits with 3 when the hub dismisses it', async () => {
    const { listener, url } = await listening();
    const sub = start(['sub', url, '/a']);
    await sub.says(/Subscribed/);
    await listener.links[0]!.close();
    expect(await sub.exited).toMatchObject({ code: 3, stderr: expect.stringContaining('closed the link') });
  });
});
