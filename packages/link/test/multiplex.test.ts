import { MessageChannel } from 'node:worker_threads';
import fc from 'fast-check';
import { ByteWriter } from '../src/bytes.js';
import {
  type ByteStream,
  ChunkReader,
  ChunkWriter,
  compression,
  fromMessagePort,
  multiplex,
  type Multiplexer,
  type MultiplexOptions,
} from '../src/index.js';
import { DATA, OPEN, WINDOW } from '../src/multiplex/frames.js';
import { openLink } from '../src/session/open-link.js';

const opened: Multiplexer[] = [];
afterEach(() => Promise.allSettled(opened.splice(0).map((end) => end.close())));

function connections() {
  const { port1, port2 } = new MessageChannel();
  return [fromMessagePort(port1), fromMessagePort(port2)] as const;
}

async function pair(options: MultiplexOptions = {}, optionsForB = options) {
  const [wire, otherWire] = connections();
  const [a, b] = await Promise.all([multiplex(wire, options), multiplex(otherWire, optionsForB)]);
  opened.push(a, b);
  return { a, b, wire };
}

async function send({ writable }: ByteStream, content: string | Uint8Array) {
  const writer = new ChunkWriter(writable);
  await writer.write(content);
  await writer.close();
}

async function receive({ readable }: ByteStream) {
  const chunks = [];
  for await (const chunk of new ChunkReader(readable)) chunks.push(chunk);
  return Buffer.concat(chunks).toString();
}

test.each([[[]], [[compression()]]])(
  'either end opens, and each direction closes on its own',
  async (transforms) => {
    const { a, b } = await pair({ transforms });
    const large = Array.from({ length: 300_000 }, (_, index) => index).join();
    for (const [opener, acceptor] of [
      [a, b],
      [b, a],
    ] as const) {
      const near = opener.open();
      const far = (await acceptor.accept())!;
      expect((await Promise.all([receive(far), send(near, large)]))[0] === large).toBe(true);
      await send(far, 'thanks');
      expect(await receive(near)).toBe('thanks');
    }
  },
);

test('an unread stream stops its writer at the window and holds up no other', async () => {
  const { a, b } = await pair();
  let finished = false;
  const stalled = send(a.open(), new Uint8Array(WINDOW + 1)).then(() => (finished = true));
  await send(a.open(), 'other');
  const first = (await b.accept())!;
  expect([await receive((await b.accept())!), finished]).toEqual(['other', false]);
  expect(await receive(first)).toHaveLength(WINDOW + 1);
  await stalled;
});

test.each([1, WINDOW * 2])('abort after a write of %d bytes tells the peer why', async (size) => {
  const { a, b } = await pair();
  const near = a.open();
  const writer = near.writable.getWriter();
  writer.write(new Uint8Array(size)).catch(() => {});
  const far = (await b.accept())!;
  await writer.abort(new Error('disk\nfull'));
  const told = { code: 'ERR_CLOSED', message: 'The peer aborted the stream: disk\\u000afull' };
  await expect(far.writable.getWriter().closed).rejects.toMatchObject(told);
  await expect(receive(far)).rejects.toMatchObject(told);
  await expect(receive(near)).rejects.toThrow('disk\nfull');
});

test("cancelling a readable fails the peer's writes, and leaves the other direction", async () => {
  const { a, b } = await pair();
  const near = a.open();
  const sending = send(near, new Uint8Array(WINDOW * 2));
  const far = (await b.accept())!;
  await far.readable.cancel('enough');
  await expect(sending).rejects.toThrow(/stopped reading the stream: enough/);
  await send(far, 'sorry');
  expect(await receive(near)).toBe('sorry');
});

test.each(['maxStreams', 'maxUnaccepted'])("a stream past the peer's %s is refused alone", async (limit) => {
  const { a, b } = await pair({}, { [limit]: 2 });
  const [, second, third] = [a.open(), a.open(), a.open()];
  await expect(receive(third)).rejects.toMatchObject({
    code: 'ERR_LIMIT',
    message: expect.stringContaining(limit),
  });
  await send(second, 'fine');
  await b.accept();
  expect(await receive((await b.accept())!)).toBe('fine');
});

