import { type AuthRequest, dial as dialByFetch } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import express from 'express';
import fastify from 'fastify';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createSecureServer, connect as connectHttp2 } from 'node:http2';
import { makeCertificates } from '../../../tools/test-support/certificates.js';
import { dial, listen } from '../src/index.js';
import {
  afterTest,
  codeOf,
  expectDelivery,
  newRouter,
  next,
  QUICKLY,
  relayTo,
  scratchPath,
  serve,
  TCP,
  WS,
} from './support/scene.js';

const HTTP = 'http://127.0.0.1:0';
const [OPEN, SEND, RECEIVE] = [0, 1, 2];
const certificates = makeCertificates();
const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const bothWays = (a: Router, b: Router) =>
  Promise.all([expectDelivery(a, b, '/there'), expectDelivery(b, a, '/back')]);

/** One request, as docs/internals/wire-http.md gives it. */
async function post(
  url: string,
  op: number,
  key: Uint8Array = new Uint8Array(0),
  position = 0,
  bytes: Uint8Array | string = '',
  headers = {},
) {
  const place = Buffer.alloc(op === OPEN ? 0 : 4);
  if (op !== OPEN) place.writeUInt32BE(position);
  const body = Buffer.concat([Uint8Array.of(op), key, place, Buffer.from(bytes)]);
  const response = await fetch(`${url}?chanmesh=test`, { method: 'POST', body, headers });
  return {
    status: response.status,
    headers: response.headers,
    body: Buffer.from(await response.arrayBuffer()),
  };
}

describe.each([
  ["Node's client", dial],
  ['fetch', dialByFetch],
])('with %s', (_, dialWith) => {
  test('a link is authenticated, carries large values, and closes in good order', async () => {
    const [hub, client] = [newRouter(), newRouter()];
    const listener = await listen(hub, `${HTTP}/mesh`, { token: 'sesame' });
    await expect(dialWith(client, listener.url, { token: 'guess' })).rejects.toMatchObject({
      code: 'ERR_AUTH',
    });
    const proxy = await dialWith(client, listener.url, { token: 'sesame' });
    expect([proxy.peer.transport, listener.links[0]!.peer.transport]).toEqual(['http', 'http']);
    for (const [from, to, id] of [
      [hub, client, '/down'],
      [client, hub, '/up'],
    ] as const) {
      const arrived = next<Uint8Array>(to, id);
      await from.attachSender(id).send(Buffer.alloc(3_000_000, 'abcdefg'));
      expect(Buffer.alloc(3_000_000, 'abcdefg').equals(await arrived)).toBe(true);
    }
    const [link] = listener.links;
    await proxy.close();
    expect(await link!.closed).toBeUndefined();
  });

  test('a link whose sockets are cut again and again loses nothing', async () => {
    const [hub, client] = [newRouter(), newRouter()];
    const relay = await relayTo((await listen(hub, HTTP)).url);
    const receivers = [hub.attachReceiver<[number]>('/up'), client.attachReceiver<[number]>('/down')];
    await dialWith(client, relay.url, QUICKLY);
    const resumed = next(client, client.sys.connect, (event) => event.resumed);
    relay.lifetime = () => 40_000 + 3001 * (relay.cuts % 7);
    relay.cut();
    const values = range(1000).map((n) => [n, 'x'.repeat(150)]);
    const sending = [client.attachSender('/up'), hub.attachSender('/down')].map((sender) =>
      sender.sendAll(values).then(() => sender.close()),
    );
    const got = receivers.map(async (receiver) => {
      const numbers = [];
      for await (const [n] of receiver) numbers.push(n);
      return numbers;
    });
    expect(await Promise.all(got)).toEqual([range(1000), range(1000)]);
    await Promise.all([...sending, resumed]);
    relay.lifetime = () => Infinity;
  });

  test.each([
    [200, 'ERR_HANDSHAKE'],
    [403, 'ERR_AUTH'],
    [404, 'ERR_HANDSHAKE'],
    [502, 'ERR_CONNECTION'],
  ])("another server's %d gives %s, and no secret", async (status, code) => {
    const port = await serve(
      createServer((_, response) => response.writeHead(status, { Connection: 'close' }).end('a page')),
    );
    const error = await dialWith(newRouter(), `http://127.0.0.1:${port}/?key=hunter2`).catch(
      (thrown) => thrown,
    );
    expect(error).toMatchObject({ code, message: expect.stringContaining(`HTTP ${status}`) });
    expect(error.message).not.toContain('hunter2');
  });
});

