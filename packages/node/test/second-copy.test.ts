import { connect } from '@chanmesh/proxy';
import { ChanmeshError, intId, Router, select } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import * as own from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { z } from 'zod';
import { dial, listen } from '../src/index.js';
import { afterTest, expectDelivery, newRouter, next, TCP } from './support/scene.js';

const load = async () => ({
  ...(await import('@chanmesh/link')),
  ...(await import('@chanmesh/proxy')),
  ...(await import('@chanmesh/router')),
  ...(await import('@chanmesh/rpc')),
  ...(await import('../src/index.js')),
});
let second: Awaited<ReturnType<typeof load>>;

beforeAll(async () => {
  await jest.isolateModulesAsync(async () => void (second = await load()));
  expect(second.Router).not.toBe(Router);
});

function secondRouter() {
  const router = new second.Router();
  afterTest(() => router.close());
  return router;
}

test('an id works, with its options', async () => {
  const [near, far] = [newRouter(), newRouter()];
  await dial(near, (await listen(far, TCP)).url);
  const options = { type: 'Count', schema: z.number(), scope: 'remote' } as const;
  const rx = far.attachReceiver(second.pathId('/counts/*', options));
  expect(rx.id).toMatchObject({ ...options, value: '/counts/*', isPattern: true });
  await far.settled();
  const fault = next(far, far.sys.fault);
  near.publish('/counts/a', 'many');
  near.publish(second.pathId('/counts/a'), 2);
  expect([await rx.recv(), (await fault).error.code]).toEqual([2, 'ERR_SCHEMA']);

  const ints = new Router({ ids: intId });
  expect(ints.attachReceiver(second.intId(7)).id.value).toBe(7);
  expect(() => ints.attachReceiver(second.pathId('/a') as never)).toThrow(/of kind path, but int/);
});

test('plain data does not pass for an id', () => {
  const fields = { ...own.pathId('/a') };
  for (const data of [fields, { ...fields, toString: 1 }])
    expect(() => newRouter().publish(data as never, 1)).toThrow(/must be a string/);
});

test('a call definition works, on a path or on an id', async () => {
  const router = newRouter();
  const double = second.defineCall<number, number>(second.pathId('/double') as never);
  serve(router, double, (n) => 2 * n);
  expect(await call(router, double.at('/double'), 21)).toBe(42);
});

test('a filter and a mount work', async () => {
  const [near, far] = [newRouter(), newRouter()];
  const filter = second.globFilter({ inward: { deny: ['**/secret'] } });
  await connect(near, far, { translator: second.mount('/far'), filter });
  const rx = near.attachReceiver('/far/*');
  await near.settled();
  far.publish('/secret', 1);
  far.publish('/open', 2);
  expect(await rx.recv()).toBe(2);
});

test('a built-in policy is known as such, and byKey works', async () => {
  const router = newRouter();
  const policies: unknown[] = [];
  portOf(router).extend({ senderAttached: (sender) => void policies.push(sender.dispatch) });
  for (const dispatch of [second.broadcast, second.roundRobin, second.random])
    router.attachSender('/a', { dispatch });
  expect(policies.slice(-3)).toEqual([own.broadcast, own.roundRobin, own.random]);

  const rx = router.attachReceiver('/keyed');
  await router.attachSender('/keyed', { dispatch: second.byKey(String) }).send(1);
  expect(await rx.recv()).toBe(1);
});

test('an error is an instance of either class, but not of a subclass', () => {
  class Mine extends ChanmeshError {}
  const error = new second.ChanmeshError('ERR_CLOSED', 'closed');
  expect([error instanceof ChanmeshError, error instanceof Mine]).toEqual([true, false]);
  expect(new Mine('ERR_CLOSED', '')).toBeInstanceOf(Mine);
  expect(new Mine('ERR_CLOSED', '')).toBeInstanceOf(second.ChanmeshError);
  for (const other of [Object.assign(new Error(), { ...error }), null, 'text'] as unknown[])
    expect(other instanceof ChanmeshError).toBe(false);
});

test.each<[string, () => unknown]>([
  ['a router, to listen', () => listen(secondRouter(), TCP)],
  ['a router, to dial', async () => dial(secondRouter(), (await listen(newRouter(), TCP)).url)],
  ['a router, to connect', () => connect(newRouter(), secondRouter())],
  ['a router, to serve', () => serve(secondRouter(), '/a', () => 1)],
  ['a router, to call', () => call(secondRouter(), '/a')],
  ['a router, to a Logger', () => new own.Logger(secondRouter(), 'source')],
  ['a receiver, to select', () => select([secondRouter().attachReceiver('/a')])],
  ['a kind, to a Router', () => new Router({ ids: second.strId })],
  ['a system id, to subscribe', () => newRouter().subscribe(secondRouter().sys.fault, () => undefined)],
  ['a codec, to listen', () => listen(newRouter(), TCP, { codec: second.cbor })],
])('%s, is refused with the cause', async (_, attempt) => {
  await expect(Promise.resolve().then(attempt)).rejects.toThrow('second copy of chanmesh');
});

test('routers of two copies link', async () => {
  const [near, far] = [secondRouter(), newRouter()];
  await second.dial(near, (await listen(far, TCP)).url);
  await expectDelivery(near, far);
});
