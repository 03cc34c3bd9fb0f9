import { FaultRaiser, intId, Logger, LogSink, msgId, pathId, Router, strId } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { coded, faultsOf, gate, printed, range, turn } from './fixtures.js';

let router: Router;
let lines: string[];
beforeEach(() => {
  router = new Router();
  lines = printed();
});
afterEach(async () => {
  await router.close();
  jest.restoreAllMocks();
});

describe('system ids', () => {
  test('the namespace events mark the first and last user of an id', async () => {
    const events: string[] = [];
    for (const name of ['pub', 'unpub', 'sub', 'unsub'] as const)
      router.subscribe(router.sys[name], (id) => events.push(`${name} ${id.value}`));
    const ends = range(2).flatMap(() => [router.attachSender('/a'), router.subscribe('/*', () => 0)]);
    router.publish('/b', 1);
    for (const end of ends.slice(0, 2)) await end.close();
    expect(events).toEqual(['pub /a', 'sub /*']);
    expect([router.idsForSend(), router.idsForRecv()].join()).toBe('/a,/*');
    expect(router.idsForSend((id) => id.value === '/b')).toEqual([]);
    for (const end of ends.slice(2)) await end.close();
    expect(events.slice(2)).toEqual(['unpub /a', 'unsub /*']);
  });

  test('a receiver attached on sys.pub gets the first message', () => {
    const got: unknown[] = [];
    router.subscribe(router.sys.pub, (id) => router.subscribe(id, (value) => got.push(value)));
    expect(router.attachSender('/room').trySend('hello')).toBe(true);
    expect(got).toEqual(['hello']);
  });

  test.each([
    [intId, 7],
    [strId, 'pub'],
    [msgId, { family: 1, tag: 2 }],
  ])('they work with other kinds of id (%#)', (ids, value) => {
    const other = new Router({ ids: ids as typeof intId });
    const rx = other.attachReceiver(other.sys.pub);
    other.attachSender(value as number);
    expect(rx.tryRecv()?.value).toEqual(value);
  });

  test('no wildcard or look-alike matches them', () => {
    const strings = new Router({ ids: strId, name: 'a' });
    const receivers = [
      router.attachReceiver('/**'),
      ...['log', 'sys.log'].map((id) => strings.attachReceiver(id)),
    ];
    new Logger(router, 'test').info('x');
    new Logger(strings, 'test').info('x');
    expect(receivers.map((rx) => rx.length)).toEqual([0, 0, 0]);
  });

  test('they are broadcast whatever the policy, and never block', () => {
    router = new Router({ dispatch: () => undefined, buffer: 0 });
    const small = router.attachReceiver(router.sys.pub, { buffer: 2 });
    const roomy = router.attachReceiver(router.sys.pub);
    router.subscribe(router.sys.pub, () => gate().opened, { buffer: 0 });
    for (const n of range(100)) router.attachSender(`/${n}`);
    expect([roomy.length, small.dropped, small.tryRecv()?.value]).toEqual([100, 98, '/98']);
  });

  test.each(['connect', 'ready', 'disconnect', 'connError'] as const)(
    'sys.%s carries link events',
    (name) => {
      const rx = router.attachReceiver(router.sys[name]);
      portOf(router).announce(name, { url: 'tcp://peer' });
      expect(rx.tryRecv()).toEqual({ url: 'tcp://peer' });
      expect(() => router.publish(router.sys[name], {})).toThrow(coded('ERR_INVALID_ID', `sys.${name}`));
      expect(() => router.attachSender(router.sys[name])).toThrow(coded('ERR_INVALID_ID', `sys.${name}`));
    },
  );
});

describe('logs', () => {
  test.each([undefined, '/logs'])('a Logger reaches a LogSink on %s', (id) => {
    const write = jest.fn();
    const sink = new LogSink(router, { id, priority: 'info', write });
    const logger = new Logger(router, 'pump', id);
    logger.debug('too quiet');
    logger.warn({ bar: 3 });
    sink.close();
    logger.error('too late');
    const record = { priority: 'warn', source: 'pump', info: { bar: 3 }, timestamp: expect.any(Number) };
    expect(write.mock.calls).toEqual([
      [expect.stringMatching(/^\d{4}.*Z warn \[pump\] \{"bar":3\}$/), record],
    ]);
  });

  test('a line stays one line, whatever is logged', () => {
    new LogSink(router);
    const loop: unknown[] = [];
    loop.push(loop);
    const infos = ['a\nb\u001b[2J', loop, 1n, null, undefined, Symbol('s'), new Error('e\n')];
    for (const info of infos) new Logger(router, 'x\ry').info(info);
    expect(lines).toEqual(infos.map(() => expect.stringMatching(/^[ -~]+$/)));
  });

  test('only a named router logs its doings, and logScope prints them', () => {
    new Router({ logScope: 'local' }).attachSender('/a');
    new Router({ name: 'quiet' }).attachSender('/a');
    new Router({ name: 'hub', logScope: 'local' }).attachSender('/a');
    expect(lines).toEqual([expect.stringContaining('debug [hub] pub /a (local)')]);
  });

  test('logging on sys.log after close does not throw', async () => {
    await router.close();
    expect(() => new Logger(router, 'late').info('x')).not.toThrow();
  });
});

describe('faults', () => {
  test.each([undefined, '/faults'])('one on %s is printed only if nobody receives it', async (id) => {
    const raiser = new FaultRaiser(router, 'pump', id);
    raiser.raise('dry\n');
    const rx = router.attachReceiver(id ?? router.sys.fault);
    const error = new Error('heard');
    raiser.raise(error);
    expect(rx.tryRecv()).toEqual({ source: 'pump', error, timestamp: expect.any(Number) });
    await router.close();
    raiser.raise('after close');
    expect(lines).toEqual(['chanmesh fault [pump] dry\\u000a', 'chanmesh fault [pump] after close']);
  });

  test("an unheard handler's error is printed with its stack", () => {
    router.subscribe('/a', () => JSON.parse('{'));
    router.publish('/a', 1);
    expect(lines).toEqual([
      expect.stringContaining('ERR_HANDLER'),
      expect.stringContaining('system.test.ts'),
    ]);
    expect(router.stats().faults).toBe(1);
  });

  test('a fault handler that fails is printed, not raised again', async () => {
    const faults = faultsOf(router);
    router.subscribe(router.sys.fault, () => Promise.reject(new Error('worse')));
    new FaultRaiser(router, 'pump').raise('bad');
    await turn();
    expect(faults).toHaveLength(1);
    expect(lines[0]).toContain('worse');
  });

  test('a broken log sink and a fault handler that logs do not feed each other for ever', () => {
    let writes = 0;
    new LogSink(router, { write: () => ++writes < 100 && JSON.parse('{') });
    const logger = new Logger(router, 'app');
    router.subscribe(router.sys.fault, (fault) => logger.error(fault.error));
    logger.info('x');
    expect(writes).toBe(1);
    expect(lines[0]).toContain('The handler for sys.log failed');
  });

  test('a FaultRaiser refuses a wildcard at once', () => {
    expect(() => new FaultRaiser(router, 'x', pathId('/*'))).toThrow(coded('ERR_WILDCARD_SENDER'));
  });
});
