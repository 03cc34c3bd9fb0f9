import { ChanmeshError } from '@chanmesh/router/base';
import { resolveLimits, resolveTimeouts } from '../../src/session/limits.js';
import { KIB, linked, MIB, patterned } from './support.js';

describe('messages', () => {
  test('every size around a boundary arrives whole, however it is divided between head and body', () => {
    const { a, b, clock } = linked();
    a.wire.splitting = true;
    const sizes = [0, 1, 64, 8 * KIB, 60 * KIB, 128 * KIB, 192 * KIB, MIB].flatMap((size) => [
      size,
      size + 1,
    ]);
    const sent = [0, 3, 70 * KIB, Infinity].flatMap((headSize) =>
      sizes.map((size) => {
        const message = patterned(size, size);
        a.send(1, message, headSize);
        return message;
      }),
    );
    clock.run(1000);
    expect(sent.map((message, index) => b.messages[index]?.equals(message))).toEqual(sent.map(() => true));
  });

  test('the messages of one turn share a write', () => {
    const { a, b, clock } = linked();
    const before = a.wire.writes;
    for (let n = 0; n < 1000; n++) a.send(n % 7, `message ${n}`);
    clock.run();
    expect([a.wire.writes - before, b.messages.length]).toEqual([1, 1000]);
  });

  test('ping-pong takes one write a message, with none for acknowledgements', () => {
    const { a, b, clock } = linked({ heartbeat: 0 });
    const before = a.wire.writes + b.wire.writes;
    b.onMessage = () => b.send(1, 'pong');
    a.onMessage = () => a.messages.length < 5000 && a.send(1, 'ping');
    a.send(1, 'ping');
    clock.run(11_000);
    expect(a.wire.writes + b.wire.writes - before).toBe(10_000);
    expect(b.link.outbox.replay.length).toBeLessThanOrEqual(1);
  });

  test('a small message overtakes a 50 MiB one on another lane, but not on its own', () => {
    const { a, b, clock } = linked({ limits: { messageSize: 100 * MIB } });
    const large = patterned(50 * MIB, 1);
    a.wire.bytesPerMs = 256 * KIB;
    a.send(1, large);
    a.send(1, 'behind');
    clock.run(10);
    expect(a.link.congested).toBe(false);
    expect(a.link.bytesSent).toBeLessThan(10 * MIB);
    a.send(2, 'beside');
    clock.run(6);
    expect(b.texts).toEqual(['beside']);
    clock.run(1000);
    expect([b.messages[1]!.equals(large), String(b.messages[2])]).toEqual([true, 'behind']);
  });

  test('lane 0 goes before lanes that wait', () => {
    const { a, b, clock } = linked();
    for (let n = 1; n <= 100; n++) a.send(n, patterned(100 * KIB, n));
    a.send(0, 'control');
    clock.run(1000);
    expect(b.texts.indexOf('control')).toBeLessThan(5);
    expect(b.messages).toHaveLength(101);
  });

  test('large messages on many lanes stay within what the peer will reassemble', () => {
    const { a, b, clock } = linked({ limits: { messageSize: 256 * KIB } });
    for (let lane = 0; lane < 40; lane++) a.send(lane, patterned((200 + 4 * lane) * KIB, lane));
    clock.run(1000);
    expect([b.messages.length, b.error]).toEqual([40, undefined]);
  });

  test('a peer that acknowledges nothing stops the writes, and congestion ends when it goes on', () => {
    const { a, b, clock } = linked();
    a.wire.capacity = Infinity;
    b.wire.stalled = true;
    for (let n = 0; n < 200; n++) a.send(1, patterned(64 * KIB, n));
    clock.run();
    expect(a.link.bytesSent).toBeLessThan(4.2 * MIB);
    expect(a.link.congested).toBe(true);
    b.wire.stalled = false;
    b.wire.move();
    clock.run();
    expect([b.messages.length, a.link.congested, a.events]).toEqual([200, false, ['drained']]);
  });
});

