import { dial, listen } from '@chanmesh/node';
import { connect, globFilter } from '@chanmesh/proxy';
import { call, serve } from '@chanmesh/rpc';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { collect, deferred, each, first, newRouter, range, takeFaults } from './support.js';
import { tcp } from './topologies.js';

const fixture = (name: string) => join(__dirname, 'fixtures', name);

test('the handler sees the authenticated link', async () => {
  const [near, far] = [newRouter('visitor'), newRouter()];
  serve(far, '/whoami', (_, { peer }) => [peer?.identity, peer?.name]);
  const { url } = await listen(far, 'tcp://127.0.0.1:0', {
    authenticate: ({ token }) => ({ identity: `user ${token}` }),
  });
  await dial(near, url, { token: 'seven' });
  expect(await call(near, '/whoami')).toEqual(['user seven', 'visitor']);
});

test('a filter needs to allow only the way of the call, and hides what it denies', async () => {
  const [near, far] = [newRouter(), newRouter()];
  serve(far, '/**', () => each([1, 2]));
  await connect(
    near,
    far,
    {},
    { filter: globFilter({ inward: { allow: ['/api/**'] }, outward: { deny: ['/**'] } }) },
  );
  expect(await collect(await call<unknown, AsyncIterable<number>>(near, '/api/rows'))).toEqual([1, 2]);
  await expect(call(near, '/admin')).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
});

test('around a cycle each call runs once', async () => {
  const [a, b, c] = [newRouter(), newRouter(), newRouter()];
  const runs: number[] = [];
  for (const router of [b, c]) serve(router, '/f', (n: number) => void runs.push(n));
  await Promise.all([connect(a, b), connect(b, c), connect(c, a)]);
  await Promise.all(range(100).map((n) => call(a, '/f', n)));
  expect(runs.sort((x, y) => x - y)).toEqual(range(100));
});

test('a stream can be passed on through a second call', async () => {
  const [a, b, c] = [newRouter(), newRouter(), newRouter()];
  serve(c, '/source', () => each(range(100)));
  serve(b, '/front', () => call(b, '/source'));
  await Promise.all([tcp(b, a), tcp(c, b)]);
  expect(await collect(await call<unknown, AsyncIterable<number>>(a, '/front'))).toEqual(range(100));
});

test('a value that cannot be carried fails its own call or stream, and no other', async () => {
  const [near, far] = [newRouter(), newRouter()];
  const gate = deferred<string>();
  const results = {
    slow: () => gate.promise,
    code: () => () => 1,
    big: () => 'x'.repeat(5000),
    stream: () => each([1, Symbol()]),
  };
  serve(far, '/f', (kind: keyof typeof results) => results[kind]());
  await tcp(far, near, { limits: { messageSize: 4096 } });
  const slow = call(near, '/f', 'slow');
  await expect(call(near, '/f', () => 1)).rejects.toMatchObject({ code: 'ERR_ENCODE' });
  await expect(call(near, '/f', 'code')).rejects.toMatchObject({ code: 'ERR_ENCODE' });
  await expect(call(near, '/f', 'big')).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' });
  const stream = await call<unknown, AsyncIterable<unknown>>(near, '/f', 'stream');
  expect(await first(stream)).toBe(1);
  await expect(first(stream)).rejects.toMatchObject({ code: 'ERR_ENCODE' });
  gate.resolve('done');
  expect(await slow).toBe('done');
});

test('an error too large for the link arrives shortened', async () => {
  const [near, far] = [newRouter(), newRouter()];
  serve(far, '/f', () => Promise.reject(new Error('x'.repeat(10_000))));
  await tcp(far, near, { limits: { messageSize: 4096 } });
  await expect(call(near, '/f')).rejects.toMatchObject({ message: 'x'.repeat(200) });
});

