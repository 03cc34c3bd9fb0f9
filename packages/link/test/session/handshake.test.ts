import { ChanmeshError } from '@chanmesh/router/base';
import { frameMessage, MAGIC } from '../../src/session/handshake-format.js';
import { openLink } from '../../src/session/open-link.js';
import { End, type EndOptions, linked, TestClock, wire } from './support.js';

const DIALLER = { role: 'dialler' } as const;
const LISTENER = { role: 'listener' } as const;
const HELLO = { type: 'hello', versions: [1], role: 'symmetric', codec: 'cbor', transforms: [] };

/** Web Crypto and promises need real turns of the event loop. */
async function runUntil(clock: TestClock, done: () => unknown) {
  while (!done()) {
    await new Promise(setImmediate);
    if ([...clock.timers].some(({ at }) => at < clock.now() + 5)) clock.run(1);
    else clock.run(0);
  }
}

async function shaken(optionsA: EndOptions, optionsB: EndOptions) {
  const { a, b, clock } = linked(optionsA, optionsB);
  await runUntil(clock, () => (a.link ?? a.refusal) && (b.link ?? b.refusal));
  return { a, b, codes: [a.refusal?.code, b.refusal?.code] };
}

function facing(bytes: Uint8Array[], options: EndOptions = {}) {
  const clock = new TestClock();
  const [near, far] = wire(clock);
  const end = new End(clock, options);
  end.shake(near);
  far.writev(bytes);
  clock.run(12_000);
  expect([near.closed, clock.timers.size]).toEqual([true, 0]);
  return end;
}

const refuseKind = () => {
  throw new ChanmeshError('ERR_ID_KIND', 'Wrong kind.');
};
const transforms = [
  { name: 'same', encode: (bytes: Uint8Array) => bytes, decode: (bytes: Uint8Array) => bytes },
];

test.each<[string, EndOptions, EndOptions, string | undefined]>([
  [
    'a codec the listener has',
    { ...DIALLER, codecs: ['json'] },
    { ...LISTENER, codecs: ['cbor', 'json'] },
    undefined,
  ],
  ['a codec the listener lacks', { ...DIALLER, codecs: ['yaml'] }, LISTENER, 'ERR_CODEC'],
  ['two codecs', { codecs: ['json', 'cbor'] }, { codecs: ['cbor', 'json'] }, 'ERR_CODEC'],
  ['a transform at one end', { ...DIALLER, transforms }, LISTENER, 'ERR_CODEC'],
  ['two listeners', LISTENER, LISTENER, 'ERR_HANDSHAKE'],
  ['a greeting the listener refuses', DIALLER, { ...LISTENER, admit: refuseKind }, 'ERR_ID_KIND'],
  ['a greeting the dialler refuses', { ...DIALLER, admit: refuseKind }, LISTENER, 'ERR_ID_KIND'],
  ['a greeting refused later', {}, { admit: async () => refuseKind() }, 'ERR_ID_KIND'],
])('%s', async (_, optionsA, optionsB, code) => {
  expect((await shaken(optionsA, optionsB)).codes).toEqual([code, code]);
});

describe.each([
  ['dialler', 'listener'],
  ['dialler', 'symmetric'],
  ['symmetric', 'listener'],
  ['symmetric', 'symmetric'],
] as const)('tokens between a %s and a %s', (roleA, roleB) => {
  test.each([
    ['hunter-2', undefined],
    ['hunter-3', 'ERR_AUTH'],
    ['hunter-', 'ERR_AUTH'],
    ['hunter-2hunter-2', 'ERR_AUTH'],
    [undefined, 'ERR_AUTH'],
  ])('%s against hunter-2', async (token, code) => {
    const { a, b, codes } = await shaken({ role: roleA, token }, { role: roleB, token: 'hunter-2' });
    expect(codes).toEqual([code, code]);
    const revealed = [a.refusal?.message, b.refusal?.message, ...b.wire.written].join();
    expect(revealed).not.toContain('hunter');
    expect(a.wire.written.join().includes('hunter')).toBe(roleA === 'dialler' && token !== undefined);
  });
});

