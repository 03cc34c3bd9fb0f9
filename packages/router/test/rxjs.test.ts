import { Router } from '@chanmesh/router';
import {
  concat,
  firstValueFrom,
  from,
  NEVER,
  of,
  range as count,
  Subject,
  take,
  throwError,
  toArray,
} from 'rxjs';
import { coded, range, readAll, turn } from './fixtures.js';

let router: Router;
beforeEach(() => void (router = new Router()));
afterEach(() => router.close());

test('observe attaches for each subscriber, and completes with the router', async () => {
  const values = router.observe('/a/*');
  expect(router.stats().receivers).toBe(0);
  const [two, all] = [values.pipe(take(2)), values].map((some) => firstValueFrom(some.pipe(toArray())));
  for (const n of range(3)) router.publish(`/a/${n}`, n);
  expect(await two).toEqual([0, 1]);
  expect(router.stats().receivers).toBe(1);
  await router.close();
  expect(await all).toEqual([0, 1, 2]);
});

test('from(rx) completes at the end of data', async () => {
  const values = firstValueFrom(from(router.attachReceiver('/a')).pipe(toArray()));
  const tx = router.attachSender('/a');
  await tx.sendAll(range(100));
  await tx.close();
  expect(await values).toEqual(range(100));
});

test('unsubscribing from an idle from(rx) detaches at once', () => {
  const rx = router.attachReceiver('/a');
  from(rx).subscribe().unsubscribe();
  expect(rx.closed).toBe(true);
});

describe('sendAll', () => {
  async function* generate() {
    yield* range(100);
  }
  const { signal } = new AbortController();

  test.each([
    ['an Observable', () => count(0, 100), {}],
    ['an iterable', () => new Set(range(100)), {}],
    ['an async iterable', generate, {}],
    ['an async iterable, with a signal', generate, { signal }],
  ])('sends %s through a small buffer', async (_, source, options) => {
    const values = readAll(router.attachReceiver('/a', { buffer: 1 }));
    const tx = router.attachSender('/a');
    await tx.sendAll(source(), options);
    expect(tx.closed).toBe(false);
    await tx.close();
    expect(await values).toEqual(range(100));
  });

  test('sends what an Observable gave before it failed', async () => {
    const rx = router.attachReceiver('/a', { buffer: 0 });
    const failing = throwError(() => new Error('dry'));
    const failed = expect(router.attachSender('/a').sendAll(concat(of(1, 2), failing))).rejects.toThrow(
      'dry',
    );
    expect([await rx.recv(), await rx.recv()]).toEqual([1, 2]);
    await failed;
  });

  test.each(['abort', 'close'])('%s unsubscribes and takes back what waits', async (how) => {
    const control = new AbortController();
    const subject = new Subject();
    const tx = router.attachSender('/a');
    const sent = tx.sendAll(subject, control);
    for (const n of range(3)) subject.next(n);
    if (how === 'abort') control.abort();
    else void tx.close();
    await expect(sent).rejects.toEqual(how === 'abort' ? control.signal.reason : coded('ERR_CLOSED'));
    expect([subject.observed, router.stats().queued]).toEqual([false, 0]);
  });

  test('notices an abort by the handler of its first value', async () => {
    const control = new AbortController();
    router.subscribe('/a', () => control.abort('enough'));
    await expect(router.attachSender('/a').sendAll(concat(of(1), NEVER), control)).rejects.toBe('enough');
  });

  test('an abort ends the wait for a silent async iterable', async () => {
    const control = new AbortController();
    const silent = router.attachReceiver('/silent');
    const sent = router.attachSender('/a').sendAll(silent, control);
    await turn();
    control.abort('enough');
    await expect(sent).rejects.toBe('enough');
    expect(silent.closed).toBe(true);
  });
});
