import { mount } from '@chanmesh/proxy';
import { broadcast, type ChanmeshError, type RetryOptions, roundRobin, type Router } from '@chanmesh/router';
import { Reason } from '../../src/wire/ops.js';
import { RawPeer } from './raw-peer.js';
import { faultsOf, Inbox, link, linkAll, many, range, router, settle } from './scene.js';

/** Each gives the sender's router, and two for workers. */
const meshes: Record<string, () => Promise<[Router, Router, Router]>> = {
  'one router': async () => Array(3).fill(router('one')) as [Router, Router, Router],
  'a ring': async () => {
    const nodes = many(4);
    await linkAll(
      nodes,
      range(4).map((n) => [n, (n + 1) % 4] as const),
    );
    return [nodes[0]!, nodes[2]!, nodes[3]!];
  },
  'a hub that mounts its clients': async () => {
    const [hub, ...clients] = many(4);
    for (const client of clients) await link(hub!, client, { translator: mount('/all') });
    return clients as [Router, Router, Router];
  },
};

async function senderOn(from: Router, retry: RetryOptions<number>) {
  const sender = from.attachSender<number>('/jobs', { dispatch: roundRobin, retry });
  await settle();
  return sender;
}

const lossesOf = (of: Router) => faultsOf(of).values.filter(({ code }) => code !== 'ERR_HANDLER');

describe.each(Object.keys(meshes))('retry in %s', (name) => {
  const open = meshes[name]!;

  test('a job whose handler fails goes to another receiver', async () => {
    const [from, a, b] = await open();
    const done: number[] = [];
    a.subscribe('/jobs', () => Promise.reject(new Error('broken')));
    b.subscribe<number>('/jobs', (job) => void done.push(job));
    const sender = await senderOn(from, { attempts: 2, delay: 0 });
    await sender.sendAll(range(20));
    await sender.close();
    expect([done.sort((x, y) => x - y), lossesOf(from)]).toEqual([range(20), []]);
  });

  test('or to the same one if there is no other, and after the last attempt to onGiveUp', async () => {
    const [from, a] = await open();
    const handler = jest.fn(() => {
      throw new Error('broken');
    });
    const onGiveUp = jest.fn();
    a.subscribe('/jobs', handler);
    const sender = await senderOn(from, { attempts: 3, delay: 1, onGiveUp });
    await sender.send(7);
    await sender.close();
    expect(handler).toHaveBeenCalledTimes(3);
    expect(onGiveUp.mock.calls).toMatchObject([[7, { message: expect.stringContaining('broken') }]]);
    expect(lossesOf(from)).toEqual([]);
  });

  test('without onGiveUp, that is a fault', async () => {
    const [from, a] = await open();
    a.subscribe('/jobs', () => Promise.reject(new Error('broken')));
    const sender = await senderOn(from, { attempts: 1 });
    await sender.send(7);
    await sender.close();
    expect(lossesOf(from)).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/jobs', count: 1 }]);
  });

  test("a reader's job is done when it asks for the next or drains, and close waits for that", async () => {
    const [from, a] = await open();
    const rx = a.attachReceiver<number>('/jobs');
    const sender = await senderOn(from, {});
    await sender.sendAll([1, 2]);
    const closed = jest.fn();
    const closing = sender.close().then(closed);
    expect([await rx.recv(), await rx.recv()]).toEqual([1, 2]);
    await settle();
    expect(closed).not.toHaveBeenCalled();
    await Promise.all([rx.drain(), closing]);
  });

  test('of a receiver that closes, the job in hand uses an attempt and those in its buffer none', async () => {
    const [from, a, b] = await open();
    const rx = a.attachReceiver<number>('/jobs');
    const onGiveUp = jest.fn();
    const sender = await senderOn(from, { attempts: 1, onGiveUp });
    await sender.sendAll(range(5));
    await rx.recv();
    await settle();
    rx.close();
    const done = new Inbox<number>();
    b.subscribe('/jobs', done.add);
    await sender.close();
    expect([done.values, onGiveUp.mock.calls.map(([job]) => job)]).toEqual([[1, 2, 3, 4], [0]]);
  });
});

test('the delay doubles', async () => {
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
  const one = router('one');
  const times: number[] = [];
  one.subscribe('/jobs', () => {
    times.push(Date.now());
    throw new Error('broken');
  });
  const sender = await senderOn(one, { attempts: 4, delay: 100, onGiveUp: () => undefined });
  await sender.send(1);
  await jest.advanceTimersByTimeAsync(1000);
  jest.useRealTimers();
  expect(times.map((time) => time - times[0]!)).toEqual([0, 100, 300, 700]);
});

test('of a worker that is lost, only the job that it had started uses an attempt', async () => {
  const [from, hub, a, b] = many(4) as [Router, Router, Router, Router];
  for (const client of [from, b]) await link(hub, client);
  const { wire } = await link(hub, a);
  const started = new Inbox();
  a.subscribe('/jobs', (job) => new Promise(() => started.add(job)));
  const onGiveUp = jest.fn();
  const sender = await senderOn(from, { attempts: 1, onGiveUp });
  await sender.sendAll(range(20));
  await started.until(1);
  await settle();
  wire.cut();
  const done = new Inbox<number>();
  b.subscribe('/jobs', done.add);
  await sender.close();
  expect(done.values).toEqual(range(20).slice(1));
  expect(onGiveUp.mock.calls).toMatchObject([[0, { code: 'ERR_LINK_LOST' }]]);
});

test('a receiver behind a router of version 1 is refused, with a fault that says why', async () => {
  const from = router('from');
  const { peer } = await RawPeer.linkTo(from);
  from.attachSender('/jobs', { dispatch: roundRobin, retry: {} });
  const { label } = await peer.hear('offer');
  const limits = { room: 8, messageSize: 1000, nesting: 10 };
  peer.send({
    op: 'join',
    route: 2,
    label,
    token: 1,
    attempt: 1,
    resuming: false,
    key: 1,
    type: '',
    ...limits,
  });
  expect(await peer.hear('close')).toMatchObject({ reason: Reason.refused });
  expect(await faultsOf(from).until(1)).toMatchObject([{ code: 'ERR_UNSUPPORTED', id: '/jobs' }]);
});

test.each([
  [{ dispatch: broadcast, retry: {} }, /picks one receiver/],
  [{ dispatch: roundRobin, retry: { attempts: 0 } }, /attempts/],
  [{ dispatch: roundRobin, retry: { delay: -1 } }, /delay/],
  [{ dispatch: roundRobin, retry: { tries: 2 } as RetryOptions }, /tries/],
])('%j is refused', (options, message) => {
  const attach = () => router('one').attachSender('/jobs', options);
  expect(attach).toThrow(message);
  expect(attach).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARGUMENT' }) as ChanmeshError);
});
