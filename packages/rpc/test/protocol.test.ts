import type { Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { type Line, type LineEvents, portOf } from '@chanmesh/router/extension';
import { call, channel, serve } from '@chanmesh/rpc';
import { makeCall, makeFailure, makeReply, parsePlainCall, parsePlainReply } from '@chanmesh/rpc/extension';
import { errorFromWire } from '../src/wire/wire-error.js';
import fc from 'fast-check';
import { counter, each, first, never, newRouter, range, takeFaults, turn } from './support.js';

const VIA = { router: 'other', transport: 'test' };

/** The far end of a line, played by the test. `onNote` may throw, as a line's `send` can. */
function scriptedLine(onNote: (note: unknown) => void = () => undefined) {
  const script: { notes: unknown[][]; events: LineEvents; line: Line } = {
    notes: [],
    events: undefined as unknown as LineEvents,
    line: {
      via: VIA,
      send: (note) => (onNote(note), void script.notes.push(note as unknown[])),
      listen: (events) => (script.events = events),
      close: () => undefined,
    },
  };
  return script;
}

/** Plays a server in another router. */
function scriptedServer(
  router: Router,
  onCall: (message: unknown) => void,
  onNote?: (note: unknown) => void,
) {
  const script = scriptedLine(onNote);
  const target = {
    key: 1,
    ready: true,
    member: 'remote',
    push: onCall,
    lineFrom: () => script.line,
  } as const;
  const outlet = {
    targets: new Set([target]),
    searching: false,
    quiet: true,
    hasRoom: () => true,
    push: onCall,
  };
  portOf(router).extend({
    senderAttached: (sender) => sender.duplex && sender.addOutlet({ ...outlet, close: (done) => done() }),
  });
  return script;
}

/** Plays a caller of `/f` in another router. */
function scriptedCaller(router: Router, onNote?: (note: unknown) => void) {
  const script = scriptedLine(onNote);
  const [receiver] = portOf(router).receiversOf(router.ids('/f'));
  const feeder = { id: router.ids('/f'), receiverLeft: () => undefined, lineTo: () => script.line };
  return Object.assign(script, { send: (message: unknown) => receiver!.push(message, feeder) });
}

test('the notes of a streamed reply are as documented', async () => {
  const router = newRouter();
  serve(router, '/f', () => ({ rows: each(['a', undefined]) }));
  const caller = scriptedCaller(router);
  caller.send([1]);
  const [mark] = caller.notes[0]![3] as [string];
  caller.events.note([5, 2, 8]);
  await turn();
  expect(caller.notes).toEqual([
    [0, 1, { rows: `${mark}2` }, [mark, [2, 0]]],
    [3, 2, 'a'],
    [3, 2],
    [4, 2],
  ]);
});

test.each([
  ['is no array', { call: 1 }],
  ['has no number', ['1']],
  ['has a manifest that is no list', [2, 0, 'x']],
  ["numbers a channel as the server's", [2, 'm2', ['m', [2, 0]]]],
  ['lists a channel twice', [2, 'm1', ['m', [1, 0], [1, 0]]]],
  ['claims too much credit', [2, 'm1', ['m', [1, 4097]]]],
  ['lists too many channels', [2, 0, ['m', ...range(10_001).map((n) => [2 * n + 1, 0])]]],
])('a call that %s resets the line, and the server goes on', (_, message) => {
  const router = newRouter();
  serve(router, '/f', () => 'ok');
  const caller = scriptedCaller(router);
  caller.send(message);
  caller.send(message);
  caller.send([3]);
  expect(caller.notes[0]).toMatchObject([7, 0, { code: 'ERR_PROTOCOL' }]);
  expect(caller.notes.at(-1)).toEqual([0, 3, 'ok']);
  expect(takeFaults()).toMatchObject([{ code: 'ERR_PROTOCOL' }]);
});

test('a writer that ignores its credit is cut off', async () => {
  const router = newRouter();
  const server = scriptedServer(router, () => undefined);
  const result = call(router, '/f', 1, { buffer: 2 });
  server.events.note([0, 1, 'm2', ['m', [2, 0]]]);
  const values = (await result) as AsyncIterable<number>;
  const head = first(values);
  for (const n of range(1000)) server.events.note([3, 2, n]);
  expect([await head, await first(values)]).toEqual([0, 1]);
  await expect(first(values)).rejects.toMatchObject({ code: 'ERR_PROTOCOL' });
  expect(takeFaults()).toHaveLength(1);
});

test('a reader cannot grant more than the most credit', async () => {
  const router = newRouter();
  const source = counter();
  serve(router, '/f', () => source);
  const caller = scriptedCaller(router);
  caller.send([1]);
  caller.events.note([5, 2, 4097]);
  await source.closed;
  expect([source.pulled, takeFaults().length]).toEqual([0, 1]);
});

test('something unreadable fails the calls at both ends', async () => {
  const router = newRouter();
  const server = scriptedServer(router, () => undefined);
  const unreadable = call(router, '/f');
  server.events.garbled(new ChanmeshError('ERR_DECODE', 'noise'));
  await expect(unreadable).rejects.toMatchObject({ code: 'ERR_DECODE' });
  expect(server.notes.map(([type]) => type)).toEqual([7, 2]);
  const unread = call(router, '/f');
  server.events.note([7, 0, { name: 'ChanmeshError', code: 'ERR_DECODE', message: 'noise' }]);
  await expect(unread).rejects.toMatchObject({ code: 'ERR_DECODE', remote: true });
});

test('no sequence of notes throws, or keeps a call from its end', async () => {
  const small = fc.integer({ min: 0, max: 8 });
  const manifest = fc.tuple(fc.constant('m'), fc.tuple(small, small));
  const field = fc.oneof(small, manifest, fc.constantFrom('m1', 'm2'), fc.jsonValue({ maxDepth: 2 }));
  const note = fc.oneof(
    fc.tuple(small, small, field, field),
    fc.tuple(small, small, field),
    fc.tuple(small, field),
    field,
  );
  const property = fc.asyncProperty(fc.array(note, { maxLength: 30, size: 'max' }), async (notes) => {
    const [near, far] = [newRouter(), newRouter()];
    serve(far, '/f', (hang) => (hang ? never() : [counter(), channel()[0]]));
    const [server, caller] = [scriptedServer(near, () => undefined), scriptedCaller(far)];
    const calls = Promise.allSettled(range(3).map(() => call(near, '/f', [counter(), channel()[0]])));
    caller.send([1]);
    for (const each of notes) {
      server.events.note(each);
      caller.events.note(each);
      caller.send(each);
    }
    await Promise.all([near.close(), far.close(), calls]);
    expect(takeFaults().filter((fault) => (fault as ChanmeshError).code !== 'ERR_PROTOCOL')).toEqual([]);
  });
  await fc.assert(property, { seed: 6, numRuns: 150 });
});

test('whatever is sent for an error becomes an error, with a bounded chain of causes', () => {
  let chain: object = { message: 'root' };
  for (const n of range(100)) chain = { message: String(n), name: '__proto__', cause: chain };
  for (const wire of [null, 5, [], { message: {}, code: {} }])
    expect(errorFromWire(wire)).toBeInstanceOf(Error);
  let depth = 0;
  for (let error = errorFromWire(chain); error.cause; error = error.cause as Error) depth++;
  expect(depth).toBe(8);
});

describe('a bridge that carries one request and one reply', () => {
  test('passes plain calls, shrugs off a cancellation and refuses channels', async () => {
    const router = newRouter();
    const server = scriptedServer(router, parsePlainCall, parsePlainReply);
    const [good, bad] = [call(router, '/f', 1), call(router, '/f', 2)];
    await expect(call(router, '/f', 3, { timeout: 1 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    const source = counter();
    await expect(call(router, '/f', { source })).rejects.toMatchObject({ code: 'ERR_UNSUPPORTED' });
    await source.closed;
    server.events.note(makeReply(1, 'fine'));
    server.events.note(makeFailure(2, { name: 'Error', message: 'no' }));
    await expect(bad).rejects.toThrow('no');
    expect(await good).toBe('fine');
  });

  test('answers with a failure when the result holds a channel', async () => {
    const router = newRouter();
    const source = counter();
    serve(router, '/f', (stream) => (stream ? source : 'plain'));
    const caller = scriptedCaller(router, parsePlainReply);
    caller.send(makeCall(1, false));
    caller.send(makeCall(2, true));
    await source.closed;
    expect(caller.notes.map(parsePlainReply)).toMatchObject([
      { call: 1, ok: true, result: 'plain' },
      { call: 2, ok: false, error: { code: 'ERR_UNSUPPORTED' } },
    ]);
  });
});
