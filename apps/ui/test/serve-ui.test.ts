import { dial } from '@chanmesh/node';
import { connect, linksOf, meshNameOf, mount } from '@chanmesh/proxy';
import { broadcast, intId, roundRobin, Router } from '@chanmesh/router';
import { setTimeout } from 'node:timers/promises';
import { type LinkReport, revealLinks, serveUi } from '../src/index.js';
import { createReporter, namedLinks, unnamedCount } from '../src/report.js';
import { reportSchema } from '../src/report-schema.js';

let router: Router;
beforeEach(() => void (router = new Router({ name: 'hub', dispatch: roundRobin })));
afterEach(() => router.close());

describe('serveUi', () => {
  test('serves only its own files, on loopback, under a strict policy', async () => {
    const { url } = await serveUi(router);
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
    const policy = (await fetch(url)).headers.get('content-security-policy');
    expect(policy).toContain("default-src 'none'");
    expect(policy).not.toContain('unsafe');
    expect(await (await fetch(`${url}/licences.txt`)).text()).toMatch(
      /cytoscape[^]*Permission is hereby granted/,
    );
    expect((await fetch(`${url}/..%2findex.js`)).status).toBe(404);
    expect((await fetch(url, { method: 'POST' })).status).toBe(405);
  });

  test('refuses the link of a page from another site', async () => {
    const url = `${(await serveUi(router)).url.replace('http', 'ws')}/link`;
    const headers = { Origin: 'https://elsewhere.example' };
    await expect(dial(new Router(), url, { headers })).rejects.toMatchObject({ code: 'ERR_AUTH' });
  });

  test.each([
    ['ERR_INVALID_URL', { url: 'ws://127.0.0.1:0' }],
    ['ERR_INVALID_URL', { url: 'http://127.0.0.1:0/map' }],
    ['ERR_INVALID_URL', { url: '8080' }],
    ['ERR_INVALID_ARGUMENT', { url: 'https://127.0.0.1:0' }],
    ['ERR_INVALID_ARGUMENT', { url: 'https://127.0.0.1:0', tls: { key: 'no', cert: 'no' } }],
    ['ERR_INVALID_ARGUMENT', { tls: {} }],
    ['ERR_INVALID_ARGUMENT', { tokn: 'x' }],
    ['ERR_INVALID_ARGUMENT', { transforms: [] }],
    ['ERR_INVALID_ARGUMENT', { buttons: [{ label: 'All', id: '/*' }] }],
  ])('gives %s for %j', async (code, options) => {
    await expect(serveUi(router, options as object)).rejects.toMatchObject({ code });
  });

  test('says when its port is taken', async () => {
    const { url } = await serveUi(router);
    await expect(serveUi(router, { url })).rejects.toMatchObject({ code: 'ERR_ADDRESS_IN_USE' });
  });

  test.each(['close', 'router', 'signal'] as const)('stops serving by %s', async (way) => {
    const aborter = new AbortController();
    const ui = await serveUi(router, { signal: aborter.signal });
    await fetch(ui.url);
    await { close: () => ui.close(), router: () => router.close(), signal: async () => aborter.abort() }[
      way
    ]();
    await expect(fetch(ui.url)).rejects.toThrow('fetch failed');
  });
});

describe('revealLinks', () => {
  test('broadcasts reports that a mount renames, until it is closed', async () => {
    const viewer = new Router();
    await connect(viewer, router, { translator: mount('/far') });
    const [first, second] = [1, 2].map(() =>
      viewer.attachReceiver<LinkReport>(`/far/chanmesh/links/${meshNameOf(router)}`),
    );
    await viewer.settled();
    const revealed = revealLinks(router, { interval: 50 });

    const report = await first!.recv();
    expect(report).toMatchObject({
      name: 'hub',
      omitted: 0,
      links: [{ peer: { router: meshNameOf(viewer) }, state: 'open' }],
    });
    expect(await second!.recv()).toBe(report);
    revealed.close();
    for await (const later of first!) expect(later.name).toBe('hub');
    await viewer.close();
  });

  test('gives rates for the time since the last report', async () => {
    const peer = new Router();
    await connect(router, peer);
    peer.subscribe('/x', () => undefined);
    const now = jest.spyOn(performance, 'now').mockReturnValue(0);
    const report = createReporter(router, 1000);
    const sender = router.attachSender('/x');
    await sender.sendAll([1, 2, 3, 4, 5, 6]);
    await sender.close();
    now.mockReturnValue(2000);
    expect(report().links).toMatchObject([{ sent: { messages: 3 }, received: { messages: 0 } }]);
    now.mockReturnValue(3000);
    expect(report().links).toMatchObject([{ sent: { messages: 0 } }]);
    now.mockRestore();
    await peer.close();
  });

  test('reports 200 links, and counts the rest', async () => {
    const report = createReporter(router, 1000);
    for (let count = 0; count < 200; count++) await connect(router, new Router());
    expect(report()).toMatchObject({ links: { length: 200 }, omitted: 0 });
    await connect(router, new Router());
    expect(report()).toMatchObject({ links: { length: 200 }, omitted: 1 });
  });

  test('names the busy and the slow links among those that it omits, and adds up the others', async () => {
    const clients = Array.from({ length: 260 }, (_, index) => new Router({ name: `client-${index}` }));
    for (const client of clients) await connect(router, client);
    for (const client of clients.slice(200, 250)) client.subscribe('/all', () => undefined);
    clients[255]!.subscribe('/busy', () => undefined);
    clients[256]!.attachReceiver('/unread', { buffer: 1 });
    await Promise.all(clients.map((client) => client.settled()));
    const report = createReporter(router, 1000);
    const stuck = router.attachSender('/unread', { dispatch: broadcast });
    const givingUp = new AbortController();
    const sending = stuck
      .sendAll(Array<number>(100_000).fill(0), { signal: givingUp.signal })
      .catch(() => undefined);
    while (linksOf(router)[256]!.holdsUp.length === 0) await setTimeout(20);
    const all = router.attachSender('/all', { dispatch: broadcast });
    await all.waitForPeers(50);
    await all.send(0);
    for (let count = 0; count < 50; count++) router.publish('/busy', count);
    await router.settled();

    const made = report();
    const named = new Map(namedLinks(made).map((link) => [link.peer.name, link]));
    expect(named.get('client-255')!.sent.messages).toBeGreaterThan(0);
    expect(named.get('client-256')).toMatchObject({ slow: true });
    expect(named.size + unnamedCount(made)).toBe(260);
    expect(made.unnamed!.sent.messages).toBeGreaterThan(0);
    expect(made).toMatchObject({ links: { length: 200 }, omitted: 60 });
    expect(reportSchema.parse(made)).toEqual(made);
    givingUp.abort();
    await Promise.all([sending, ...clients.map((client) => client.close())]);
  });

  test('checks its interval and the kind of id', async () => {
    for (const interval of [49, 60_001]) expect(() => revealLinks(router, { interval })).toThrow('interval');
    revealLinks(router, { interval: 60_000 });
    const numbered = new Router({ ids: intId }) as unknown as Router;
    expect(() => revealLinks(numbered)).toThrow('needs a router with path ids');
    await expect(serveUi(numbered)).rejects.toMatchObject({ code: 'ERR_ID_KIND' });
  });
});
