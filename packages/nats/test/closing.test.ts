import { connect } from '@chanmesh/proxy';
import { roundRobin } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { collect, range, until, useFleet } from './fleet.js';
import { describeWithNats, startServer } from '../../../tools/test-support/nats-server.js';

// With no deadline, a wait that nothing ends fails its test.
const timeouts = { drain: Infinity };

describeWithNats('closing a bridge', () => {
  const fleet = useFleet();

  /** A router with every kind of attachment, all at rest, on a server of its own. */
  async function atRest() {
    const server = fleet.own(await startServer());
    const bridged = async () =>
      fleet.bridged({ timeouts, limits: { unconfirmedBytes: 2000 } }, {}, await fleet.client([server]));
    const [router, other, leaf] = [await bridged(), await bridged(), fleet.router()];
    await connect(leaf, router);
    for (const each of [router, leaf, other]) collect(each, '/in/*');
    collect(other, '/out/*');
    serve(router, '/here', () => 1);
    serve(other, '/there', () => 2);
    await fleet.settle();
    const sender = router.attachSender('/out/news');
    await sender.send(0);
    await router.attachSender('/out/jobs', { dispatch: roundRobin }).send(0);
    await other.attachSender('/in/jobs', { dispatch: roundRobin }).send(0);
    for (const each of [router, router, leaf, leaf]) each.publish('/out/twice', 0);
    await call(router, '/there');
    await fleet.settle();
    return { server, router, other, sender };
  }

  test('with nothing under way, it does not wait for a frozen server', async () => {
    const { server, router, other } = await atRest();
    server.freeze();
    await Promise.all([router.close(), other.bridge.close()]);
    expect([await router.bridge.closed, await other.bridge.closed]).toEqual([undefined, undefined]);
  });

  test.each(['router', 'bridge'])("the %s's signal ends it, and what is left is counted", async (which) => {
    const { server, router, other, sender } = await atRest();
    await other.close();
    server.freeze();
    const cut = expect(call(router, '/there')).rejects.toMatchObject({ code: 'ERR_CLOSED' });
    await sender.sendAll(range(3));
    for (const n of range(500)) router.publish('/out/many', n);
    const late = new AbortController();
    const closing = (which === 'router' ? router : router.bridge).close({ signal: late.signal });
    await nextTurn();
    late.abort();
    expect(await closing.catch(({ code }) => code)).toBe(which === 'router' ? undefined : 'ERR_CLOSED');
    await cut;
    expect(fleet.takeFaults().sort((a, b) => a.count! - b.count!)).toEqual([
      { code: 'ERR_MESSAGES_LOST', id: '/out/news', count: 3 },
      { code: 'ERR_MESSAGES_LOST', id: '/out/many', count: 500 },
    ]);
  });

  test('a signal that finds nothing under way is no failure', async () => {
    const { bridge } = await fleet.bridged();
    await bridge.close({ signal: AbortSignal.abort() });
    expect(bridge.state).toBe('closed');
  });

  test('messages that are published round-robin, and still wait in the router, are counted too', async () => {
    const server = fleet.own(await startServer());
    const options = { timeouts, limits: { unconfirmedBytes: 2000 } };
    const router = await fleet.bridged(options, { dispatch: roundRobin }, await fleet.client([server]));
    const worker = await fleet.bridged({}, {}, await fleet.client([server]));
    const got = collect(worker, '/jobs');
    await fleet.settle();
    router.publish('/jobs', 0);
    await until(() => got.length === 1);
    await fleet.settle();
    server.freeze();
    for (const n of range(500)) router.publish('/jobs', n);
    await Promise.all([router, worker].map((each) => each.close({ signal: AbortSignal.abort() })));
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/jobs', count: 500 }]);
  });

  test('a caller hears at once that its server was cut short', async () => {
    const [caller, server] = [await fleet.bridged({ timeouts: { call: Infinity } }), await fleet.bridged()];
    serve(server, '/f', () => new Promise(() => void server.close({ signal: AbortSignal.abort() })));
    await fleet.settle();
    await expect(call(caller, '/f')).rejects.toMatchObject({ code: 'ERR_CLOSED' });
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/f', count: 1 }]);
  });
});