test('one port serves both kinds, and a list falls back to requests where upgrades are refused', async () => {
  const hub = newRouter();
  const own = await listen(hub, HTTP);
  expect([own.urls, (await dial(newRouter(), own.urls)).peer.transport]).toEqual([
    [own.url.replace('http', 'ws'), own.url],
    'ws',
  ]);

  const server = createServer().on('upgrade', (_, socket) => socket.end('HTTP/1.1 403 Forbidden\r\n\r\n'));
  await serve(server);
  const shared = await listen(hub, server, { path: '/mesh', http: true });
  const client = newRouter();
  expect((await dial(client, shared.urls)).peer.transport).toBe('http');
  await bothWays(hub, client);
});

test('a listener takes no requests unless it is asked to', async () => {
  const server = createServer((_, response) => response.end('the application'));
  await serve(server);
  for (const [where, status] of [
    [server, 200],
    [WS, 426],
  ] as const) {
    const { url, urls } = await listen(newRouter(), where);
    const { headers, ...answer } = await post(url.replace('ws', 'http'), OPEN);
    expect([urls, answer.status, headers.has('cache-control')]).toEqual([[url], status, false]);
  }
  for (const [url, http] of [
    [TCP, true],
    [HTTP, false],
    [WS, 'yes'],
  ] as const)
    await expect(listen(newRouter(), url, { http: http as boolean })).rejects.toMatchObject({
      code: 'ERR_INVALID_ARGUMENT',
    });
});

describe.each(['before', 'after'])('on a server that gets its framework %s the listener', (order) => {
  const frameworks = {
    express: async () =>
      express()
        .use(express.text())
        .post('/mesh', ({ body }, response) => void response.send(`got ${body}`)),
    async fastify() {
      const app = fastify().post('/mesh', async ({ body }) => `got ${body as string}`);
      await app.ready();
      return app.routing.bind(app);
    },
  };

  test.each(['express', 'fastify'] as const)('%s keeps its own requests on the same path', async (name) => {
    const [hub, client, server, handler] = [
      newRouter(),
      newRouter(),
      createServer(),
      await frameworks[name](),
    ];
    if (order === 'before') server.on('request', handler);
    const listener = await listen(hub, server, { path: '/mesh', http: true });
    if (order === 'after') server.on('request', handler);
    await serve(server);
    const url = listener.urls[1]!;
    await dial(client, url);
    await bothWays(hub, client);
    const ask = async (query: string) => (await fetch(url + query, { method: 'POST', body: 'this' })).text();
    expect(await ask('')).toBe('got this');
    await listener.close();
    expect(await ask('?chanmesh=1')).toBe('got this');
  });
});

test('https takes certificates and headers, and authenticate sees them', async () => {
  const { ca, server, client } = certificates;
  const seen: AuthRequest[] = [];
  const [hub, guest] = [newRouter(), newRouter()];
  const authenticate = (peer: AuthRequest) => seen.push(peer) > 0;
  const { url } = await listen(hub, 'https://127.0.0.1:0', {
    tls: { ...server, ca, requestCert: true },
    authenticate,
  });
  for (const tls of [undefined, { ca }])
    await expect(dial(guest, url, { tls })).rejects.toMatchObject({ code: 'ERR_AUTH' });
  await dial(guest, url, { tls: { ca, ...client }, headers: { cookie: 'a=1' } });
  await bothWays(hub, guest);
  expect(seen).toMatchObject([
    { transport: 'https', headers: { cookie: 'a=1' }, certificate: { fingerprint256: expect.any(String) } },
  ]);
});

