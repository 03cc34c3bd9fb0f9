import assert from 'node:assert';
import { connect, globFilter, mount } from '@chanmesh/proxy';
import { FaultRaiser, intId, Logger, type LogRecord, pathId, Router } from '@chanmesh/router';
import { z } from 'zod';
import { allFaults, collect, faultsOf, Inbox, link, many, names, range, router, settle } from './scene.js';

describe('the namespace', () => {
  test('changes travel both ways, and a closed link takes its ids with it', async () => {
    const [a, b] = [router('a'), router('b')];
    const events = new Inbox<string>();
    for (const name of ['pub', 'unpub', 'sub', 'unsub'] as const) {
      b.subscribe(b.sys[name], (id) => id.member === 'remote' && events.add(`${name} ${id.value}`));
    }
    a.attachSender('/early');
    b.attachReceiver('/wanted/*');
    const { proxyA } = await link(a, b);
    expect(names(b.idsForSend())).toEqual(['/early']);
    expect(names(a.idsForRecv())).toEqual(['/wanted/*']);

    const late = a.attachSender('/late');
    a.attachReceiver('/reply');
    await a.settled();
    await late.close();
    await a.settled();
    expect(events.values).toEqual(['pub /early', 'pub /late', 'sub /reply', 'unpub /late']);

    await proxyA.close();
    await settle();
    expect([b.idsForSend(), a.idsForRecv((id) => id.member === 'remote')]).toEqual([[], []]);
    expect(events.values.slice(4).sort()).toEqual(['unpub /early', 'unsub /reply']);
  });

  test('a receiver attached on hearing of a sender gets its first message', async () => {
    const [a, b, c] = many(3) as [Router, Router, Router];
    await link(a, b);
    await link(b, c);
    const got = new Inbox();
    c.subscribe(c.sys.pub, (id) => c.subscribe(id.value, got.add));
    await c.settled();
    a.subscribe('/room', () => undefined);
    expect(a.attachSender('/room').trySend('first')).toBe(true);
    expect(await got.until(1)).toEqual(['first']);
  });

  test('a hub tells its later clients only what they want, until they watch', async () => {
    const [hub, ...clients] = many(19) as [Router, ...Router[]];
    for (const client of clients) await link(hub, client);
    const [first, last] = [clients[0]!, clients[17]!];
    hub.attachSender('/x');
    clients[16]!.attachSender('/y');
    last.attachReceiver('/y');
    await settle();
    expect(names(first.idsForSend())).toEqual(['/x', '/y']);
    expect(names(last.idsForSend())).toEqual(['/y']);
    last.subscribe(last.sys.pub, () => undefined);
    await last.settled();
    expect(names(last.idsForSend())).toEqual(['/x', '/y']);
  });

  test('attaching, detaching and publishing on unique ids leaves no state', async () => {
    const [a, b] = [router('a'), router('b')];
    await link(a, b);
    const got = collect(b, '/**');
    await b.settled();
    for (const n of range(2000)) {
      b.attachReceiver(`/r/${n}`).close();
      void a.attachSender(`/s/${n}`).close();
      a.publish(`/p/${n}`, n);
    }
    await got.until(2000);
    await settle();
    await settle();
    const empty = { senders: 0, publishers: 0, streams: 0, routes: 0, queued: 0 };
    expect([a.stats(), b.stats()]).toMatchObject([empty, empty]);
    expect(names(a.idsForRecv())).toEqual(['/**']);
  });

  test('scope decides which side of a link binds', async () => {
    const [a, b] = [router('a'), router('b')];
    await link(a, b);
    const got: string[] = [];
    for (const [where, on] of Object.entries({ a, b })) {
      for (const scope of ['global', 'local', 'remote'] as const) {
        on.subscribe(pathId('/x', { scope }), (from) => got.push(`${String(from)}>${where}:${scope}`));
      }
    }
    await settle();
    for (const scope of ['local', 'remote'] as const) a.publish(pathId('/x', { scope }), scope);
    await settle();
    expect(got.sort()).toEqual(['local>a:global', 'local>a:local', 'remote>b:global', 'remote>b:remote']);
  });

  test('a clash of types is a fault at both ends that names both', async () => {
    const [a, b] = [router('a'), router('b')];
    await link(a, b);
    const tx = a.attachSender(pathId('/x', { type: 'Score' }));
    const rx = b.attachReceiver(pathId('/x', { type: 'Price' }));
    await settle();
    expect([tx.peers, rx.peers, rx.closed]).toEqual([0, 0, false]);
    const clash = { code: 'ERR_TYPE_MISMATCH', message: expect.stringMatching(/Score.*Price/) };
    expect([faultsOf(a).values, faultsOf(b).values]).toMatchObject([[clash], [clash]]);
  });

  test.each([
    ['a schema', z.number()],
    ['an async schema', z.number().refine(async () => true)],
  ])('%s stops bad messages and keeps the order of the rest', async (_name, schema) => {
    const [a, b] = [router('a'), router('b')];
    await link(a, b);
    const got = new Inbox();
    b.subscribe(pathId('/x', { schema }), got.add);
    await b.settled();
    for (const value of [1, 'two', 3, 4]) a.publish('/x', value);
    expect(await got.until(3)).toEqual([1, 3, 4]);
    expect(allFaults()).toMatchObject([{ code: 'ERR_SCHEMA', id: '/x', count: 1 }]);
  });
});

