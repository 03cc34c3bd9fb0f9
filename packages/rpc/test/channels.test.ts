import {
  call,
  type CallHandler,
  channel,
  defineCall,
  type SendEnd,
  serve,
  type ServeOptions,
} from '@chanmesh/rpc';
import { PassThrough } from 'node:stream';
import { aborted, collect, counter, deferred, each, first, never, range } from './support.js';
import { type Pair, topologies } from './topologies.js';

type Numbers = AsyncIterable<number>;

describe.each(topologies)('channels over %s', (_, build) => {
  let near: Pair['near'], far: Pair['far'], prefix: string;
  beforeEach(async () => void ({ near, far, prefix } = await build()));

  async function served<Args, Result>(handler: CallHandler<Args, Result>, options?: ServeOptions) {
    const definition = defineCall<Args, Result>('/f');
    const server = serve(far, definition, handler, options);
    await far.settled();
    const ask = (args?: Args, callOptions?: object) =>
      call<unknown, Result>(near, `${prefix}/f`, args, callOptions);
    return Object.assign(ask, { server });
  }

  test('iterables go both ways in one call', async () => {
    const double = await served(async function* ({ input }: { input: Numbers }) {
      for await (const n of input) yield n * 2;
    });
    expect(await collect(await double({ input: each(range(500)) }))).toEqual(range(500).map((n) => n * 2));
  });

  test('undefined and null stay apart in a stream', async () => {
    const ask = await served(() => each([undefined, null]));
    expect(await collect(await ask())).toEqual([undefined, null]);
  });

  test('nested sources are read at their own paces, each held back by its buffer', async () => {
    const [slow, fast] = [counter(), counter()];
    const ask = await served(() =>
      each([slow, fast].map((frames, index) => ({ header: { index }, frames }))),
    );
    const sources = await collect(await ask(undefined, { buffer: 4 }));
    expect(sources.map(({ header }) => header.index)).toEqual([0, 1]);
    expect(await first(sources[0]!.frames)).toBe(0);
    for await (const n of sources[1]!.frames) if (n === 300) break;
    await fast.closed;
    expect(slow.pulled).toBe(4);
    expect(fast.pulled).toBeLessThanOrEqual(305);
  });

  test('an error arrives after the values before it', async () => {
    const ask = await served(async function* () {
      yield 1;
      throw Object.assign(new Error('disk'), { code: 'EIO' });
    });
    const values = await ask();
    expect(await first(values)).toBe(1);
    await expect(first(values)).rejects.toMatchObject({ message: 'disk', code: 'EIO' });
  });

  test('leaving a stream aborts the signal of a generator that waits', async () => {
    const finished = deferred();
    const ask = await served(async function* (_, { signal }) {
      yield 1;
      await aborted(signal);
      finished.resolve();
    });
    for await (const n of await ask()) if (n === 1) break;
    await finished.promise;
  });

  test("the caller's signal ends the streams of a reply", async () => {
    const source = counter();
    const ask = await served(() => ({ source }));
    const controller = new AbortController();
    const reply = await ask(undefined, { signal: controller.signal });
    await first(reply.source);
    controller.abort(new Error('enough'));
    await expect(first(reply.source)).rejects.toThrow('enough');
    await source.closed;
  });

  test('an unread iterable is reclaimed, and one that has been begun is not', async () => {
    const [begun, unread, stream] = [counter(), counter(), new PassThrough()];
    const ask = await served(() => ({ begun, unread, stream }), { unreadTimeout: 150 });
    const reply = await ask();
    await first(reply.begun);
    await Promise.all([unread.closed, new Promise((resolve) => stream.on('close', resolve))]);
    await expect(first(reply.unread)).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    await expect(first(reply.stream)).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect([unread.pulled, stream.destroyed]).toEqual([0, true]);
    for (const n of range(100)) expect(await first(reply.begun)).toBe(n + 1);
  });

  test('leaving an outer stream frees the inner ones that were never handed out', async () => {
    const [inner, sent] = [range(5).map(counter), deferred()];
    const ask = await served(async function* () {
      yield* inner.map((frames) => ({ frames }));
      sent.resolve();
      yield* range(100).map(() => ({ frames: counter() }));
    });
    const outer = await ask();
    const kept = await first(outer);
    await first(kept.frames);
    await sent.promise;
    await outer.return();
    await Promise.all(inner.slice(1).map((source) => source.closed));
    expect(await first(kept.frames)).toBe(1);
  });

  test('a failed call closes the iterables in its arguments', async () => {
    const ask = await served(() => Promise.reject(new Error('no')));
    const source = counter();
    await expect(ask(source)).rejects.toThrow('no');
    await source.closed;
  });

  test('an iterable that is returned too late is closed', async () => {
    const [source, started] = [counter(), deferred()];
    const ask = await served((_, { signal }) => (started.resolve(), aborted(signal).then(() => [source])));
    const controller = new AbortController();
    const result = ask(1, { signal: controller.signal });
    await started.promise;
    controller.abort();
    await expect(result).rejects.toMatchObject({ name: 'AbortError' });
    await source.closed;
  });

  test('data that looks like a placeholder or a manifest stays data', async () => {
    const echo = await served((value: { data: unknown; live: Numbers }) => value);
    const data = ['00000000000:1', '1', ['00000000000:', [1, 0]], JSON.parse('{"__proto__":"x:1"}')];
    const reply = await echo({ data, live: each([7]) });
    expect(JSON.stringify(reply.data)).toBe(JSON.stringify(data));
    expect(await collect(reply.live)).toEqual([7]);
  });

  test('a stream outlives its server, and is told that it is closing', async () => {
    const ask = await served(async function* (_, { closing }) {
      yield 'hello';
      await aborted(closing);
      yield* range(100);
    });
    const values = await ask();
    await first(values);
    await ask.server.close();
    expect(await collect(values)).toEqual(range(100));
  });

  test('a stream whose router closes never looks complete', async () => {
    const ask = await served(async function* () {
      yield 1;
      await never();
    });
    const values = await ask();
    await first(values);
    await far.close();
    await expect(collect(values)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('a send end lets the server push later, with back-pressure and an end', async () => {
    const held = deferred<SendEnd<number>>();
    const ask = await served(({ tx }: { tx: SendEnd<number> }) => held.resolve(tx));
    const [tx, rx] = channel<number>({ buffer: 2 });
    await ask({ tx }, { buffer: 4 });
    const remote = await held.promise;
    let accepted = 0;
    const sends = range(100).map((n) => remote.send(n).then(() => accepted++));
    const closed = remote.close();
    await sends[5];
    await call(near, `${prefix}/f`, {});
    expect(accepted).toBe(6);
    expect(await collect(rx)).toEqual(range(100));
    await closed;
    await expect(remote.send(1)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test("a router's sender is a send end too", async () => {
    const ask = await served(async (tx: SendEnd<number>) => {
      for (const n of range(100)) await tx.send(n);
      await tx.close();
    });
    const received = collect(near.attachReceiver<number>('/results'));
    await ask(near.attachSender<number>('/results'));
    expect(await received).toEqual(range(100));
  });

  test('a send end in the result learns that its reader has left', async () => {
    const [tx, rx] = channel<number>();
    const remote = await (await served(() => tx))();
    const flood = async () => {
      for (;;) await remote.send(1);
    };
    const outcome = flood().catch((error: unknown) => error);
    await rx.next();
    await rx.return!();
    expect(await outcome).toMatchObject({ code: 'ERR_CLOSED' });
    await remote.close();
  });

  test('the reader behind a send end throws if the call fails or the holder goes', async () => {
    const ask = await served(async ({ tx, fail }: { tx: SendEnd<number>; fail: boolean }) => {
      await tx.send(1);
      if (fail) throw new Error('no');
    });
    const [failed, cut] = [channel<number>(), channel<number>()];
    await expect(ask({ tx: failed[0], fail: true })).rejects.toThrow('no');
    expect(await first(failed[1])).toBe(1);
    await expect(first(failed[1])).rejects.toThrow('no');
    await ask({ tx: cut[0], fail: false });
    await far.close();
    expect(await first(cut[1])).toBe(1);
    await expect(first(cut[1])).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });
});
