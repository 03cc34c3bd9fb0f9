import { dial, listen } from '@chanmesh/node';
import { roundRobin } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { setTimeout as pause } from 'node:timers/promises';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';
import { collect, range, sorted, until, useFleet } from './fleet.js';

describeWithNats('a rolling restart of two bridged hubs', () => {
  const fleet = useFleet();

  async function startPair(linked: boolean) {
    const start = async (url: string) => {
      const router = await fleet.bridged();
      return { router, url: (await listen(router, url)).url };
    };
    const hubs = [await start('tcp://127.0.0.1:0'), await start('tcp://127.0.0.1:0')];
    const link = async (index: number) => {
      if (linked) await dial(hubs[index]!.router, hubs[1 - index]!.url, { reconnect: false });
    };
    await link(1);
    return {
      hubs,
      async leaf(first: number) {
        const router = fleet.router();
        await dial(router, [hubs[first]!.url, hubs[1 - first]!.url]);
        return router;
      },
      /** Restarts each hub twice, while each of `steps` is taken again and again. Returns how often each was. */
      async roll(steps: ((n: number) => unknown)[]) {
        const counts = steps.map(() => 0);
        let going = true;
        const loops = steps.map(async (step, index) => {
          for (; going; await pause(1)) await step(counts[index]!++);
        });
        const more = () => {
          const goals = counts.map((count) => count + 20);
          return Promise.race([...loops, until(() => counts.every((count, index) => count > goals[index]!))]);
        };
        try {
          for (const index of [0, 1, 0, 1]) {
            await more();
            await hubs[index]!.router.close();
            await more();
            hubs[index] = await start(hubs[index]!.url);
            await link(index);
          }
          await more();
        } finally {
          going = false;
        }
        await Promise.all(loops);
        await fleet.settle();
        return counts;
      },
    };
  }

  describe.each([
    ['unlinked', false],
    ['linked', true],
  ])('%s', (_name, linked) => {
    test('a plain subscriber gets all that a leaf publishes and sends, once and in order for each id', async () => {
      const [pair, client] = [await startPair(linked), await fleet.client()];
      const from = await pair.leaf(0);
      const got: Record<string, unknown[]> = { hot: [], fresh: [], sent: [] };
      client.subscribe('*.*', {
        callback: (_error, message) => void got[message.subject.split('.')[0]!]!.push(message.json()),
      });
      const numbered = collect(await fleet.bridged(), '/hot/*');
      const sender = from.attachSender('/sent/a');
      await fleet.settle();
      const [hot, fresh, sent] = await pair.roll([
        (n) => from.publish('/hot/a', n),
        (n) => from.publish(`/fresh/${n}`, n),
        (n) => sender.send(n),
      ]);
      await sender.close();
      await fleet.settle();
      expect({ ...got, fresh: sorted(got.fresh!) }).toEqual({
        hot: range(hot!),
        fresh: range(fresh!),
        sent: range(sent!),
      });
      expect(numbered).toEqual(range(hot!));
    });

    test('a leaf that moves gets no broadcast twice, and is told that it may have missed some', async () => {
      const [pair, client] = [await startPair(linked), await fleet.client()];
      const [from, to] = [await pair.leaf(1), await pair.leaf(0)];
      const got = ['/published', '/sent', '/hubs/0', '/hubs/1', '/plain'].map((id) => collect(to, id));
      const sender = from.attachSender('/sent');
      await fleet.settle();
      const counts = await pair.roll([
        (n) => from.publish('/published', n),
        (n) => sender.send(n),
        ...pair.hubs.map((_, index) => (n: number) => {
          if (pair.hubs[index]!.router.bridge.state === 'open')
            pair.hubs[index]!.router.publish(`/hubs/${index}`, n);
        }),
        (n) => client.publish('plain', String(n)),
      ]);
      for (const [index, values] of got.entries()) {
        expect(sorted(values)).toEqual(sorted([...new Set(values)]));
        expect(values).toContain(counts[index]! - 1);
      }
      expect(new Set(fleet.takeFaults().map(({ code }) => code))).toEqual(new Set(['ERR_LINK_LOST']));
    });

    test("leaves' calls are answered, and their round-robin messages arrive once", async () => {
      const [pair, far] = [await startPair(linked), await fleet.bridged()];
      const [from, to] = [await pair.leaf(0), await pair.leaf(1)];
      const runs: unknown[][] = [[], [], []];
      const got = [collect(far, '/jobs/0'), collect(to, '/jobs/1'), collect(to, '/jobs/2')];
      for (const [index, router] of [far, to, to].entries())
        serve(router, `/run/${index}`, (n) => void runs[index]!.push(n));
      await fleet.settle();
      const origins = [from, far, from];
      const senders = origins.map((router, index) =>
        router.attachSender(`/jobs/${index}`, { dispatch: roundRobin }),
      );
      const counts = await pair.roll([
        ...origins.map((router, index) => (n: number) => call(router, `/run/${index}`, n)),
        ...senders.map((sender) => (n: number) => sender.send(n)),
      ]);
      await Promise.all(senders.map((sender) => sender.close()));
      await fleet.settle();
      expect([...runs, ...got].map(sorted)).toEqual(counts.map((count) => range(count)));
      // A leaf's receivers are told that they may have missed broadcasts during its move.
      expect(fleet.faults.splice(0).filter(({ code }) => code !== 'ERR_LINK_LOST')).toEqual([]);
    });
  });
});
