import { controlPacket, DATA } from '../../src/session/packet.js';
import { compression } from '../../src/transform/compression.js';
import type { AsyncTransform } from '../../src/transform/transform.js';
import { ChanmeshError } from '@chanmesh/router/base';
import { KIB, linked, MIB, patterned, TestClock } from './support.js';

const same = (bytes: Uint8Array) => bytes;
const never = () => new Promise<never>(() => undefined);

/** Lets virtual time and real promises take turns. */
async function runUntil(clock: TestClock, done: () => boolean, most = 20_000) {
  for (let ms = 0; ms < most && !done(); ms++) {
    clock.run(1);
    await new Promise(setImmediate);
  }
}

/** Garbles everything after a packet that is skipped, repeated or out of turn. Some calls answer at once. */
function slowCipher(clock: TestClock): () => AsyncTransform {
  const direction = () => {
    let count = 0;
    return (bytes: Uint8Array) => {
      const apply = () => {
        const key = ++count;
        return Uint8Array.from(bytes, (byte) => byte ^ key);
      };
      if (clock.below(4) === 0) return apply();
      return new Promise<Uint8Array>((resolve) => clock.after(clock.below(6), () => resolve(apply())));
    };
  };
  return () => ({ name: 'slow', encode: direction(), decode: direction() });
}

test.each([1, 2, 3])(
  'messages keep their order through cuts, and the end loses none (seed %d)',
  async (seed) => {
    const clock = new TestClock(seed);
    const { a, b, connect } = linked(
      { transforms: [slowCipher(clock), compression(), slowCipher(clock)] },
      undefined,
      clock,
    );
    const sent: Buffer[] = [];
    for (let index = 0; index < 150; index++) {
      sent.push(patterned(clock.below(20) === 0 ? 200 * KIB : 3 + clock.below(2000), index));
      for (const end of [a, b]) end.send(1, sent.at(-1)!);
      if (clock.below(3) === 0) await runUntil(clock, () => false, clock.below(8));
      if (index % 25 !== 10) continue;
      a.wire.cutAfter = clock.below(300);
      await runUntil(clock, () => false, 10);
      connect();
    }
    a.link.end();
    await runUntil(clock, () => [a, b].every(({ events }) => events.includes('closed')));
    expect([a.events.at(-1), b.events.at(-1), a.error, b.error]).toEqual([
      'closed',
      'closed',
      undefined,
      undefined,
    ]);
    for (const { messages } of [a, b]) expect(Buffer.concat(messages).equals(Buffer.concat(sent))).toBe(true);
  },
);

test('a slow decoder holds one window, and the sender goes on as it catches up', async () => {
  const clock = new TestClock();
  const decode = (bytes: Uint8Array) =>
    new Promise<Uint8Array>((resolve) => clock.after(3, () => resolve(bytes)));
  const { a, b } = linked(
    { heartbeat: 0, transforms: [{ name: 'slow', encode: same, decode }] },
    undefined,
    clock,
  );
  for (let index = 0; index < 200; index++) a.send(1, patterned(60 * KIB, index));
  let most = 0;
  await runUntil(clock, () => ((most = Math.max(most, b.link.heldBytes)), b.messages.length === 200), 2000);
  expect([b.messages.length, most > MIB, most < 5 * MIB]).toEqual([200, true, true]);
});

test('a peer that sends past its window to a slow decoder loses the link', () => {
  const { a, b, clock } = linked({ transforms: [{ name: 'slow', encode: same, decode: never }] });
  for (let index = 0; index < 40; index++) a.wire.write(controlPacket(DATA, 0, new Uint8Array(256 * KIB)));
  clock.run();
  expect(b.error?.message).toMatch(/more than its window/);
});

test('what the peer sent before it failed is still delivered', async () => {
  const { a, b, clock } = linked({
    transforms: [{ name: 'slow', encode: same, decode: async (bytes) => bytes }],
  });
  a.send(1, 'last words');
  a.link.flush();
  a.link.fail(new ChanmeshError('ERR_CLOSED', 'Gone.'));
  clock.run();
  await runUntil(clock, () => b.events.length > 0);
  expect([b.texts, b.events, b.error?.code]).toEqual([['last words'], ['closed'], 'ERR_CLOSED']);
});

describe.each([
  ['encode', 'ERR_ENCODE'],
  ['decode', 'ERR_DECODE'],
])('if %s', (method, code) => {
  test.each([
    ['rejects', () => Promise.reject(new Error('no key')), 'no key'],
    ['gives no bytes', async () => new ArrayBuffer(1), 'it did not return a Uint8Array'],
    ['never answers', never, 'it took over 200 ms (timeouts.write)'],
  ])('%s, both ends are told', async (_, broken, reason) => {
    const transforms = [{ name: 'broken', encode: same, decode: same, [method]: broken }];
    const { a, b, clock } = linked({ transforms, timeouts: { write: 200 } });
    a.send(1, 'hello');
    await runUntil(clock, () => Boolean(a.error && b.error), 1000);
    const message = expect.stringContaining(`"broken" could not ${method} a packet: ${reason}`);
    expect([a.error, b.error]).toMatchObject(Array(2).fill({ code, message }));
  });
});
