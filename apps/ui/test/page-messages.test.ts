import { globFilter } from '@chanmesh/proxy';
import { roundRobin } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import type { Page } from 'playwright-core';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';
import { publish, sceneOf, subscribe } from '../../../tools/test-support/live-map/scene.js';

describeInBrowser("the live page's messages", (open) => {
  const { routerNamed, clientOf, openMap, repeat } = sceneOf(open);
  const lines = (page: Page) => page.locator('#messages li').allTextContents();
  const isAtEnd = (page: Page) =>
    page.locator('#messages').evaluate((list) => list.scrollHeight - list.scrollTop - list.clientHeight < 2);

  async function watching(pattern: string) {
    const hub = routerNamed('hub');
    const page = await openMap(hub);
    await subscribe(page, pattern);
    return { hub, page };
  }

  test('are copies, with their kind, sender and headers, and take no job', async () => {
    const { hub, page } = await watching('/**');
    await subscribe(page, '/jobs');
    const [shop, worker] = [await clientOf(hub, 'shop'), await clientOf(hub, 'worker')];
    const jobs = worker.attachReceiver('/jobs');
    serve(worker, '/price', () => 5);
    await worker.settled();

    const sender = shop.attachSender('/jobs', { dispatch: roundRobin });
    for (const job of [1, 2, 3, 4]) await sender.send(job, { headers: { tenant: 'acme' } });
    for (const job of [1, 2, 3, 4]) expect(await jobs.recv()).toBe(job);
    expect(sender.peers).toBe(1);
    await call(shop, '/price', { item: 'tea' });
    await seen(page, '#messages li', '/price{"item":"tea"}call from shop');
    await seen(page, '#messages li', '/jobs4job from shoptenant: acme');
    expect(await lines(page)).toHaveLength(5);
    expect(await page.textContent('#messages')).not.toContain('×');
  });

  test('are counted only where they are equal, and then truly', async () => {
    const { hub, page } = await watching('/x');
    const long = ['a', 'b', 'c'].map((end) => 'x'.repeat(900) + end);
    const differingInside = ['a', 'b'].map((middle) => 'y'.repeat(900) + middle + 'y'.repeat(900));
    for (const value of [...Array(5000).fill('same'), ...long, ...differingInside, 42, '42'])
      hub.publish('/x', value);
    await seen(page, '#messages li', '"42"');
    const ends = [/"same".*× 5,000$/, /xa"/, /xb"/, /xc"/, /y"/, /y"/, /x42p/, /x"42"p/];
    expect(await lines(page)).toEqual(ends.map((end) => expect.stringMatching(end)));
    expect(await page.locator('#messages .count:not(:empty)').count()).toBe(1);
  });

  test('go on being followed when the full list shrinks, and say so when they are not', async () => {
    const { hub, page } = await watching('/x');
    for (let number = 1; number <= 300; number++) hub.publish('/x', number);
    await seen(page, '#messages li', '/x300');
    await publish(page, '/x', 'mine');
    await seen(page, '#messages li', 'mine');
    hub.publish('/x', 'later');
    await seen(page, '#messages li', 'later');
    expect(await isAtEnd(page)).toBe(true);

    await page.hover('#messages');
    await page.mouse.wheel(0, -300);
    await seen(page, '#pause-messages', 'Resume');
    hub.publish('/x', 'unseen');
    await seen(page, '#pause-messages', 'Resume (1 new)');
    await page.mouse.wheel(0, 10_000);
    await seen(page, '#messages li', 'unseen');
  });

  test('of a fast feed can be paused, and opened in full', async () => {
    const { hub, page } = await watching('/x');
    const numbers = Array.from({ length: 220 }, (_, index) => index);
    let serial = 0;
    repeat(5, () => hub.publish('/x', { serial: serial++, numbers }));
    await seen(page, '#messages li', '218,219]}');
    await page.click('#pause-messages');
    const held = await lines(page);
    await seen(page, '#pause-messages', /Resume \(\d{2,} new/);
    expect(await lines(page)).toEqual(held);

    await page.locator('#messages button').last().click();
    expect(JSON.parse((await page.textContent('#messages pre'))!)).toMatchObject({ numbers });
    await page.click('#pause-messages');
    expect(await lines(page)).not.toEqual(held);
    expect(await isAtEnd(page)).toBe(true);
  });

  test('that the page has no room for are counted', async () => {
    const { hub, page } = await watching('/x');
    for (let count = 0; count < 300; count++) hub.publish('/x', 'x'.repeat(50_000));
    await seen(page, '#dropped', /[1-9]\d* messages dropped/);
    await page.waitForFunction(() => {
      const numberIn = (selector: string) =>
        Number(/\d+/.exec(document.querySelector(selector)?.textContent ?? ''));
      return numberIn('#dropped') + numberIn('#messages .count') === 300;
    });
  });

  test('are said to be blocked even by a router that does not reveal, and not to arrive where a filter hides who receives', async () => {
    const [shy, hub] = [routerNamed('shy', false), routerNamed('hub')];
    for (const router of [shy, hub]) router.subscribe('/**', () => undefined);
    const page = await openMap(shy, { filter: globFilter({ inward: { deny: ['/secret'] } }) });
    await publish(page, '/secret', '1');
    await seen(page, '#outcome.failed', 'Blocked at shy by the inward filter');
    await publish(page, '/open', '1');
    await seen(page, '#outcome', 'behind link shy');

    const writeOnly = await openMap(hub, { filter: globFilter({ outward: { deny: ['/box'] } }) });
    const arrived = hub.once('/box');
    await publish(writeOnly, '/box', '1');
    await seen(writeOnly, '#outcome.doubtful', 'It gets into hub');
    expect(await arrived).toBe(1);
  });

  test('are not published if they would be changed on the way', async () => {
    const { hub, page } = await watching('/x');
    const receiver = hub.attachReceiver('/x');
    await publish(page, '/x', '{"n":9007199254740993}');
    await seen(page, '#outcome.failed', 'too large to send exactly');
    await publish(page, '/x', '{"a":1');
    await seen(page, '#outcome.failed', 'not JSON');
    await publish(page, '/x', 'plain text');
    expect(await receiver.recv()).toBe('plain text');
    await publish(page, '/typo', '1');
    await seen(page, '#outcome.doubtful', 'to nobody');
  });
});
