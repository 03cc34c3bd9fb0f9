import { inspectorOf } from '@chanmesh/proxy/extension';
import { Router } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { revealLinks } from '@chanmesh/ui';
import {
  ANY_PORT,
  closeLater,
  folderWith,
  jsonLines,
  linked,
  listening,
  run,
  startHub,
} from './support/scene.js';

/** A hub with a listener for operators, and one for a site that is mounted and filtered. */
async function factory() {
  const north = { name: 'north', mount: '/north', filter: { outward: { deny: '/north/cmd/**' } } };
  const listen = [
    { url: ANY_PORT, filter: { inward: { deny: '/admin/**' } } },
    { url: ANY_PORT, ...north },
  ];
  const path = folderWith({ 'hub.json': JSON.stringify({ name: 'hub', reveal: true, listen }) });
  const { urls } = await startHub(['--config', path('hub.json')]);
  const site = await linked(urls[1]!, {}, closeLater(new Router({ name: 'site\x1b[2J' })));
  revealLinks(site);
  const heard: unknown[] = [];
  site.subscribe('/{cmd,news}/*', (value) => void heard.push(value));
  await site.settled();
  return { url: urls[0]!, heard };
}

test('it answers in a sentence, exits with 0 only for a delivery, and sends nothing', async () => {
  const { url, heard } = await factory();
  const answers = [];
  for (const id of ['/north/news/a', '/north/cmd/stop', '/north/nwes/a', '/admin/key']) {
    const { code, stdout, stderr } = await run(['why', url, id]);
    answers.push([code, stdout + stderr]);
  }
  expect(answers).toEqual([
    [0, 'Delivered to 1 receiver: at site\\u001b[2J.\n'],
    [1, 'Blocked at hub by the outward filter of link north.\n'],
    [1, expect.stringMatching(/^No receiver wants \/nwes\/a at site/)],
    [1, 'Blocked at hub by the inward filter of link chanmesh-why (this command).\n'],
  ]);
  expect(heard).toEqual([]);
});

test("--json has the steps, without those of the command's own router", async () => {
  const { url } = await factory();
  const { code, stdout } = await run(['why', url, '/north/cmd/stop', '--json']);
  expect([code, ...jsonLines(stdout)]).toMatchObject([
    1,
    {
      id: '/north/cmd/stop',
      receivers: 0,
      steps: [{ router: 'hub', link: 'north', direction: 'outward', outcome: 'blocked' }],
      omitted: 0,
      sentences: ['Blocked at hub by the outward filter of link north.'],
    },
  ]);
});

test('a hub with --ui alone answers its page, and tells peers how to have it reveal', async () => {
  const { url, ui } = await startHub(['--listen', ANY_PORT, '--ui', '0', '--name', 'hub']);
  const worker = await linked(url);
  worker.subscribe('/a', () => undefined);
  await worker.settled();
  const [peer, page] = await Promise.all([
    run(['why', url, '/a']),
    run(['why', `${ui.replace('http', 'ws')}/link`, '/a']),
  ]);
  expect(peer).toEqual({
    code: 4,
    stdout: '',
    stderr: expect.stringContaining('does not reveal its links. Start a hub with --reveal'),
  });
  expect(page).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Delivered to at least 1 receiver/) });
});

test('a router that does not reveal still shows that it wants no such id', async () => {
  const { router, url } = await listening({ relay: false });
  serve(router, '/price', () => 1);
  expect(await run(['why', url, '/a'])).toEqual({
    code: 1,
    stdout: 'The router at the URL has not asked for /a, so no receiver would get it.\n',
    stderr: expect.stringContaining('--reveal'),
  });
  expect(await run(['why', url, '/price'])).toMatchObject({ code: 4, stdout: '' });
});

test('a program that reveals is asked as a hub is', async () => {
  const { router, url } = await listening();
  revealLinks(router);
  router.subscribe('/a', () => undefined);
  expect(await run(['why', url, '/a'])).toEqual({
    code: 0,
    stdout: 'Delivered to 1 receiver: at test.\n',
    stderr: '',
  });
});

test('it gives up after --timeout on a hub that freezes while it asks on', async () => {
  const { child, url } = await startHub(['--listen', ANY_PORT, '--reveal']);
  const site = await linked(url);
  inspectorOf(site).questions.answerer = () => child.process.kill('SIGSTOP');
  expect(await run(['why', url, '/a', '--timeout', '500ms'])).toEqual({
    code: 4,
    stdout: '',
    stderr: 'chanmesh: Timed out waiting for an answer (--timeout).\n',
  });
});

test.each([
  [['/a/*'], /Cannot follow the pattern/],
  [['a'], /must start with a slash/],
  [['7', '--ids', 'int'], /only path ids/],
])('%j is refused', async (words, message) => {
  expect(await run(['why', ANY_PORT, ...words])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});
