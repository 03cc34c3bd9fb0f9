import { dial as browserDial } from '@chanmesh/proxy';
import { intId, Router } from '@chanmesh/router';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { PassThrough } from 'node:stream';
import { MessageChannel, Worker } from 'node:worker_threads';
import { WebSocket } from 'ws';
import { connectRemote, dial, listen } from '../src/index.js';
import {
  afterTest,
  codeOf,
  expectDelivery,
  fixture,
  newRouter,
  next,
  QUICKLY,
  relayTo,
  scratchPath,
  serve,
  startChild,
  startHub,
  TCP,
  WS,
} from './support/scene.js';

const hasIPv6 = Object.values(networkInterfaces()).some((list) =>
  list?.some(({ address }) => address === '::1'),
);

describe('listen and dial', () => {
  test.each([
    TCP,
    'tcp://localhost:0',
    WS,
    `${WS}/mesh/one`,
    'unix',
    ...(hasIPv6 ? ['tcp://[::1]:0', 'ws://[::1]:0'] : []),
  ])('%s', async (where) => {
    const [hub, client] = [newRouter({ name: 'hub' }), newRouter({ name: 'client' })];
    const listener = await listen(hub, where === 'unix' ? `unix://${scratchPath('a é.sock')}` : where);
    const proxy = await dial(client, listener.url, { codec: 'json' });
    const transport = where.split(':')[0];
    expect([proxy.state, proxy.peer]).toMatchObject(['open', { name: 'hub', transport }]);
    expect(listener.links.map(({ peer }) => peer)).toMatchObject([{ name: 'client', transport }]);
    await expectDelivery(client, hub);
    await proxy.close();
    expect([await proxy.closed, proxy.state]).toEqual([undefined, 'closed']);
    await listener.close();
    expect(listener.links).toEqual([]);
    await expect(dial(client, listener.url)).rejects.toMatchObject({ code: 'ERR_CONNECTION_REFUSED' });
  });

  test('a net server that is lent stays open', async () => {
    const [hub, client, server] = [newRouter(), newRouter(), createServer()];
    const listener = await listen(hub, server);
    await serve(server);
    await dial(client, listener.url);
    await expectDelivery(hub, client);
    await listener.close();
    expect([server.listening, server.listenerCount('connection')]).toEqual([true, 0]);
  });

  test('two routers share an HTTP server by path, and it goes on serving pages', async () => {
    const server = createHttpServer((_, response) => response.setHeader('Connection', 'close').end('page'));
    const port = await serve(server);
    const one = await listen(newRouter({ name: 'one' }), server, { path: '/one' });
    const two = await listen(newRouter({ name: 'two' }), server, { path: '/two' });
    expect((await dial(newRouter(), one.url)).peer.name).toBe('one');
    expect((await dial(newRouter(), `${two.url}?v=1`)).peer.name).toBe('two');
    await expect(dial(newRouter(), `ws://127.0.0.1:${port}/three`)).rejects.toThrow(/HTTP 404/);
    await expect(listen(newRouter(), server, { path: '/two' })).rejects.toMatchObject({
      code: 'ERR_ADDRESS_IN_USE',
    });
    await Promise.all([one.close(), two.close()]);
    expect(server.listenerCount('upgrade')).toBe(0);
    expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe('page');
  });

  test('a socket file is taken over from a dead process only', async () => {
    const path = scratchPath('hub.sock');
    const hub = await startHub(`unix://${path}`);
    await expect(listen(newRouter(), hub.url)).rejects.toMatchObject({ code: 'ERR_ADDRESS_IN_USE' });
    await hub.kill();
    expect(existsSync(path)).toBe(true);
    await (await listen(newRouter(), hub.url)).close();
    expect(existsSync(path)).toBe(false);
    writeFileSync(path, 'notes');
    await expect(listen(newRouter(), hub.url)).rejects.toMatchObject({ code: 'ERR_ADDRESS_IN_USE' });
    expect(readFileSync(path, 'utf8')).toBe('notes');
  });

  test("the browser's dial links through the global WebSocket, and resumes", async () => {
    const [hub, page] = [newRouter(), newRouter()];
    Object.assign(globalThis, { WebSocket });
    afterTest(() => Reflect.deleteProperty(globalThis, 'WebSocket'));
    const relay = await relayTo((await listen(hub, WS)).url);
    await browserDial(page, relay.url, QUICKLY);
    relay.cut();
    await next(page, page.sys.connect, ({ resumed }) => resumed);
    await expectDelivery(hub, page);
    await expect(browserDial(page, 'tcp://127.0.0.1:1')).rejects.toMatchObject({ code: 'ERR_INVALID_URL' });
  });
});

