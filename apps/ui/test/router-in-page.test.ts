import { listen, type ListenOptions } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { call } from '@chanmesh/rpc';
import { buildSync } from 'esbuild';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { basename, join } from 'node:path';
import { describeInBrowser } from '../../../tools/test-support/browser.js';

const POLICY = "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'";

describeInBrowser('a router in a page', (open) => {
  const files = new Map([['/', '<!doctype html><script type="module" src="page.js"></script>']]);
  let router: Router;
  let server: Server;
  let webSockets: Socket[];

  beforeAll(() => {
    // No alias, define or inject: an import of Node's would fail the build, and a global of Node's the page.
    const entryPoints = ['page.js', 'worker.js'].map((name) => join(__dirname, 'fixtures', name));
    const { outputFiles } = buildSync({
      entryPoints,
      bundle: true,
      format: 'esm',
      outdir: 'unused',
      write: false,
    });
    for (const { path, text } of outputFiles) files.set(`/${basename(path)}`, text);
  });

  async function start(options?: ListenOptions) {
    router = new Router({ name: 'node' });
    webSockets = [];
    server = createServer(({ url = '' }, response) => {
      const type = url === '/' ? 'text/html' : 'text/javascript';
      response
        .writeHead(200, { 'Content-Type': type, 'Content-Security-Policy': POLICY })
        .end(files.get(url));
    }).on('upgrade', (_, socket) => webSockets.push(socket as Socket));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { url } = await listen(router, server, options);
    const tab = await open(url.replace('ws', 'http'));
    const run = (name: string, argument?: unknown) =>
      tab.page.evaluate(`scenarios.${name}(${JSON.stringify(argument)})`);
    return { ...tab, run };
  }

  afterEach(async () => {
    await router.close();
    server.close().closeAllConnections();
  });

  test.each(['cbor', 'json'])('dials Node, and loses nothing to three cuts (%s)', async (codec) => {
    const { run } = await start();
    const sent = Array.from({ length: 4000 }, (_, number) => ({ number, text: 'é'.repeat(number % 50) }));
    const faults = router.attachReceiver(router.sys.fault);
    const resumed: boolean[] = [];
    router.subscribe(router.sys.connect, (event) => resumed.push(event.resumed === true));
    const [down, up] = [router.attachSender('/down'), router.attachReceiver('/up', { buffer: 100 })];
    const running = Promise.all([run('echo', codec), down.sendAll(sent).then(() => down.close())]);

    const echoed = [];
    for await (const value of up) {
      if ([500, 1500, 2500].includes(echoed.push(value))) webSockets.at(-1)!.destroy();
    }
    await running;
    expect(echoed).toEqual(sent);
    expect(resumed).toEqual([false, true, true, true]);
    expect(faults.tryRecv()).toBeUndefined();
  });

  test('links to a Web Worker, which the page and Node can both call', async () => {
    const { run } = await start();
    expect(await run('callThroughWorker', [1, 2, 3])).toEqual({ sum: 6, violations: [] });
    expect(await call(router, '/worker/sum', [10, 20])).toBe(30);
  });

  test('is told when its token is wrong', async () => {
    const { run } = await start({ token: 'right' });
    expect(await run('dialWith', 'wrong')).toBe('ERR_AUTH');
    expect(await run('dialWith', 'right')).toBe('node');
  });

  test('the policy does forbid eval, and a violation is noticed', async () => {
    const { page, run, problems } = await start();
    await page.evaluate(
      "void (self.violated = new Promise((done) => addEventListener('securitypolicyviolation', done)))",
    );
    expect(await run('compile')).toBe('EvalError');
    await page.evaluate('violated.then(() => undefined)');
    expect(problems.splice(0)).toEqual(['script-src eval']);
  });
});
