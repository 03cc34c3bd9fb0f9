import { call, type CallContext, defineCall, serve } from '@chanmesh/rpc';
import { z } from 'zod';
import { aborted, deferred, never, range, turn } from './support.js';
import { type Pair, topologies } from './topologies.js';

describe.each(topologies)('calls over %s', (_, build) => {
  let near: Pair['near'], far: Pair['far'], id: string, prefix: string;
  beforeEach(async () => {
    ({ near, far, prefix } = await build());
    id = `${prefix}/f`;
  });

  test('arguments and results arrive as they were', async () => {
    serve(far, '/f', (value) => value);
    await far.settled();
    for (const value of [undefined, null, 0, '', false, [1, [2]], { a: { b: 'c' } }]) {
      expect(await call(near, id, value)).toEqual(value);
    }
  });

  test('each of many calls gets its own reply, whatever the order', async () => {
    const gates = range(200).map(() => deferred());
    serve(far, '/f', async (n: number) => {
      if (n === 199) gates.toReversed().forEach((gate) => gate.resolve());
      await gates[n]!.promise;
      return n * 2;
    });
    await far.settled();
    expect(await Promise.all(range(200).map((n) => call(near, id, n)))).toEqual(range(200).map((n) => n * 2));
  });

  test('with no server a call fails, unless it asks to wait', async () => {
    const waiting = call(near, id, 1, { wait: true });
    await expect(call(near, id, 2)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER', id });
    serve(far, '/f', (n) => n);
    expect(await waiting).toBe(1);
  });

  test('a subscriber neither takes nor sees a call or its reply', async () => {
    const seen = jest.fn();
    near.subscribe('/**', seen);
    far.subscribe('/**', seen);
    serve(far, '/f', () => 'ok');
    await far.settled();
    expect(await Promise.all([call(near, id), call(near, id), call(near, id)])).toEqual(['ok', 'ok', 'ok']);
    expect(seen).not.toHaveBeenCalled();
  });

  test('a pattern serves many ids, and the handler sees which', async () => {
    serve(far, '/users/*', (_, context) => context.id.value);
    await far.settled();
    expect(await call(near, `${prefix}/users/ann`)).toBe('/users/ann');
  });

  test('an error arrives with name, message, code and cause', async () => {
    serve(far, '/f', () => {
      const cause = new RangeError('too far', { cause: { limit: 3 } });
      throw Object.assign(new Error('no stock', { cause }), { name: 'StockError', code: 409 });
    });
    await far.settled();
    const error = (await call(near, id).catch((thrown: unknown) => thrown)) as Error;
    expect(error).toBeInstanceOf(Error);
    expect(error).toMatchObject({ name: 'StockError', message: 'no stock', code: 409 });
    expect(error.cause).toBeInstanceOf(RangeError);
    expect((error.cause as Error).cause).toEqual({ limit: 3 });
  });

  test('an error whose cause cannot travel, or is itself, still arrives', async () => {
    serve(far, '/f', (loop) => {
      const error = new Error('broken');
      throw Object.assign(error, { cause: loop ? error : { run: () => 1 } });
    });
    await far.settled();
    await expect(call(near, id, false)).rejects.toThrow('broken');
    await expect(call(near, id, true)).rejects.toThrow('broken');
  });

  test('a timeout reaches the handler', async () => {
    const reason = deferred<unknown>();
    serve(far, '/f', (hang, { signal }) => hang && aborted(signal).then(reason.resolve));
    await call(near, id, false, { wait: true });
    await expect(call(near, id, true, { timeout: 20 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(await reason.promise).toMatchObject({ code: 'ERR_TIMEOUT' });
  });

  test('an abort reaches the handler', async () => {
    const started = deferred<CallContext>();
    serve(far, '/f', (_, context) => (started.resolve(context), never()));
    const controller = new AbortController();
    const result = call(near, id, 1, { signal: controller.signal, wait: true });
    const context = await started.promise;
    controller.abort(new Error('enough'));
    await expect(result).rejects.toThrow('enough');
    expect(await aborted(context.signal)).toMatchObject({ message: 'enough' });
  });

  test('a call that timed out while it waited never runs', async () => {
    await expect(call(near, id, 'late', { wait: true, timeout: 5 })).rejects.toThrow('did not run');
    const handler = jest.fn();
    serve(far, '/f', (value) => handler(value));
    await call(near, id, 'fresh', { wait: true });
    expect(handler.mock.calls).toEqual([['fresh']]);
  });

  test('servers share the calls, and a key stays with one', async () => {
    for (const server of range(3)) serve(far, '/f', () => server);
    await far.settled();
    const shares = await Promise.all(range(30).map(() => call(near, id)));
    expect(range(3).map((server) => shares.filter((n) => n === server).length)).toEqual([10, 10, 10]);
    const byKey = () => Promise.all(range(60).map((key) => call(near, id, 0, { key })));
    const owners = await byKey();
    expect(new Set(owners).size).toBe(3);
    expect(await byKey()).toEqual(owners);
  });

  test('concurrency is never exceeded', async () => {
    let [running, most] = [0, 0];
    const handler = async () => {
      most = Math.max(most, ++running);
      await turn();
      running--;
    };
    serve(far, '/f', handler, { concurrency: 2 });
    await far.settled();
    await Promise.all(range(40).map(() => call(near, id)));
    expect(most).toBe(2);
  });

  test('close finishes the running calls and takes no more', async () => {
    const [started, gate] = [deferred(), deferred<string>()];
    const server = serve(far, '/f', () => (started.resolve(), gate.promise));
    const result = call(near, id, 1, { wait: true });
    await started.promise;
    const closed = jest.fn();
    const closing = server.close().then(closed);
    await far.settled();
    await expect(call(near, id)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
    expect(closed).not.toHaveBeenCalled();
    gate.resolve('done');
    await closing;
    expect(await result).toBe('done');
  });

  test('servers that come and go under load run each call once', async () => {
    const runs: number[] = [];
    const start = () => serve(far, '/f', async (n: number) => void runs.push(n), { concurrency: 4 });
    let server = start();
    const results = [];
    for (const round of range(10)) {
      results.push(...range(50).map((n) => call(near, id, round * 50 + n, { wait: true })));
      await results[round * 50];
      const old = server;
      server = start();
      await old.close();
    }
    await Promise.all(results);
    expect(runs.sort((a, b) => a - b)).toEqual(range(500));
  });

  test.each(['near', 'far'])('closing the %s router ends a call at both ends', async (side) => {
    const started = deferred<CallContext>();
    serve(far, '/f', (_, context) => (started.resolve(context), never()));
    const outcome = call(near, id, 1, { wait: true }).catch((error: unknown) => error);
    const { signal } = await started.promise;
    await (side === 'near' ? near : far).close();
    expect(await outcome).toMatchObject({ code: 'ERR_CLOSED' });
    expect(await aborted(signal)).toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('schemas check and transform arguments and results', async () => {
    const measure = defineCall('/f', {
      args: z.object({ text: z.string().transform((text) => text.length) }),
      result: z.number().refine(async (n) => n < 5, 'too long'),
    });
    const handler = jest.fn(({ text }: { text: number }) => text);
    serve(far, measure, handler);
    await far.settled();
    expect(await call(near, measure.at(id), { text: 'abc' })).toBe(3);
    await expect(call(near, id, { text: 1 })).rejects.toMatchObject({
      code: 'ERR_SCHEMA',
      message: expect.stringContaining('text:'),
    });
    expect(handler).toHaveBeenCalledTimes(1);
    await expect(call(near, measure.at(id), { text: 'abcdef' })).rejects.toThrow('too long');
  });
});
