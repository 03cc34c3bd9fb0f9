// A link serves every trace, so nothing that it does may run in the context of one.
import { once } from 'node:events';
import { type AddressInfo, connect as connectSocket, createServer, Socket } from 'node:net';
import { connectRemote, dial, fromDuplex, listen } from '@chanmesh/node';
import { instrument } from '@chanmesh/otel';
import { connect } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { next } from '../../../tools/test-support/next.js';
import { newRouter } from '../../../tools/test-support/routers.js';
import { activeTrace, inRequest, startSdk } from './support/sdk.js';

/** What ran in a trace. */
let strays: Set<string>;
let sockets: Set<Socket>;
let onWrite: (() => void) | undefined;
const note = (what: string) => void (activeTrace() && strays.add(what));

beforeEach(() => {
  startSdk();
  [strays, sockets] = [new Set(), new Set()];
  for (const method of ['connect', 'write', 'end'] as const) {
    const original = Reflect.get(Socket.prototype, method) as (...args: unknown[]) => never;
    jest.spyOn(Socket.prototype, method).mockImplementation(function (this: Socket, ...args: unknown[]) {
      note(method);
      if (method === 'connect') sockets.add(this);
      if (method === 'write') onWrite?.();
      return original.apply(this, args);
    });
  }
});
afterEach(() => jest.restoreAllMocks());

/** Sends each kind of message from a trace. `far` is not instrumented, so its handlers should be in none. */
async function exchange(near: Router, far: Router) {
  const server = serve(far, '/called', () => note('handler of call'));
  const sender = near.attachSender('/sent');
  let arrived!: () => void;
  const arrival = () => new Promise<void>((resolve) => (arrived = resolve));
  const subscriptions = ['/published', '/sent'].map((id) =>
    far.subscribe(id, () => (note(`handler of ${id}`), arrived())),
  );
  await far.settled();
  const sends = [
    () => (near.publish('/published', 1), arrival()),
    () => Promise.all([arrival(), sender.send(1)]),
    () => call(near, '/called'),
    () => near.settled(),
  ];
  // The first round finds the routes, and the second goes straight out.
  for (const send of [...sends, ...sends]) {
    // So that no flush is due already, which would take the message along.
    await far.settled();
    await new Promise(setImmediate);
    await inRequest<Promise<unknown>>(send);
  }
  for (const end of [server, sender, ...subscriptions]) await end.close();
}

function routers() {
  const [near, far] = [newRouter(), newRouter()];
  instrument(near);
  return [near, far] as const;
}

test.each(['tcp', 'ws', 'http'])(
  'the dials, writes, heartbeats and deliveries of a %s link that was made in a trace are in none',
  async (scheme) => {
    const [near, far] = routers();
    const { url } = await inRequest(() => listen(far, `${scheme}://127.0.0.1:0`, { heartbeat: 200 }));
    const link = await inRequest(() => dial(near, url, { heartbeat: 200 }));
    await exchange(near, far);

    // An idle link writes only heartbeats.
    for (let beat = 0; beat < 4; beat++) await new Promise<void>((resolve) => (onWrite = resolve));

    const resumed = next(near, near.sys.connect, () => (note('event'), true));
    for (const socket of sockets) socket.destroy(new Error('cut'));
    await resumed;
    await exchange(near, far);
    await inRequest(() => link.close());
    expect([...strays]).toEqual([]);
  },
);

test("so are those of a link over the user's socket, which was made in a trace", async () => {
  const [near, far] = routers();
  const server = createServer((socket) => void connectRemote(near, socket)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const link = await inRequest(() => {
    const socket = connectSocket((server.address() as AddressInfo).port, '127.0.0.1');
    strays.clear();
    return connectRemote(far, fromDuplex(socket));
  });
  await exchange(near, far);
  await link.close();
  server.close();
  expect([...strays]).toEqual([]);
});

test('so are the deliveries of a link within a process', async () => {
  const [near, far] = routers();
  await inRequest(() => connect(near, far));
  await exchange(near, far);
  expect([...strays]).toEqual([]);
});

test('the token for a redial is fetched in no trace', async () => {
  const [near, far] = routers();
  const { url } = await listen(far, 'tcp://127.0.0.1:0', { authenticate: () => true });
  const traces: unknown[] = [];
  await inRequest(() => dial(near, url, { token: () => String(traces.push(activeTrace())) }));
  const resumed = next(near, near.sys.connect);
  inRequest(() => sockets.forEach((socket) => socket.destroy()));
  await resumed;
  expect(traces).toEqual([expect.any(String), undefined]);
});
