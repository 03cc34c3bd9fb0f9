import { roundRobin, Router } from '@chanmesh/router';
import { getEventListeners } from 'node:events';
import { coded, faultsOf, gate, range, stateOf } from './fixtures.js';

let router: Router;
let controller: AbortController;
let signal: AbortSignal;
const leftOver = () => [router.stats().receivers, getEventListeners(signal, 'abort').length];

beforeEach(() => {
  router = new Router();
  controller = new AbortController();
  signal = controller.signal;
});
afterEach(() => router.close());

describe('once', () => {
  test('gives the next value, and has left before the one after it', async () => {
    const waits = range(20).map(() => router.once('/a/*', { signal }));
    expect(leftOver()).toEqual([20, 1]);
    expect([router.publish('/a/1', 1), ...leftOver(), router.publish('/a/2', 2)]).toEqual([true, 0, 0, true]);
    expect(await Promise.all(waits)).toEqual(range(20).fill(1));
    expect(router.stats().dropped).toBe(0);
  });

  test('takes one message of a sender that was waiting, and outlasts one that leaves', async () => {
    const tx = router.attachSender('/a');
    const [first, second] = [tx.send(1), tx.send(2)];
    expect(await router.once('/a')).toBe(1);
    await first;
    expect(await stateOf(second)).toBe('pending');
    expect(await router.once('/a')).toBe(2);

    const waiting = router.once('/a');
    await tx.close();
    router.publish('/a');
    expect(await waiting).toBeUndefined();
  });

  test('a job that it takes is done', async () => {
    const faults = faultsOf(router);
    const tx = router.attachSender('/jobs', { dispatch: roundRobin, retry: { delay: 1 } });
    const sent = Promise.all(range(3).map((n) => tx.send(n)));
    const got = [await router.once('/jobs'), await router.once('/jobs'), await router.once('/jobs')];
    await sent;
    await tx.close();
    expect([got, faults]).toEqual([range(3), []]);
  });

  test("rejects with the signal's reason, before or after the call", async () => {
    const waiting = router.once('/a', { signal });
    controller.abort('enough');
    await expect(waiting).rejects.toBe('enough');
    await expect(router.once('/a', { signal })).rejects.toBe('enough');
    expect(leftOver()).toEqual([0, 0]);
  });

  test('rejects when the router closes, and for bad arguments', async () => {
    await expect(router.once('a', { signal })).rejects.toEqual(coded('ERR_INVALID_ID'));
    await expect(router.once('/a', { timeout: 1 } as never)).rejects.toEqual(coded('ERR_INVALID_ARGUMENT'));
    const waiting = expect(router.once('/a', { signal })).rejects.toEqual(coded('ERR_CLOSED', '/a'));
    await router.close();
    await waiting;
    await expect(router.once('/a')).rejects.toEqual(coded('ERR_CLOSED'));
    expect(leftOver()).toEqual([0, 0]);
  });

  test('hears a system id', async () => {
    const announced = router.once(router.sys.pub);
    router.attachSender('/a');
    expect((await announced).value).toBe('/a');
  });
});

describe('the signal of a subscription', () => {
  test('closes it, also in the middle of a dispatch', () => {
    const got: unknown[] = [];
    router.subscribe('/a', (n) => n === 2 && controller.abort(), { signal });
    const subscription = router.subscribe('/a', (n) => got.push(n), { signal });
    for (const n of [1, 2, 3]) router.publish('/a', n);
    expect([got, subscription.closed, ...leftOver()]).toEqual([[1], true, 0, 0]);
  });

  test('that has aborted keeps it from ever attaching', async () => {
    const seen = jest.fn();
    router.subscribe(router.sys.sub, seen);
    const subscription = router.subscribe('/a', seen, { signal: AbortSignal.abort() });
    router.publish('/a', 1);
    subscription.close();
    await subscription.drain();
    expect([subscription.closed, seen.mock.calls, router.idsForRecv()]).toEqual([true, [], []]);
  });

  test('is heeded if it aborts while the subscription attaches', () => {
    router.subscribe(router.sys.sub, () => controller.abort());
    expect([router.subscribe('/a', () => 0, { signal }).closed, ...leftOver()]).toEqual([true, 0, 0]);
  });

  test('keeps no listener however the subscription ends', async () => {
    const subscribe = () => router.subscribe('/a', () => 0, { signal });
    subscribe().close();
    await subscribe().drain();
    expect(leftOver()).toEqual([0, 0]);
    range(20).forEach(subscribe);
    expect(leftOver()).toEqual([20, 1]);
    await router.close();
    expect(leftOver()).toEqual([0, 0]);
  });

  test('cuts a drain short', async () => {
    const subscription = router.subscribe('/a', () => gate().opened, { signal });
    for (const n of range(3)) router.publish('/a', n);
    const drained = subscription.drain();
    controller.abort();
    await drained;
    expect(subscription.dropped).toBe(2);
  });

  test('must be one', () => {
    const attempt = () => router.subscribe('/a', () => 0, { signal: controller as never });
    expect(attempt).toThrow(coded('ERR_INVALID_ARGUMENT', 'AbortSignal'));
    expect(leftOver()).toEqual([0, 0]);
  });
});
