import { bridgeNats } from '@chanmesh/nats';
import { globFilter, mount } from '@chanmesh/proxy';
import { defineIdKind, type IdKind, intId, type Kind, msgId, pathId, strId } from '@chanmesh/router';
import { escapeSegment } from '@chanmesh/router/extension';
import type { NatsConnection } from '@nats-io/transport-node';
import fc from 'fast-check';
import { z } from 'zod';
import { collect, range, until, useFleet } from './fleet.js';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';

function overhear(client: NatsConnection, subject: string) {
  const heard: [string, string][] = [];
  client.subscribe(subject, {
    callback: (_error, message) =>
      void (message.subject.includes('_CM') || heard.push([message.subject, message.string()])),
  });
  return heard;
}

describeWithNats('broadcast over NATS', () => {
  const fleet = useFleet();

  test('reaches each receiver on each router once and in order, and does not echo', async () => {
    const routers = [await fleet.bridged(), await fleet.bridged(), await fleet.bridged()];
    const got = routers.flatMap((router) => ['/a/b', '/a/**', '/**'].map((id) => collect(router, id)));
    await fleet.settle();
    const sender = routers[0]!.attachSender('/a/b');
    await sender.sendAll(range(2000));
    await sender.close();
    await fleet.settle();
    for (const values of got) expect(values).toEqual(range(2000));
  });

  test('a plain client sees bare JSON on the plain subject, and is heard', async () => {
    const router = await fleet.bridged({ prefix: 'acme.prod' });
    const client = await fleet.client();
    const heard = overhear(client, 'acme.prod.out.*');
    const receiver = router.attachReceiver('/in/*');
    await fleet.settle();
    router.publish('/out/1', { n: 1 });
    client.publish('in.x', '"outside the prefix"');
    client.publish('acme.prod.in.x', '{"n":2}');
    const { id, value } = (await receiver.messages()[Symbol.asyncIterator]().next()).value;
    await fleet.settle();
    expect([id.value, id.member, value]).toEqual(['/in/x', 'remote', { n: 2 }]);
    expect(heard).toEqual([['acme.prod.out.1', '{"n":1}']]);
  });

  test('patterns match as they do locally', async () => {
    const patterns =
      '/a /a/* /a/** /** /*/b /a/**/z /**/b /a/b* /a/*x*/z /{a,q}/b /{a/*,*/b} /a/{b,*,**} /**/**/z'.split(
        ' ',
      );
    const ids = '/a /q /a/b /q/b /a/bx /a/z /a/b/z /a/bx/z /a/b/c/z /b /z /a/a/b'.split(' ');
    const [here, there] = [await fleet.bridged(), await fleet.bridged()];
    const local = patterns.map((pattern) => collect(here, pattern));
    const remote = patterns.map((pattern) => collect(there, pattern));
    await fleet.settle();
    for (const id of ids) here.publish(id, id);
    await fleet.settle();
    expect(local.every((values) => values.length > 0)).toBe(true);
    expect(remote).toEqual(local);
  });

  test('odd segments are escaped, come back as they were, and are never wildcards', async () => {
    const [here, there] = [await fleet.bridged(), await fleet.bridged()];
    const heard = overhear(await fleet.client(), '>');
    const random = fc.sample(fc.string({ unit: 'binary', minLength: 1 }), { seed: 7, numRuns: 60 });
    const known = [
      'a.b',
      'a b',
      '*',
      '>',
      '%2E',
      'é',
      '\ud800',
      '$SYS',
      '_INBOX',
      '_CM',
      'x\r\nPUB y 0',
      '__proto__',
    ];
    const ids = [...new Set([...known, ...random.filter((text) => !/\/|^\.\.?$/.test(text))])].map(
      (text) => pathId(`/${escapeSegment(text)}`).value,
    );
    const exact = ids.map((id) => collect(there, id));
    const named: string[] = [];
    there.subscribe('/*', (_value, id) => void named.push(id.value));
    await fleet.settle();
    ids.forEach((id, index) => here.publish(id, index));
    await fleet.settle();
    expect(exact).toEqual(ids.map((_id, index) => [index]));
    expect(named).toEqual(ids);
    expect(
      heard
        .slice(0, 10)
        .map(([subject]) => subject)
        .join(' '),
    ).toBe('a%2Eb a%20b %2A %3E %252E %C3%A9 %uD800 %24SYS %5FINBOX %5FCM');
  });

  const zoneId = defineIdKind({
    name: 'zone',
    parse: (value) => value as number[],
    isPattern: (value) => value.length === 0,
    matches: () => true,
  });
  test.each<[string, unknown, unknown, unknown, string]>([
    ['int', intId, -7, -7, '-7'],
    ['str', strId, 'a.b/*', 'a.b/*', 'a%2Eb/%2A'],
    ['msg', msgId, { family: 3, tag: '3' }, { family: 3, tag: '3' }, '3.%33'],
    ['msg', msgId, { family: '', tag: 'up' }, { family: '', tag: 'up' }, '%.up'],
    ['custom', zoneId, [1, 2], [], '[1,2]'],
  ])('%s ids have a subject', async (_name, kind, id, wanted, subject) => {
    const ids = kind as IdKind<Kind>;
    const [here, there] = [await fleet.bridged({}, { ids }), await fleet.bridged({}, { ids })];
    const heard = overhear(await fleet.client(), '>');
    const got: unknown[] = [];
    there.subscribe(wanted, (_value, from) => void got.push(from.value));
    await fleet.settle();
    here.publish(id, 1);
    await fleet.settle();
    expect([heard, got]).toEqual([[[subject, '1']], [id]]);
  });

  test('only what receivers want reaches the connection, and only while they want it', async () => {
    const router = await fleet.bridged({ filter: globFilter({ inward: { deny: ['/denied'] } }) });
    const client = await fleet.client();
    const subscriptions = [router.subscribe('/a/*', () => {}), router.subscribe('/a/*', () => {})];
    collect(router, '/denied');
    collect(router, pathId('/private', { scope: 'local' }));
    const arrivals = async () => {
      await fleet.settle();
      const before = router.connection.stats().inMsgs;
      for (const subject of ['a.x', 'a.x.y', 'b', 'denied', 'private']) client.publish(subject, '1');
      await fleet.settle();
      return router.connection.stats().inMsgs - before;
    };
    for (const subscription of subscriptions) {
      expect(await arrivals()).toBe(1);
      subscription.close();
    }
    expect(await arrivals()).toBe(0);
  });

  test('a filter and a mount apply to concrete ids, both ways', async () => {
    const secret = { deny: ['/plant/secret/**'] };
    const filter = globFilter({ inward: secret, outward: secret });
    const [here, there] = [
      await fleet.bridged({ translator: mount('/plant'), filter }),
      await fleet.bridged(),
    ];
    const [atHere, atThere] = [
      collect(here, pathId('/**', { scope: 'remote' })),
      collect(there, pathId('/**', { scope: 'remote' })),
    ];
    await fleet.settle();
    for (const id of ['/plant/line', '/plant/secret/x', '/office']) here.publish(id, id);
    for (const id of ['/line', '/secret/x']) there.publish(id, id);
    await fleet.settle();
    expect([atHere, atThere]).toEqual([['/line'], ['/plant/line']]);
  });

  test("a user's translator and codec work", async () => {
    const translator = {
      translateInward: (id: { value: string }) => pathId(id.value.toLowerCase()),
      translateOutward: (id: { value: string }) => pathId(id.value.toUpperCase()),
    };
    const [here, there] = [
      await fleet.bridged({ translator, codec: 'cbor' }),
      await fleet.bridged({ codec: 'cbor' }),
    ];
    const got = [collect(here, '/a/b'), collect(here, '/a/*')];
    await fleet.settle();
    there.publish('/A/B', 1n);
    await fleet.settle();
    expect(got).toEqual([[1n], [1n]]);
  });

  test('what is unreadable, misnamed, of another type or against the schema is a fault, and the rest arrives', async () => {
    const [here, there] = [await fleet.bridged(), await fleet.bridged()];
    const client = await fleet.client();
    const schema = z.number().refine(async (n) => n > 0);
    const got = collect(there, pathId('/n/*', { schema, type: 'count' }));
    await fleet.settle();
    for (const text of ['1', '{oops', '{oops', '-1', '2']) client.publish('n.x', text);
    client.publish('n.100%', '3');
    client.publish('n.x', '4', { reply: '_CM.%.1-not-numbers' });
    client.publish('_CM.tx.n.x', '{"op":"end","head":7}');
    here.publish(pathId('/n/y', { type: 'name' }), 5);
    await until(() => got.length === 3);
    await fleet.settle();
    expect(got).toEqual([1, 2, 4]);
    expect(fleet.takeFaults().sort((a, b) => a.code!.localeCompare(b.code!))).toEqual([
      { code: 'ERR_DECODE', id: '/n/x', count: 2 },
      { code: 'ERR_INVALID_ID', id: undefined, count: 1 },
      { code: 'ERR_SCHEMA', id: '/n/x', count: 1 },
      { code: 'ERR_TYPE_MISMATCH', id: '/n/y', count: 1 },
    ]);
  });

  test('a value that is too large or cannot be encoded fails that send alone', async () => {
    const [here, there] = [await fleet.bridged(), await fleet.bridged()];
    const got = [collect(here, '/a'), collect(there, '/a')];
    await fleet.settle();
    const sender = here.attachSender('/a');
    const largest = 'x'.repeat(2 ** 20 - 2);
    await expect(sender.send(`${largest}x`)).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' });
    await expect(sender.send(1n)).rejects.toMatchObject({ code: 'ERR_ENCODE' });
    await sender.send(largest);
    await fleet.settle();
    expect(got.map((values) => values.map((value) => value === largest))).toEqual([[true], [true]]);
  });

  test('an id too long for a protocol line is refused, and the connection lives', async () => {
    const options = { prefix: 'p'.repeat(256), inboxPrefix: 'i'.repeat(256) };
    const [here, there] = [await fleet.bridged(options), await fleet.bridged(options)];
    const [longest, tooLong] = [`/${'x'.repeat(3000)}`, `/${'x'.repeat(3001)}`];
    const got = collect(there, longest);
    collect(there, tooLong);
    await fleet.settle();
    here.publish(tooLong, 1);
    here.publish(longest, 2);
    await fleet.settle();
    expect(got).toEqual([2]);
    expect(fleet.takeFaults().map(({ code }) => code)).toEqual(['ERR_LIMIT', 'ERR_LIMIT']);
  });

  test.each([
    [{ pendingMessages: 10 }, 10],
    [{ pendingBytes: 30 }, 10],
  ])('a slow receiver keeps %j, is told what it lost, and holds up no other', async (limits, kept) => {
    const [here, there] = [await fleet.bridged(), await fleet.bridged({ limits })];
    const slow = there.attachReceiver('/a', { buffer: 1 });
    const fast = collect(there, '/a');
    await fleet.settle();
    for (const n of range(1 + kept, 100)) here.publish('/a', n);
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([]);
    here.publish('/a', 999);
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_SLOW_PEER', id: '/a', count: 1 }]);
    void slow.drain();
    const got = [];
    for await (const value of slow) got.push(value);
    expect([got, fast]).toEqual([range(1 + kept, 100), [...range(1 + kept, 100), 999]]);
  });

  test('a rendezvous receiver is refused', async () => {
    (await fleet.bridged()).attachReceiver('/a', { buffer: 0 });
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_UNSUPPORTED', id: '/a' }]);
  });

  test('closing sends what was accepted, and leaves the router and the connection working', async () => {
    const [here, there] = [
      await fleet.bridged({ limits: { unconfirmedBytes: 1000 } }),
      await fleet.bridged(),
    ];
    const [local, remote] = [collect(here, '/a'), collect(there, '/a')];
    await fleet.settle();
    for (const n of range(500)) here.publish('/a', n);
    await here.bridge.close();
    here.publish('/a', 500);
    await fleet.settle();
    const before = here.connection.stats().inMsgs;
    there.publish('/a', 'unheard');
    await fleet.settle();
    expect([local, remote]).toEqual([range(501), [...range(500), 'unheard']]);
    expect([here.bridge.state, await here.bridge.closed, here.connection.stats().inMsgs]).toEqual([
      'closed',
      undefined,
      before,
    ]);
  });

  test('a closing router sends what was published', async () => {
    const [here, there] = [
      await fleet.bridged({ limits: { unconfirmedBytes: 1000 } }),
      await fleet.bridged(),
    ];
    const got = collect(there, '/a');
    await fleet.settle();
    for (const n of range(500)) here.publish('/a', n);
    await here.close();
    await there.settled();
    expect([got, here.bridge.state]).toEqual([range(500), 'closed']);
  });

  test('bad arguments are refused', async () => {
    const [router, client] = [fleet.router(), await fleet.client()];
    const bad = [
      { prefix: 'a.*' },
      { prefix: 'a.' },
      { prefix: 'a b' },
      { prefx: 'a' },
      { codec: 'xml' },
      { filter: {} },
      { relay: 1 },
      { limits: { calls: 0 } },
    ];
    const invalid = expect.objectContaining({ code: 'ERR_INVALID_ARGUMENT' });
    for (const options of bad) expect(() => bridgeNats(router, client, options as never)).toThrow(invalid);
    expect(() => bridgeNats(router, Promise.resolve(client) as never)).toThrow(invalid);
    await client.close();
    expect(() => bridgeNats(router, client)).toThrow(expect.objectContaining({ code: 'ERR_CLOSED' }));
  });
});
