import { pathId, type Router } from '@chanmesh/router';
import { call, defineCall, serve } from '@chanmesh/rpc';
import { Socket } from 'node:net';
import { z } from 'zod';
import { errorFromWire } from '../src/wire/wire-error.js';
import { collect, counter, each, newRouter, takeFaults } from './support.js';
import { tcp } from './topologies.js';

async function linked(options = {}): Promise<[Router, Router]> {
  const [near, far] = [newRouter(), newRouter()];
  await tcp(far, near, options);
  return [near, far];
}

async function thrownOver(options: object, error: Error) {
  const [near, far] = await linked(options);
  serve(far, '/f', () => Promise.reject(error));
  await near.settled();
  return (await call(near, '/f', 0, { wait: true }).catch((thrown: unknown) => thrown)) as Error;
}

describe.each(['cbor', 'json'])('over %s', (codec) => {
  test("an error keeps its plain fields, and its cause's, and no others", async () => {
    const plain = { status: 422, id: 7, details: [{ field: 'age', got: null }] };
    const cycle: unknown[] = [];
    cycle.push(cycle);
    const cause = Object.assign(new Error('inner'), { errno: -2 });
    const error = Object.assign(new TypeError('no', { cause }), plain, {
      first: new RangeError('low'),
      socket: new Socket(),
      config: { password: 'secret', retry() {} },
      client: new (class Client {
        password = 'secret';
      })(),
      keys: [1].values(),
      cycle,
    });
    const got = await thrownOver({ codec }, error);
    expect({ ...got }).toEqual({ ...plain, first: { name: 'RangeError', message: 'low' }, remote: true });
    expect([got instanceof TypeError, { ...(got.cause as Error) }]).toEqual([true, { errno: -2 }]);
  });

  test('a field that the link refuses does not take the others with it', async () => {
    const rich = { total: 1n, seen: new Set([1]) };
    const got = await thrownOver({ codec }, Object.assign(new Error('no'), { status: 400 }, rich));
    expect({ ...got }).toEqual({ status: 400, remote: true, ...(codec === 'cbor' && rich) });
    const large = Object.assign(new Error('no'), { status: 413, body: 'x'.repeat(5000) });
    expect({ ...(await thrownOver({ codec, limits: { messageSize: 2000 } }, large)) }).toEqual({
      status: 413,
      remote: true,
    });
  });

  test('an AggregateError keeps its errors', async () => {
    const got = await thrownOver({ codec }, new AggregateError([new RangeError('low')], 'all failed'));
    expect({ ...got }).toEqual({ errors: [{ name: 'RangeError', message: 'low' }], remote: true });
  });

  test("an error's toJSON chooses its fields", async () => {
    const error = Object.assign(new Error('no'), { hash: 'secret', toJSON: () => ({ status: 401 }) });
    expect({ ...(await thrownOver({ codec }, error)) }).toEqual({ status: 401, remote: true });
  });

  test('toJSON decides which fields and channels of a result travel', async () => {
    const [near, far] = await linked({ codec });
    const audit = counter();
    class User {
      hash = 'secret';
      audit = audit;
      feed = each([1, 2]);
      toJSON() {
        return { feed: this.feed };
      }
    }
    serve(far, '/user', () => new User());
    const got = await call<unknown, User>(near, '/user', 0, { wait: true });
    expect([Object.keys(got), await collect(got.feed)]).toEqual([['feed'], [1, 2]]);
  });

  test('a proxy of a Map is refused as send refuses it', async () => {
    const [near, far] = await linked({ codec });
    serve(far, '/f', () => 0);
    const args = { map: new Proxy(new Map([[1, 2]]), {}) };
    await expect(call(near, '/f', args, { wait: true })).rejects.toMatchObject({ code: 'ERR_ENCODE' });
  });

  test('a handle in a result is refused, though it holds an async iterable', async () => {
    const [near, far] = await linked({ codec });
    class Pool {
      socket = each([1]);
      close() {}
      [Symbol.dispose]() {}
    }
    serve(far, '/pool', () => ({ pool: new Pool() }));
    await expect(call(near, '/pool', 0, { wait: true })).rejects.toMatchObject({ code: 'ERR_ENCODE' });
  });
});

test("a peer's fields replace nothing that an error has", () => {
  const fields = JSON.parse('{"__proto__":{},"stack":1,"toString":1,"message":1,"remote":false,"status":1}');
  const error = errorFromWire({ name: 'TypeError', message: 'no', fields });
  expect([{ ...error }, String(error), typeof error.stack]).toEqual([
    { status: 1, remote: true },
    'TypeError: no',
    'string',
  ]);
});

test('an id whose schema transforms, used at both ends, is named as the cause', async () => {
  const id = pathId('/n', { schema: z.string().transform(Number) });
  const [near, far] = await linked();
  far.subscribe(id, () => undefined);
  serve(far, id, (n) => n);
  await far.settled();
  near.publish(id, 1);
  await near.attachSender(id).send(1);
  const named = { code: 'ERR_SCHEMA', message: expect.stringMatching(/transforms.*without the schema/) };
  await expect(call(near, id, 1)).rejects.toMatchObject(named);
  expect(takeFaults()).toMatchObject([named, named]);
});

test('a definition from a second copy of the packages works', async () => {
  let second!: { defineCall: typeof defineCall };
  await jest.isolateModulesAsync(async () => {
    second = await import('@chanmesh/rpc');
  });
  const router = newRouter();
  const double = second.defineCall('/double', { args: z.string().transform(Number) });
  serve(router, double, (n) => 2 * n);
  expect(await call(router, double, '21')).toBe(42);
});
