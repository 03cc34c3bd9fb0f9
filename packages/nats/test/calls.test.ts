import { pathId } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { headers } from '@nats-io/transport-node';
import { collect, range, sorted, until, useFleet } from './fleet.js';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';

const never = () => new Promise(() => {});
const failing = (promise: Promise<unknown>, code: unknown) => expect(promise).rejects.toMatchObject({ code });

describeWithNats('calls over NATS', () => {
  const fleet = useFleet();

  test('each call runs once, on a server that matches, and apart from messages', async () => {
    const [a, b, c] = [await fleet.bridged(), await fleet.bridged(), await fleet.bridged()];
    const ran: number[][] = [[], [], []];
    serve(b, '/math/double', (n: number) => ran[0]!.push(n) && n * 2);
    serve(b, '/math/**', (n: number) => ran[1]!.push(n) && n * 2);
    serve(c, '/math/half*', (n: number) => ran[2]!.push(n) && n / 2);
    const messages = collect(c, '/math/*');
    await fleet.settle();
    a.publish('/math/double', 'a message');
    const results = await Promise.all(range(300).map((n) => call(a, '/math/double', n)));
    expect(results).toEqual(range(300).map((n) => n * 2));
    expect([sorted(ran.flat()), ran.map(({ length }) => length > 0)]).toEqual([
      range(300),
      [true, true, false],
    ]);
    expect(messages).toEqual(['a message']);
  });

  test('a server in the router is used first', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    const near = serve(a, '/who', () => 'a');
    serve(b, '/who', () => 'b');
    await fleet.settle();
    expect(new Set(await Promise.all(range(20).map(() => call(a, '/who'))))).toEqual(new Set(['a']));
    const remote = pathId('/who', { scope: 'remote' });
    expect(new Set(await Promise.all(range(20).map(() => call(a, remote))))).toEqual(new Set(['b']));
    await near.close();
    expect(await call(a, '/who')).toBe('b');
  });

  test('a plain client requests with bare JSON, and sees errors as the service API marks them', async () => {
    const [router, client] = [await fleet.bridged(), await fleet.client()];
    serve(router, '/add', ([x, y]: [number, number]) => ({ sum: x + y }));
    serve(router, '/fail', () => Promise.reject(new Error('two\r\nlines')));
    await fleet.settle();
    expect((await client.request('add', '[1,2]')).string()).toBe('{"sum":3}');
    const failure = await client.request('fail');
    expect(failure.headers!.get('Nats-Service-Error')).toMatch(/^two.+lines$/);
    expect(failure.headers!.get('Nats-Service-Error-Code')).toBe('500');
    expect((await client.request('add', '{oops')).headers!.get('Nats-Service-Error-Code')).toBe('400');
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_DECODE', id: '/add', count: 1 }]);
  });

  test('a plain client replies with bare JSON', async () => {
    const [router, client] = [await fleet.bridged(), await fleet.client()];
    const error = headers();
    error.set('Nats-Service-Error', 'no such user');
    error.set('Nats-Service-Error-Code', '404');
    client.subscribe('echo', {
      callback: (_error, request) => void request.respond(`[${request.string()}]`),
    });
    client.subscribe('user', { callback: (_error, request) => void request.respond('', { headers: error }) });
    client.subscribe('junk', { callback: (_error, request) => void request.respond('{oops') });
    await fleet.settle();
    expect(await call(router, '/echo', { n: 1 })).toEqual([{ n: 1 }]);
    await expect(call(router, '/user')).rejects.toMatchObject({ message: 'no such user', code: 404 });
    await failing(call(router, '/junk'), 'ERR_DECODE');
  });

  test('errors keep their name, code and cause', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    serve(b, '/fail', () => {
      throw Object.assign(new RangeError('too far', { cause: 1n }), { code: 'E_FAR' });
    });
    serve(b, '/large', () => 'x'.repeat(2 ** 20));
    await fleet.settle();
    await expect(call(a, '/fail')).rejects.toMatchObject({
      name: 'RangeError',
      code: 'E_FAR',
      cause: '1',
      remote: true,
    });
    await failing(call(a, '/large'), 'ERR_TOO_LARGE');
  });

  test('with no server a call fails at once, or waits for one if asked', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    await failing(call(a, '/late'), 'ERR_NO_RESPONDER');
    const waiting = call(a, '/late', 1, { wait: true });
    await fleet.settle();
    serve(b, '/late', (n) => n);
    serve(b, '/x*', () => 0);
    expect(await waiting).toBe(1);
    await failing(call(a, '/y'), 'ERR_NO_RESPONDER');
  });

  test('keys and channels are refused', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    async function* count() {
      yield 1;
    }
    serve(b, '/stream', count);
    await fleet.settle();
    await failing(call(a, '/stream', 1, { key: 'k' }), 'ERR_UNSUPPORTED');
    await failing(call(a, '/stream', count()), 'ERR_UNSUPPORTED');
    await failing(call(a, '/stream'), 'ERR_UNSUPPORTED');
  });

  test('calls that get no reply end, and free their places', async () => {
    const a = await fleet.bridged({ limits: { calls: 2 }, timeouts: { call: 200 } });
    const client = await fleet.client();
    const silent = client.subscribe('silent', { callback: () => {} });
    await fleet.settle();
    const controller = new AbortController();
    const aborted = expect(call(a, '/silent', 0, { signal: controller.signal })).rejects.toBe('enough');
    const others = Promise.all(range(2).map(() => failing(call(a, '/silent'), 'ERR_TIMEOUT')));
    await fleet.settle();
    expect(silent.getReceived()).toBe(2);
    controller.abort('enough');
    await Promise.all([aborted, others]);
    expect(silent.getReceived()).toBe(3);
  });

  test('a server with too many calls waiting refuses the next, and gives up the rest in time', async () => {
    const a = await fleet.bridged();
    const b = await fleet.bridged({ limits: { pendingMessages: 2 }, timeouts: { call: 100 } });
    serve(b, '/stuck', never, { concurrency: 1 });
    await fleet.settle();
    const codes = ['ERR_TIMEOUT', 'ERR_TIMEOUT', 'ERR_OVERFLOW'];
    await Promise.all(codes.map((code) => failing(call(a, '/stuck'), code)));
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_SLOW_PEER', id: '/stuck', count: 1 }]);
  });

  test('a closing bridge finishes its calls; a closing router fails them promptly', async () => {
    const [a, b, c] = [await fleet.bridged(), await fleet.bridged(), await fleet.bridged()];
    const answers: ((result: number) => void)[] = [];
    serve(b, '/b', () => new Promise((resolve) => answers.push(resolve)));
    serve(c, '/c', () => new Promise((resolve) => answers.push(resolve)));
    await fleet.settle();
    const finished = call(a, '/b');
    await until(() => answers.length === 1);
    const cut = failing(call(a, '/c'), 'ERR_CLOSED');
    await until(() => answers.length === 2);
    const closing = Promise.all([a.bridge.close(), b.bridge.close(), c.close()]);
    await cut;
    answers[0]!(7);
    expect(await finished).toBe(7);
    await closing;
    await failing(call(a, '/b'), 'ERR_NO_RESPONDER');
  });
});
