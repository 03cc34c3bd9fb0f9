import type { Router } from '@chanmesh/router';
import {
  ANY_PORT,
  closeLater,
  jsonLines,
  linked,
  listening,
  run,
  start,
  startOnTerminal,
} from './support/scene.js';

/** Runs `publish` again and again, until the test ends. */
function repeat(publish: (round: number) => void) {
  let round = 0;
  const timer = setInterval(() => publish(round++), 20);
  closeLater({ close: () => clearInterval(timer) });
}

function trade(router: Router) {
  repeat((round) => {
    for (let n = 0; n < 3; n++) router.publish(`/orders/${round * 3 + n}/paid`, n);
    for (let n = 0; n < 2; n++) router.publish('/bell\x07', n);
    router.publish('/camera', new Uint8Array(10_000));
  });
}

test('it counts every chosen message behind a hub, by folded id, and no value travels to it', async () => {
  const { router: hub, url } = await listening();
  const shop = await linked(url);
  const top = start(['top', url, '/orders/**', '!/orders/1?/*', '--interval', '500ms', '--json']);
  await top.says(/Ready/);
  for (let n = 0; n < 100; n++) shop.publish(`/orders/${n}/paid`, 'x'.repeat(10_000));
  shop.publish('/stock', 1);
  await top.says(/"totalMessages":90,.*\n/);
  const { code, stdout } = await top.signal('SIGINT');
  const sample = jsonLines(stdout).at(-1);
  expect([code, sample]).toEqual([
    0,
    {
      timestamp: expect.any(Number),
      rows: [expect.objectContaining({ pattern: '/orders/*/paid', kinds: ['publish'], totalMessages: 90 })],
      others: { messages: 0, bytes: 0, totalMessages: 0, totalBytes: 0 },
      dropped: 0,
    },
  ]);
  expect(sample.rows[0].totalBytes / 90).toBeCloseTo(10_000, -2);
  expect(hub.stats().bytesSent).toBeLessThan(100_000);
});

test('--once prints one plain table, by messages or by bytes, and sums up the rest', async () => {
  const { router, url } = await listening();
  trade(router);
  const [byMessages, byBytes, none] = await Promise.all(
    [[], ['--sort', 'bytes', '--rows', '1'], ['/nothing']].map((args) =>
      run(['top', url, '--once', ...args]),
    ),
  );
  const shape = (text: string) => text.replace(/ +/g, ' ').replace(/^( [\d.]+){4}/gm, '#');
  const heading = ' MSG/S BYTES/S MESSAGES BYTES KIND ID\n';
  expect([byMessages!.code, shape(byMessages!.stdout)]).toEqual([
    0,
    `${heading}# publish /orders/*/paid\n# publish /bell\\u0007\n# publish /camera\n`,
  ]);
  expect(shape(byBytes!.stdout)).toBe(`${heading}# publish /camera\n# - (others)\n`);
  expect(shape(none!.stdout)).toBe(`${heading}No messages so far. A filter may hide some.\n`);
});

test('on a terminal it redraws a table that fits', async () => {
  const { router, url } = await listening();
  repeat(() => [...'abcdefghijklmnopqrst'].forEach((name) => router.publish(`/${name}`, 0)));
  const top = startOnTerminal(['top', url, '--interval', '500ms'], 10);
  await top.says(/\(others\)[^]*\(others\).*\r\n.*\[J/);
  const frame = top.stdout.split('\x1b[H').find((text) => text.includes('(others)'))!;
  expect(frame.match(/publish/g)).toHaveLength(5);
  expect(frame.split('\n').length).toBeLessThanOrEqual(10);
  top.process.stdin.write('\x03');
  expect((await top.exited).code).toBe(0);
});

test('it ends when the reader of its output leaves', async () => {
  const { url } = await listening();
  const top = start(['top', url, '--interval', '500ms']);
  await top.says(/MSG/);
  top.process.stdout.destroy();
  expect((await top.exited).code).toBe(0);
});

test('an interval shorter than that of the sums is refused', async () => {
  expect(await run(['top', ANY_PORT, '--interval', '100ms'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('at least 500ms'),
  });
});