test('requests come over HTTP/2, and over a socket file', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const secure = createSecureServer({ ...certificates.server, allowHTTP1: true }, (_, response) =>
    response.end(),
  );
  const origin = `https://127.0.0.1:${await serve(secure)}`;
  await listen(hub, secure, { http: true });
  const session = connectHttp2(origin, { ca: certificates.ca });
  afterTest(() => session.destroy());
  const ask = async (body: Uint8Array) => {
    const stream = session.request({ ':method': 'POST', ':path': '/?chanmesh=1', origin }).end(body);
    return Buffer.concat(await stream.toArray());
  };
  const key = await ask(Uint8Array.of(OPEN));
  expect(String(await ask(Uint8Array.of(RECEIVE, ...key, 0, 0, 0, 0)))).toMatch(/^chanmesh\r\n/);

  const onFile = createServer();
  await once(onFile.listen(scratchPath('hub.sock')), 'listening');
  afterTest(() => onFile.close());
  await dial(client, (await listen(hub, onFile, { path: '/mesh', http: true })).urls[1]!);
  await bothWays(hub, client);
});

test('a page of another origin is refused, unless it is listed, and then CORS lets it read', async () => {
  const hub = newRouter();
  const { url } = await listen(hub, HTTP, { origins: ['https://app.example'] });
  const reported = next(hub, hub.sys.connError);
  const from = async (origin: string) => {
    const { status, headers } = await post(url, OPEN, undefined, 0, '', { origin });
    return [
      status,
      headers.get('access-control-allow-origin'),
      headers.get('access-control-allow-credentials'),
    ];
  };
  expect(await from('https://other.example')).toEqual([403, null, null]);
  expect(codeOf(await reported)).toBe('ERR_AUTH');
  expect(await from('https://app.example')).toEqual([200, 'https://app.example', 'true']);
});

test('a repeated request does no harm, and a gap or an unknown key is refused', async () => {
  const { url } = await listen(newRouter(), HTTP);
  const { body: key } = await post(url, OPEN);
  const statuses = [];
  // Taken twice, these bytes would not be the start of a handshake.
  for (const [position, text] of [
    [0, 'chan'],
    [0, 'chan'],
    [2, 'anmesh'],
    [9, '\n'],
    [8, '\r'],
  ] as const)
    statuses.push((await post(url, SEND, key, position, text)).status);
  expect(statuses).toEqual([200, 200, 200, 410, 410]);
  expect([
    (await post(url, RECEIVE, new Uint8Array(16))).status,
    (await post(url, SEND)).status,
    (await post(url, 9, key)).status,
  ]).toEqual([410, 400, 400]);
});

test('strangers are limited in number, bytes and time, while a link outlasts the time for a handshake', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const server = createServer();
  await serve(server);
  const url = (
    await listen(hub, server, { http: true, limits: { handshakes: 2 }, timeouts: { handshake: 60_000 } })
  ).urls[1]!;
  const opened = await Promise.all(range(6).map(() => post(url, OPEN)));
  expect(opened.map(({ status }) => status).sort()).toEqual([200, 200, 200, 200, 503, 503]);

  const own = await listen(hub, HTTP, { timeouts: { handshake: 500 } });
  const cuts: unknown[] = [];
  client.subscribe(client.sys.connError, (event) => void cuts.push(event));
  await dial(client, own.url);
  const { body: flooder } = await post(own.url, OPEN);
  expect((await post(own.url, SEND, flooder, 0, new Uint8Array(400_000))).status).toBe(410);
  const timedOut = next(hub, hub.sys.connError, (event) => codeOf(event) === 'ERR_TIMEOUT');
  await post(own.url, OPEN);
  await timedOut;
  await bothWays(hub, client);
  expect(cuts).toEqual([]);
});

test('a listener that closes delivers what is under way, and then frees its port', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const listener = await listen(hub, HTTP);
  const got: unknown[] = [];
  client.subscribe('/n', (n) => void got.push(n));
  const proxy = await dial(client, listener.url, { reconnect: false });
  for (const n of range(5000)) hub.publish('/n', n);
  await listener.close();
  expect([await proxy.closed, got]).toEqual([undefined, range(5000)]);
  await expect(dial(client, listener.url)).rejects.toMatchObject({ code: 'ERR_CONNECTION_REFUSED' });
});
