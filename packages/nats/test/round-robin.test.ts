import { connect, globFilter } from '@chanmesh/proxy';
import { byKey, pathId, random, roundRobin } from '@chanmesh/router';
import { collect, range, sorted, until, useFleet } from './fleet.js';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';

describeWithNats('round-robin over NATS', () => {
  const fleet = useFleet();

  test.each([
    ['roundRobin', roundRobin],
    ['random', random],
  ])('%s gives each message to one matching receiver, here or elsewhere', async (_name, dispatch) => {
    const [a, b, c] = [await fleet.bridged(), await fleet.bridged(), await fleet.bridged()];
    const filtered = await fleet.bridged({ filter: globFilter({ inward: { deny: ['/jobs/print'] } }) });
    const workers = [
      collect(a, '/jobs/print'),
      collect(b, '/jobs/*'),
      collect(b, '/jobs/**'),
      collect(c, '/{jobs,x}/pr*'),
    ];
    const bystanders = [collect(c, '/jobs/scan*'), collect(filtered, '/jobs/*')];
    await fleet.settle();
    const sender = a.attachSender('/jobs/print', { dispatch });
    await sender.waitForPeers(4);
    await sender.sendAll(range(2000));
    await sender.close();
    await fleet.settle();
    expect(sorted(workers.flat())).toEqual(range(2000));
    for (const values of workers) expect(values).toEqual(sorted(values));
    for (const values of workers) expect(values.length).toBeGreaterThan(350);
    expect(bystanders).toEqual([[], []]);
  });

  test('a send waits for a receiver, and none is lost to an empty group', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    const sender = a.attachSender('/jobs/a/b/c/d', { dispatch: roundRobin });
    await fleet.settle();
    expect([sender.peers, sender.trySend(0)]).toEqual([0, false]);
    const sending = sender.send(1);
    const receiver = b.attachReceiver('/jobs/**');
    await sending;
    expect(await receiver.recv()).toBe(1);
    receiver.close();
    await until(() => sender.peers === 0);
    const local = collect(a, '/jobs/**');
    await sender.sendAll(range(10));
    expect(local).toEqual(range(10));
  });

  test('the first publish of a round-robin router arrives', async () => {
    const [a, b] = [await fleet.bridged({}, { dispatch: roundRobin }), await fleet.bridged()];
    const workers = [collect(b, '/jobs'), collect(b, '/jobs')];
    await fleet.settle();
    for (const n of range(100)) a.publish('/jobs', n);
    await a.close();
    await b.settled();
    expect(sorted(workers.flat())).toEqual(range(100));
  });

  test('workers drain and come back under load without loss', async () => {
    const [a, b] = [await fleet.bridged({ limits: { unconfirmedBytes: 2000 } }), await fleet.bridged()];
    const sender = a.attachSender('/jobs', { dispatch: roundRobin });
    const sending = sender.sendAll(range(3000));
    const got: unknown[] = [];
    while (got.length < 3000) {
      const worker = b.attachReceiver('/jobs');
      for await (const value of worker) if (got.push(value) % 500 === 0) void worker.drain();
    }
    await sending;
    expect(got).toEqual(range(3000));
  });

  test('messages for a last worker that vanished are counted as lost, and then sends wait', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    collect(b, '/jobs');
    const sender = a.attachSender('/jobs', { dispatch: roundRobin });
    await sender.waitForPeers(1);
    await fleet.settle();
    await b.connection.close();
    let sent = 0;
    await until(() => sender.peers === 0 || void (sender.trySend(0) && sent++));
    await expect(sender.close()).rejects.toMatchObject({ code: 'ERR_MESSAGES_LOST' });
    const [fault, ...others] = fleet.takeFaults();
    expect([fault!.code, fault!.id, others]).toEqual(['ERR_MESSAGES_LOST', '/jobs', []]);
    expect(fault!.count).toBeLessThanOrEqual(sent);
  });

  test('a receiver of another type does not join', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    collect(b, pathId('/jobs', { type: 'scan' }));
    await fleet.settle();
    const sender = a.attachSender(pathId('/jobs', { type: 'print' }), { dispatch: roundRobin });
    await fleet.settle();
    expect([sender.peers, fleet.takeFaults()]).toEqual([0, [{ code: 'ERR_TYPE_MISMATCH', id: '/jobs' }]]);
  });

  test.each([
    ['byKey', byKey(String)],
    ['a custom policy', (_value: unknown, receivers: readonly never[]) => receivers],
  ])('%s is refused, and still works within the router', async (_name, dispatch) => {
    const router = await fleet.bridged();
    const sender = router.attachSender('/jobs', { dispatch: dispatch as typeof random });
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_UNSUPPORTED', id: '/jobs' }]);
    await expect(sender.send(1)).rejects.toMatchObject({ code: 'ERR_UNSUPPORTED' });
    const local = collect(router, '/jobs');
    await sender.send(2);
    expect(local).toEqual([2]);
  });

  test('retry is refused, and its jobs wait for local and linked workers', async () => {
    const [router, linked] = [await fleet.bridged(), fleet.router()];
    const across = collect(await fleet.bridged(), '/jobs');
    await fleet.settle();
    const sender = router.attachSender('/jobs', { dispatch: roundRobin, retry: { delay: 0 } });
    expect(fleet.faults[0]!.message).toMatch(/NATS, which cannot honour retry/);
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_UNSUPPORTED', id: '/jobs' }]);
    const sent = sender.send(0);
    await fleet.settle();
    const leaving = router.attachReceiver('/jobs');
    await sent;
    leaving.close();
    await fleet.settle();

    const done = [collect(router, '/jobs'), collect(linked, '/jobs')];
    await connect(linked, router);
    await sender.sendAll(range(9, 1));
    await sender.close();
    await fleet.settle();
    expect([sorted(done.flat()), across]).toEqual([range(10), []]);
    for (const values of done) expect(values.length).toBeGreaterThan(0);
  });
});
