import { ByteWriter } from '../../src/bytes.js';
import { controlPacket, DATA, PIECE, SEEK } from '../../src/session/packet.js';
import { End, KIB, linked, MIB, patterned, TestClock, wire } from './support.js';

const ODD_VALUES = [
  'null',
  '-1',
  '1e999',
  '0.5',
  '[]',
  '{}',
  '""',
  'true',
  '{"id":"","key":"","__proto__":{"polluted":1}}',
];

function damage(original: Buffer, clock: TestClock): Buffer {
  const bytes = Buffer.from(original);
  for (let left = 1 + clock.below(3); left > 0; left--) {
    bytes[clock.below(Math.min(bytes.length, 2 ** clock.below(19)))] = clock.below(256);
  }
  return bytes.subarray(0, clock.below(4) ? undefined : clock.below(bytes.length));
}

/** Keeps the framing good, so that the damage reaches the checks of the fields. */
function swapField(message: Buffer, clock: TestClock): Buffer {
  const start = message.indexOf('{"type"');
  const fields = JSON.parse(String(message.subarray(start)));
  const keys = [...Object.keys(fields), 'resume', 'token', 'nonce'];
  fields[keys[clock.below(keys.length)]!] = '?';
  const json = Buffer.from(
    JSON.stringify(fields).replace('"?"', ODD_VALUES[clock.below(ODD_VALUES.length)]!),
  );
  return Buffer.concat([message.subarray(0, start - 2), Uint8Array.of(json.length >> 8, json.length), json]);
}

test('a damaged handshake ends in a link or a coded error, and leaves nothing behind', () => {
  const recorded = linked({ role: 'dialler' }, { role: 'listener' }).a.wire.written;
  const clock = new TestClock(11);
  const outcomes = new Set<string | undefined>();
  for (let run = 0; run < 1500; run++) {
    const [near, far] = wire(clock);
    const end = new End(clock, { role: 'listener' });
    const victim = clock.below(recorded.length);
    end.shake(near);
    far.splitting = true;
    far.writev(recorded.with(victim, (run % 2 ? damage : swapField)(recorded[victim]!, clock)));
    clock.run(20);
    far.destroy();
    clock.run(60_000);
    outcomes.add((end.refusal ?? end.error)?.code);
    expect([end.refusal?.cause, clock.timers.size]).toEqual([undefined, 0]);
  }
  expect([...outcomes].sort()).toEqual([
    'ERR_CODEC',
    'ERR_HANDSHAKE',
    'ERR_LINK_LOST',
    'ERR_RESUME_REFUSED',
    'ERR_VERSION',
  ]);
  expect({}).not.toHaveProperty('polluted');
});

test('damaged packets close the link with a protocol error, or pass as other messages', () => {
  const source = linked();
  const handshakeWrites = source.a.wire.written.length;
  for (let n = 0; n < 30; n++, source.clock.run(2))
    source.a.send(n % 3, patterned(n === 5 ? 130 * KIB : n, n));
  const recorded = source.a.wire.written.slice(handshakeWrites);
  const clock = new TestClock(12);
  const outcomes = new Set<string | undefined>();
  for (let run = 0; run < 1000; run++) {
    const { a, b } = linked({ resumeTimeout: 0, limits: { messageSize: 64 * KIB } }, undefined, clock);
    const victim = run % 3 ? clock.below(recorded.length) : 5;
    a.wire.writev(recorded.with(victim, damage(recorded[victim]!, clock)));
    clock.run(5);
    a.wire.destroy();
    clock.run(60_000);
    outcomes.add(b.error?.code);
    expect([b.events, b.error?.cause instanceof Error && b.error.code !== 'ERR_LINK_LOST']).toEqual([
      ['closed'],
      false,
    ]);
    expect(clock.timers.size).toBe(0);
  }
  expect([...outcomes].sort()).toEqual(['ERR_LINK_LOST', 'ERR_PROTOCOL', 'ERR_TOO_LARGE']);
});

function firstPiece(lane: number, total: number) {
  const frame = new ByteWriter()
    .uint(64 * KIB * 4 + PIECE)
    .uint(lane)
    .uint(total)
    .bytes(new Uint8Array(64 * KIB));
  return controlPacket(DATA, 0, frame.buffer.subarray(0, frame.length));
}

test.each<[string, Uint8Array[], RegExp]>([
  ['an acknowledgement of what was never sent', [controlPacket(DATA, 1)], /never sent/],
  ['a jump past what has arrived', [controlPacket(SEEK, 1)], /never arrived/],
  ['a packet that is too long', [Uint8Array.of(DATA, 8, 0, 1)], /longer than/],
  ['a message past the limit', [firstPiece(1, 5 * MIB)], /messageSize/],
  ['too many messages in pieces', [1, 2, 3, 4].map((lane) => firstPiece(lane, 4 * MIB)), /too many/],
  ['pieces that disagree', [firstPiece(1, MIB), firstPiece(1, 2 * MIB)], /does not fit/],
])('%s closes the link, and the peer is told', (_, packets, message) => {
  const { a, b, clock } = linked();
  a.wire.writev(packets);
  clock.run();
  expect([a.error?.message, b.error?.message]).toEqual([
    expect.stringMatching(message),
    expect.stringMatching(message),
  ]);
});

test('a claim of a large message does not allocate it', () => {
  const { a, b, clock } = linked({ limits: { messageSize: 1024 * MIB } });
  const before = process.memoryUsage().arrayBuffers;
  a.wire.write(firstPiece(1, 1024 * MIB));
  clock.run();
  expect(b.error).toBeUndefined();
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(64 * MIB);
});
