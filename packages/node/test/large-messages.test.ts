// The pool of the tests overwrites each buffer that returns to it, so bytes that are used too late show here.
import { BufferPool, usePool } from '@chanmesh/link/extension';
import type { Router } from '@chanmesh/router';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer, type Socket } from 'node:net';
import { GCProfiler } from 'node:v8';
import { expectGarbage } from '../src/tuning/garbage.js';
import { dial, listen, tuneForLargeMessages } from '../src/index.js';
import { newRouter, QUICKLY, relayTo, serve, TCP, WS } from './support/scene.js';

jest.mock('../src/tuning/garbage.js', () => ({
  expectGarbage: jest.fn(jest.requireActual('../src/tuning/garbage.js').expectGarbage),
}));

const KIB = 1024;
const SIZES = [8 * KIB, 8 * KIB, 100, 64 * KIB, 8 * KIB, 1024 * KIB, 20 * KIB, 128 * KIB, 300 * KIB];
const COUNT = 8 * SIZES.length;

const fill = (buffer: Buffer, n: number) =>
  buffer.subarray(0, SIZES[n % SIZES.length]).fill(`${n} abcdefghi`);

afterEach(() => void usePool(new BufferPool(true)));

type Call = 'send' | 'publish';

/** Sends every message from one buffer, which it overwrites as soon as it may. */
async function sendAll(router: Router, call: Call, id = '/blocks') {
  const buffer = Buffer.alloc(1024 * KIB);
  const sender = call === 'send' ? router.attachSender(id) : undefined;
  for (let n = 0; n < COUNT; n++) {
    let room = true;
    if (sender) await sender.send(fill(buffer, n));
    else room = router.publish(id, fill(buffer, n));
    buffer.fill(0);
    if (!room) await new Promise(setImmediate);
  }
}

/** Keeps every value, and looks at none until the last has come. It reads nothing before `start`. */
async function expectAll(router: Router, start?: Promise<unknown>, id = '/blocks') {
  const receiver = router.attachReceiver<Uint8Array>(id, { keepOpen: true });
  await start;
  const kept = [];
  while (kept.length < COUNT) kept.push(await receiver.recv());
  const expected = Buffer.alloc(1024 * KIB);
  expect(kept.flatMap((value, n) => (fill(expected, n).equals(value) ? [] : n))).toEqual([]);
}

test('a part of a run that several links share outlives a backlog that one of them keeps it in', async () => {
  // The usual pool lends a small run a buffer so much larger that a backlog copies it.
  usePool(new BufferPool());
  const [from, busy, stalled, other, last] = [
    newRouter(),
    newRouter(),
    newRouter(),
    newRouter(),
    newRouter(),
  ];
  const { url } = await listen(from, TCP);
  const relay = await relayTo(url);
  busy.subscribe('/big', () => undefined);
  other.subscribe('/y', () => undefined);
  const readers = [busy, stalled, last].map((to) =>
    to.attachReceiver('/x', { buffer: Infinity, keepOpen: true }),
  );
  for (const to of [busy, stalled, other, last]) await dial(to, to === stalled ? relay.url : url);
  await from.settled();
  const sent: Uint8Array[] = [];
  const publish = async (size: number) => {
    sent.push(new Uint8Array(size).fill(sent.length));
    from.publish('/x', sent.at(-1));
    from.publish('/y', new Uint8Array(20));
    for (const reader of [readers[0]!, readers[2]!])
      expect(same(await reader.recv(), sent.at(-1))).toBe(true);
  };
  const same = (a: unknown, b: unknown) => Buffer.compare(a as Uint8Array, b as Uint8Array) === 0;
  const goOn = relay.pause();
  for (let n = 0; n < 12; n++) await publish(100_000);
  for (let n = 0; n < 5; n++) {
    from.publish('/big', new Uint8Array(130_000));
    from.publish('/big', new Uint8Array(130_000));
    await publish(4300);
  }
  goOn();
  for (const value of sent) expect(same(await readers[1]!.recv(), value)).toBe(true);
});

test('the garbage that is made for received bytes brings scavenges', () => {
  const profiler = new GCProfiler();
  profiler.start();
  for (let read = 0; read < 2048; read++) expectGarbage(256 * KIB);
  const scavenges = profiler.stop().statistics.filter(({ gcType }) => gcType === 'Scavenge');
  expect(scavenges.length).toBeGreaterThan(4);
});

