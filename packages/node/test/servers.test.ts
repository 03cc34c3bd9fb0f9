import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import { text } from 'node:stream/consumers';
import * as tls from 'node:tls';
import { WebSocketServer } from 'ws';
import { makeCertificates } from '../../../tools/test-support/certificates.js';
import { parseAddress } from '../src/address.js';
import { dial, listen } from '../src/index.js';
import { urlOf } from '../src/listen/server-kind.js';
import {
  afterTest,
  codeOf,
  expectDelivery,
  newRouter,
  next,
  scratchPath,
  serve,
  startChild,
} from './support/scene.js';

const { ca, server: pair } = makeCertificates();

describe.each<[string, string, () => net.Server]>([
  ['net', 'tcp', () => net.createServer({ pauseOnConnect: true, allowHalfOpen: true })],
  ['tls', 'tls', () => tls.createServer(pair)],
  ['http', 'ws', () => http.createServer()],
  ['https', 'wss', () => https.createServer(pair)],
  ['http2', 'wss', () => http2.createSecureServer({ ...pair, allowHTTP1: true })],
])('a server of %s', (_, scheme, create) => {
  test.each([
    ['a port', 'before'],
    ['a port', 'after'],
    ['a socket file', 'before'],
    ['a socket file', 'after'],
  ])('on %s, bound %s', async (place, when) => {
    const [hub, client, server] = [newRouter(), newRouter(), create()];
    const where = place === 'a port' ? { host: '127.0.0.1', port: 0 } : { path: scratchPath('a:b é%.sock') };
    const bind = () => once(server.listen(where), 'listening');
    afterTest(() => server.close());
    if (when === 'before') await bind();
    const listener = await listen(hub, server, scheme.startsWith('ws') ? { path: '/a:/mesh' } : {});
    if (when === 'after') {
      expect(() => listener.url).toThrow(/no URL until/);
      await bind();
    }
    const overFile = scheme === 'tcp' ? 'unix' : `${scheme}+unix`;
    expect(new URL(listener.url).protocol).toBe(`${place === 'a port' ? scheme : overFile}:`);
    await dial(client, listener.url, scheme === 'tls' || scheme === 'wss' ? { tls: { ca } } : {});
    await expectDelivery(client, hub);
    await listener.close();
    expect(server.listening).toBe(true);
  });
});

test('a secure http2 server goes on serving pages in both versions', async () => {
  const server = http2.createSecureServer({ ...pair, allowHTTP1: true }, ({ httpVersion }, response) =>
    response.end(httpVersion),
  );
  const origin = `https://127.0.0.1:${await serve(server)}`;
  await dial(newRouter(), (await listen(newRouter(), server)).url, { tls: { ca } });
  const [old] = await once(https.get(origin, { ca, agent: false }), 'response');
  const session = http2.connect(origin, { ca });
  expect([await text(old), await text(session.request())]).toEqual(['1.1', '2.0']);
  session.close();
});

test.each<[string, () => unknown, RegExp]>([
  ['an http2 server without TLS', () => http2.createServer(), /allowHTTP1/],
  ['an http2 server without HTTP/1.1', () => http2.createSecureServer(pair), /allowHTTP1/],
  ['a WebSocketServer', () => new WebSocketServer({ noServer: true }), /server beneath/],
])('%s is refused', async (_, create, advice) => {
  await expect(listen(newRouter(), create() as net.Server)).rejects.toThrow(advice);
});

test('a net server has one listener at a time', async () => {
  const server = net.createServer();
  const first = await listen(newRouter(), server);
  await expect(listen(newRouter(), server)).rejects.toMatchObject({ code: 'ERR_ADDRESS_IN_USE' });
  await first.close();
  await listen(newRouter(), server);
});

