import { connect } from '@chanmesh/proxy';
import { roundRobin } from '@chanmesh/router';
import { escapeSegment } from '@chanmesh/router/extension';
import { call, serve } from '@chanmesh/rpc';
import { describeWithNats, startServer } from '../../../tools/test-support/nats-server.js';
import { collect, range, until, useFleet } from './fleet.js';

/** The user `app` is denied some subjects, and `admin` none. */
function config(deny: { publish?: string[]; subscribe?: string[] }) {
  const rules = Object.entries(deny).map(
    ([what, subjects]) => `${what}: { deny: ${JSON.stringify(subjects)} }`,
  );
  const app = `{ user: app, password: test, permissions: { ${rules.join(', ') || 'publish: ">"'} } }`;
  return `authorization { users: [${app}, { user: admin, password: test }] }`;
}

/** Every printable ASCII character that a segment may hold, and some that need escaping together. */
const SEGMENTS = [
  ...range(94, 33).map((code) => `55${String.fromCharCode(code)}`),
  ...['"', '\\"', '"\\', '\\\\', '\\n', '\\u0041', '%s', 'é"', '" using queue "x'],
].filter((text) => !text.includes('/'));
const IDS = SEGMENTS.map((text) => `/tv/${escapeSegment(text)}`);

describeWithNats('when NATS denies something', () => {
  const fleet = useFleet();

  async function setUp(deny: Parameters<typeof config>[0]) {
    const server = fleet.own(await startServer(config(deny)));
    const as = (user: string) => fleet.client([server], { user, pass: 'test' });
    const [app, admin] = [
      await fleet.bridged({}, {}, await as('app')),
      await fleet.bridged({}, {}, await as('admin')),
    ];
    return { server, app, admin };
  }

  test('each publication is a fault, whatever its subject holds', async () => {
    const { app } = await setUp({ publish: ['tv.>'] });
    for (const id of IDS) {
      const sender = app.attachSender(id);
      app.publish(id, 1);
      await sender.send(2);
      await expect(sender.close()).rejects.toMatchObject({ code: 'ERR_AUTH' });
      await expect(call(app, id)).rejects.toMatchObject({ code: 'ERR_AUTH' });
      await app.settled();
      const faults = fleet.takeFaults();
      expect(new Set(faults.map((fault) => `${fault.code} ${fault.id}`))).toEqual(
        new Set([`ERR_AUTH ${id}`]),
      );
      expect(faults.reduce((sum, { count }) => sum + count!, 0)).toBe(3);
    }
  });

  test('a burst on new ids is counted in full by the time that the router has settled', async () => {
    const { app, admin } = await setUp({ publish: ['tv.>'] });
    const got = collect(admin, '/radio/*');
    await fleet.settle();
    for (const n of range(3000)) for (const root of ['tv', 'radio']) app.publish(`/${root}/${n}`, n);
    await app.settled();
    expect(fleet.takeFaults().reduce((sum, { count }) => sum + count!, 0)).toBe(3000);
    await admin.settled();
    expect(got).toEqual(range(3000));
  });

  test('each subscription is one fault, whatever its subject holds, and works once it is allowed', async () => {
    const { server, app, admin } = await setUp({ subscribe: ['tv.>'] });
    const got = IDS.map((id) => collect(app, id));
    for (const id of IDS) serve(app, id, () => id);
    await app.settled();
    expect(fleet.takeFaults()).toEqual(range(2 * IDS.length).map(() => ({ code: 'ERR_AUTH' })));

    let retried = false;
    void (async () => {
      for await (const { type } of app.connection.status()) retried ||= type === 'error';
    })();
    await until(() => retried);
    await server.reload(config({}));
    expect(await Promise.all(IDS.map((id) => call(admin, id, 0, { wait: true })))).toEqual(IDS);
    await fleet.settle();
    for (const id of IDS) admin.publish(id, id);
    await fleet.settle();
    expect(got).toEqual(IDS.map((id) => [id]));
  });

  test('a permission that is taken away and given back, again and again, is a fault each time', async () => {
    const { server, app, admin } = await setUp({});
    const id = '/tv/55"';
    const [inward, outward] = [collect(app, id), collect(admin, '/tv/out')];
    serve(app, id, () => 'served');
    await fleet.settle();
    for (const round of range(2)) {
      await server.reload(config({ publish: ['tv.>'], subscribe: ['tv.>'] }));
      app.publish('/tv/denied', round);
      await app.settled();
      expect(fleet.takeFaults().map(({ code }) => code)).toEqual(['ERR_AUTH', 'ERR_AUTH', 'ERR_AUTH']);
      await server.reload(config({}));
      expect(await call(admin, id, 0, { wait: true })).toBe('served');
      await fleet.settle();
      admin.publish(id, round);
      app.publish('/tv/out', round);
      await fleet.settle();
    }
    expect([inward, outward]).toEqual([range(2), range(2)]);
  });

  test("a reply to an inbox of the caller's own, and a round-robin sender's question, are faults", async () => {
    const { app, admin } = await setUp({ publish: ['mine.>', '_CM.tx.>'] });
    serve(app, '/double', (n: number) => n * 2);
    await fleet.settle();
    admin.connection.publish('double', '1', { reply: 'mine.é\u200b"' });
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_AUTH', id: '/double', count: 1 }]);
    app.attachSender('/jobs/"', { dispatch: roundRobin });
    await app.settled();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_AUTH', id: '/jobs/"', count: 1 }]);
  });

  test('a leaf hears of it, from publish and from closing a sender', async () => {
    const { app } = await setUp({ publish: ['tv.>'] });
    const leaf = fleet.router();
    await connect(app, leaf);
    await fleet.settle();
    leaf.publish('/tv/a', 1);
    await fleet.settle();
    const [denied, allowed] = [leaf.attachSender('/tv/b'), leaf.attachSender('/radio')];
    for (const sender of [denied, allowed]) await sender.sendAll([1, 2]);
    await expect(denied.close()).rejects.toMatchObject({ code: 'ERR_MESSAGES_LOST', count: 2 });
    await allowed.close();
    expect(
      fleet
        .takeFaults()
        .map(({ code, id, count }) => `${code} ${id} ${count}`)
        .sort(),
    ).toEqual([
      'ERR_AUTH /tv/a 1',
      'ERR_AUTH /tv/b 2',
      'ERR_MESSAGES_LOST /tv/a 1',
      'ERR_MESSAGES_LOST /tv/b 2',
    ]);
  });
});
