import { byKey, Router, roundRobin, select } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { of } from 'rxjs';

const headers = { tenant: 'acme' };

let router: Router;
beforeEach(() => (router = new Router()));
afterEach(() => router.close());

function argumentsOn(id: string, on = router) {
  const seen: unknown[][] = [];
  on.subscribe(id, (...args) => void seen.push([args[0], ...args.slice(2)]));
  return seen;
}

test.each([1, 2])('each of %i handlers gets a third argument only if there are headers', async (count) => {
  const seen = Array.from({ length: count }, () => argumentsOn('/a'));
  const tx = router.attachSender('/a');
  router.publish('/a', 1);
  router.publish('/a', 2, { headers });
  router.publish('/a', 3, { headers: {} });
  tx.trySend(4);
  tx.trySend(5, { headers });
  await tx.send(6, { headers, signal: new AbortController().signal });
  await tx.sendAll([7], { headers });
  await tx.sendAll(of(8), { headers });
  await tx.send(9);
  const expected = [[1], [2, headers], [3], [4], [5, headers], [6, headers], [7, headers], [8, headers], [9]];
  expect(seen).toStrictEqual(seen.map(() => expected));
});

test('readers get bare values, and `messages` and `select` the headers too, also of what had to wait', async () => {
  const rx = router.attachReceiver('/a', { buffer: 1 });
  const waiting = rx.recv();
  for (const value of [0, 1, 2, 3, 4]) router.publish('/a', value, { headers });
  router.publish('/a', 5);
  const messages = rx.messages();
  expect([await waiting, await rx.recv(), rx.tryRecv()]).toEqual([0, 1, 2]);
  expect(await select([rx])).toMatchObject({ value: 3, headers });
  expect((await messages.next()).value).toMatchObject({ value: 4, headers });
  expect(Object.keys((await messages.next()).value)).toEqual(['id', 'value']);
  const next = messages.next();
  router.publish('/a', 6, { headers });
  expect((await next).value).toMatchObject({ value: 6, headers });
});

test('a policy sees the bare value, and every attempt and `onGiveUp` the headers', async () => {
  const [keys, attempts] = [[] as unknown[], [] as unknown[]];
  router.subscribe(router.sys.fault, () => undefined);
  router.subscribe('/job', (_value, _id, given) => {
    attempts.push(given);
    throw new Error('no');
  });
  const onGiveUp = jest.fn();
  const dispatch = byKey((value: string) => (keys.push(value), value));
  const tx = router.attachSender<string>('/job', { dispatch, retry: { attempts: 2, delay: 0, onGiveUp } });
  await tx.send('x', { headers });
  await tx.close();
  expect({ keys: new Set(keys), attempts }).toEqual({ keys: new Set(['x']), attempts: [headers, headers] });
  expect(onGiveUp).toHaveBeenCalledWith('x', expect.any(Error), headers);
});

test('a router whose `publish` picks one receiver passes them on', async () => {
  await using picking = new Router({ dispatch: roundRobin });
  const seen = argumentsOn('/a', picking);
  picking.publish('/a', 1, { headers });
  expect(seen).toEqual([[1, headers]]);
});

test('what arrives is a frozen copy, in which `__proto__` is a header like any other', () => {
  const seen = argumentsOn('/a');
  const given = JSON.parse('{"__proto__":"x","a":"1"}');
  router.publish('/a', 1, { headers: given });
  given.a = '2';
  const arrived = seen[0]![1] as object;
  expect(Object.entries(arrived)).toEqual([
    ['__proto__', 'x'],
    ['a', '1'],
  ]);
  expect(Object.isFrozen(arrived)).toBe(true);
});

test.each([
  [{ n: 1 }, 'ERR_INVALID_ARGUMENT', /"n" must be a string/],
  [{ n: undefined }, 'ERR_INVALID_ARGUMENT', /"n" must be a string/],
  [{ '': 'x' }, 'ERR_INVALID_ARGUMENT', /needs a name/],
  [new Map([['a', 'b']]), 'ERR_INVALID_ARGUMENT', /plain object/],
  [['a'], 'ERR_INVALID_ARGUMENT', /plain object/],
  [null, 'ERR_INVALID_ARGUMENT', /plain object/],
  [{ a: 'x'.repeat(8192) }, 'ERR_TOO_LARGE', /8192 bytes/],
  [{ a: '東'.repeat(2731) }, 'ERR_TOO_LARGE', /8192 bytes/],
  [{ a: '😀'.repeat(2048) }, 'ERR_TOO_LARGE', /8192 bytes/],
])('bad headers (%#) are refused at the send, and nothing goes', async (bad, code, text) => {
  const seen = argumentsOn('/a');
  const tx = router.attachSender('/a');
  const options = { headers: bad as never };
  const refusal = expect.objectContaining({ code, message: expect.stringMatching(text) });
  expect(() => router.publish('/a', 1, options)).toThrow(refusal);
  expect(() => tx.trySend(1, options)).toThrow(refusal);
  await expect(tx.send(1, options)).rejects.toEqual(refusal);
  await expect(tx.sendAll([1], options)).rejects.toEqual(refusal);
  expect(seen).toEqual([]);
});

test('8 KiB exactly is taken, and a misspelt option is not', () => {
  const seen = argumentsOn('/a');
  router.publish('/a', 1, { headers: { a: 'x'.repeat(8191) } });
  router.publish('/a', 2, { headers: { abcd: '😀'.repeat(2047) } });
  expect(() => router.publish('/a', 3, { header: headers } as never)).toThrow(/Unknown key "header"/);
  expect(seen.map(([value]) => value)).toEqual([1, 2]);
});

test('`publish` and `trySend` still serve as callbacks that get further arguments', () => {
  const seen = argumentsOn('/b');
  const tx = router.attachSender('/b');
  [1, 2].forEach(tx.trySend.bind(tx) as (value: number) => void);
  router.subscribe('/a', router.publish.bind(router, '/b') as (value: unknown) => void);
  router.publish('/a', 3);
  expect(seen).toEqual([[1], [2], [3]]);
});

test('an interceptor stands around senders and handlers that were there before it, until it is removed', async () => {
  const seen = argumentsOn('/a');
  const tx = router.attachSender('/a');
  const sendEach = async () => [router.publish('/a', 1), tx.trySend(2), await tx.send(3)];
  await sendEach();
  const log: string[] = [];
  const remove = portOf(router).intercept({
    send: (operation, _id, given, proceed) => (log.push(operation), proceed({ ...given, via: operation })),
    handle: (operation, _attached, _id, _headers, proceed) => (log.push(operation), proceed()),
  });
  expect(await sendEach()).toEqual([true, true, undefined]);
  remove();
  await sendEach();
  const plain = [[1], [2], [3]];
  expect(seen).toEqual([
    ...plain,
    [1, { via: 'publish' }],
    [2, { via: 'send' }],
    [3, { via: 'send' }],
    ...plain,
  ]);
  expect(log).toEqual(['publish', 'process', 'send', 'process', 'send', 'process']);
});
