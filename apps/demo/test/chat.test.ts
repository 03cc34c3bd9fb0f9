import { dial } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { hold, watch } from '@chanmesh/state';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Page } from 'playwright-core';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';

const MARKUP = '<img src=x onerror=alert(1)>';

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

async function startServer(port = '0', folder = mkdtempSync(join(tmpdir(), 'chanmesh-chat-'))) {
  const args = [join(__dirname, '../dist/chat/main.js'), '--port', port, '--data', join(folder, 'chat.json')];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const stop = (signal: NodeJS.Signals) => (child.kill(signal), exited);
  cleanups.push(() => stop('SIGKILL').then(() => rmSync(folder, { recursive: true, force: true })));
  const [line] = await once(createInterface({ input: child.stdout }), 'line');
  const url = new URL(/http\S+/.exec(line)![0]);
  return { url, stop, restart: () => startServer(url.port, folder) };
}

describeInBrowser('the chat', (open) => {
  async function signIn(page: Page, name: string) {
    await page.fill('#name', name);
    await page.press('#name', 'Enter');
  }

  async function tabs(url: URL, ...names: string[]) {
    const pages = await Promise.all(names.map(async () => (await open(url.href)).page));
    for (const [index, page] of pages.entries()) {
      await signIn(page, names[index]!);
      await seen(page, '#here', '(you)');
    }
    return pages as [Page, Page, Page];
  }

  async function say(page: Page, text: string) {
    await page.fill('#text', text);
    await page.press('#text', 'Enter');
  }

  const press = (page: Page, label: string) => page.click(`[aria-label="${label}"]`);
  const gone = (page: Page, selector: string, hasText: string) =>
    page.locator(selector, { hasText }).waitFor({ state: 'hidden' });
  const lines = (page: Page) =>
    page.$$eval('#log li:has(p)', (all) =>
      all.map((line) => `${line.firstChild!.textContent}: ${line.lastChild!.textContent}`),
    );

  test('has rooms, presence and direct messages, and its moderator can put people out', async () => {
    const [ann, bob, cy] = await tabs((await startServer()).url, 'ann', 'bob', 'cy');
    await bob.fill('#text', 'he');
    await seen(ann, '#typing', 'bob is typing');
    await say(bob, MARKUP);
    await Promise.all([gone(ann, '#typing', 'bob'), seen(ann, '#log', MARKUP), seen(cy, '#log', MARKUP)]);

    await press(cy, 'Write to ann');
    await say(cy, 'bob is rude');
    await seen(bob, '#elsewhere', 'cy');
    await press(ann, '@cy');
    expect(await lines(ann)).toEqual(['cy: bob is rude']);
    await Promise.all([press(ann, '#lobby'), press(cy, '#lobby')]);

    await press(ann, 'Kick bob from #lobby');
    await Promise.all([seen(cy, '#elsewhere', 'bob'), bob.waitForSelector('#text:disabled')]);
    await say(ann, 'while he is out');
    await seen(cy, '#log', 'while he is out');
    await press(ann, 'Let bob back into #lobby');
    await seen(cy, '#here', 'bob');
    await say(ann, 'welcome back');
    await seen(bob, '#log', 'welcome back');
    expect(await lines(bob)).toEqual([`bob: ${MARKUP}`, 'ann: welcome back']);
    expect(await bob.locator('#conversations li').count()).toBe(3);

    await press(ann, 'Ban bob from the server');
    await Promise.all([seen(bob, '#problem', 'disconnected you'), gone(cy, 'aside', 'bob')]);
    await signIn(bob, 'bob');
    await seen(bob, '#problem', 'banned');
    await signIn(bob, 'ann');
    await seen(bob, '#problem', 'taken');

    await cy.goto('about:blank');
    await gone(ann, 'aside', 'cy');
  });

  test('goes on after a restart with what was written meanwhile, and after a crash with a warning', async () => {
    const first = await startServer();
    const [ann, bob] = await tabs(first.url, 'ann', 'bob');
    await seen(ann, '#here', 'bob');
    expect(await first.stop('SIGTERM')).toEqual([0, null]);
    await seen(bob, '#status', 'Reconnecting');
    await say(bob, 'anyone?');
    const second = await first.restart();
    await Promise.all([
      seen(ann, '#log', 'anyone?'),
      seen(ann, '#here', 'bob'),
      seen(bob, '#here', 'moderator'),
    ]);
    expect([await lines(ann), await ann.locator('.notice').count()]).toEqual([['bob: anyone?'], 0]);

    await second.stop('SIGKILL');
    await seen(ann, '#status', 'Reconnecting');
    await second.restart();
    await seen(ann, '.notice', 'may have been lost');
    await Promise.all([ann, bob].map((page) => gone(page, '#status', 'Reconnecting')));
    await seen(bob, '#here', 'ann');
    await say(bob, 'still here');
    await seen(ann, '#log', 'still here');
  });
});

test("a client of a user's own making gets no further than the page does", async () => {
  const { url } = await startServer();
  async function user(name: string) {
    const router = new Router({ name: 'ann' });
    router.subscribe(router.sys.fault, () => undefined);
    const link = await dial(router, `ws://${url.host}/mesh`, { token: `${name}:key` });
    cleanups.push(() => link.abort());
    const heard: string[] = [];
    router.subscribe('/**', (text, id) => {
      if (id.from) heard.push(`${id.value} ${id.from.identity} ${String(text)}`);
    });
    await router.settled();
    return { router, heard };
  }
  const [ann, bob, eve] = [await user('ann'), await user('bob'), await user('eve')];
  const bansSeenByEve = jest.fn();
  serve(eve.router, '/set-ban', bansSeenByEve);
  hold(eve.router, '/rules', { moderator: 'eve', bans: [] });
  hold(eve.router, '/rooms/lobby/members', { typing: true });
  await eve.router.settled();

  const ban = { name: 'eve', place: 'lobby', banned: true };
  await expect(call(bob.router, '/set-ban', ban)).rejects.toThrow('Only the moderator');
  await call(ann.router, '/set-ban', ban);
  await expect(call(ann.router, '/set-ban', { ...ban, name: 'ann' })).rejects.toThrow('is the moderator');

  const last = [bob.router.once('/inboxes/bob'), eve.router.once('/inboxes/eve')];
  await Promise.all([bob.router.settled(), eve.router.settled()]);
  eve.router.publish('/rooms/lobby/messages', 'still in');
  eve.router.publish('/inboxes/bob', 'I am ann');
  await last[0];
  const told = bob.router.once('/rooms/lobby/messages');
  ann.router.publish('/inboxes/bob', 'secret');
  ann.router.publish('/rooms/lobby/messages', 'she is gone');
  ann.router.publish('/inboxes/eve', 'sorry');
  await Promise.all([told, last[1]]);

  expect(bob.heard).toEqual([
    '/inboxes/bob eve I am ann',
    '/inboxes/bob ann secret',
    '/rooms/lobby/messages ann she is gone',
  ]);
  expect([eve.heard, bansSeenByEve.mock.calls]).toEqual([['/inboxes/eve ann sorry'], []]);
  const held = watch(bob.router, '/**');
  await held.ready;
  expect(held.entries()).toMatchObject([{ value: { moderator: 'ann', bans: [{ name: 'eve' }] } }]);
});