describe('closing', () => {
  test('end delivers what both ends have queued, and leaves no timer', () => {
    const { a, b, clock } = linked();
    a.send(1, patterned(MIB, 1));
    b.send(1, patterned(3 * MIB, 2));
    a.link.dismiss();
    a.link.end();
    clock.run();
    expect([a.messages[0]?.length, b.messages[0]?.length]).toEqual([3 * MIB, MIB]);
    expect([a.events, b.events, a.error, b.error]).toEqual([['closed'], ['closed'], undefined, undefined]);
    expect([a.link.dismissed, b.link.dismissed]).toEqual([false, true]);
    expect([clock.timers.size, a.wire.closed, b.wire.closed]).toEqual([0, true, true]);
  });

  test('an end that the peer does not confirm times out', () => {
    const { a, b, clock } = linked({ timeouts: { drain: 500 } });
    b.wire.stalled = true;
    a.link.end();
    clock.run(600);
    expect(a.error?.code).toBe('ERR_TIMEOUT');
  });

  test('fail tells the peer the reason, as plain text', () => {
    const { a, b, clock } = linked();
    a.link.fail(new ChanmeshError('ERR_SLOW_PEER', 'Too slow.\u001b[2J'));
    clock.run();
    expect(b.error).toMatchObject({
      code: 'ERR_SLOW_PEER',
      message: expect.stringContaining('Too slow.\\u001b'),
    });
  });

  test('a handler that throws fails the link and gets no more messages', () => {
    const { a, b, clock } = linked();
    b.onMessage = () => JSON.parse('{');
    a.send(1, 'one');
    a.send(1, 'two');
    clock.run();
    expect([b.texts, a.error?.code, b.error?.code]).toEqual([['one'], 'ERR_PROTOCOL', 'ERR_PROTOCOL']);
  });
});

describe('limits', () => {
  test.each([
    [0, undefined],
    [1, 'ERR_TOO_LARGE'],
  ])('a message %d bytes past the smaller messageSize and its headroom', (past, code) => {
    const { a, b, clock } = linked({}, { limits: { messageSize: 100 * KIB } });
    a.send(1, patterned(228 * KIB + past, 1));
    expect(a.events).toEqual([]);
    clock.run();
    expect([a.error?.code, b.messages.length]).toEqual([code, 1 - past]);
  });

  test.each([
    [MIB - KIB, undefined],
    [MIB + 1, 'ERR_LIMIT'],
  ])('%d bytes waiting, with bufferedBytes of 1 MiB', (size, code) => {
    const { a, b, clock } = linked({ limits: { bufferedBytes: MIB } });
    a.send(1, patterned(size, 1));
    clock.run();
    expect([a.error?.code, b.error?.code]).toEqual([code, code]);
  });

  test.each([
    [950, undefined],
    [1100, 'ERR_LIMIT'],
  ])('%d bytes every 100 ms, with bytesPerSecond of 10,000', (size, code) => {
    const { a, b, clock } = linked({}, { limits: { bytesPerSecond: 10_000 } });
    for (let n = 0; n < 400; n++, clock.run(100)) a.send(1, patterned(size, n));
    expect([a.error?.code, b.error?.code]).toEqual([code, code]);
  });

  test('options are checked', () => {
    expect(resolveLimits({ messageSize: 100 * MIB, hops: undefined })).toMatchObject({
      bufferedBytes: 400 * MIB,
      hops: 64,
    });
    expect(() => resolveLimits({ mesageSize: 1 } as never)).toThrow(/Unknown key "mesageSize"/);
    expect(() => resolveLimits({ nesting: 0 })).toThrow(/limits.nesting/);
    expect(() => resolveLimits({ messageSize: Infinity })).toThrow(/at most/);
    expect(() => resolveTimeouts({ dial: NaN })).toThrow(/timeouts.dial/);
    expect(() => linked({ token: '' })).toThrow(/token must be/);
    expect(() => linked({ transforms: [{}] as never })).toThrow(/transforms must be/);
  });
});

describe('heartbeats', () => {
  test('both ends notice a silent connection, under load, within three beats', () => {
    const { a, b, clock } = linked({ heartbeat: 100 });
    a.wire.stalled = b.wire.stalled = true;
    a.send(1, patterned(MIB, 1));
    clock.run(190);
    expect([a.events, b.events]).toEqual([[], []]);
    clock.run(120);
    expect([a.events, b.events]).toEqual([['interrupted'], ['interrupted']]);
  });

  test.each([0, 60_000])('a heartbeat of 50 ms is satisfied by a peer whose own is %d', (heartbeat) => {
    const { a, b, clock } = linked({ heartbeat: 50 }, { heartbeat });
    a.wire.bytesPerMs = 100;
    a.send(1, patterned(400 * KIB, 1));
    clock.run(10_000);
    expect([a.events, b.events, b.messages.length]).toEqual([[], [], 1]);
  });

  test('a blocked event loop is not blamed on the peer', () => {
    const { a, b, clock } = linked({ heartbeat: 100 });
    clock.block(60_000);
    clock.run(1000);
    expect([a.events, b.events]).toEqual([[], []]);
  });

  test('a peer that talks but takes nothing meets the write timeout', () => {
    const { a, clock } = linked(
      { heartbeat: 100, timeouts: { write: 1000 }, resumeTimeout: 0 },
      { heartbeat: 0 },
    );
    a.wire.stalled = true;
    a.send(1, patterned(MIB, 1));
    clock.run(900);
    expect(a.error).toBeUndefined();
    clock.run(400);
    expect(a.error).toMatchObject({
      code: 'ERR_LINK_LOST',
      message: expect.stringContaining('timeouts.write'),
    });
  });
});
