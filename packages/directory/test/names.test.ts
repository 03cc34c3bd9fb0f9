import { Directory, serveDirectory, uniqueName } from '@chanmesh/directory';
import { connect, mount } from '@chanmesh/proxy';
import { intId, Router } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { call } from '@chanmesh/rpc';
import { newRouter, range, startHub, takeFaults, until } from './support.js';

const A = ['tcp://127.0.0.1:1'];
const B = ['tcp://127.0.0.1:2', 'ws://127.0.0.1:3/'];

/** A service and a client in one router whose time moves only when told. */
function inManualTime() {
  const router = newRouter();
  const timers = new Set<{ at: number; task: () => void }>();
  let now = 0;
  portOf(router).clock = {
    ...portOf(router).clock,
    now: () => now,
    after(ms, task) {
      const timer = { at: now + ms, task };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  async function advance(seconds: number) {
    for (const end = now + seconds * 1000; now < end; await new Promise(setImmediate)) {
      now += 500;
      for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.task();
    }
  }
  return { router, advance };
}

test('a name is registered, looked up, watched and given up', async () => {
  const hub = await startHub();
  const [holder, reader] = [await hub.join(), await hub.join()];
  const watch = reader.watch('db');
  expect(await watch.next()).toEqual({ done: false, value: undefined });
  const lease = await holder.register('db', B);
  expect(await reader.lookup('db')).toEqual(B);
  expect((await watch.next()).value).toEqual(B);
  await lease.close();
  expect(await reader.lookup('db')).toBeUndefined();
  expect(await watch.next()).toEqual({ done: false, value: undefined });
  const waiting = watch.next();
  await watch.return!();
  expect([(await waiting).done, await lease.closed]).toEqual([true, undefined]);
});

test('a live name cannot be taken or unregistered by another', async () => {
  const hub = await startHub();
  const [one, two] = [await hub.join(), await hub.join()];
  const lease = await one.register('db', A);
  await expect(two.register('db', B)).rejects.toMatchObject({ code: 'ERR_NAME_TAKEN' });
  await expect(one.register('db', B)).rejects.toMatchObject({ code: 'ERR_NAME_TAKEN' });
  await call(hub.router, '/directory', { op: 'unregister', name: 'db', owner: 'guess' });
  expect(await two.lookup('db')).toEqual(A);
  await lease.close();
  expect((await two.register('db', B)).urls).toEqual(B);
});

test('by default a lease is renewed every 10 s, and gone 20 s after the last renewal', async () => {
  const { router, advance } = inManualTime();
  const allowRegister = jest.fn(() => true);
  serveDirectory(router, { allowRegister });
  const directory = new Directory(router);
  await directory.register('db', A);
  await new Promise(setImmediate);
  allowRegister.mockClear();
  await advance(60);
  expect(allowRegister).toHaveBeenCalledTimes(6);
  allowRegister.mockReturnValue(false);
  await advance(19.5);
  expect(await directory.lookup('db')).toEqual(A);
  await advance(0.5);
  expect(await directory.lookup('db')).toBeUndefined();
  expect(takeFaults()[0]!.message).toContain('refused to renew "db"');
});

test('a holder whose lease ran out learns that the name was taken', async () => {
  const hub = await startHub();
  const router = newRouter();
  const [proxy] = await connect(router, hub.router);
  const mailbox = await new Directory(router, { ttl: 100 }).openMailbox('db');
  await proxy.close();
  const other = await hub.join();
  await until(other, 'db', false);
  await other.register('db', B);
  await connect(router, hub.router, { shareLogs: false });
  expect(await mailbox.closed).toMatchObject({ code: 'ERR_NAME_TAKEN' });
  await expect(mailbox.recv()).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  expect(await other.lookup('db')).toEqual(B);
  expect(takeFaults()).toMatchObject([{ code: 'ERR_NAME_TAKEN' }]);
});

test('after a restart, names come back long before their next renewal, and watches go on', async () => {
  const hub = await startHub();
  const [holder, reader] = [await hub.join({ ttl: 3_600_000 }), await hub.join()];
  await holder.register('db', A);
  const watch = reader.watch('later');
  await watch.next();
  await hub.listener.close();
  await hub.router.close();
  await startHub(hub.url);
  expect(await until(reader, 'db', true)).toEqual(A);
  await holder.register('later', B);
  expect((await watch.next()).value).toEqual(B);
});

test('it works through a mount, and with other kinds of id', async () => {
  const [router, hub] = [newRouter(), newRouter()];
  serveDirectory(hub);
  await connect(router, hub, { translator: mount('/hub') });
  await new Directory(router, { id: '/hub/directory' }).register('__proto__', A);
  expect(await new Directory(hub).lookup('__proto__')).toEqual(A);

  const numbered = new Router({ ids: intId });
  serveDirectory(numbered, { id: 1 });
  expect(await new Directory(numbered, { id: 1 }).lookup('constructor')).toBeUndefined();
  await numbered.close();
});

test('with no service a request times out', async () => {
  const directory = new Directory(newRouter(), { timeout: 10 });
  await expect(directory.lookup('db')).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  await expect(directory.openMailbox('db')).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
});

test('limits hold just under and just over', async () => {
  const router = newRouter();
  serveDirectory(router, { maxNames: 2 });
  const directory = new Directory(router);
  const url = (length: number) => 'ws://127.0.0.1/'.padEnd(length, 'x');
  const invalid = { code: 'ERR_INVALID_ARGUMENT' };
  await directory.register(
    'n'.repeat(256),
    range(16).map(() => url(1024)),
  );
  await expect(directory.register('n'.repeat(257), A)).rejects.toMatchObject(invalid);
  await expect(
    directory.register(
      'a',
      range(17).map(() => url(20)),
    ),
  ).rejects.toMatchObject(invalid);
  await expect(directory.register('a', url(1025))).rejects.toMatchObject(invalid);
  await directory.register('a', A);
  await expect(directory.register('b', A)).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  expect(() => new Directory(router, { ttl: 10, renewEvery: 10 })).toThrow('ttl must be more');
  expect(() => new Directory(router, { ttl: 86_400_001 })).toThrow('at most');
});

test.each([
  { name: '' },
  { name: 7 },
  { urls: [] },
  { urls: ['no url'] },
  { urls: 'x' },
  { owner: null },
  { ttl: 0 },
  { ttl: '9' },
])('the service refuses a registration with %j', async (flaw) => {
  const router = newRouter();
  serveDirectory(router);
  const request = { op: 'register', name: 'db', urls: A, owner: 'me', ttl: 1000 };
  await expect(call(router, '/directory', { ...request, ...flaw })).rejects.toMatchObject({
    code: 'ERR_INVALID_ARGUMENT',
  });
  await call(router, '/directory', request);
});

test('unique names differ and keep their prefix', () => {
  expect(new Set(range(1000).map(() => uniqueName())).size).toBe(1000);
  expect(uniqueName('job')).toMatch(/^job-[\da-f-]{36}$/);
});
