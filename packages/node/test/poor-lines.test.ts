import { fromWebSocket } from '@chanmesh/link';
import { dial as browserDial } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createTlsServer } from 'node:tls';
import { WebSocket } from 'ws';
import { makeCertificates } from '../../../tools/test-support/certificates.js';
import { connectRemote, dial, listen, tuneForLargeMessages } from '../src/index.js';
import {
  afterTest,
  expectDelivery,
  newRouter,
  next,
  QUICKLY,
  relayTo,
  serve,
  TCP,
  WS,
} from './support/scene.js';

const throughGlobal: typeof dial = (...args) => {
  Object.assign(globalThis, { WebSocket });
  afterTest(() => Reflect.deleteProperty(globalThis, 'WebSocket'));
  return browserDial(...args);
};

async function carry(from: Router, to: Router, id: string, values: unknown[]) {
  const receiver = to.attachReceiver(id);
  const sender = from.attachSender(id);
  const sending = sender.sendAll(values).then(() => sender.close());
  const got = [];
  for await (const value of receiver) got.push(value);
  await sending;
  return got;
}

describe.each([
  ['TCP', TCP, dial],
  ['a WebSocket', WS, dial],
  ["the browser's WebSocket interface", WS, throughGlobal],
])('over %s', (_, where, dialWith) => {
  test.each([
    ['20,000 small messages', Array.from({ length: 20_000 }, (_, n) => `${n}`.padEnd(80, '.'))],
    ['messages larger than any connection', [100_000, 500_000].map((size) => `${size},`.repeat(size / 7))],
  ])('%s go each way though every connection is cut after 20 to 60 KB', async (_, values) => {
    const [hub, client] = [newRouter(), newRouter()];
    const relay = await relayTo((await listen(hub, where)).url);
    let seed = 7;
    relay.lifetime = () => 20_000 + ((seed = (seed * 48271) % 0x7fffffff) % 40_000);
    await dialWith(client, relay.url, QUICKLY);
    const got = await Promise.all([carry(hub, client, '/down', values), carry(client, hub, '/up', values)]);
    expect(got).toEqual([values, values]);
    expect(relay.cuts).toBeGreaterThan(15);
  });
});

describe('a redial goes on past', () => {
  async function outlasts(url: string, standIn: string, options = {}) {
    const [hub, client] = [newRouter(), newRouter()];
    const relay = await relayTo((await listen(hub, url, 'tls' in options ? { tls: server } : {})).url);
    await dial(client, relay.url, { ...QUICKLY, ...options });
    const { target } = relay;
    relay.target = standIn;
    relay.cut();
    let failures = 0;
    const { error } = await next(client, client.sys.connError, ({ url }) => url && ++failures === 3);
    relay.target = target;
    await next(client, client.sys.connect, ({ resumed }) => resumed);
    await expectDelivery(client, hub);
    return error?.message;
  }
  const { ca, server, stranger } = makeCertificates();

  test.each([200, 302, 401, 403, 404, 503])('a proxy that answers %d', async (status) => {
    const port = await serve(createHttpServer((_, response) => response.writeHead(status).end()));
    expect(await outlasts(WS, `ws://127.0.0.1:${port}`)).toContain(`HTTP ${status}`);
  });

  test('a portal whose certificate is not trusted', async () => {
    const port = await serve(createTlsServer(stranger));
    expect(await outlasts('tls://127.0.0.1:0', `tls://127.0.0.1:${port}`, { tls: { ca } })).toContain(
      'not trusted',
    );
  });
});

// The tuning cannot be undone, so it comes last.
describe.each([false, true])('at 40 KB/s with a heartbeat of 500 ms, tuned: %s', (tuned) => {
  if (tuned) beforeAll(tuneForLargeMessages);

  async function slowLine() {
    const [hub, client] = [newRouter(), newRouter()];
    const relay = await relayTo((await listen(hub, WS, { heartbeat: 500 })).url);
    const cuts: unknown[] = [];
    for (const router of [hub, client])
      router.subscribe(router.sys.connError, ({ error }) => void cuts.push(error));
    relay.bytesPerSecond = 40_000;
    return { hub, client, url: relay.url, cuts };
  }

  test('400 KB go each way over a WebSocket without a cut', async () => {
    const { hub, client, url, cuts } = await slowLine();
    await dial(client, url, { heartbeat: 500 });
    const values = ['x'.repeat(400_000)];
    const got = await Promise.all([carry(hub, client, '/down', values), carry(client, hub, '/up', values)]);
    expect([got, cuts]).toEqual([[values, values], []]);
  });

  test('part of a WebSocket message counts as life, for a peer that sends large ones', async () => {
    const { hub, client, url, cuts } = await slowLine();
    const socket = new WebSocket(url);
    await connectRemote(client, { ...fromWebSocket(socket), framed: false }, { role: 'dialler' });
    const values = ['x'.repeat(100_000)];
    expect([await carry(client, hub, '/up', values), cuts]).toEqual([values, []]);
  });
});
