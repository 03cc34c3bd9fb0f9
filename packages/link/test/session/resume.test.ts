import { createCipheriv, createDecipheriv } from 'node:crypto';
import type { Transform } from '../../src/transform/transform.js';
import { End, KIB, linked, patterned, TestClock, wire } from './support.js';

/** Fails unless each packet is decoded exactly once, in the order of encoding. */
function countingCipher(): Transform {
  const key = Buffer.alloc(32, 7);
  const nonce = (count: number) => Buffer.from(String(count).padStart(12));
  let [sent, received] = [0, 0];
  return {
    name: 'cipher',
    encode(bytes) {
      const cipher = createCipheriv('aes-256-gcm', key, nonce(sent++));
      return Buffer.concat([cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
    },
    decode(bytes) {
      const decipher = createDecipheriv('aes-256-gcm', key, nonce(received++)).setAuthTag(
        bytes.subarray(-16),
      );
      return Buffer.concat([decipher.update(bytes.subarray(0, -16)), decipher.final()]);
    },
  };
}

describe.each([
  ['symmetric ends', {}, {}],
  ['a dialler and a listener', { role: 'dialler' }, { role: 'listener' }],
  ['a stateful transform', { transforms: [countingCipher] }, { transforms: [countingCipher] }],
] as const)('resume with %s', (_, optionsA, optionsB) => {
  test.each([1, 2, 3])(
    'cuts and replacements at any byte lose, double and reorder nothing (seed %d)',
    (seed) => {
      const { a, b, clock, connect } = linked(optionsA, optionsB, new TestClock(seed));
      const sent = new Map([a, b].map((end) => [end, [] as Buffer[]]));
      for (let round = 0; round < 60; round++) {
        for (const [end, messages] of sent) {
          for (let left = clock.below(20); left > 0; left--) {
            const message = patterned(9 + clock.below(clock.below(20) ? 300 : 300 * KIB), messages.length);
            message[8] = clock.below(4);
            messages.push(message);
            end.send(message[8], message);
          }
        }
        connect((end) => {
          end.splitting = true;
          end.framed = round % 2 === 1;
          end.bytesPerMs = 20 * KIB;
          end.cutAfter = 1 + clock.below(2 ** (8 + clock.below(13)));
        });
      }
      connect();
      a.link.end();
      clock.run(1000);
      expect([a.error, b.error, a.events.at(-1), b.events.at(-1)]).toEqual([
        undefined,
        undefined,
        'closed',
        'closed',
      ]);
      expect(a.events.filter((event) => event === 'resumed').length).toBeGreaterThan(10);
      const byLane = (messages: Buffer[]) => Buffer.concat(messages.toSorted((x, y) => x[8]! - y[8]!));
      expect(byLane(b.messages).equals(byLane(sent.get(a)!))).toBe(true);
      expect(byLane(a.messages).equals(byLane(sent.get(b)!))).toBe(true);
    },
  );

  test('a live connection is replaced without an interruption, even with resumeTimeout 0', () => {
    const { a, b, clock, connect } = linked({ ...optionsA, resumeTimeout: 0 }, optionsB);
    const old = a.wire;
    old.bytesPerMs = 50 * KIB;
    for (let n = 0; n < 50; n++) a.send(1, patterned(30 * KIB, n));
    connect();
    clock.run();
    expect([a.events, b.events, old.closed]).toEqual([[], [], true]);
    expect(b.texts.map((text) => parseInt(text))).toEqual([...Array(50).keys()]);
  });

  test('resumes over a half-open connection, and again after that would have expired', () => {
    const { a, b, clock, connect } = linked(optionsA, optionsB);
    for (const text of ['first', 'second']) {
      a.wire.stalled = b.wire.stalled = true;
      a.wire.destroy();
      a.send(1, text);
      b.send(1, text);
      connect();
      clock.run(120_000);
    }
    expect([a.texts, b.texts]).toEqual([
      ['first', 'second'],
      ['first', 'second'],
    ]);
    expect([a.events, b.events]).toEqual([['interrupted', 'resumed', 'interrupted', 'resumed'], []]);
  });
});

test.each([0, 500])('both ends give up after the smaller resumeTimeout, %d ms', (resumeTimeout) => {
  const { a, b, clock } = linked({ resumeTimeout: Infinity }, { resumeTimeout });
  a.wire.destroy();
  clock.run(490);
  expect(a.events).toEqual([resumeTimeout ? 'interrupted' : 'closed']);
  clock.run(20);
  expect([a.error?.code, b.error?.code, clock.timers.size]).toEqual(['ERR_LINK_LOST', 'ERR_LINK_LOST', 0]);
});

test('a restarted peer refuses to resume, in so many words', () => {
  const { a, clock } = linked({ role: 'dialler' }, { role: 'listener' });
  const [near, far] = wire(clock);
  a.shake(near);
  new End(clock, { role: 'listener' }).shake(far);
  clock.run();
  expect(a.refusal).toMatchObject({
    code: 'ERR_RESUME_REFUSED',
    message: expect.stringContaining('restarted'),
  });
});

test.each(['a', 'b'] as const)(
  'a link is not resumed when %s lacks the secret, and goes on as it was',
  (name) => {
    const pair = linked({ role: 'dialler' }, { role: 'listener' });
    const { a, b, clock, connect } = pair;
    Object.assign(pair[name].link.terms.held, { key: 'x'.repeat(33) });
    connect();
    a.send(1, 'still here');
    clock.run();
    expect([a.refusal?.code, b.refusal?.code]).toEqual(['ERR_RESUME_REFUSED', 'ERR_RESUME_REFUSED']);
    expect([a.events, b.events, b.texts]).toEqual([[], [], ['still here']]);
  },
);

test.each([
  ['encode', 'ERR_ENCODE'],
  ['decode', 'ERR_DECODE'],
])('a transform that cannot %s fails the link at both ends', (method, code) => {
  const same = (bytes: Uint8Array) => bytes;
  const { a, b, clock } = linked({
    transforms: [{ name: 'broken', encode: same, decode: same, [method]: () => JSON.parse('{') }],
  });
  a.send(1, 'text');
  clock.run();
  expect([a.error?.code, b.error?.code]).toEqual([code, code]);
});
