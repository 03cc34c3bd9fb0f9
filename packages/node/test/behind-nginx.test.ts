import { buildSync } from 'esbuild';
import { createServer } from 'node:http';
import { describeWithNginx, startNginx } from '../../../tools/test-support/nginx.js';
import { describeInPlainBrowser } from '../../../tools/test-support/plain-browser.js';
import { dial, listen } from '../src/index.js';
import {
  afterTest,
  codeOf,
  expectDelivery,
  fixture,
  newRouter,
  next,
  relayTo,
  serve,
} from './support/scene.js';

async function proxyTo(ports: number[], balancing?: string) {
  const nginx = await startNginx(ports, balancing);
  afterTest(() => nginx.kill());
  return nginx.host;
}

describeWithNginx('behind nginx', () => {
  test('two hubs need requests to be balanced by their mark, and say so otherwise', async () => {
    const hubs = [newRouter(), newRouter()];
    const clients = Array.from({ length: 6 }, () => newRouter());
    const listeners = await Promise.all(
      hubs.map((hub) => listen(hub, 'http://127.0.0.1:0', { timeouts: { handshake: 1000 } })),
    );
    await dial(hubs[0]!, listeners[1]!.urls);
    const ports = listeners.map(({ url }) => Number(new URL(url).port));
    await expect(dial(clients[0]!, `http://${await proxyTo(ports)}`)).rejects.toThrow(/load balancer/);
    const sticky = await proxyTo(ports, 'hash $arg_chanmesh consistent;');
    for (const client of clients) await dial(client, `http://${sticky}`);
    for (const client of clients.slice(1)) await expectDelivery(clients[0]!, client);

    await hubs[0]!.close();
    expect(listeners[1]!.links).toHaveLength(clients.length);
  });

  describeInPlainBrowser('a tab', (open) => {
    let script = '';
    beforeAll(() => {
      script = buildSync({ entryPoints: [fixture('tab.js')], bundle: true, format: 'esm', write: false })
        .outputFiles[0]!.text;
    });

    /** With `apart`, the page links to another port than its own, and so to another origin. */
    async function start({
      apart = false,
      ...settings
    }: {
      apart?: boolean;
      closes?: boolean;
      heartbeat?: number;
    }) {
      const hub = newRouter();
      const stop = new AbortController();
      aborts.push(stop);
      const server = createServer(({ url = '' }, response) => {
        if (url === '/tab.js') response.writeHead(200, { 'Content-Type': 'text/javascript' }).end(script);
        else
          response
            .writeHead(200, { 'Content-Type': 'text/html' })
            .end(url.startsWith('/?') ? '<script type="module" src="tab.js"></script>' : '');
      });
      const front = await proxyTo([await serve(server)]);
      const listener = await listen(hub, server, {
        path: '/mesh',
        http: true,
        heartbeat: settings.heartbeat,
        signal: stop.signal,
      });
      const relay = await relayTo(`http://${front}`);
      const host = apart ? new URL(relay.url).host : front;
      const cuts: unknown[] = [];
      hub.subscribe(hub.sys.connError, ({ error }) => void cuts.push(error?.message));
      const loaded = next(hub, '/loaded');
      const url = [`ws://${host}/mesh`, `http://${host}/mesh`];
      const tab = await open(
        `http://${front}/?${new URLSearchParams({ settings: JSON.stringify({ url, ...settings }) })}`,
      );
      await loaded;
      const order = (action: string, details = {}) => hub.publish('/do', { action, ...details });
      return { hub, listener, relay, tab, cuts, order };
    }

    const aborts: AbortController[] = [];
    afterEach(() => aborts.splice(0).forEach((stop) => stop.abort()));

    test('falls back to requests, and while hidden carries 4 MB each way without a cut', async () => {
      const { hub, listener, tab, cuts, order } = await start({ heartbeat: 1000 });
      const both = Promise.all([next<Uint8Array>(hub, '/up'), next(hub, '/got')]);
      const hidden = next(hub, '/visibility', (state) => state === 'hidden');
      await hub.settled();
      await Promise.all([hidden, tab.hide()]);
      order('upload', { count: 1, size: 4_000_000 });
      hub.publish('/down', new Uint8Array(4_000_000));
      const [up, down] = await both;
      expect([listener.links[0]!.peer.transport, up.length, down, cuts]).toEqual(['http', 4e6, 4e6, []]);
    });

    test('of another origin, on a slow line, carries a message that takes many heartbeats, and resumes after a cut', async () => {
      const { hub, listener, relay, cuts, order } = await start({ apart: true, heartbeat: 500 });
      const [link] = listener.links;
      relay.bytesPerSecond = 40_000;
      const both = Promise.all([next<Uint8Array>(hub, '/up'), next(hub, '/got')]);
      await hub.settled();
      order('upload', { count: 1, size: 70_000 });
      hub.publish('/down', new Uint8Array(70_000));
      const [up, down] = await both;
      expect([up.length, down, cuts]).toEqual([70_000, 70_000, []]);

      relay.bytesPerSecond = Infinity;
      relay.refusing = true;
      relay.cut();
      await next(hub, hub.sys.connError);
      const got = next(hub, '/got');
      hub.publish('/down', new Uint8Array(7));
      relay.refusing = false;
      expect([await got, listener.links]).toEqual([7, [link]]);
    });

    test.each(['leave', 'reload', 'close'])(
      'that closes its router on pagehide ends the link at once: %s',
      async (how) => {
        const { hub, tab, order } = await start({ closes: true });
        const [last, gone] = [next(hub, '/last'), next(hub, hub.sys.disconnect)];
        await hub.settled();
        if (how === 'close') await tab.close();
        else order(how);
        expect([await last, codeOf(await gone)]).toEqual(['words', 'ERR_CLOSED']);
      },
      15_000,
    );
  });
});
