import type { Dispatch } from '@chanmesh/router';
import { ascending, type Open, packageOf, range, readAll, sendAndClose } from './harness.js';

export function dispatch(open: Open) {
  /** Sends to one receiver beside the sender and three at the far end, and returns what each got. */
  async function share(policy: 'roundRobin' | 'random' | Dispatch<number>, count: number) {
    const { a, b, settle } = await open();
    const receivers = [a, b, b, b].map((router) => router.attachReceiver<number>('/x', { buffer: Infinity }));
    const tx = a.attachSender('/x', { dispatch: typeof policy === 'string' ? packageOf(a)[policy] : policy });
    await settle();
    await sendAndClose(tx, range(count));
    const shares = await Promise.all(receivers.map(readAll));
    expect(shares).toEqual(shares.map(ascending));
    return shares;
  }

  test('roundRobin gives equal shares, near and far', async () => {
    const shares = await share('roundRobin', 100);
    expect(shares.map((values) => values.length)).toEqual([25, 25, 25, 25]);
    expect(ascending(shares.flat())).toEqual(range(100));
  });

  test('a worker beside a sender that never pauses does not take the share of those far away', async () => {
    const { a, b, settle } = await open();
    const counts = [0, 0];
    for (const [index, router] of [a, b].entries()) router.subscribe('/x', () => void counts[index]!++);
    const tx = a.attachSender('/x', { dispatch: packageOf(a).roundRobin });
    await settle();
    await sendAndClose(tx, range(2000));
    // One that is far away still misses a few turns in each round trip, but gets more than its first buffer.
    expect([counts[0]! + counts[1]!, counts[1]! > 100]).toEqual([2000, true]);
  });

  test('random gives each message to one receiver, and some to all', async () => {
    const shares = await share('random', 200);
    expect(shares).not.toContainEqual([]);
    expect(ascending(shares.flat())).toEqual(range(200));
  });

  test("a user's policy can pick several receivers", async () => {
    const shares = await share((n, receivers) => receivers.filter((_, index) => index < n), 5);
    expect(shares.sort()).toEqual([[1, 2, 3, 4], [2, 3, 4], [3, 4], [4]]);
  });

  test.each(['roundRobin', 'random'] as const)(
    '%s skips full receivers, and waits when all are full',
    async (policy) => {
      const { a, b, fill } = await open();
      const receivers = [1, 4].map((buffer) => b.attachReceiver('/x', { buffer }));
      const tx = a.attachSender<number>('/x', { dispatch: packageOf(a)[policy] });
      expect([await fill(tx), ...receivers.map((rx) => rx.length)]).toEqual([5, 1, 4]);
      const sent = tx.send(5);
      await receivers[0]!.recv();
      expect(await receivers[0]!.recv()).toBe(5);
      await sent;
    },
  );

  test('byKey keeps a key on one receiver, from any sender, and moves only the keys it must', async () => {
    const { a, b, settle } = await open(({ byKey }) => ({ dispatch: byKey((key: number) => key) }));
    let owners: number[] = [];
    const join = (n: number) => b.subscribe<number>('/x', (key) => void (owners[key] = n));
    const assign = async (router: typeof a) => {
      owners = [];
      const tx = router.attachSender('/x');
      await settle();
      await sendAndClose(tx, range(200));
      return owners;
    };
    range(3).forEach(join);
    const before = await assign(a);
    expect(new Set(before)).toEqual(new Set(range(3)));
    const newcomer = join(3);
    const during = await assign(a);
    expect(new Set(during.filter((owner, key) => owner !== before[key]))).toEqual(new Set([3]));
    newcomer.close();
    expect(await assign(b)).toEqual(before);
  });

  test("publish follows the router's policy from its first message", async () => {
    const { a, b, settle } = await open(({ roundRobin }) => ({ dispatch: roundRobin }));
    const receivers = range(3).map(() => b.attachReceiver('/x'));
    await settle();
    for (const n of range(30)) a.publish('/x', n);
    await settle();
    expect(receivers.map((rx) => rx.length)).toEqual([10, 10, 10]);
  });
}
