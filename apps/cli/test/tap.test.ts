import { listen } from '@chanmesh/node';
import { intId, roundRobin, Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import {
  ANY_PORT,
  closeLater,
  collect,
  jsonLines,
  linked,
  listening,
  run,
  start,
  startHub,
} from './support/scene.js';

async function startTap(...args: string[]) {
  const tap = start(['tap', ...args]);
  await tap.says(/Ready/);
  return tap;
}

test('it shows every kind of message behind a hub, and takes no job', async () => {
  const { url } = await startHub(['--listen', ANY_PORT]);
  const shop = await linked(url, {}, closeLater(new Router({ name: 'shop' })));
  const worker = await linked(url);
  const done = collect(worker.attachReceiver('/jobs'));
  worker.subscribe('/ticks', () => undefined);
  serve<number[], number>(worker, '/add', ([a, b]) => a! + b!);
  await worker.settled();
  const [text, json] = await Promise.all([
    startTap(url, '/**', '-n', '5'),
    startTap(url, '-n', '5', '--json', '--from'),
  ]);

  shop.publish('/news', 'two\nlines', { headers: { tenant: 'acme' } });
  await shop.attachSender('/ticks').send(1);
  const jobs = shop.attachSender('/jobs', { dispatch: roundRobin });
  await jobs.sendAll(['a', 'b']);
  expect(jobs.peers).toBe(1);
  await jobs.close();
  expect(await call(shop, '/add', [2, 3])).toBe(5);

  expect(await done).toEqual(['a', 'b']);
  const { code, stdout } = await text.exited;
  expect([code, ...stdout.split('\n')]).toEqual([
    0,
    'publish /news headers={"tenant":"acme"} two\\u000alines',
    'send    /ticks 1',
    'job     /jobs a',
    'job     /jobs b',
    'call    /add [2,3]',
    '',
  ]);
  const from = { name: 'shop', router: expect.any(String) };
  expect(jsonLines((await json.exited).stdout).slice(0, 2)).toEqual([
    { kind: 'publish', id: '/news', from, headers: { tenant: 'acme' }, value: 'two\nlines' },
    { kind: 'send', id: '/ticks', from, value: 1 },
  ]);
});

test('patterns that overlap show a message once, and what is left out does not count', async () => {
  const { router, url } = await listening();
  const patterns = ['/orders/**', '/*/[0-9]', '!/orders/test/**', '--exclude', '/stock/0'];
  const tap = await startTap(url, ...patterns, '--values', '--count', '3');
  for (const id of [
    '/orders/7',
    '/orders/test/1',
    '/stock/0',
    '/stock/a',
    '/orders/.x',
    '/stock/1',
    '/orders/8',
  ])
    router.publish(id, id);
  expect(await tap.exited).toMatchObject({ code: 0, stdout: '/orders/7\n/orders/.x\n/stock/1\n' });
});

test('what no pattern matches does not cross the link', async () => {
  const { router, url } = await listening();
  const tap = await startTap(url, '/a/*', '/b/{c,d}', '--count', '1');
  const before = router.stats().bytesSent;
  for (let n = 0; n < 100; n++) router.publish('/b/e', 'x'.repeat(10_000));
  router.publish('/b/d', 1);
  expect((await tap.exited).stdout).toBe('publish /b/d 1\n');
  expect(router.stats().bytesSent - before).toBeLessThan(100_000);
});

test('it shows nothing that a filter hides, and exits with 4 after a silence', async () => {
  const site = await listening();
  const { url } = await startHub(['--listen', ANY_PORT, '--dial', site.url, '--deny-out', '/secret/**']);
  const tap = await startTap(url, '--timeout', '2s');
  site.router.publish('/secret/key', 1);
  site.router.publish('/open', 2);
  expect(await tap.exited).toEqual({
    code: 4,
    stdout: 'publish /open 2\n',
    stderr: expect.stringContaining('Timed out waiting for a message on every id.'),
  });
});

test('while nobody reads its output it slows no sender, and it accounts for every copy', async () => {
  const { router, url } = await listening();
  const tap = await startTap(url, '/feed', '--values');
  tap.process.stdout.pause();
  const received = collect(router.attachReceiver('/feed'));
  const sender = router.attachSender('/feed');
  await sender.sendAll(Array(20_000).fill('x'.repeat(500)));
  await sender.close();
  expect(await received).toHaveLength(20_000);
  await tap.says(/\dZ The tap fell behind and dropped \d+ of its copies/);

  tap.process.stdout.resume();
  const accounted = () =>
    tap.stdout.split('\n').length - 1 + Number([...tap.stderr.matchAll(/(\d+) in all/g)].at(-1)![1]);
  await tap.until(() => accounted() >= 20_000);
  expect((await tap.signal('SIGINT')).code).toBe(0);
  expect(accounted()).toBe(20_000);
});

test('ids that are not paths are named one by one', async () => {
  const router = closeLater(new Router({ ids: intId }));
  const { url } = await listen(router, ANY_PORT);
  const tap = await startTap(url, '7', '8', '7', '--ids', 'int', '-n', '2', '--json');
  for (const id of [7, 9, 8]) router.publish(intId(id), 'a');
  expect(jsonLines((await tap.exited).stdout).map(({ id }) => id)).toEqual([7, 8]);
  expect(await run(['tap', url, '--ids', 'int'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('name each id'),
  });
});
