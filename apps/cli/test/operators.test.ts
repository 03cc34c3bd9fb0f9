import { connect, globFilter, meshNameOf, mount } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { hold } from '@chanmesh/state';
import { revealLinks } from '@chanmesh/ui';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  ANY_PORT,
  Child,
  closeLater,
  folderWith,
  jsonLines,
  linked,
  listening,
  run,
  start,
  startHub,
} from './support/scene.js';

const ignore = () => undefined;

describe('ls', () => {
  test('lists what the clients of a busy hub have attached, and --watch follows it', async () => {
    const { router, url } = await listening({ filter: globFilter({ outward: { deny: ['/*/secret'] } }) });
    const clients = await Promise.all(Array.from({ length: 20 }, () => linked(url)));
    clients[0]!.attachSender('/s/10');
    const sender = clients[1]!.attachSender('/s/9');
    router.attachReceiver('/r/*');
    router.attachReceiver('/r/secret');
    clients[17]!.attachReceiver('/z\x1b[2J');
    serve(clients[18]!, '/price', ignore);
    const holder = hold(clients[19]!, '/h/ann', 1);
    hold(clients[19]!, '/h/secret', 1);
    await Promise.all(clients.map((client) => client.settled()));

    const watch = start(['ls', url, '--watch', '--json']);
    expect(await run(['ls', url])).toEqual({
      code: 0,
      stdout:
        'sender   /s/9\nsender   /s/10\nreceiver /r/*\nreceiver /z\\u001b[2J\nserver   /price\nholder   /h/ann\n',
      stderr: '',
    });
    await watch.says(/Watching/);
    await sender.close();
    await watch.says(/remove/);
    holder.close();
    clients[16]!.attachReceiver('/new');
    await watch.says(/new/);
    const { code, stdout } = await watch.signal('SIGINT');
    expect([code, ...jsonLines(stdout).slice(5)]).toEqual([
      0,
      { change: 'add', side: 'holder', id: '/h/ann' },
      { change: 'remove', side: 'sender', id: '/s/9' },
      { change: 'remove', side: 'holder', id: '/h/ann' },
      { change: 'add', side: 'receiver', id: '/new' },
    ]);
  });

  test('says why it has nothing to list', async () => {
    expect(await run(['ls', (await listening()).url])).toEqual({
      code: 0,
      stdout: '',
      stderr: expect.stringContaining('No ids to list'),
    });
  });
});

describe('links', () => {
  test('says how to reveal them, also at a hub that has a live page', async () => {
    const { url } = await startHub(['--listen', ANY_PORT, '--ui', '0']);
    expect(await run(['links', url])).toEqual({
      code: 4,
      stdout: '',
      stderr: expect.stringMatching(/No router in reach reveals its links.*--reveal/),
    });
  });

  test('has a row for each link of each router that reveals them', async () => {
    const plant = await listening();
    revealLinks(plant.router, { interval: 50 });
    await connect(plant.router, closeLater(new Router({ name: `\x1b[2J\n${'x'.repeat(200)}` })));
    const uplink = ['--dial', plant.url, '--link-name', 'uplink', '--mount', '/plant'];
    const { url } = await startHub(['--name', 'hub', '--reveal', '--listen', ANY_PORT, ...uplink]);
    const { code, stdout, stderr } = await run(['links', url]);
    const figure = expect.stringMatching(/^[\d.]+$/);
    const row = (...words: unknown[]) => [...words, ...Array(5).fill(figure)];
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout.split('\n').map((line) => line.split(/ {2,}/))).toEqual([
      expect.arrayContaining(['ROUTER', 'PEER', 'STATE', 'BACKLOG']),
      row('hub', '1 uplink', 'test', 'tcp', 'open', '/plant'),
      row('hub', '2', 'chanmesh-links', 'tcp', 'open', '-'),
      row('test', '1', `\\u001b[2J\\u000a${'x'.repeat(24)}…`, expect.any(String), 'open', '-'),
      row('test', '2', 'hub', 'tcp', 'open', '-'),
      [''],
    ]);
  });

  test('--watch shows the backlog of a frozen client, though it is not among the oldest 200', async () => {
    const { router, url } = await listening();
    for (let n = 0; n < 200; n++) await connect(router, closeLater(new Router()));
    revealLinks(router, { interval: 50 });
    router.subscribe(router.sys.fault, ignore);
    const frozen = start(['sub', url, '/news', '--name', 'frozen']);
    await frozen.says(/Subscribed/);
    frozen.process.kill('SIGSTOP');
    for (let n = 0; n < 500; n++) router.publish('/news', n);
    const links = start(['links', url, '--watch', '--json']);
    await links.says(/\n.*\n/);
    const { code, stdout } = await links.signal('SIGINT');
    frozen.process.kill('SIGCONT');
    const [report] = jsonLines(stdout);
    expect([code, report.router, report.omitted]).toEqual([0, meshNameOf(router), 1]);
    expect(report.links[200]).toMatchObject({ peer: { name: 'frozen' }, backlog: 500 });
  });

  test('prints what came if a report is late, and says who reveals nothing', async () => {
    const { router, url } = await listening();
    for (const [name, interval] of [
      ['quick', 50],
      ['slow', 60_000],
    ] as const) {
      const behind = closeLater(new Router({ name }));
      revealLinks(behind, { interval });
      await connect(router, behind, { translator: mount(`/${name}`) });
    }
    expect(await run(['links', url, '--timeout', '500ms'])).toEqual({
      code: 4,
      stdout: expect.stringMatching(/^ROUTER.*\nquick .*\n$/),
      stderr: expect.stringMatching(/Only routers behind.*\n.*No report came in time/),
    });
  });
});