describe('beside other upgrade handlers', () => {
  async function shared(
    handler: (request: http.IncomingMessage, socket: net.Socket, head: Buffer) => unknown,
    path?: string,
  ) {
    const [hub, server] = [newRouter(), http.createServer()];
    await serve(server);
    const { url } = await listen(hub, server, { path });
    server.on('upgrade', handler);
    return { hub, url };
  }

  test('one that vets upgrades is obeyed, and a link past it carries a large message', async () => {
    const { hub, url } = await shared(({ headers }, socket) => headers.pass ?? socket.destroy());
    await expect(dial(newRouter(), url)).rejects.toMatchObject({ code: 'ERR_CONNECTION' });
    const client = newRouter();
    const got = client.attachReceiver<Uint8Array>('/large');
    const proxy = await dial(client, url, { headers: { pass: 'yes' } });
    await hub.attachSender('/large').sendAll(Array(4).fill(new Uint8Array(4e6)));
    for (let n = 0; n < 4; n++) expect((await got.recv())?.length).toBe(4e6);
    await proxy.close();
    expect(await proxy.closed).toBeUndefined();
  });

  test.each([
    ['at once', '/mesh', (step: () => void) => step()],
    ['at once', undefined, (step: () => void) => step()],
    ['later', '/mesh', setImmediate],
    ['later', undefined, setImmediate],
  ])('one that takes every upgrade %s is reported, with the path %s', async (_, path, schedule) => {
    const rival = new WebSocketServer({ noServer: true });
    const { hub, url } = await shared(
      (request, socket, head) =>
        schedule(() =>
          rival.handleUpgrade(request, socket, head, (taken) => taken.on('error', () => {}).close()),
        ),
      path,
    );
    const reported = next(hub, hub.sys.connError, (event) => codeOf(event) === 'ERR_LISTEN');
    await expect(dial(newRouter(), url)).rejects.toThrow();
    expect((await reported).error?.message).toMatch(path ? /path \/mesh.*noServer/ : /Give listen a path/);
  });

  test('an upgrade that nobody takes may be reset', async () => {
    let seen!: (socket: net.Socket) => void;
    const upgraded = new Promise<net.Socket>((resolve) => (seen = resolve));
    const { url } = await shared((_, socket) => seen(socket.resume()), '/mesh');
    const peer = net.connect(Number(new URL(url).port), '127.0.0.1');
    peer.write('GET /other HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n');
    const socket = await upgraded;
    peer.resetAndDestroy();
    expect(await new Promise((resolve) => socket.on('close', resolve))).toBe(true);
  });

  // In a process of its own, which an uncaught exception would end.
  test('Express, Fastify, Socket.IO, Vite and ws', async () => {
    const child = startChild('frameworks.js', scratchPath(''));
    const [[code], output] = await Promise.all([once(child, 'exit'), text(child.stdout)]);
    const works = { own: 'works', link: 'works' };
    const pathAdvice = expect.stringContaining('Give listen a path');
    const plain = {
      itself: expect.stringContaining('server beneath'),
      'path, first': works,
      'path, last': works,
    };
    const withWebSockets = {
      ...plain,
      'no path, first': { ...works, error: pathAdvice },
      'no path, last': { own: 'works', error: pathAdvice },
    };
    expect([code, JSON.parse(output)]).toEqual([
      0,
      {
        express: { ...plain, 'no path, first': works, 'no path, last': works },
        fastify: { ...plain, 'no path, first': works, 'no path, last': works },
        socketIo: withWebSockets,
        vite: withWebSockets,
        ws: withWebSockets,
      },
    ]);
  });
});

describe('on Windows', () => {
  const { platform } = process;
  beforeEach(() => Object.defineProperty(process, 'platform', { value: 'win32' }));
  afterEach(() => Object.defineProperty(process, 'platform', { value: platform }));

  test.each([
    'unix://./pipe/my app',
    'unix:////./pipe/my%20app',
    String.raw`unix://\\.\pipe\my app`,
    String.raw`unix:\\?\PIPE\my app`,
    'unix:///%5C%5C.%5Cpipe%5Cmy%20app',
    new URL('unix:////./pipe/my app'),
  ])('%s names a pipe', (url) => {
    expect(parseAddress(url, 'listen').place).toEqual({ path: String.raw`\\.\pipe\my app` });
  });

  test.each([
    'unix:///C:/app.sock',
    'unix://./pipe/',
    'unix://host/pipe/app',
    `unix://./pipe/${'x'.repeat(250)}`,
  ])('%s is refused', (url) => expect(() => parseAddress(url, 'dial')).toThrow(/pipe/));

  test.each([net, http])("a server's URL leads back to its pipe (%#)", (module) => {
    const path = String.raw`\\.\pipe\C:\dir\a#b`;
    const server = Object.assign(module.createServer(), { address: () => path });
    const url = urlOf(server, undefined, module === http ? '/mesh' : undefined)!;
    expect(parseAddress(url, 'dial').place).toEqual({ path });
  });
});

test.each(['unix://./pipe/app', String.raw`unix://\\.\pipe\app`])('elsewhere, %s is refused', async (url) => {
  await expect(listen(newRouter(), url)).rejects.toThrow(/Only Windows/);
});
