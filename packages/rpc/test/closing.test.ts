import { dial, listen } from '@chanmesh/node';
import { call, serve } from '@chanmesh/rpc';
import { Relay } from '../../../tools/test-support/relay.js';
import { aborted, counter, deferred, newRouter, takeFaults, turn } from './support.js';

// With no deadline, a wait that nothing ends fails its test.
const patient = { timeouts: { drain: Infinity }, heartbeat: 0 };
const relays: Relay[] = [];
afterAll(() => Promise.all(relays.map((relay) => relay.close())));

async function linkedThroughRelay() {
  const [caller, server] = [newRouter(), newRouter()];
  const relay = await Relay.to((await listen(server, 'tcp://127.0.0.1:0', patient)).url);
  relays.push(relay);
  await dial(caller, relay.url, patient);
  return { caller, server, relay };
}

test('a signal ends the closing of either router, with calls and streams under way to a frozen peer', async () => {
  const { caller, server, relay } = await linkedThroughRelay();
  const [running, source] = [deferred<AbortSignal>(), counter()];
  serve(server, '/hang', (_, { signal }) => (running.resolve(signal), aborted(signal)));
  serve(server, '/stream', () => source);
  await server.settled();
  const stream = (await call<unknown, AsyncIterable<number>>(caller, '/stream'))[Symbol.asyncIterator]();
  await stream.next();
  const calls = [call(caller, '/hang')];
  const handlerSignal = await running.promise;
  relay.stall();
  calls.push(call(caller, '/hang'), call(caller, '/nobody', 0, { wait: true }));
  const outcomes = Promise.all(calls.map((each) => each.catch(({ code }) => code)));

  const late = new AbortController();
  const closing = [caller, server].map((router) => router.close({ signal: late.signal }));
  await turn();
  late.abort();
  await Promise.all([...closing, source.closed]);
  expect(await outcomes).toEqual(['ERR_CLOSED', 'ERR_CLOSED', 'ERR_CLOSED']);
  expect(handlerSignal.aborted).toBe(true);
  takeFaults();
});

test('once its calls are answered, a caller does not wait for a frozen server', async () => {
  const { caller, server, relay } = await linkedThroughRelay();
  serve(server, '/f', () => 1);
  await server.settled();
  expect(await call(caller, '/f')).toBe(1);
  await caller.settled();
  relay.stall();
  await caller.close();
  expect(takeFaults()).toEqual([]);
  // Its reply may not have been confirmed.
  await server.close({ signal: AbortSignal.abort() });
  takeFaults();
});