test('no call hangs on a value that a relay cannot convert', async () => {
  const [json, relay, cbor] = [newRouter(), newRouter(), newRouter()];
  serve(json, '/echo', (value) => value);
  serve(cbor, '/big', () => 1n);
  await Promise.all([tcp(relay, json, { codec: 'json' }), tcp(relay, cbor)]);
  // The first message of a line, a later one, and a reply.
  await expect(call(cbor, '/echo', 1n)).rejects.toThrow('could not pass');
  await expect(call(cbor, '/echo', 1n)).rejects.toThrow('could not pass');
  await expect(call(json, '/big')).rejects.toThrow('could not pass');
  expect(await call(cbor, '/echo', 1)).toBe(1);
  takeFaults();
});

test('a connection that is cut and resumes loses and doubles nothing', async () => {
  const [near, far] = [newRouter(), newRouter()];
  const server = createServer();
  let socket: Socket;
  server.on('connection', (accepted) => (socket = accepted));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  let runs = 0;
  serve(far, '/f', async function* () {
    if (++runs === 5) socket.destroy();
    for (const n of range(100)) {
      if (n === 50 && runs++ === 12) socket.destroy();
      yield n;
    }
  });
  await dial(near, (await listen(far, server)).url);
  const streams = await Promise.all(range(10).map(() => call<void, AsyncIterable<number>>(near, '/f')));
  expect(await Promise.all(streams.map(collect))).toEqual(range(10).map(() => range(100)));
  expect(runs).toBe(20);
  await near.close();
  server.close();
});

test('a link that closes in good order lets a running call finish', async () => {
  const [near, far] = [newRouter(), newRouter()];
  const started = deferred();
  serve(far, '/f', async (_, { closing }) => {
    started.resolve();
    await once(closing, 'abort');
    return 'done';
  });
  const proxy = await tcp(far, near);
  const result = call(near, '/f');
  await started.promise;
  await proxy.close();
  expect(await result).toBe('done');
});

test('when the callee dies, its calls and streams fail, also behind a relay', async () => {
  const child = spawn(process.execPath, [fixture('hanging-server.js')], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  try {
    const url = String((await once(child.stdout, 'data'))[0]).trim();
    const [near, relay] = [newRouter(), newRouter()];
    await dial(relay, url, { reconnect: false });
    await connect(near, relay);
    const stream = await call<unknown, AsyncIterable<string>>(near, '/stream');
    const calls = [call(near, '/hang'), call(relay, '/hang')];
    await near.settled();
    expect(await first(stream)).toBe('first');
    child.kill('SIGKILL');
    const lost = { status: 'rejected', reason: { code: 'ERR_LINK_LOST' } };
    expect(await Promise.allSettled([...calls, first(stream)])).toMatchObject([lost, lost, lost]);
    takeFaults();
  } finally {
    child.kill('SIGKILL');
  }
});

test('a call to a killed server does not wait for the link to be given up', async () => {
  const child = spawn(process.execPath, [fixture('hanging-server.js')], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  try {
    const [near, relay] = [newRouter(), newRouter()];
    const proxy = await dial(relay, String((await once(child.stdout, 'data'))[0]).trim());
    await connect(near, relay);
    const calls = [near, relay].map((from) => call(from, '/hang', undefined, { resumeTimeout: 20 }));
    await Promise.all([near.settled(), relay.settled()]);
    child.kill('SIGKILL');
    const lost = { reason: { code: 'ERR_LINK_LOST', message: expect.stringContaining('out of reach') } };
    expect(await Promise.allSettled(calls)).toMatchObject([lost, lost]);
    expect(proxy.state).toBe('interrupted');
    await proxy.close();
  } finally {
    child.kill('SIGKILL');
  }
});

test('100,000 calls that time out leave nothing behind, and the process exits by itself', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', fixture('timeouts.js')], {
    timeout: 25_000,
  });
  const { timedOut, arrived, growth, queued } = JSON.parse(stdout);
  expect([timedOut, queued]).toEqual([100_000, 0]);
  expect(arrived).toBeGreaterThan(1000);
  // Keeping so much as a number for each call in a table would take more.
  expect(growth).toBeLessThan(1_500_000);
});