test('watch prints what is held and then the changes, and --once only the first', async () => {
  const { url } = await listening({
    shareIdentities: true,
    authenticate: ({ token }) => ({ identity: token }),
  });
  const ann = await linked(url, { token: 'ann' });
  const holder = hold<unknown>(ann, '/members/ann', 'two\nlines');
  await ann.settled();
  const watch = start(['watch', url, '/members/*', '--from']);
  const [once, none] = await Promise.all([
    run(['watch', url, '/members/*', '--once', '--json']),
    run(['watch', url, '/other', '--once']),
  ]);
  expect([once.code, ...jsonLines(once.stdout)]).toEqual([
    0,
    { type: 'set', key: holder.key, id: '/members/ann', value: 'two\nlines' },
  ]);
  expect(none).toEqual({ code: 0, stdout: '', stderr: 'chanmesh: Nothing is held on /other.\n' });
  await watch.says(/lines/);
  holder.set({ typing: true });
  await watch.says(/typing/);
  holder.close();
  await watch.says(/delete/);
  expect(await watch.signal('SIGINT')).toMatchObject({
    code: 0,
    stdout: [
      'set    /members/ann identity="ann" two\\u000alines\n',
      'set    /members/ann identity="ann" {"typing":true}\n',
      'delete /members/ann identity="ann" {"typing":true}\n',
    ].join(''),
  });
});

test('sub --from shows an identity only through a trusted listener of a hub that shares them', async () => {
  const path = folderWith({
    'hub.yaml': `
      listen:
        - { url: "${ANY_PORT}", name: edges, trusted: true }
        - { url: "${ANY_PORT}", shareIdentities: true }
        - ${ANY_PORT}`,
  });
  const { child, urls } = await startHub(['-c', path('hub.yaml')]);
  const subs = [
    start(['sub', urls[1]!, '/x', '--from', '--count', '2']),
    start(['sub', urls[2]!, '/x', '--from', '--count', '2', '--json']),
  ];
  await Promise.all(subs.map((sub) => sub.says(/Subscribed/)));
  for (const [index, url] of [urls[0]!, urls[2]!].entries()) {
    const edge = await listening({ authenticate: () => ({ identity: 'ann"\x1b' }) });
    await linked(url, {}, edge.router);
    const user = await linked(edge.url, {}, closeLater(new Router({ name: 'laptop' })));
    user.publish('/x', `message ${index}`);
    await Promise.all(subs.map((sub) => sub.says(new RegExp(`message ${index}`))));
  }
  const [shown, hidden] = await Promise.all(subs.map(({ exited }) => exited));
  expect(shown!.stdout).toMatch(/^\/x identity="ann\\"\\u001b" message 0\n\/x name="laptop" message 1\n$/);
  expect(jsonLines(hidden!.stdout).map(({ from }) => from.identity)).toEqual([undefined, undefined]);
  expect(child.stderr).toContain('edges');
});

describe('a token file', () => {
  test('is read anew by a listener and its page, and the last token stands while it is gone', async () => {
    const path = folderWith({ token: 'first' });
    const { child, url, ui } = await startHub(['-l', ANY_PORT, '--token-file', path('token'), '--ui', '0']);
    const admits = (token: string) =>
      Promise.all(
        [url, `${ui.replace('http', 'ws')}/link`].map((to) =>
          linked(to, { token }).then(Boolean, ({ code }) => code),
        ),
      );
    expect(await admits('first')).toEqual([true, true]);
    writeFileSync(path('token'), Buffer.from('\ufeffsecond\r\n', 'utf16le'));
    expect([await admits('first'), await admits('second')].flat()).toEqual([
      'ERR_AUTH',
      'ERR_AUTH',
      true,
      true,
    ]);
    rmSync(path('token'));
    expect([await admits('first'), await admits('second')].flat()).toEqual([
      'ERR_AUTH',
      'ERR_AUTH',
      true,
      true,
    ]);
    await child.says(/holds no token now/);
  });

  test('is read anew by a command and a hub that dial again', async () => {
    const path = folderWith({ token: 'first' });
    const old = await listening({ token: 'first' });
    const sub = start(['sub', old.url, '/x', '--token-file', path('token')]);
    await startHub(['--dial', old.url, '--token-file', path('token')]);
    await sub.says(/Subscribed/);
    writeFileSync(path('token'), 'second');
    await old.router.close();
    const { router } = await listening({ token: 'second' }, old.url);
    const arrivals = router.attachReceiver(router.sys.ready);
    await Promise.all([arrivals.recv(), arrivals.recv()]);
    router.publish('/x', 'again');
    await sub.says(/\/x again/);
  });

  test('may be a pipe, which is read once', async () => {
    const { url } = await listening({ token: 'hunter2' });
    const script = '"$0" "$1" ls "$2" --quiet --token-file <(echo hunter2)';
    const bin = join(__dirname, '../bin/chanmesh.js');
    const { exited } = new Child('bash', ['--norc', '-c', script, process.execPath, bin, url]);
    expect(await exited).toEqual({ code: 0, stdout: '', stderr: '' });
  });
});
