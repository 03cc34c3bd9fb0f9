import { connect, mount } from '@chanmesh/proxy';
import type { Page } from 'playwright-core';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';
import { checkCrowd } from '../../../tools/test-support/live-map/crowd.js';
import {
  drawing,
  drawingThat,
  expectLegible,
  PHONE,
  sceneOf,
} from '../../../tools/test-support/live-map/scene.js';

describeInBrowser("the live page's graph and links", (open) => {
  const scene = sceneOf(open);
  const { routerNamed, clientOf, openMap, repeat } = scene;
  const drawsNode = (page: Page, label: string) =>
    drawingThat(page, ({ nodes }) => nodes.some((node) => node.label === label));

  test.each([3, 7, 30, 300])('are legible with %i clients', (count) => checkCrowd(scene, count, clientOf));

  test('keep the zoom when a client joins, until they are fitted again', async () => {
    const hub = routerNamed('hub');
    const page = await openMap(hub);
    await drawsNode(page, 'hub');
    await page.hover('#graph');
    await page.mouse.wheel(0, -200);
    const { viewport } = await drawingThat(page, ({ viewport }) => viewport.zoom > 1);
    await clientOf(hub, 'newcomer');
    expect((await drawsNode(page, 'newcomer')).viewport).toEqual(viewport);
    await page.click('#fit');
    await expectLegible(page);
  });

  test('draw the way that a message would take, through a mount', async () => {
    const [hub, site] = [routerNamed('hub'), routerNamed('site')];
    await connect(hub, site, { translator: mount('/site') });
    await clientOf(hub, 'bystander');
    site.subscribe('/cmd', () => undefined);
    const page = await openMap(hub);
    await page.fill('#why-id', '/site/cmd');
    await page.click('#why button');
    const { edges } = await drawsNode(page, 'site ✓ 1');
    const crossed = edges.filter(({ classes }) => classes.includes('crossed')).map(({ between }) => between);
    expect(crossed.sort()).toEqual(['hub – live page', 'hub – site ✓ 1']);

    await page.fill('#why-id', '/site/*');
    await page.click('#why button');
    await seen(page, '#why-answer.failed', '/site/*');
    await drawsNode(page, 'site');
  });

  test('fit a phone, with long and wide names', async () => {
    const hub = routerNamed('東京第一工場のハブ');
    const client = await clientOf(hub, 'W'.repeat(200));
    client.attachSender(`/${'long'.repeat(100)}`);
    for (let number = 0; number < 40; number++) await clientOf(hub, '東京第一工場の装置');
    const buttons = ['Cut the busy link', 'Restore it', 'W'.repeat(60)].map((label) => ({ label, id: '/x' }));
    const page = await openMap(hub, { buttons }, { ...PHONE, width: 320 });
    await seen(page, '#namespace', 'longlong');
    await seen(page, '#link-count', '42');
    await expectLegible(page);
    expect((await page.locator('#status').boundingBox())!.height).toBeLessThan(30);
    expect((await page.locator('#links-panel').boundingBox())!.height).toBeLessThan(PHONE.height);
  });

  test('and all else can be worked by keyboard alone', async () => {
    const hub = routerNamed('hub');
    for (let number = 1; number <= 30; number++) await clientOf(hub, `client-${number}`);
    hub.subscribe('/news', () => undefined);
    repeat(50, () => hub.publish('/news', { rain: true }));
    const page = await openMap(hub);
    const { keyboard } = page;
    const tabTo = async (selector: string) => {
      for (
        let presses = 0;
        presses < 12 && (await page.locator(`${selector}:focus`).count()) === 0;
        presses++
      )
        await keyboard.press('Tab');
      expect(await page.locator(`${selector}:focus`).count()).toBe(1);
    };
    await seen(page, '#namespace', '/news');

    await tabTo('#why-id');
    await keyboard.type('/news\n');
    await drawsNode(page, 'hub ✓ 1');
    await tabTo('#graph');
    await keyboard.press('+');
    expect((await drawing(page)).viewport.zoom).toBeGreaterThan(1);
    await keyboard.press('0');

    await tabTo('#links-panel th.name button');
    await keyboard.press('Enter');
    expect(await page.getAttribute('#links-panel th.name', 'aria-sort')).toBe('ascending');
    await tabTo('#links button');
    for (const key of ['End', 'ArrowUp', 'Enter']) await keyboard.press(key);
    await drawsNode(page, 'client-30');

    await tabTo('#namespace button');
    await keyboard.press('Enter');
    await seen(page, '#messages li', 'rain');
    await tabTo('#id');
    await keyboard.type('/news');
    await keyboard.press('Tab');
    await keyboard.type('1\n');
    await seen(page, '#outcome', 'Published on /news');
    await tabTo('#messages button');
    await keyboard.press('Enter');
    await seen(page, '#pause-messages', 'Resume');
    expect(await page.locator('#messages pre').count()).toBe(1);
    await tabTo('#log-level');
  });
});
