import { BufferPool, usePool } from '../../src/buffer-pool.js';
import { ByteWriter } from '../../src/bytes.js';
import { type DirectEvents, UNSENT } from '../../src/direct-connection.js';
import { ACK, controlPacket } from '../../src/session/packet.js';
import type { Transform } from '../../src/transform/transform.js';
import { End, type EndOptions, KIB, MIB, patterned, TestClock, wire, type WireEnd } from './support.js';

/** Makes an end direct: it lends the link what it reads, and spoils that afterwards. */
function makeDirect(end: WireEnd) {
  const open = end.open.bind(end);
  return Object.assign(end, {
    [UNSENT]: 0,
    open(events: DirectEvents) {
      const data = (chunk: Uint8Array) => {
        const lent = Uint8Array.from(chunk);
        events.borrowed!(lent, lent.length);
        lent.fill(0);
      };
      open({ ...events, data });
    },
  });
}

function scene(options: EndOptions = {}, seed = 1) {
  const clock = new TestClock(seed);
  const pool = usePool(new BufferPool(true));
  const [a, b] = [new End(clock, options), new End(clock, options)];
  const connect = (prepare: (end: WireEnd) => unknown) => {
    const ends = wire(clock);
    ends.forEach(prepare);
    a.shake(ends[0]);
    b.shake(ends[1]);
    clock.run(10);
  };
  /** Sends from borrowed memory, and lets go at once. Gives a function that says whether the memory has gone back. */
  const send = (message: Buffer) => {
    const lease = pool.lend(message.length);
    lease.bytes.set(message);
    a.link.send(1, new ByteWriter(), lease.bytes.subarray(0, message.length), lease);
    lease.release();
    return () => {
      try {
        lease.check();
        return false;
      } catch {
        return true;
      }
    };
  };
  return { a, b, clock, connect, send };
}

test.each([100, 64 * KIB, MIB])('a body of %d bytes goes back to the pool once the peer has it', (size) => {
  const { b, clock, connect, send } = scene();
  connect(makeDirect);
  const returned = send(patterned(size, 1));
  expect(returned()).toBe(size < 8 * KIB);
  clock.run(20_000);
  expect(returned()).toBe(true);
  expect(b.messages[0]!.equals(patterned(size, 1))).toBe(true);
});

test("a body that a user's connection was given never goes back, even if a later connection carries it", () => {
  const { a, b, clock, connect, send } = scene();
  connect(() => undefined);
  a.wire.cutAfter = 1000;
  const returned = send(patterned(64 * KIB, 1));
  clock.run();
  connect(makeDirect);
  clock.run(20_000);
  expect([b.messages.length, a.link.outbox.unacknowledged, returned()]).toEqual([1, 0, false]);
});

test('a peer that acknowledges what the connection has yet to send does not free it', () => {
  const { a, b, clock, connect, send } = scene();
  connect(makeDirect);
  a.wire.stalled = true;
  a.wire.capacity = Infinity;
  const [first, second] = [1, 2].map((n) => send(patterned(64 * KIB, n)));
  clock.run();
  Object.assign(a.wire, { [UNSENT]: 64 * KIB });
  b.wire.write(controlPacket(ACK, 2));
  clock.run();
  expect([a.link.outbox.unacknowledged, first!(), second!()]).toEqual([0, true, false]);
});

test('a transform may keep all that it is given', () => {
  const kept: [Uint8Array, Buffer][] = [];
  const keep = (bytes: Uint8Array) => (kept.push([bytes, Buffer.from(bytes)]), bytes);
  const keeper: Transform = { name: 'keeper', encode: keep, decode: keep };
  const { b, clock, connect, send } = scene({ transforms: [keeper] });
  connect((end) => (makeDirect(end).splitting = true));
  const returned = [10, 20 * KIB, MIB].map((size) => send(patterned(size, 1)));
  clock.run(1000);
  expect([b.messages.length, ...returned.map((is) => is())]).toEqual([3, true, true, true]);
  expect(kept.length).toBeGreaterThan(30);
  expect(kept.filter(([bytes, before]) => !before.equals(bytes))).toHaveLength(0);
});

test.each([1, 2, 3])('messages stay intact through cuts at any byte (seed %d)', (seed) => {
  const { b, clock, connect, send } = scene({}, seed);
  connect(makeDirect);
  const sent: Buffer[] = [];
  const returned = [];
  for (let round = 0; round < 40; round++) {
    for (let left = clock.below(5); left > 0; left--) {
      sent.push(patterned(1 + clock.below(2 ** (8 + clock.below(13))), sent.length));
      returned.push(send(sent.at(-1)!));
    }
    connect((end) => {
      makeDirect(end).splitting = round % 3 > 0;
      end.cutAfter = 1 + clock.below(2 ** (10 + clock.below(12)));
    });
  }
  connect(makeDirect);
  clock.run(1000);
  expect(b.messages.map((message, n) => message.equals(sent[n]!))).toEqual(sent.map(() => true));
  expect(returned.filter((is, n) => is() && sent[n]!.length > 8 * KIB).length).toBeGreaterThan(0);
});

describe('the pool', () => {
  test('lends a buffer again only after its last holder, and refuses a holder that comes late', () => {
    const pool = new BufferPool();
    const lease = pool.lend(64 * KIB + 20).retain();
    lease.release();
    expect(pool.lend(64 * KIB + 20).bytes === lease.bytes).toBe(false);
    lease.release();
    expect(pool.lend(64 * KIB + 30).bytes === lease.bytes).toBe(true);
    expect(() => lease.retain()).toThrow(/after its release/);
    expect(() => lease.release()).toThrow(/after its release/);
  });

  test('wastes at most a fifth of a buffer', () => {
    const pool = new BufferPool();
    for (let size = 8 * KIB + 1; size < 4 * MIB; size = Math.ceil(size * 1.07)) {
      const { length } = pool.lend(size).bytes;
      expect([length >= size, size >= 0.8 * length]).toEqual([true, true]);
    }
  });

  test.each([
    [MIB, 15],
    [9 * MIB, 1],
  ])('of many spare buffers of %d bytes keeps no more than %d', (size, most) => {
    const pool = new BufferPool();
    const borrowMany = () => Array.from({ length: 3 * most }, () => pool.lend(size));
    const first = borrowMany();
    for (const lease of first) lease.release();
    expect(borrowMany().filter(({ bytes }) => first.some((lease) => lease.bytes === bytes))).toHaveLength(
      most,
    );
  });
});