test('an echo does not pass for a peer that knows the token', async () => {
  const clock = new TestClock();
  const [near] = wire(clock);
  near.other = near;
  const end = new End(clock, { token: 'secret' });
  end.shake(near);
  await runUntil(clock, () => end.link ?? end.refusal);
  expect(end.refusal?.code).toBe('ERR_AUTH');
});

test('a listener keeps its greeting from a peer it refuses', async () => {
  const { b } = await shaken(DIALLER, { ...LISTENER, token: 'secret', greeting: 'the-hub' });
  expect(b.wire.written.join()).not.toContain('the-hub');
});

test('fields from a later release are ignored', () => {
  const accept = {
    type: 'accept',
    limits: { messageSize: 9, nesting: 3, more: 1 },
    heartbeat: 0,
    resumeTimeout: 0,
  };
  const { link } = facing(
    [
      MAGIC,
      frameMessage({ ...HELLO, versions: [2, 1], more: {} }),
      frameMessage({ ...accept, ticket: { id: '', key: '' } }),
    ],
    { heartbeat: 100 },
  );
  expect(link.terms.limits).toMatchObject({ messageSize: 9, nesting: 3 });
});

test.each<[string, Uint8Array[], string, RegExp]>([
  [
    'another version',
    [MAGIC, frameMessage({ type: 'hello', versions: [7] })],
    'ERR_VERSION',
    /1 and the other 7/,
  ],
  ['HTTP', [Buffer.from('HTTP/1.1 400 Bad Request\r\n')], 'ERR_HANDSHAKE', /speaks HTTP/],
  ['TLS', [Uint8Array.of(0x16, 3, 1)], 'ERR_HANDSHAKE', /speaks TLS/],
  ['garbage', [Buffer.from('x')], 'ERR_HANDSHAKE', /not a chanmesh peer/],
  ['silence', [], 'ERR_TIMEOUT', /sent no hello/],
  ['half a handshake', [MAGIC, frameMessage(HELLO)], 'ERR_TIMEOUT', /did not finish/],
  ['a message of 32,769 bytes', [MAGIC, Uint8Array.of(0x80, 1)], 'ERR_HANDSHAKE', /too long/],
  [
    'a message of 32,768 bytes',
    [MAGIC, Uint8Array.of(0x80, 0), new Uint8Array(32_768)],
    'ERR_HANDSHAKE',
    /JSON/,
  ],
  [
    'a field of the wrong type',
    [MAGIC, frameMessage({ ...HELLO, token: 7 })],
    'ERR_HANDSHAKE',
    /token is not/,
  ],
  [
    'a greeting that would take far more memory than its bytes',
    [MAGIC, frameMessage({ ...HELLO, greeting: Array(10_000).fill({}) })],
    'ERR_HANDSHAKE',
    /more than 256 values/,
  ],
  [
    'a long ticket',
    [MAGIC, frameMessage({ ...HELLO, resume: { id: 'x'.repeat(300), key: '' } })],
    'ERR_HANDSHAKE',
    /ticket is too long/,
  ],
  ['an accept before the hello', [MAGIC, frameMessage({ type: 'accept' })], 'ERR_HANDSHAKE', /out of turn/],
])('a peer that sends %s', (_, bytes, code, message) => {
  expect(facing(bytes).refusal).toMatchObject({ code, message: expect.stringMatching(message) });
});

test('openLink exchanges greetings, moves to a new connection, and can be aborted', async () => {
  const clock = new TestClock();
  const finished = async <T>(promise: Promise<T>) => {
    let done = false;
    void Promise.allSettled([promise]).then(() => (done = true));
    await runUntil(clock, () => done);
    return promise;
  };
  const ends = await finished(
    Promise.all(wire(clock).map((end, greeting) => openLink(end, { clock, greeting }))),
  );
  expect(ends.map(({ greeting }) => greeting)).toEqual([1, 0]);
  await finished(Promise.all(wire(clock).map((end, index) => ends[index]!.attach(end))));
  const signal = AbortSignal.abort('enough');
  await expect(openLink(wire(clock)[0], { clock, signal })).rejects.toBe('enough');
});
