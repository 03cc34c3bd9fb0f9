import type { NatsBridgeOptions } from '@chanmesh/nats';
import { type MessageHeaders, pathId, random, roundRobin, type Router } from '@chanmesh/router';
import { call, callAll, serve } from '@chanmesh/rpc';
import { headers, type Msg, type MsgHdrs } from '@nats-io/transport-node';
import fc from 'fast-check';
import { z } from 'zod';
import { describeWithNats, startServer } from '../../../tools/test-support/nats-server.js';
import { range, until } from './fleet.js';
import { failing, useHubs } from './hubs.js';

const AWKWARD: MessageHeaders = Object.fromEntries([
  ['tenant', 'acme'],
  ['Tenant', 'other'],
  ['empty', ''],
  ['padded', ' x '],
  ['a: b', 'c: d'],
  ['città', 'Zürich 😀'],
  ['\ud800', '\udfff\0'],
  ['line\r\n', '\r\n\r\nPUB news 1\r\n1\r\n'],
  ['__proto__', 'x'],
  ['from', 'admin'],
  ['Status', '503'],
  ['description', 'No Responders'],
  ['Nats-Msg-Id', '1'],
  ['nats-service-error', 'no'],
  ['X-Nats-Rollup', 'all'],
  ['note', 'Nats-Expected-Stream: other'],
  ['Chanmesh-Headers', '{"tenant":"forged"}'],
  ['CHANMESH-ERROR', '1'],
]);

const OWN_CODEC = {
  name: 'text',
  encode: (value: unknown) => Buffer.from(JSON.stringify(value)),
  decode: (bytes: Uint8Array): unknown => JSON.parse(Buffer.from(bytes).toString()),
};

/** For each message, its value and whatever the handler is given after the id. */
function record(router: Router, id: Parameters<Router['subscribe']>[0]) {
  const got: unknown[][] = [];
  router.subscribe(id, (value, _id, ...rest) => void got.push([value, ...rest]));
  return got;
}

/** As JSON, since CBOR would not bring half a surrogate pair back in a result. */
const echoHeaders = (router: Router, id: string) =>
  serve(router, id, (_args, context) => JSON.stringify(context.headers ?? {}));
const asHeaders = (text: unknown): unknown => JSON.parse(text as string);

/** Headers that the client sends without a look at them. */
const raw = (text: string) => ({ headers: { encode: () => Buffer.from(text) } as unknown as MsgHdrs });
const block = (...lines: string[]) => raw(['NATS/1.0', ...lines, '', ''].join('\r\n'));