test('a finished stream frees its place', async () => {
  const { a, b } = await pair({ maxStreams: 1 });
  for (let round = 0; round < 3; round++) {
    const near = a.open();
    expect(() => a.open()).toThrow(expect.objectContaining({ code: 'ERR_LIMIT' }));
    const far = (await b.accept())!;
    await Promise.all([send(near, 'x'), send(far, 'y'), receive(near), receive(far)]);
  }
});

test('the stream that passes maxUnread is aborted', async () => {
  const { a, b } = await pair({ maxUnread: 1128 });
  await send(a.open(), new Uint8Array(1000));
  const over = a.open();
  await send(over, 'x');
  await expect(receive(over)).rejects.toThrow(/maxUnread/);
  expect(await receive((await b.accept())!)).toHaveLength(1000);
});

test('close delivers finished streams and fails unfinished ones', async () => {
  const { a, b } = await pair();
  await send(a.open(), 'whole');
  await a.open().writable.getWriter().write(Uint8Array.of(1));
  await a.close();
  const outcomes = [];
  for await (const stream of b)
    outcomes.push(await receive(stream).catch((error: { code: string }) => error.code));
  expect([outcomes, await b.closed]).toEqual([['whole', 'ERR_CLOSED'], undefined]);
  expect(() => a.open()).toThrow(expect.objectContaining({ code: 'ERR_CLOSED' }));
});

test('a cut never looks like the end of a stream', async () => {
  const { a, b, wire } = await pair();
  a.open();
  const far = (await b.accept())!;
  wire.destroy();
  await expect(receive(far)).rejects.toMatchObject({ code: 'ERR_LINK_LOST' });
  await expect(b.accept()).rejects.toMatchObject({ code: 'ERR_LINK_LOST' });
});

test('streams go on over a new connection', async () => {
  const { a, b, wire } = await pair({ resumeTimeout: 10_000 });
  const sending = send(a.open(), new Uint8Array(WINDOW * 3));
  const far = (await b.accept())!;
  wire.destroy();
  const [next, otherNext] = connections();
  await Promise.all([a.attach(next), b.attach(otherNext)]);
  expect(await receive(far)).toHaveLength(WINDOW * 3);
  await sending;
});

test('10,000 streams are open at once', async () => {
  const { a, b } = await pair();
  const streams = Array.from({ length: 10_000 }, () => a.open());
  await Promise.all(streams.map((stream, index) => send(stream, String(index))));
  const texts = [];
  while (texts.length < streams.length) texts.push(await receive((await b.accept())!));
  expect(texts).toEqual(streams.map((_, index) => String(index)));
});

describe('raw frames', () => {
  async function outcomeOf(frames: Uint8Array[]) {
    const [wire, otherWire] = connections();
    const [victim, { link }] = await Promise.all([
      multiplex(wire),
      openLink(otherWire, { codec: 'multiplex' }),
    ]);
    link.start({ message() {}, interrupted() {}, resumed() {}, drained() {}, closed() {} });
    victim.open();
    for (const frame of frames) link.send(0, new ByteWriter().bytes(frame));
    link.end();
    return victim.closed;
  }

  test('data beyond the window closes the link', async () => {
    const data = (size: number) => Buffer.concat([Uint8Array.of(DATA, 0), Buffer.alloc(size)]);
    expect(await outcomeOf([Uint8Array.of(OPEN, 0), data(WINDOW - 128)])).toBeUndefined();
    expect((await outcomeOf([Uint8Array.of(OPEN, 0), data(WINDOW - 127)]))?.message).toMatch(/window/);
  });

  test('random ones are harmless, or close the link as malformed', async () => {
    const frame = fc
      .tuple(
        fc.nat(7),
        fc.constantFrom(0, 0, 1, 1, 2, 200),
        fc.oneof(fc.constant([0]), fc.array(fc.nat(255))),
      )
      .map(([type, key, rest]) => Uint8Array.of(type, key, ...rest));
    await fc.assert(
      fc.asyncProperty(fc.array(frame), async (frames) => {
        const error = await outcomeOf([Uint8Array.of(OPEN, 0), ...frames]);
        expect(error?.message ?? 'harmless').toMatch(/^harmless|sent a malformed frame/);
      }),
      { seed: 5, numRuns: 200 },
    );
  });
});