describe('filters and translators', () => {
  test('a wildcard cannot reach past a filter, and no secret name or value crosses', async () => {
    const [a, b] = [router('a'), router('b')];
    a.attachReceiver('/secret/inbox');
    const secret = a.attachSender('/secret/plans');
    const { wire } = await link(a, b, { filter: globFilter({ outward: { deny: ['/secret/**'] } }) });
    const got = collect(b, '/**');
    b.subscribe(b.sys.pub, () => undefined);
    b.subscribe(b.sys.sub, () => undefined);
    await settle();
    a.publish('/secret/other', 'classified');
    a.publish('/open', 'public');
    await settle();
    expect([got.values, secret.peers]).toEqual([['public'], 0]);
    expect(wire.text).toContain('public');
    expect(wire.text).not.toMatch(/secret|classified/);
  });

  test('a receiver that the filter hides still gets what may come in', async () => {
    const [a, b] = [router('a'), router('b')];
    await link(a, b, { filter: globFilter({ inward: { allow: ['/in/ok/*'] }, outward: { allow: [] } }) });
    const [exact, wild] = [collect(a, '/in/ok/1'), collect(a, '/in/**')];
    await a.settled();
    b.publish('/in/no', 0);
    b.publish('/in/ok/1', 1);
    await settle();
    expect([exact.values, wild.values, b.idsForRecv()]).toEqual([[1], [1], []]);
  });

  test('a mount renames both ways, and only ids under its prefix go out', async () => {
    const [plant, office] = [router('plant'), router('office')];
    await link(plant, office, {}, { translator: mount('/plant') });
    const seen = new Inbox<string>();
    for (const [on, pattern] of [
      [office, '/*/line/1'],
      [plant, '/**'],
    ] as const) {
      on.subscribe(pattern, (_value, id) => id.member === 'remote' && seen.add(`${on.name}:${id.value}`));
    }
    await settle();
    plant.publish('/line/1', 0);
    office.publish('/plant/stop', 0);
    office.publish('/payroll', 0);
    await settle();
    expect(seen.values.sort()).toEqual(['office:/plant/line/1', 'plant:/stop']);
  });

  test('a translator need not have an inverse', async () => {
    const [a, b] = [new Router({ ids: intId }), new Router({ ids: intId })];
    await connect(
      a,
      b,
      {},
      { translator: { translateInward: (id) => id.value % 10, translateOutward: () => undefined } },
    );
    const got: unknown[] = [];
    b.subscribe(3, (value) => got.push(value));
    await b.settled();
    for (const id of [13, 23, 24]) a.publish(id, id);
    await a.settled();
    expect(got).toEqual([13, 23]);
    await Promise.all([a.close(), b.close()]);
  });

  test('they run per binding, and one that throws blocks the id and raises a fault', async () => {
    const [a, b] = [router('a'), router('b')];
    const blockOutward = jest.fn((id: { value: string }) =>
      id.value === '/bad' ? assert.fail('no') : false,
    );
    const got = collect(b, '/**');
    await link(a, b, { filter: { blockOutward } });
    blockOutward.mockClear();
    for (const n of range(100)) a.publish('/good', n);
    a.publish('/bad', 'bad');
    await settle();
    expect(got.values).toEqual(range(100));
    expect(blockOutward).toHaveBeenCalledTimes(2);
    expect(allFaults()).toMatchObject([{ code: 'ERR_FILTER', id: '/bad' }]);
  });

  test('relay: false carries only the own ends of that router', async () => {
    const [a, b, c] = many(3) as [Router, Router, Router];
    await link(a, b, {}, { relay: false });
    await link(b, c);
    const got = [a, b, c].map((on) => collect(on, '/x'));
    await settle();
    for (const from of [a, b, c]) from.publish('/x', from.name);
    await settle();
    expect(got.map(({ values }) => values.sort())).toEqual([
      ['r0', 'r1'],
      ['r0', 'r1', 'r2'],
      ['r1', 'r2'],
    ]);
  });
});