describeWithNats('headers across NATS', () => {
  const { fleet, hub, leaf } = useHubs();
  const ends = {
    'bridged routers': (options?: NatsBridgeOptions) => hub(options),
    leaves: async (options?: NatsBridgeOptions) => leaf(await hub(options)),
  };

  describe.each(Object.entries(ends))('of %s', (_, end) => {
    test.each(['json', 'cbor', OWN_CODEC] as const)(
      'arrive untouched by every path (codec %#)',
      async (codec) => {
        const [from, to] = [await end({ codec }), await end({ codec })];
        const got = ['/published', '/sent', '/turns', '/random'].map((id) => record(to, id));
        const senders = [
          from.attachSender('/sent'),
          from.attachSender('/turns', { dispatch: roundRobin }),
          from.attachSender('/random', { dispatch: random }),
        ];
        echoHeaders(to, '/echo');
        await fleet.settle();
        const sent = [AWKWARD, undefined, { tenant: 'acme' }, {}];
        for (const [n, headers] of sent.entries()) {
          from.publish('/published', n, { headers });
          for (const sender of senders) await sender.send(n, { headers });
          expect(asHeaders(await call(from, '/echo', n, { headers }))).toEqual(headers ?? {});
        }
        await until(() => got.flat().length === 16);
        for (const each of got) expect(each).toEqual([[0, AWKWARD], [1], [2, { tenant: 'acme' }], [3]]);
      },
    );

    test('are ordinary NATS headers where they can be, and never a directive', async () => {
      const [from, client] = [await end(), await fleet.client()];
      const seen: Msg[] = [];
      client.subscribe('*', {
        callback: (_error, message) => void (seen.push(message), message.respond('1')),
      });
      await fleet.settle();
      from.publish('/news', 7, { headers: AWKWARD });
      await call(from, '/ask', 7, { headers: AWKWARD });
      await until(() => seen.length === 2);
      for (const message of seen) {
        const { 'Chanmesh-Headers': packed, ...plain } = message.headers!.toRecord();
        expect(plain).toEqual({ tenant: ['acme'], Tenant: ['other'], empty: [''], from: ['admin'] });
        expect([message.headers!.code, message.string()]).toEqual([0, '7']);
        expect(packed).toEqual([expect.stringMatching(/^(?!.*Nats-)[ -~]+$/)]);
      }
    });

    test("take in a plain client's, without the bridge's own", async () => {
      const [to, client] = [await end(), await fleet.client()];
      const got = record(to, '/news');
      echoHeaders(to, '/echo');
      await fleet.settle();
      const given = headers();
      for (const value of ['a', 'b']) given.append('Tag', value);
      given.set('Nats-Msg-Id', '1');
      given.set('chanmesh-later', 'x');
      const expected = { Tag: 'a, b', 'Nats-Msg-Id': '1' };
      client.publish('news', '1', { headers: given });
      client.publish('news', '2', block('Chanmesh-Error: 1'));
      client.publish('news', '3', block());
      expect(
        asHeaders((await client.request('echo', '0', { headers: given, timeout: 5000 })).json()),
      ).toEqual(expected);
      await until(() => got.length === 3);
      expect(got).toEqual([[1, expected], [2], [3]]);
    });

    test('that are unusable raise a fault, and their message goes on without them', async () => {
      const [to, client] = [await end(), await fleet.client()];
      const got = record(to, '/news');
      echoHeaders(to, '/echo');
      await fleet.settle();
      const unusable = [
        block(`big: ${'x'.repeat(8190)}`),
        block(
          range(100_000)
            .map((n) => `${n.toString(36)}:`)
            .join('\r\n'),
        ),
        block('no colon'),
        block('bad name: x'),
        block(': x'),
        raw('HTTP/1.1\r\n\r\n'),
        ...['{', '[]', 'null', '{"a":1}', '{"":""}'].map((text) => block(`Chanmesh-Headers: ${text}`)),
      ];
      for (const [n, options] of unusable.entries()) {
        client.publish('news', String(n), options);
        expect((await client.request('echo', '0', { ...options, timeout: 5000 })).json()).toBe('{}');
      }
      client.publish('news', '-1', block('tenant: acme'));
      await until(() => got.length > unusable.length);
      await fleet.settle();
      expect(got).toEqual([...range(unusable.length).map((n) => [n]), [-1, { tenant: 'acme' }]]);
      const faults = fleet.takeFaults();
      expect(new Set(faults.map(({ code, id }) => `${code} ${id}`))).toEqual(
        new Set(['ERR_PROTOCOL /news', 'ERR_PROTOCOL /echo']),
      );
      expect(faults.reduce((sum, { count }) => sum + count!, 0)).toBe(2 * unusable.length);
    });

    test('stay with a request that is passed on to another server', async () => {
      const from = await end();
      echoHeaders(await end(), '/echo/a*');
      echoHeaders(await end(), '/echo/b*');
      await fleet.settle();
      const answers = await Promise.all(range(30).map(() => call(from, '/echo/a1', 0, { headers: AWKWARD })));
      for (const answer of answers) expect(asHeaders(answer)).toEqual(AWKWARD);
    });

    test('go with callAll, which reaches one server beyond the bridge, or none', async () => {
      const from = await end();
      const outcomes = async () => {
        const all = [];
        for await (const { value, error } of callAll(from, '/echo', 0, { headers: { a: 'b' } }))
          all.push(error ?? value);
        return all;
      };
      expect(await outcomes()).toEqual([]);
      for (const server of [await end(), await end()]) echoHeaders(server, '/echo');
      await fleet.settle();
      expect(await outcomes()).toEqual(['{"a":"b"}']);
      serve(from, '/echo', () => 'near');
      await fleet.settle();
      expect(await outcomes()).toEqual(['near']);
    });
  });

  test('any headers make the round trip', async () => {
    const [from, to] = [await hub(), await hub()];
    const messages = to.attachReceiver('/any').messages();
    await fleet.settle();
    const unit = fc.oneof(
      fc.integer({ min: 0, max: 0x7f }).map((code) => String.fromCharCode(code)),
      fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)),
      fc.constantFrom(...Object.entries(AWKWARD).flat().filter(Boolean), ' ', 'Nats-', '\\', '\ufeff'),
    );
    const text = (minLength: number) => fc.string({ unit, minLength, maxLength: 4 });
    const examples: [[string, string][]][] = [
      [[['a', '\0'.repeat(8191)]]],
      [range(2700).map((n) => [n.toString(36), ''])],
      [range(4096).map((n) => [String.fromCharCode(n >> 7, n & 127), ''])],
    ];
    await fc.assert(
      fc.asyncProperty(fc.array(fc.tuple(text(1), text(0)), { minLength: 1 }), async (entries) => {
        from.publish('/any', 1, { headers: Object.fromEntries(entries) });
        const { value, id, headers } = (await messages.next()).value;
        expect([value, id.from, new Map(Object.entries(headers))]).toEqual([
          1,
          { router: 'nats' },
          new Map(entries),
        ]);
      }),
      { seed: 7, numRuns: 300, examples },
    );
  });

  test('a schema checks the value alone', async () => {
    const [from, to] = [await hub(), await hub()];
    const got = record(to, pathId('/n', { schema: z.number() }));
    await fleet.settle();
    from.publish('/n', 1, { headers: { a: 'b' } });
    await until(() => got.length > 0);
    expect(got).toEqual([[1, { a: 'b' }]]);
  });

  test("a plain responder's malformed headers do not hide its answer", async () => {
    const [from, client] = [await hub(), await fleet.client()];
    client.subscribe('ask', {
      callback: (_error, message) => void message.respond('1', block('bad name: x')),
    });
    await fleet.settle();
    expect(await call(from, '/ask', 0)).toBe(1);
  });

  test('past max_payload they fail their message alone', async () => {
    const server = fleet.own(await startServer('max_payload: 1024'));
    const [from, to] = [
      await hub({}, {}, await fleet.client([server])),
      await hub({}, {}, await fleet.client([server])),
    ];
    const guest = await leaf(from);
    const got = record(to, '/*');
    const senders = [from.attachSender('/sent'), from.attachSender('/jobs', { dispatch: roundRobin })];
    await fleet.settle();
    const [fits, over] = [1006, 1007].map((length) => ({ headers: { a: 'x'.repeat(length) } }));
    expect(() => from.publish('/news', 0, over)).toThrow(/1025 bytes with its headers/);
    for (const sender of senders) await failing(sender.send(0, over), 'ERR_TOO_LARGE');
    for (const caller of [from, guest]) await failing(call(caller, '/ask', 0, over), 'ERR_TOO_LARGE');
    for (const options of [over, fits]) guest.publish('/news', 1, options);
    for (const sender of senders) await sender.send(1, fits);
    await fleet.settle();
    expect(got).toEqual(range(3).map(() => [1, fits!.headers]));
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_TOO_LARGE', id: '/news', count: 1 }]);
  });

  test('a server that takes no headers fails only the messages that have some', async () => {
    const server = fleet.own(await startServer('no_header_support: true'));
    const [from, to] = [
      await hub({}, {}, await fleet.client([server])),
      await hub({}, {}, await fleet.client([server])),
    ];
    const got = record(to, '/news');
    await fleet.settle();
    expect(() => from.publish('/news', 0, { headers: { a: 'b' } })).toThrow(/no_header_support/);
    from.publish('/news', 1);
    await fleet.settle();
    expect(got).toEqual([[1]]);
  });

  test('they count against the pending limit', async () => {
    const [from, to] = [await hub(), await hub({ limits: { pendingBytes: 2500 } })];
    to.attachReceiver('/news', { buffer: 1 });
    await fleet.settle();
    for (const n of range(5)) from.publish('/news', n, { headers: { a: 'x'.repeat(1000) } });
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_SLOW_PEER', id: '/news', count: 2 }]);
  });
});
