import { connect, globFilter, mount } from '@chanmesh/proxy';
import { FaultRaiser, Logger } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { hold } from '@chanmesh/state';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { serveUi } from '../src/index.js';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';
import {
  drawing,
  drawingThat,
  publish,
  sceneOf,
  subscribe,
} from '../../../tools/test-support/live-map/scene.js';

const MARKUP = '<img src=x onerror=alert(1)>';

describeInBrowser('the live page', (open) => {
  const { routerNamed, clientOf, openMap, repeat } = sceneOf(open);
  const drawn = async (page: Page) => (await drawing(page)).nodes.map(({ label }) => label).sort();
  const enter = async (page: Page, token: string) => {
    await page.fill('#token', token);
    await page.click('#login button');
  };

  test('shows revealed links, mounts, ids, logs and faults, and what has gone', async () => {
    const [hub, plant] = [routerNamed('hub'), routerNamed('plant')];
    const [shy, hidden] = [routerNamed('shy', false), routerNamed('hidden', false)];
    await connect(hub, plant, { translator: mount('/plant') });
    const [toShy] = await connect(plant, shy, { translator: mount('/shed') });
    await connect(shy, hidden);
    const sender = plant.attachSender('/oven');
    hub.attachReceiver('/orders/*');
    const page = await openMap(hub, { shareLogs: true });

    await seen(page, '#links tr', 'plant – shy');
    await seen(page, '#links tr', 'hub – plant');
    expect(await drawn(page)).toEqual(['hub', 'live page', 'plant', 'shy']);
    const rows = [
      '/orders/* receiver',
      '/plant/** mount of plant',
      '/plant/oven sender',
      '/plant/shed/** mount of shy',
    ];
    for (const row of rows) await seen(page, '#namespace tr', row);

    new Logger(plant, 'oven').warn({ degrees: 300 });
    new FaultRaiser(shy, 'door').raise(new Error('it sticks'));
    await seen(page, '#logs .warn', 'oven{"degrees":300}');
    await seen(page, '#logs .fault', 'it sticks');

    await sender.close();
    await toShy.close();
    await seen(page, '#links tr.gone', 'plant – shy');
    await page.locator('#namespace', { hasText: /oven|shed/ }).waitFor({ state: 'detached' });
  });

  test('asks for the token, shows nothing without it, and keeps it nowhere', async () => {
    const hub = routerNamed('hub');
    hub.attachSender('/private');
    const page = await openMap(hub, { token: 'open sesame' });

    await enter(page, 'x'.repeat(9000));
    await seen(page, '#refusal', '9,000 characters');
    await enter(page, 'a guess');
    await seen(page, '#refusal', 'refused');
    expect(await page.textContent('main')).not.toContain('private');
    expect(hub.stats().links).toBe(0);
    await enter(page, ' open sesame ');
    await seen(page, '#namespace', '/private');
    const kept = await page.evaluate(
      'JSON.stringify([location.href, localStorage, sessionStorage, document.cookie])',
    );
    expect(kept).not.toContain('sesame');
  });

  test('subscribes and publishes within its filter, which can hide the reports too', async () => {
    const hub = routerNamed('hub');
    await connect(hub, routerNamed('neighbour'));
    const secret = hub.attachSender('/secret/plan');
    const inbox = hub.attachReceiver('/*/inbox');
    const filter = globFilter({ outward: { allow: ['/open/**'] }, inward: { allow: ['/open/**'] } });
    const page = await openMap(hub, {
      filter,
      buttons: [{ label: 'Ring', id: '/open/inbox', value: 'ding' }],
    });

    await subscribe(page, '/**');
    hub.publish('/secret/memo', 1);
    hub.publish('/open/news', { rain: true });
    await seen(page, '#messages li', '/open/news{"rain":true}');
    await seen(page, '#namespace', '/news');
    await seen(page, '#links tr', 'hub – live page');
    expect(secret.peers).toBe(0);
    expect(await page.textContent('main')).not.toMatch(/secret|neighbour/);

    await publish(page, '/secret/inbox', '"let me in"');
    await seen(page, '#outcome.failed', /blocked/i);
    await publish(page, '/open/inbox', '{"n": 1}');
    expect(await inbox.recv()).toEqual({ n: 1 });
    await seen(page, '#outcome', 'Published on /open/inbox');
    await seen(page, '#messages li', '/open/inbox{"n":1}');
    expect(await page.textContent('main')).not.toContain('let me in');
    expect(await page.textContent('#namespace')).not.toContain('secret');
    await page.click('text=Ring');
    expect(await inbox.recv()).toBe('ding');

    await publish(page, 'no-slash', '1');
    await seen(page, '#outcome.failed', 'Invalid path id');
  });

  test("keeps peers' text as text, and survives a false report", async () => {
    const [hub, peer] = [routerNamed('hub'), routerNamed(MARKUP)];
    await connect(hub, peer, { translator: mount(`/${MARKUP}`) });
    peer.attachSender(`/__proto__/${MARKUP}`);
    const page = await openMap(hub, { shareLogs: true });

    await subscribe(page, '/*/__proto__/*');
    peer.publish(`/__proto__/${MARKUP}`, `${MARKUP}\u202e`, { headers: { [MARKUP]: MARKUP } });
    new Logger(peer, MARKUP).info(MARKUP);
    new FaultRaiser(peer, MARKUP).raise(new Error(MARKUP));
    peer.publish('/chanmesh/links/liar', { interval: 1, links: [{ peer: null }] });
    const places = ['#links', '#namespace button', '#namespace .mount', '#logs .fault', '#logs b'];
    for (const selector of places) await seen(page, selector, MARKUP);
    await seen(page, '#messages li', `${MARKUP}\\u202e`);
    await seen(page, '#logs .fault', 'ERR_SCHEMA');
    await page.click('#messages li button');
    await seen(page, '#messages .details', `${MARKUP}: ${MARKUP}`);
    expect(await drawn(page)).toEqual([expect.stringMatching(/^<img.*>$/), 'hub', 'live page']);
    expect(await page.locator('main img').count()).toBe(0);
  });

  test('keeps the latest 200 lines of a flood, and links again to a new server', async () => {
    const hub = routerNamed('hub');
    const ui = await serveUi(hub);
    const { page } = await open(ui.url);
    await subscribe(page, '/flood');
    for (let number = 1; number <= 5000; number++) hub.publish('/flood', `n${number}`);
    await seen(page, '#messages li', 'n5000');
    expect(await page.locator('#messages li').count()).toBe(200);

    await ui.close();
    await seen(page, '#status', /is down|Not linked/);
    await publish(page, '/x', '1');
    await seen(page, '#outcome.failed', 'Nothing was published');
    await serveUi(routerNamed('second hub'), { url: ui.url });
    await seen(page, '#status', 'Linked to second hub');
  });

  test('takes a token that does end in a space', async () => {
    const page = await openMap(routerNamed('hub'), { token: 'odd ' });
    await enter(page, 'odd ');
    await seen(page, '#status', 'Linked to hub');
  });

  test('says that a stopped hub is silent, and takes none of its clients for gone', async () => {
    const hub = spawn(process.execPath, [join(__dirname, 'fixtures/hub.js')], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    try {
      const { page } = await open(String(await once(hub.stdout, 'data')).trim());
      await seen(page, '#links tr.open', 'client – hub');
      await seen(page, '#namespace', '/orders receiver');
      hub.kill('SIGSTOP');
      await seen(page, '#status', 'hub is silent');
      await seen(page, '#links tr.interrupted', 'hub – live page');
      await seen(page, '#status', 'hub is silent');
      expect(await page.locator('#links tr.gone').count()).toBe(0);
      expect(await page.textContent('#namespace')).toContain('/orders receiver');
      await publish(page, '/x', '1');
      await seen(page, '#outcome.failed', 'Nothing was published');
      hub.kill('SIGCONT');
      await seen(page, '#status.open', 'Linked to hub');
      await seen(page, '#links tr.open', 'hub – live page');
      expect(await page.locator('#links tr.gone').count()).toBe(0);
    } finally {
      hub.kill('SIGKILL');
    }
  });

  test('shows what is only published, served or held, with rates, and folds similar ids', async () => {
    const hub = routerNamed('hub');
    const shop = await clientOf(hub, 'shop');
    serve(shop, '/price', () => 1);
    hold(shop, '/open', true);
    for (let user = 0; user < 300; user++) shop.subscribe(`/users/${user}/inbox`, () => undefined);
    let order = 0;
    repeat(50, () => shop.publish(`/orders/${order++}/paid`, order));
    const page = await openMap(hub);

    for (const row of ['/price server', '/open holder', '/users/*/inbox receiver 300 ids'])
      await seen(page, '#namespace tr', row);
    await seen(page, '#namespace tr:first-child', /^\/orders\/\*\/paid published[1-9]/);
    expect(await page.textContent('#namespace')).not.toContain('chanmesh');
    await page.fill('#id-search', '/277/');
    expect(await page.locator('#namespace button').allTextContents()).toEqual(['/users/277/inbox']);
  });

  test('keeps the focus, and the row under the pointer, while senders come and go', async () => {
    const hub = routerNamed('hub');
    hub.attachSender('/steady');
    const page = await openMap(hub);
    const steady = page.locator('#namespace button', { hasText: '/steady' });
    const churn = async (id: string) => {
      const sender = hub.attachSender(id);
      await seen(page, '#namespace', id);
      return sender;
    };

    const first = await churn('/a');
    await steady.hover();
    await page.mouse.down();
    await first.close();
    await churn('/b');
    await churn('/c');
    await page.mouse.up();
    expect(await page.inputValue('#pattern')).toBe('/steady');
    await page.mouse.move(0, 0);
    await seen(page, '#namespace', /^\/b.*\/c.*\/steady/);
    expect(await page.locator(':focus').textContent()).toBe('/steady');
  });

  test('keeps faults in view under routine lines, which can be filtered', async () => {
    const hub = routerNamed('hub');
    const page = await openMap(hub, { shareLogs: true });
    const logger = new Logger(hub, 'door');
    await drawingThat(page, ({ nodes }) => nodes.length === 2);
    new FaultRaiser(hub, 'oven').raise(new Error('too hot'));
    logger.warn('it sticks');
    for (let number = 1; number <= 500; number++) logger.info(`visitor ${number}`);
    await seen(page, '#logs .info', 'visitor 500');

    const [fault, panel] = await Promise.all(
      ['#logs .fault', '#logs'].map((one) => page.locator(one).boundingBox()),
    );
    expect(fault!.y).toBeGreaterThan(panel!.y);
    expect(fault!.y + fault!.height).toBeLessThan(panel!.y + panel!.height);
    await seen(page, '#fault-alarm', '1 fault');
    await page.selectOption('#log-level', 'warn');
    expect(await page.locator('#log-lines li').allTextContents()).toEqual([
      expect.stringContaining('it sticks'),
    ]);
    await page.selectOption('#log-level', 'info');
    await page.fill('#log-search', 'Visitor 499');
    expect(await page.locator('#logs li').allTextContents()).toEqual([
      expect.stringContaining('visitor 499'),
    ]);
    await page.click('#clear-faults');
    expect(await page.isVisible('#fault-alarm')).toBe(false);
  });
});
