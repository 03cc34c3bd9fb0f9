import { connect, globFilter, mount } from '@chanmesh/proxy';
import { FaultRaiser, Logger, Router } from '@chanmesh/router';
import type { Page } from 'playwright-core';
import { revealLinks, serveUi, type UiOptions } from '../src/index.js';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';

const MARKUP = '<img src=x onerror=alert(1)>';

describeInBrowser('the live page', (open) => {
  const routers: Router[] = [];
  afterEach(() => Promise.all(routers.splice(0).map((router) => router.close())));

  function routerNamed(name: string, reveals = true) {
    const router = new Router({ name });
    routers.push(router);
    if (reveals) revealLinks(router, { interval: 100 });
    return router;
  }

  async function openMap(hub: Router, options?: UiOptions) {
    const { page } = await open((await serveUi(hub, options)).url);
    if (!options?.token) await seen(page, '#status', 'Linked to');
    return page;
  }

  async function subscribe(page: Page, pattern: string) {
    await page.fill('#pattern', pattern);
    await page.click('#subscribe button');
  }

  async function publish(page: Page, id: string, value: string) {
    await page.fill('#id', id);
    await page.fill('#value', value);
    await page.click('#publish button');
  }

  /** The labels that the graph library has been given to draw. */
  const drawn = (page: Page) =>
    page.evaluate<string[]>(
      "document.getElementById('graph')._cyreg.cy.nodes().map((n) => n.data('label')).sort()",
    );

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
    await seen(page, '#namespace', /\/orders\/\*receiver\/plantmount of plant\/ovensender\/shedmount of shy/);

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
    const enter = async (token: string) => {
      await page.fill('#token', token);
      await page.click('#login button');
    };

    await enter('a guess');
    await seen(page, '#refusal', 'refused');
    expect(await page.textContent('main')).not.toContain('private');
    expect(hub.stats().links).toBe(0);
    await enter('open sesame');
    await seen(page, '#namespace', '/private');
    const kept = await page.evaluate(
      'JSON.stringify([location.href, localStorage, sessionStorage, document.cookie])',
    );
    expect(kept).not.toContain('sesame');
  });

  test('subscribes and publishes within its filter, which can hide the reports too', async () => {
    const hub = routerNamed('hub');
    await connect(hub, routerNamed('neighbour'));
    const [secret, news] = [hub.attachSender('/secret/plan'), hub.attachSender('/open/news')];
    const inbox = hub.attachReceiver('/*/inbox');
    const filter = globFilter({ outward: { allow: ['/open/**'] }, inward: { allow: ['/open/**'] } });
    const page = await openMap(hub, {
      filter,
      buttons: [{ label: 'Ring', id: '/open/inbox', value: 'ding' }],
    });

    await subscribe(page, '/**');
    await news.send({ rain: true });
    await seen(page, '#messages li', '/open/news{"rain":true}');
    await seen(page, '#namespace', '/news');
    await seen(page, '#links tr', 'hub – live page');
    expect(secret.peers).toBe(0);
    expect(await page.textContent('main')).not.toMatch(/secret|neighbour/);

    await publish(page, '/secret/inbox', '"let me in"');
    await publish(page, '/open/inbox', '{"n": 1}');
    expect(await inbox.recv()).toEqual({ n: 1 });
    await page.click('text=Ring');
    expect(await inbox.recv()).toBe('ding');

    await publish(page, 'no-slash', '1');
    await seen(page, '#outcome.failed', 'Invalid path id');
    const left = new Promise((resolve) =>
      news.bindings.subscribe(({ count }) => count === 0 && resolve(count)),
    );
    await page.click('#subscriptions button');
    await left;
  });

  test("keeps peers' text as text, and survives a false report", async () => {
    const [hub, peer] = [routerNamed('hub'), routerNamed(MARKUP)];
    await connect(hub, peer, { translator: mount(`/${MARKUP}`) });
    const sender = peer.attachSender(`/__proto__/${MARKUP}`);
    const page = await openMap(hub, { shareLogs: true });

    await subscribe(page, '/*/__proto__/*');
    await sender.send(`${MARKUP}\u202e`);
    new Logger(peer, MARKUP).info(MARKUP);
    new FaultRaiser(peer, MARKUP).raise(new Error(MARKUP));
    peer.publish('/chanmesh/links/liar', { interval: 1, links: [{ peer: null }] });
    const places = ['#links', '#namespace button', '#namespace .mount', '#logs .fault', '#logs b'];
    for (const selector of places) await seen(page, selector, MARKUP);
    await seen(page, '#messages li', `${MARKUP}\\u202e`);
    await seen(page, '#logs .fault', 'ERR_SCHEMA');
    expect(await drawn(page)).toEqual([MARKUP, 'hub', 'live page']);
    expect(await page.locator('main img').count()).toBe(0);
  });

  test('keeps the latest 200 lines of a flood, and links again to a new server', async () => {
    const hub = routerNamed('hub');
    const ui = await serveUi(hub);
    const { page } = await open(ui.url);
    await subscribe(page, '/flood');
    await hub.attachSender('/flood').sendAll(Array.from({ length: 5000 }, (_, index) => `n${index + 1}`));
    await seen(page, '#messages li', 'n5000');
    expect(await page.locator('#messages li').count()).toBe(200);

    await ui.close();
    await seen(page, '#status', /is down|Not linked/);
    await publish(page, '/x', '1');
    await seen(page, '#outcome.failed', 'Nothing was published');
    await serveUi(routerNamed('second hub'), { url: ui.url });
    await seen(page, '#status', 'Linked to second hub');
  });
});
