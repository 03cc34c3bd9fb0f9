import { buildSync } from 'esbuild';
import { createServer } from 'node:http';
import { describeInPlainBrowser } from '../../../tools/test-support/plain-browser.js';
import { listen } from '../src/index.js';
import { afterTest, codeOf, fixture, newRouter, next, relayTo, serve, WS } from './support/scene.js';

describeInPlainBrowser('a tab', (open) => {
  const files = new Map([
    ['/', '<!doctype html><script type="module" src="tab.js"></script>'],
    ['/away', '<!doctype html>'],
    ['/back', '<!doctype html><body onload="setTimeout(() => history.back(), 200)">'],
  ]);

  beforeAll(() => {
    const { outputFiles } = buildSync({
      entryPoints: [fixture('tab.js')],
      bundle: true,
      format: 'esm',
      write: false,
    });
    files.set('/tab.js', outputFiles[0]!.text);
  });

  async function start(settings: { closes?: boolean; heartbeat?: number } = {}) {
    const hub = newRouter();
    const stop = new AbortController();
    const listener = await listen(hub, WS, { heartbeat: settings.heartbeat, signal: stop.signal });
    const relay = await relayTo(listener.url);
    const pages = createServer(({ url = '' }, response) => {
      const path = url.split('?')[0]!;
      const type = path.endsWith('.js') ? 'text/javascript' : 'text/html';
      response.writeHead(200, { 'Content-Type': type, Connection: 'close' }).end(files.get(path));
    });
    const port = await serve(pages);
    afterTest(() => pages.closeAllConnections());
    const cuts: unknown[] = [];
    hub.subscribe(hub.sys.connError, ({ error }) => void cuts.push(error?.message));
    const loaded = next(hub, '/loaded');
    const query = new URLSearchParams({ settings: JSON.stringify({ url: relay.url, ...settings }) });
    const tab = await open(`http://127.0.0.1:${port}/?${query}`);
    await loaded;
    aborts.push(stop);
    const order = (action: string, details = {}) => hub.publish('/do', { action, ...details });
    return { hub, listener, relay, tab, cuts, order };
  }

  const aborts: AbortController[] = [];
  afterEach(() => aborts.splice(0).forEach((stop) => stop.abort()));

  test('that is hidden sends 8 x 4 MB without a cut', async () => {
    const { hub, tab, cuts, order } = await start({ heartbeat: 400 });
    const up = hub.attachReceiver<Uint8Array>('/up');
    const hidden = next(hub, '/visibility', (state) => state === 'hidden');
    await hub.settled();
    await Promise.all([hidden, tab.hide()]);
    order('upload', { count: 8, size: 4_000_000 });
    const got = [];
    for await (const bytes of up) got.push(bytes.at(-1));
    expect([got, cuts]).toEqual([[0, 1, 2, 3, 4, 5, 6, 7], []]);
  });

  test('on a slow line sends and receives a message that takes many heartbeats', async () => {
    const { hub, relay, cuts, order } = await start({ heartbeat: 500 });
    relay.bytesPerSecond = 40_000;
    const both = Promise.all([next<Uint8Array>(hub, '/up'), next(hub, '/got')]);
    await hub.settled();
    order('upload', { count: 1, size: 140_000 });
    hub.publish('/down', new Uint8Array(140_000));
    const [up, down] = await both;
    expect([up.length, down, cuts]).toEqual([140_000, 140_000, []]);
  });

  test.each(['reload', 'leave', 'close'])(
    'that closes its router on pagehide ends the link at once: %s',
    async (how) => {
      const { hub, tab, cuts, order } = await start({ closes: true });
      const [last, gone] = [next(hub, '/last'), next(hub, hub.sys.disconnect)];
      const alarms: unknown[] = [];
      hub.subscribe('/last', () => undefined);
      hub.subscribe(
        hub.sys.fault,
        ({ error }) => void (error.message.includes('/last') && alarms.push(error)),
      );
      await hub.settled();
      if (how === 'close') await tab.close();
      else order(how);
      expect([await last, codeOf(await gone), cuts]).toEqual(['words', 'ERR_CLOSED', []]);
      await hub.settled();
      expect(alarms).toEqual([]);
    },
    15_000,
  );

  test('that keeps its router resumes when it returns from the back/forward cache', async () => {
    const { hub, listener, order } = await start();
    const [link] = listener.links;
    const restored = next(hub, '/restored');
    await hub.settled();
    order('leaveAndReturn');
    await restored;
    expect([listener.links.length, link!.state]).toEqual([1, 'open']);
  });
});
