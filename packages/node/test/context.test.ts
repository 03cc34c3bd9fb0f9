import { AsyncLocalStorage } from 'node:async_hooks';
import { dial, listen } from '@chanmesh/node';
import { connect } from '@chanmesh/proxy';
import { roundRobin, type Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { newRouter, TCP } from './support/scene.js';

const storage = new AsyncLocalStorage<number>();

describe.each<[string, (near: Router) => Promise<Router>]>([
  ['in one router', async (near) => near],
  ['after connect', async (near, far = newRouter()) => (await connect(near, far), far)],
  ['over a socket', async (near, far = newRouter()) => (await dial(far, (await listen(near, TCP)).url), far)],
])('%s that was set up in the first of three requests', (_, join) => {
  type Scene = (near: Router, far: Router, see: (request: number) => void) => (request: number) => unknown;

  test.each<[string, Scene]>([
    [
      "a server's generator",
      (near, far, see) => {
        serve(far, '/x', async function* (request: number) {
          yield await Promise.resolve(see(request));
        });
        return async (request) =>
          (await call<number, AsyncIterable<void>>(near, '/x', request))[Symbol.asyncIterator]().next();
      },
    ],
    [
      "a listener on a call's signal",
      (near, far, see) => {
        serve(
          far,
          '/x',
          (request: number, { signal }) =>
            new Promise((resolve) => signal.addEventListener('abort', () => resolve(see(request)))),
        );
        return (request) => call(near, '/x', request, { timeout: 200 }).catch(() => undefined);
      },
    ],
    [
      'onGiveUp',
      (near, far, see) => {
        far.subscribe('/x', () => Promise.reject(new Error('no')));
        const sender = near.attachSender<number>('/x', {
          dispatch: roundRobin,
          retry: { attempts: 2, delay: 1, onGiveUp: see },
        });
        return (request) => sender.send(request);
      },
    ],
  ])("%s runs in no other's context", async (_, scene) => {
    const near = newRouter();
    const far = await storage.run(1, join, near);
    const seen: boolean[] = [];
    let finish!: () => void;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const start = scene(near, far, (request) => {
      if (seen.push((storage.getStore() ?? request) === request) === 3) finish();
    });
    await far.settled();
    await Promise.all([finished, ...[1, 2, 3].map((request) => storage.run(request, start, request))]);
    expect(seen).toEqual([true, true, true]);
  });

  test.each(['publish', 'send', 'call'])("no handler of %s runs in another's context", async (how) => {
    const near = newRouter();
    const far = await storage.run(1, join, near);
    const strays: number[] = [];
    let finish!: () => void;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const handler = async (request: number) => {
      if ((storage.getStore() ?? request) !== request) strays.push(request);
      await new Promise(setImmediate);
      if (request === 3) finish();
    };
    if (how === 'call') serve(far, '/x', handler, { concurrency: 1 });
    else far.subscribe('/x', handler);
    await far.settled();
    const sender = near.attachSender('/x');
    const send = (request: number) =>
      how === 'call'
        ? call(near, '/x', request)
        : how === 'send'
          ? sender.send(request)
          : near.publish('/x', request);
    await Promise.all([finished, ...[1, 2, 3].map((request) => storage.run(request, send, request))]);
    expect(strays).toEqual([]);
  });
});
