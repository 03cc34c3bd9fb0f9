import { getEventListeners } from 'node:events';
import { FaultRaiser, intId, Logger, LogSink, roundRobin, Router, select } from '@chanmesh/router';
import { coded, range } from './fixtures.js';

const wrong = (value: unknown) => value as never;

test.each<[string, (router: Router) => unknown]>([
  ['"id"', () => new Router(wrong({ id: intId }))],
  ['plain object', () => new Router(wrong('name'))],
  ['plain object', (router) => router.attachSender('/a', wrong(roundRobin))],
  ['"bufer"', (router) => router.attachReceiver('/a', wrong({ bufer: 1 }))],
  ['"scope"', (router) => router.attachReceiver('/a', wrong({ scope: 'local' }))],
  ['is a string', (router) => router.attachReceiver('/a', wrong({ buffer: '3' }))],
  ['"concurency"', (router) => router.subscribe('/a', () => 0, wrong({ concurency: 2 }))],
  ['plain object', (router) => new LogSink(router, wrong('/logs'))],
  ['Expected a Router', () => new Logger(wrong('pump'), 'pump')],
  ['names the source', (router) => new FaultRaiser(router, wrong({ source: 'pump' }))],
])('a mistake is refused with %s, and attaches nothing (%#)', (text, act) => {
  const router = new Router();
  expect(() => act(router)).toThrow(coded('ERR_INVALID_ARGUMENT', text));
  expect(router.stats()).toMatchObject({ senders: 0, receivers: 0 });
});

test.each([new AbortController().signal, { signal: new AbortController() }, { timeout: 1 }])(
  'a wait rejects what is not { signal }, whether or not it would have to wait (%#)',
  async (options) => {
    const router = new Router();
    const [tx, rx] = [router.attachSender('/a'), router.attachReceiver('/a')];
    await tx.send('kept');
    for (const wait of [
      () => tx.send(1, wrong(options)),
      () => tx.sendAll([1], wrong(options)),
      () => tx.waitForPeers(2, wrong(options)),
      () => rx.recv(wrong(options)),
      () => select([rx], wrong(options)),
    ]) {
      await expect(wait()).rejects.toEqual(coded('ERR_INVALID_ARGUMENT'));
    }
    expect([rx.tryRecv(), rx.length]).toEqual(['kept', 0]);
  },
);

test.each(['abort', 'finish'])(
  'waits that share a signal are one listener, gone when they %s',
  async (how) => {
    const router = new Router();
    const stop = new AbortController();
    const { signal } = stop;
    const tx = router.attachSender('/a');
    const waits = range(50).flatMap((n) => [
      tx.send(n, { signal }),
      router.attachReceiver('/b').recv({ signal }),
    ]);
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    if (how === 'abort') stop.abort();
    router.subscribe('/a', () => undefined);
    router.publish('/b', 0);
    const outcomes = new Set((await Promise.allSettled(waits)).map(({ status }) => status));
    expect([...outcomes]).toEqual([how === 'abort' ? 'rejected' : 'fulfilled']);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  },
);
