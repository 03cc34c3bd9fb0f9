import { dial, listen } from '@chanmesh/node';
import { hold, watch } from '@chanmesh/state';
import { faultsOf } from './support/load.js';
import { startPlainHub } from './support/processes.js';
import { newRouter, next, QUICKLY, relayTo, TCP } from './support/scene.js';

test('a watcher whose hub is killed goes to another, and sees no entry go', async () => {
  const [steady, client] = [newRouter(), newRouter()];
  const { url } = await listen(steady, TCP);
  const doomed = await startPlainHub(TCP, url);
  const entry = hold(steady, '/ann', 1);
  await dial(client, [doomed.url, url], QUICKLY);
  const changes = watch(client, '/*')[Symbol.asyncIterator]();
  expect((await changes.next()).value).toMatchObject({ type: 'set', value: 1 });
  const following = changes.next();
  await Promise.all([next(client, client.sys.ready), doomed.stop('SIGKILL')]);
  entry.set(2);
  expect((await following).value).toMatchObject({ type: 'set', value: 2 });
});

test('a watcher that begins between two links is ready only with the second', async () => {
  const [first, second, client] = [newRouter(), newRouter(), newRouter()];
  const { url } = await listen(first, TCP);
  await dial(client, url, QUICKLY);
  await Promise.all([first.close(), next(client, client.sys.disconnect)]);
  const watcher = watch(client, '/*');
  const size = watcher.ready.then(() => watcher.entries().length);
  hold(second, '/ann', 1);
  await listen(second, url);
  expect(await size).toBe(1);
});

test('a client does not bring the entries of a killed hub to the one that replaces it', async () => {
  const [holder, client, successor] = [newRouter(), newRouter(), newRouter()];
  [holder, client].forEach(faultsOf);
  const doomed = await startPlainHub(TCP);
  const uplink = await dial(holder, doomed.url, { reconnect: false });
  hold(holder, '/gone', 1);
  await holder.settled();
  await dial(client, doomed.url, QUICKLY);
  const watcher = watch(client, '/*');
  await watcher.ready;
  expect(watcher.size).toBe(1);

  await doomed.stop('SIGKILL');
  uplink.abort();
  const first = watch(successor, '/*')[Symbol.asyncIterator]().next();
  await Promise.all([next(client, client.sys.ready), listen(successor, doomed.url)]);
  const fresh = watch(client, '/*');
  await fresh.ready;
  expect(fresh.size).toBe(0);
  hold(client, '/here', 2);
  expect((await first).value).toMatchObject({ type: 'set', value: 2 });
});

test('a watcher that begins during the first dial is ready only with its link', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  hold(hub, '/ann', 1);
  const dialling = dial(client, (await listen(hub, TCP)).url);
  const watcher = watch(client, '/*');
  await watcher.ready;
  expect(watcher.size).toBe(1);
  await dialling;
});

test('members whose hub is killed go to a standby one by one, and see nobody go', async () => {
  const [standby, early, late] = [newRouter(), newRouter(), newRouter()];
  [standby, early, late].forEach(faultsOf);
  const { url } = await listen(standby, TCP);
  const doomed = await startPlainHub(TCP, url);
  const relay = await relayTo(url);
  relay.refusing = true;
  const entry = hold(late, '/late', 1);
  await dial(late, [doomed.url, relay.url], QUICKLY);
  await dial(early, [doomed.url, url], QUICKLY);
  const changes = watch(early, '/*')[Symbol.asyncIterator]();
  await changes.next();
  const following = changes.next();
  await Promise.all([next(early, early.sys.ready), doomed.stop('SIGKILL')]);
  entry.set(2);
  relay.refusing = false;
  expect((await following).value).toMatchObject({ type: 'set', value: 2 });
});

test('a dial that finds nobody does not keep a linked router from being ready', async () => {
  const [hub, gone, client] = [newRouter(), newRouter(), newRouter()];
  hold(hub, '/ann', 1);
  await dial(client, (await listen(hub, TCP)).url);
  const { url } = await listen(gone, TCP);
  await gone.close();
  dial(client, url, { wait: true, resumeTimeout: Infinity }).catch(() => undefined);
  const watcher = watch(client, '/*');
  await watcher.ready;
  expect(watcher.size).toBe(1);
});
