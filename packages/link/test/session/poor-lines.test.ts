import { controlPacket, REST } from '../../src/session/packet.js';
import { compression } from '../../src/transform/compression.js';
import { KIB, linked, MIB, patterned, TestClock, wire } from './support.js';

const noise = (size: number, clock: TestClock) =>
  Buffer.from(Array.from({ length: size }, () => clock.below(256)));

describe.each([false, true])('with framed: %s', (framed) => {
  test.each([
    ['as they are', {}],
    ['transformed', { transforms: [compression()] }],
  ])('packets %s cross connections that each carry about 1 KB', (_, options) => {
    const { a, b, clock, connect } = linked(options);
    const sent = [100 * KIB, 5, 200 * KIB].map((size) => noise(size, clock));
    a.wire.destroy();
    for (const end of [a, b]) for (const message of sent) end.send(1, message);
    for (let left = 700; left > 0 && a.messages.length + b.messages.length < 6; left--) {
      connect((end) => Object.assign(end, { framed, cutAfter: 900 + clock.below(400), bytesPerMs: 300 }));
    }
    for (const end of [a, b]) expect(Buffer.concat(end.messages).equals(Buffer.concat(sent))).toBe(true);
  });
});

test('a framed line is not taken for silent, though it was fast a while ago', () => {
  const { a, b, clock, connect } = linked({ heartbeat: 500 });
  connect((end) => (end.framed = true));
  a.send(1, patterned(4 * MIB, 1));
  clock.run(2000);
  a.wire.bytesPerMs = 8;
  a.send(1, patterned(200 * KIB, 2));
  clock.run(30_000);
  expect([a.events, b.events, b.messages.length]).toEqual([[], [], 2]);
});

test('a framed line that proves fast gets whole chunks', () => {
  const { a, clock, connect } = linked();
  connect((end) => (end.framed = true));
  for (let n = 0; n < 2; n++, clock.run()) a.send(1, patterned(4 * MIB, n));
  const chunks = jest.spyOn(a.wire, 'writev');
  a.send(1, patterned(100 * KIB, 3));
  clock.run();
  expect(chunks.mock.calls.flat(2)).toHaveLength(2);
});

test('a peer that ignores what was kept of a packet may send all of it again', () => {
  const { a, b, clock, connect } = linked();
  const { replay } = a.link.outbox;
  const rewind = replay.rewind.bind(replay);
  replay.rewind = (count) => rewind(count, 0);
  a.wire.cutAfter = 30 * KIB;
  a.send(1, patterned(50 * KIB, 1));
  clock.run();
  expect(b.link.bookmark.partial.length).toBe(30 * KIB - 8);
  connect();
  expect(b.messages).toEqual([patterned(50 * KIB, 1)]);
});

test('the rest of a packet that was never begun closes the link', () => {
  const { a, b, clock } = linked();
  a.wire.write(controlPacket(REST, 0, Uint8Array.of(1)));
  clock.run();
  expect(b.error?.message).toMatch(/never begun/);
});

test.each([0, 10])('a claim to have more of a packet than the %d bytes sent is refused', (size) => {
  const { a, b, clock, connect } = linked();
  a.wire.stalled = true;
  if (size) a.send(1, patterned(size, 1));
  clock.run();
  jest.spyOn(b.link, 'bookmark', 'get').mockReturnValue({ received: 0, partial: new Uint8Array(size + 1) });
  connect();
  expect(a.refusal?.message).toMatch(/never sent/);
});

describe('heldBytes', () => {
  const expectAbout = (held: number, expected: number) => {
    expect(held).toBeGreaterThanOrEqual(expected);
    expect(held).toBeLessThan(expected + 300 * KIB);
  };

  test('counts what is unsent or unacknowledged, until it has gone', () => {
    const { a, b, clock } = linked();
    b.wire.stalled = true;
    for (let n = 0; n < 100; n++) a.send(1, patterned(100 * KIB, n));
    expectAbout(a.link.heldBytes, 10_000 * KIB);
    clock.run();
    expectAbout(a.link.heldBytes, 10_000 * KIB);
    b.wire.stalled = false;
    b.wire.move();
    clock.run(25_000);
    expect([a.link.heldBytes, b.link.heldBytes]).toEqual([0, 0]);
  });

  test.each([
    [30 * KIB, 29 * KIB],
    [200 * KIB, 199 * KIB],
    [600 * KIB, 4 * MIB],
  ])('counts the room made for a message of which %d bytes have come, through a cut', (arrived, room) => {
    const { a, b, clock } = linked();
    a.wire.cutAfter = arrived;
    a.send(1, patterned(4 * MIB, 1));
    clock.run();
    expectAbout(b.link.heldBytes, room);
    clock.run(31_000);
    expect([a.link.heldBytes, b.link.heldBytes]).toEqual([0, 0]);
  });

  test('counts what the connection holds', () => {
    const { a, b, clock } = linked();
    const ends = wire(clock);
    a.shake(ends[0]);
    b.shake(ends[1]);
    clock.run();
    Object.assign(ends[0], { heldBytes: MIB });
    expect(a.link.heldBytes).toBe(MIB);
  });
});