describe('logs and faults', () => {
  test.each(['cbor', 'json'] as const)('cross only the links that share them, in %s', async (codec) => {
    const [far, near, quiet, centre] = [router('far'), router('near'), router('quiet'), router('centre')];
    await link(far, near, { shareLogs: true, codec }, { codec });
    await link(near, centre, { shareLogs: true, codec }, { codec });
    await link(quiet, centre);
    const logs = new Inbox<LogRecord>();
    const faults = new Inbox<Error>();
    centre.subscribe(centre.sys.log, (record) => record.source === 'app' && logs.add(record));
    centre.subscribe(centre.sys.fault, ({ error }) => faults.add(error));
    await settle();
    for (const from of [quiet, far]) {
      new Logger(from, 'app').info(`from ${from.name}`);
      new FaultRaiser(from, 'app').raise(Object.assign(new Error(`${from.name} failed`), { code: 'E_APP' }));
    }
    await settle();
    expect(logs.values).toMatchObject([{ info: 'from far' }]);
    expect(faults.values).toMatchObject([{ message: 'far failed', code: 'E_APP' }]);
    expect(faults.values[0]).toBeInstanceOf(Error);
  });

  test('a peer that does not read its logs cannot block them', async () => {
    const [a, b] = [router('a'), router('b')];
    const { wire } = await link(a, b, { shareLogs: true });
    b.subscribe(b.sys.log, () => undefined);
    await b.settled();
    wire.other.stopReading();
    let heard = 0;
    a.subscribe(a.sys.log, () => heard++);
    const log = new Logger(a, 'app');
    for (const n of range(30_000)) log.info(n);
    expect(heard).toBe(30_000);
  });
});

describe('connect', () => {
  test('passes values by reference, and tells of the link on the system ids', async () => {
    const [a, b] = [router('a'), router('b')];
    const events: string[] = [];
    for (const name of ['connect', 'ready', 'disconnect'] as const) {
      a.subscribe(a.sys[name], ({ peer }) => events.push(`${name} ${peer?.name}`));
    }
    const got = collect(b, '/x');
    const [proxy] = await connect(a, b);
    const value = { unencodable: () => 1 };
    a.publish('/x', value);
    await proxy.close();
    expect(got.values[0]).toBe(value);
    expect(await proxy.closed).toBeUndefined();
    expect(events).toEqual(['connect b', 'ready b', 'disconnect b']);
  });

  test('refuses what cannot work, and says why', async () => {
    const [a, b] = [router('a'), router('b')];
    const closed = router('closed');
    await closed.close();
    await expect(connect(a, a)).rejects.toMatchObject({ code: 'ERR_SELF_LINK' });
    await expect(connect(a, new Router({ ids: intId }) as never)).rejects.toMatchObject({
      code: 'ERR_ID_KIND',
    });
    await expect(connect(a, closed)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
    for (const options of [
      { fliter: {} },
      { filter: { deny: [] } },
      { window: 0 },
      { window: 65_537 },
      { overflow: 'x' },
    ]) {
      await expect(connect(a, b, options as never)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
    }
    expect(a.stats().links).toBe(0);
  });
});
