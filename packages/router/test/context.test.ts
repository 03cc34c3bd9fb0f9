import { AsyncLocalStorage } from 'node:async_hooks';
import { roundRobin, Router } from '@chanmesh/router';

const storage = new AsyncLocalStorage<number>();
const turn = () => new Promise(setImmediate);
const REQUESTS = Array.from({ length: 50 }, (_, n) => n + 1);

/** The messages whose handler saw the context of another. */
function witness() {
  const seen: number[] = [];
  const strays: number[] = [];
  const note = (request: number) => {
    seen.push(request);
    if ((storage.getStore() ?? request) !== request) strays.push(request);
  };
  return { seen, strays, note };
}

type Start = (router: Router) => (request: number) => unknown;
const sending =
  (options = {}): Start =>
  (router) => {
    const sender = router.attachSender('/x', options);
    return (request) => sender.send(request);
  };

test.each<[string, Start]>([
  ['publish', (router) => (request) => router.publish('/x', request)],
  ['send', sending()],
  ['send with retry', sending({ dispatch: roundRobin, retry: {} })],
])("what waits after %s runs in no other message's context", async (_, start) => {
  const router = new Router();
  const { seen, strays, note } = witness();
  const subscription = router.subscribe<number>('/x', (request) => (note(request), turn()), { buffer: 4 });
  const send = start(router);
  await Promise.all(REQUESTS.map((request) => storage.run(request, send, request)));
  await subscription.drain();
  while (seen.length < REQUESTS.length) await turn();
  expect(strays).toEqual([]);
});

test.each<[string, Start]>([
  ['publishes', (router) => (request) => router.publish('/x', request)],
  ['sends', sending()],
])('nor does what a handler %s on its own id', (_, start) => {
  const router = new Router();
  const { seen, strays, note } = witness();
  router.subscribe<number>('/x', (request) => {
    note(request);
    if (request < 3) storage.run(request + 1, send, request + 1);
  });
  const send = start(router);
  storage.run(1, send, 1);
  expect([seen, strays]).toEqual([[1, 2, 3], []]);
});

test('a message that need not wait keeps its context', () => {
  const router = new Router();
  const stores: unknown[] = [];
  router.subscribe('/x', () => void stores.push(storage.getStore()));
  storage.run(1, () => router.publish('/x', 0));
  storage.run(2, () => router.attachSender('/x').trySend(0));
  expect(stores).toEqual([1, 2]);
});
