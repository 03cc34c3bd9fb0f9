import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { dial, listen, tuneForLargeMessages } from '../src/index.js';
import { WEB_SOCKET_OPTIONS, WebSocketConnection } from '../src/web-socket.js';
import { afterTest, codeOf, expectDelivery, newRouter, next, serve, WS } from './support/scene.js';

async function stranger(url: string) {
  const webSocket = new WebSocket(url).on('error', () => undefined);
  afterTest(() => webSocket.terminate());
  const [[{ socket }]] = await Promise.all([once(webSocket, 'upgrade'), once(webSocket, 'open')]);
  return { webSocket, socket: socket as Socket };
}

/** The header of a masked binary frame of 1 MiB. */
const LARGE_FRAME = Uint8Array.of(0x82, 0xff, 0, 0, 0, 0, 0, 0x10, 0, 0, 0, 0, 0, 0);

test('peers that hang up during authenticate still count as unfinished handshakes', async () => {
  const hub = newRouter();
  const pending: ((verdict: boolean) => void)[] = [];
  let onAsked = () => {};
  const authenticate = () => new Promise<boolean>((resolve) => (pending.push(resolve), onAsked()));
  const { url } = await listen(hub, 'tcp://127.0.0.1:0', { authenticate, limits: { handshakes: 2 } });
  for (let n = 0; n < 2; n++) {
    const impatient = new AbortController();
    onAsked = () => impatient.abort();
    await expect(dial(newRouter(), url, { signal: impatient.signal })).rejects.toThrow(/aborted/);
  }
  onAsked = () => pending.at(-1)!(true);
  await expect(dial(newRouter(), url)).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  const freed = next(hub, hub.sys.connError, (event) => codeOf(event) !== 'ERR_LIMIT');
  pending[0]!(true);
  await freed;
  await dial(newRouter(), url);
  expect(pending).toHaveLength(3);
});

// The tuning cannot be undone, so it comes last.
describe.each([{ tuned: false }, { tuned: true }])('tuned: $tuned', ({ tuned }) => {
  if (tuned) beforeAll(tuneForLargeMessages);

  describe('before it authenticates, a WebSocket is closed for', () => {
    test.each<[string, (peer: Awaited<ReturnType<typeof stranger>>) => unknown, RegExp]>([
      [
        '16,000 fragments of one byte',
        ({ webSocket }) => {
          for (let n = 0; n < 16_000; n++) webSocket.send(Uint8Array.of(1), { fin: false });
        },
        tuned ? /not a chanmesh/ : /Too many message fragments/,
      ],
      [
        'the start of a large message',
        ({ socket }) => socket.write(Buffer.concat([LARGE_FRAME, Buffer.alloc(200_000)])),
        tuned ? /not a chanmesh/ : /more than a handshake/,
      ],
      [
        'a message that comes a byte at a time',
        async ({ socket }) => {
          socket.write(LARGE_FRAME);
          for (let n = 0; n < 5000 && socket.writable; n++) {
            socket.write('x');
            await new Promise(setImmediate);
          }
        },
        tuned ? /not a chanmesh/ : /more than a handshake/,
      ],
      [
        'a flood of pings',
        ({ webSocket }) => {
          for (let n = 0; n < 2000; n++) webSocket.ping(Buffer.alloc(100));
        },
        /more than a handshake/,
      ],
    ])('%s', async (_, misbehave, reason) => {
      const [hub, client] = [newRouter(), newRouter()];
      const { url } = await listen(hub, WS, { token: 'secret', timeouts: { handshake: Infinity } });
      const peer = await stranger(url);
      const [refused, closed] = [next(hub, hub.sys.connError), once(peer.webSocket, 'close')];
      await misbehave(peer);
      expect((await refused).error?.message).toMatch(reason);
      await closed;
      await dial(client, url, { token: 'secret' });
      await expectDelivery(client, hub);
    });
  });

  test('a WebSocket counts what it holds of a message, and has no pile of pongs for a peer that does not read', async () => {
    const server = createServer();
    const accepting = once(new WebSocketServer({ server, ...WEB_SOCKET_OPTIONS }), 'connection');
    const peer = await stranger(`ws://127.0.0.1:${await serve(server)}`);
    const [webSocket, { socket }] = await accepting;
    const connection = new WebSocketConnection(webSocket, socket, 'server', { transport: 'ws' });
    let onEvent = () => {};
    const until = (done: () => boolean) =>
      new Promise<void>((resolve) => (onEvent = () => done() && resolve()));
    let received = 0;
    connection.open({
      data: ({ length }) => ((received += length), onEvent()),
      progress: () => onEvent(),
      drain() {},
      close() {},
    });
    connection.accepted();

    peer.socket.write(Buffer.concat([LARGE_FRAME, Buffer.alloc(2 ** 20 - 1)]));
    await until(() => received + connection.heldBytes >= 2 ** 20 - 1);
    expect({ received, holds: connection.heldBytes > 0 }).toEqual(
      tuned ? { received: 2 ** 20 - 1, holds: false } : { received: 0, holds: true },
    );
    peer.socket.write('x');

    peer.socket.pause();
    while (connection.write(new Uint8Array(65_536)));
    const before = socket.writableLength;
    for (let n = 0; n < 5000; n++) peer.webSocket.ping(String(n));
    peer.webSocket.send(Uint8Array.of(1));
    await until(() => received === 2 ** 20 + 1);
    expect(socket.writableLength).toBeLessThanOrEqual(before);
    peer.socket.resume();
    await new Promise<void>((resolve) =>
      peer.webSocket.on('pong', (data) => String(data) === '4999' && resolve()),
    );
  });
});
