import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { MessageChannel, Worker } from 'node:worker_threads';
import { WebSocket, WebSocketServer } from 'ws';
import { type Connection, fromMessagePort, fromWebSocket, fromWebStreams } from '../src/index.js';

const servers: WebSocketServer[] = [];
afterEach(() => servers.splice(0).forEach((server) => server.close()));

async function serve() {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  servers.push(server);
  await once(server, 'listening');
  return { server, url: `ws://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

function watch(connection: Connection) {
  const chunks: Uint8Array[] = [];
  let drain!: () => void;
  const drained = new Promise<void>((resolve) => (drain = resolve));
  const closed = new Promise<Error | undefined>((close) =>
    connection.open({ data: (chunk) => void chunks.push(chunk), drain, close }),
  );
  return { chunks, drained, closed, text: () => Buffer.concat(chunks).toString() };
}

/** The second end is a promise, so that the first can be used before the other exists. */
const transports: Record<string, () => Promise<[Connection, Promise<Connection>]>> = {
  async WebSocket() {
    const { server, url } = await serve();
    const accepted = new Promise<Connection>((resolve) =>
      server.on('connection', (socket) => resolve(fromWebSocket(socket))),
    );
    return [fromWebSocket(new WebSocket(url)), accepted];
  },
  async MessagePort() {
    const { port1, port2 } = new MessageChannel();
    return [fromMessagePort(port1), new Promise(setImmediate).then(() => fromMessagePort(port2))];
  },
  async 'web streams'() {
    const [there, back] = [new TransformStream<Uint8Array>(), new TransformStream<Uint8Array>()];
    return [
      fromWebStreams({ readable: back.readable, writable: there.writable }),
      Promise.resolve(fromWebStreams({ readable: there.readable, writable: back.writable })),
    ];
  },
};

describe.each(Object.entries(transports))('%s', (_, connect) => {
  test('delivers what was written before the peer was there, then closes both ends', async () => {
    const [a, later] = await connect();
    const atA = watch(a);
    for (const word of ['one ', 'two']) a.write(Buffer.from(word));
    a.end();
    const atB = watch(await later);
    expect(await Promise.all([atA.closed, atB.closed])).toEqual([undefined, undefined]);
    expect(atB.text()).toBe('one two');
  });

  test('pushes back while the reader is paused, and drains when it resumes', async () => {
    const [a, later] = await connect();
    const b = await later;
    const [atA, atB] = [watch(a), watch(b)];
    a.pause!();
    let written = 1;
    for (; b.write(new Uint8Array(65_536)); written++) {
      expect(written).toBeLessThan(512);
      await new Promise(setImmediate);
    }
    expect(atA.chunks).toEqual([]);
    a.resume!();
    await atB.drained;
    b.end();
    await atA.closed;
    expect(atA.text()).toHaveLength(written * 65_536);
  });

  test('destroy closes both ends', async () => {
    const [a, later] = await connect();
    const [atA, atB] = [watch(a), watch(await later)];
    a.destroy();
    expect(await atA.closed).toBeUndefined();
    await atB.closed;
    expect(a.write(Uint8Array.of(1))).toBe(false);
  });
});

test('a WebSocket that is refused, or sent text, closes with an error', async () => {
  const { server, url } = await serve();
  server.on('connection', (socket) => socket.send('hello'));
  const connection = fromWebSocket(new WebSocket(`${url}/path?token=secret`));
  expect(connection.info).toEqual({ transport: 'ws', address: url.slice('ws://'.length) });
  expect(await watch(connection).closed).toMatchObject({ code: 'ERR_PROTOCOL' });
  await new Promise((resolve) => server.close(resolve));
  expect(await watch(fromWebSocket(new WebSocket(url))).closed).toMatchObject({ code: 'ERR_CONNECTION' });
});

test('a port copies only the view, and ignores messages that are not its own', async () => {
  const { port1, port2 } = new MessageChannel();
  const [a, atB] = [fromMessagePort(port1), watch(fromMessagePort(port2))];
  const slab = new Uint8Array(1e6);
  for (const foreign of [null, 'end', { other: 1 }]) port1.postMessage(foreign);
  a.write(slab.subarray(5, 8));
  a.end();
  await atB.closed;
  expect([atB.chunks.map((chunk) => chunk.buffer.byteLength), slab.length]).toEqual([[3], 1e6]);
});

test('a worker that dies closes its connection with an error', async () => {
  const worker = new Worker('throw new Error("boom")', { eval: true });
  expect((await watch(fromMessagePort(worker)).closed)?.message).toMatch(/boom/);
});

test("a web stream's error is passed on", async () => {
  const readable = new ReadableStream<Uint8Array>({
    pull: (controller) => controller.error(new Error('boom')),
  });
  const closed = watch(fromWebStreams({ readable, writable: new WritableStream() })).closed;
  expect(await closed).toMatchObject({ code: 'ERR_CONNECTION', cause: { message: 'boom' } });
});