// The tuning cannot be undone, so it comes last.
describe.each([{ tuned: false }, { tuned: true }])('tuned: $tuned', ({ tuned }) => {
  if (tuned) beforeAll(tuneForLargeMessages);

  describe.each([
    ['send', TCP],
    ['send', WS],
    ['publish', TCP],
    ['publish', WS],
  ] as const)(
    'by %s over %s, a sender may reuse its buffer and a receiver keep its values',
    (call, where) => {
      test.each(['listener', 'dialler'])('from the %s', async (side) => {
        const [from, to] = [newRouter(), newRouter()];
        const [host, guest] = side === 'listener' ? [from, to] : [to, from];
        const received = expectAll(to);
        await dial(guest, (await listen(host, where)).url);
        await Promise.all([received, sendAll(from, call)]);
      });

      test('through a hub, across cuts on both sides of it', async () => {
        const [from, hub, to] = [newRouter(), newRouter(), newRouter()];
        const { url } = await listen(hub, where);
        const relays = [await relayTo(url), await relayTo(url)];
        for (const relay of relays) relay.lifetime = () => 900_000 + 77_777 * (relay.cuts % 9);
        const received = expectAll(to);
        await dial(to, relays[0]!.url, QUICKLY);
        await dial(from, relays[1]!.url, QUICKLY);
        await Promise.all([received, sendAll(from, call)]);
        for (const { cuts } of relays) expect(cuts).toBeGreaterThan(5);
      });

      test('with one receiver that lags behind another', async () => {
        const [from, quick, slow] = [newRouter(), newRouter(), newRouter()];
        const { url } = await listen(from, where);
        const relay = await relayTo(url);
        const ahead = quick.attachReceiver('/blocks', { buffer: Infinity });
        const some = (async () => {
          for (let n = 0; n < SIZES.length; n++) await ahead.recv();
        })();
        const received = [expectAll(quick), expectAll(slow, some)];
        await dial(quick, url);
        await dial(slow, relay.url);
        const goOn = relay.pause();
        const sending = sendAll(from, call);
        // A sender goes at the pace of its slowest receiver, but a publisher leaves it behind.
        if (call === 'publish') await received[0];
        goOn();
        await Promise.all([...received, sending]);
      });

      test('and the buffers for it are used again', async () => {
        const pool = usePool(new BufferPool(true));
        const [from, to] = [newRouter(), newRouter()];
        to.subscribe('/blocks', () => undefined);
        await dial(to, (await listen(from, where)).url);
        const sender = from.attachSender('/blocks');
        const block = new Uint8Array(1024 * KIB);
        const lend = jest.spyOn(pool, 'lend');
        for (let n = 0; n < 20; n++) {
          if (call === 'send') await sender.send(block);
          else from.publish('/blocks', block);
          await from.settled();
        }
        const buffers = lend.mock.results
          .map(({ value }) => value.bytes)
          .filter(({ length }) => length > block.length);
        expect(buffers).toHaveLength(20);
        expect(new Set(buffers).size).toBeLessThan(10);
      });
    },
  );

  describe('a socket that receives in bulk', () => {
    async function receiveThrough(onSocket: (socket: Socket) => void) {
      const [from, to] = [newRouter(), newRouter()];
      const server = createServer(onSocket);
      const port = await serve(server);
      await listen(to, server);
      const received = expectAll(to);
      await dial(from, `tcp://127.0.0.1:${port}`);
      await Promise.all([received, sendAll(from, 'send')]);
    }

    test(tuned ? 'goes over to the shared buffer' : 'goes on reading as Node set it up', async () => {
      let [socket, emitted] = [undefined as Socket | undefined, 0];
      await receiveThrough((accepted) => {
        const push = (socket = accepted).push.bind(accepted);
        accepted.push = (chunk: Buffer | null) => ((emitted += chunk?.length ?? 0), push(chunk));
      });
      if (tuned) expect(emitted).toBeLessThan(socket!.bytesRead / 2);
      else expect(emitted).toBe(socket!.bytesRead);
    });

    test.each([TCP, WS])(`${tuned ? 'makes' : 'makes no'} garbage on purpose, over %s`, async (where) => {
      const [listener, dialler] = [newRouter(), newRouter()];
      const received = [expectAll(listener), expectAll(dialler, undefined, '/back')];
      await dial(dialler, (await listen(listener, where)).url);
      jest.mocked(expectGarbage).mockClear();
      await Promise.all([...received, sendAll(dialler, 'send'), sendAll(listener, 'send', '/back')]);
      expect(jest.mocked(expectGarbage).mock.calls.length > 0).toBe(tuned);
    });

    test(tuned ? 'is read in the place of ws' : 'keeps the listener of ws', async () => {
      const server = createHttpServer();
      const port = await serve(server);
      const upgraded = once(server, 'connection');
      await listen(newRouter(), server);
      await dial(newRouter(), `ws://127.0.0.1:${port}`);
      const [socket] = (await upgraded) as [Socket];
      expect(socket.listeners('data').some(({ name }) => name === 'socketOnData')).toBe(!tuned);
    });

    test("still tells the user's own listener of every byte", async () => {
      let [socket, heard] = [undefined as Socket | undefined, 0];
      await receiveThrough((accepted) => (socket = accepted).on('data', ({ length }) => (heard += length)));
      expect(heard).toBe(socket!.bytesRead);
    });
  });
});