describe('connectRemote', () => {
  test.each(['child process', 'worker'])('a %s answers, and exits by itself after close', async (kind) => {
    const router = newRouter();
    const other = kind === 'worker' ? new Worker(fixture('echo.js')) : startChild('echo.js');
    const exited = once(other, 'exit');
    const proxy = await connectRemote(router, other);
    await expectDelivery(router, router, '/ping', '/pong');
    await proxy.close();
    expect((await exited)[0]).toBe(0);
  });

  test('a killed child ends the link at once', async () => {
    const child = startChild('echo.js');
    const proxy = await connectRemote(newRouter(), child);
    child.kill('SIGKILL');
    expect(await proxy.closed).toMatchObject({ code: 'ERR_LINK_LOST' });
  });

  test('takes ports and pairs of streams', async () => {
    const { port1, port2 } = new MessageChannel();
    const [up, down] = [new PassThrough(), new PassThrough()];
    for (const [near, far] of [
      [port1, port2],
      [
        { readable: up, writable: down },
        { readable: down, writable: up },
      ],
    ] as const) {
      const [a, b] = [newRouter(), newRouter()];
      const [proxy, other] = await Promise.all([connectRemote(a, near), connectRemote(b, far)]);
      await expectDelivery(a, b);
      await proxy.close();
      expect(await other.closed).toBeUndefined();
    }
  });

  test('takes a socket to a listener, with a token', async () => {
    const [hub, client] = [newRouter(), newRouter()];
    const { url } = await listen(hub, TCP, { token: 'secret' });
    await connectRemote(client, connect(Number(new URL(url).port), '127.0.0.1'), { token: 'secret' });
    await expectDelivery(client, hub);
  });

  test.each([undefined, {}, 'tcp://127.0.0.1:1', { readable: 1 }])('refuses %p', async (over) => {
    await expect(connectRemote(newRouter(), over as never)).rejects.toMatchObject({
      code: 'ERR_INVALID_ARGUMENT',
    });
  });
});

describe('mistakes', () => {
  test.each([
    '',
    'localhost:80',
    'ftp://127.0.0.1:1',
    'tcp://127.0.0.1',
    'tcp://127.0.0.1:99999',
    'tcp://127.0.0.1:1/path',
    'unix://relative.sock',
    `unix:///${'x'.repeat(107)}`,
    'unix:///%',
    undefined,
  ])('the URL %p', async (url) => {
    await expect(dial(newRouter(), url as string)).rejects.toMatchObject({ code: 'ERR_INVALID_URL' });
    await expect(listen(newRouter(), url as string)).rejects.toMatchObject({ code: 'ERR_INVALID_URL' });
  });

  test.each<object>([
    { tokn: 'x' },
    { token: '' },
    { codec: 'xml' },
    { limits: { size: 1 } },
    { heartbeat: -1 },
    { tls: {} },
    { authenticate: true },
  ])('the options %j', async (options) => {
    const error = { code: 'ERR_INVALID_ARGUMENT' };
    await expect(dial(newRouter(), 'tcp://127.0.0.1:1', options)).rejects.toMatchObject(error);
    await expect(listen(newRouter(), TCP, options)).rejects.toMatchObject(error);
  });

  test('a port in use', async () => {
    const { url } = await listen(newRouter(), TCP);
    const error = { code: 'ERR_ADDRESS_IN_USE', message: expect.stringContaining(url) };
    await expect(listen(newRouter(), url)).rejects.toMatchObject(error);
  });

  test('another id kind is an error at both ends, and so is a link to oneself', async () => {
    const hub = newRouter();
    const { url } = await listen(hub, TCP);
    const heard = next(hub, hub.sys.connError);
    await expect(dial(new Router({ ids: intId }), url)).rejects.toMatchObject({ code: 'ERR_ID_KIND' });
    expect(codeOf(await heard)).toBe('ERR_ID_KIND');
    await expect(dial(hub, url)).rejects.toMatchObject({ code: 'ERR_SELF_LINK' });
  });

  test.each([
    [TCP, 'ws'],
    [WS, 'tcp'],
    [TCP, 'tls'],
  ])('a listener on %s dialled as %s', async (where, scheme) => {
    const hub = newRouter();
    const { url } = await listen(hub, where);
    const heard = next(hub, hub.sys.connError);
    await expect(dial(newRouter(), url.replace(/^\w+/, scheme))).rejects.toMatchObject({
      code: 'ERR_HANDSHAKE',
    });
    expect(codeOf(await heard)).toBe('ERR_HANDSHAKE');
  });

  test.each(['tcp', 'ws', 'tls'])('a server that says nothing, dialled as %s', async (scheme) => {
    const port = await serve(createServer((socket) => socket.on('error', () => undefined).resume()));
    const dialling = dial(newRouter(), `${scheme}://127.0.0.1:${port}`, {
      timeouts: { dial: 50, handshake: 50 },
    });
    await expect(dialling).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  });
});
