import { instrument, type InstrumentOptions } from '@chanmesh/otel';
import { connect } from '@chanmesh/proxy';
import type { MessageHeaders } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { call, serve } from '@chanmesh/rpc';
import { context, propagation, type TextMapPropagator } from '@opentelemetry/api';
import type { SpanProcessor } from '@opentelemetry/sdk-trace-node';
import { newRouter } from '../../../tools/test-support/routers.js';
import { activeTrace, inRequest, startSdk } from './support/sdk.js';

const OLD_TRACE = 'a'.repeat(32);
const OLD_PARENT = `00-${OLD_TRACE}-${'b'.repeat(16)}-01`;
const TRACEPARENT_BYTES = 'traceparent'.length + OLD_PARENT.length;

const withTenant = <Result>(task: () => Result) =>
  context.with(
    propagation.setBaggage(context.active(), propagation.createBaggage({ tenant: { value: 'acme' } })),
    task,
  );

const observe = (headers?: MessageHeaders) => ({
  headers,
  trace: activeTrace(),
  tenant: propagation.getActiveBaggage()?.getEntry('tenant')?.value,
});

describe.each(['publish', 'send', 'call'])('with %s', (how) => {
  /** Gives a function that sends to another router, and tells what the handler there saw. */
  async function linked(options?: InstrumentOptions, nearIsTraced = true) {
    const [near, far] = [newRouter(), newRouter()];
    if (nearIsTraced) instrument(near, options);
    instrument(far, options);
    let tell!: (seen: ReturnType<typeof observe>) => void;
    far.subscribe('/x', (_, __, headers) => tell(observe(headers)));
    serve(far, '/x', (_, { headers }) => tell(observe(headers)));
    await connect(near, far);
    const sender = near.attachSender('/x');
    return async (headers?: MessageHeaders) => {
      const seen = new Promise<ReturnType<typeof observe>>((resolve) => (tell = resolve));
      if (how === 'publish') near.publish('/x', 1, { headers });
      else await (how === 'send' ? sender.send(1, { headers }) : call(near, '/x', 1, { headers }));
      return seen;
    };
  }

  test("the trace and its baggage arrive, beside the user's headers", async () => {
    startSdk();
    const send = await linked();
    const own = Object.freeze(JSON.parse('{ "Request-Id": "a\\nb", "__proto__": "c" }'));
    await inRequest(async (trace) => {
      const { headers, ...rest } = await withTenant(() => send(own));
      expect(rest).toEqual({ trace, tenant: 'acme' });
      expect(Object.entries(headers!)).toEqual([
        ...Object.entries(own),
        ['traceparent', expect.stringContaining(trace)],
        ['baggage', 'tenant=acme'],
      ]);
    });
  });

  test('without an SDK no headers are added', async () => {
    const send = await linked();
    expect((await send()).headers).toBeUndefined();
    for (const own of [{ a: 'b' }, { traceparent: OLD_PARENT, tracestate: 'a=1' }] as MessageHeaders[])
      expect((await send(own)).headers).toEqual(own);
  });

  test.each(['traceparent', 'Traceparent'])('a stale %s gives way to the active trace', async (name) => {
    startSdk();
    const send = await linked();
    await inRequest(async (trace) => {
      const seen = await send({ [name]: OLD_PARENT, tracestate: 'old=1', a: 'b' });
      expect(seen).toEqual({ trace, headers: { a: 'b', traceparent: expect.stringContaining(trace) } });
    });
  });

  test('with no active span, a trace that is passed on by hand goes on', async () => {
    startSdk();
    const seen = await (
      await linked()
    )({ traceparent: OLD_PARENT, tracestate: 'a=1', baggage: 'tenant=old' });
    expect(seen).toMatchObject({ trace: OLD_TRACE, tenant: 'old', headers: { tracestate: 'a=1' } });
  });

  test("another program's spelling is read, and its nonsense is not", async () => {
    startSdk();
    const send = await linked({}, false);
    expect((await send({ Traceparent: OLD_PARENT })).trace).toBe(OLD_TRACE);
    const seen = await send({ traceparent: '\0', baggage: '%=%;=' });
    expect(seen.trace).toMatch(/^[\da-f]{32}$/);
  });

  test.each([
    [TRACEPARENT_BYTES + 'baggagetenant=acme'.length, ['a', 'traceparent', 'baggage']],
    [TRACEPARENT_BYTES, ['a', 'traceparent']],
    [TRACEPARENT_BYTES - 1, ['a']],
    [0, ['a']],
  ])('with room for %i more bytes, the headers are %j', async (room, names) => {
    startSdk();
    const send = await linked();
    const a = 'x'.repeat(8191 - room);
    const { headers } = await withTenant(() => send({ a }));
    expect([Object.keys(headers!), headers!.a]).toEqual([names, a]);
  });

  test("the user's own excess is still refused", async () => {
    startSdk();
    const send = await linked();
    await expect(send({ a: 'x'.repeat(8192) })).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' });
  });

  const fail = () => {
    throw new Error('broken');
  };

  test.each<[string, TextMapPropagator['inject']]>([
    ['throws', fail],
    ['writes a number', (_, carrier, setter) => setter.set(carrier, 'n', 1 as never)],
  ])('a propagator that %s loses no message', async (_, inject) => {
    startSdk();
    const send = await linked({ propagator: { inject, extract: fail, fields: () => [] } });
    expect((await send({ a: 'b' })).headers).toEqual({ a: 'b' });
  });

  test.each(['onStart', 'onEnd'])('a processor whose %s throws loses no message or trace', async (method) => {
    let broken = false;
    const idle = async () => undefined;
    const processor = { onStart() {}, onEnd() {}, forceFlush: idle, shutdown: idle };
    startSdk({ ...processor, [method]: () => broken && fail() } satisfies SpanProcessor);
    const send = await linked();
    await inRequest(async (trace) => {
      broken = true;
      expect((await send()).trace).toBe(trace);
    });
  });

  test("a message with no trace does not join its sender's, though both are in one process", async () => {
    startSdk();
    const send = await linked({}, false);
    await inRequest(async (trace) => {
      const seen = await withTenant(send);
      expect(seen).toEqual({ trace: expect.not.stringMatching(trace) });
    });
  });
});

test('a remote message with no trace starts its own, whatever is active where it is delivered', async () => {
  const sdk = startSdk();
  const [near, far] = [newRouter(), newRouter()];
  const receiver = far.attachReceiver('/x');
  await connect(near, far);
  near.publish('/x', 1);
  const { id } = (await receiver.messages()[Symbol.asyncIterator]().next()).value;

  instrument(far);
  const { interceptor } = portOf(far);
  const seen = inRequest(() => withTenant(() => interceptor!.handle('process', id, id, undefined, observe)));
  expect([seen.tenant, sdk.span('process /x').parentSpanContext]).toEqual([undefined, undefined]);
});

test('a local message keeps its trace when there is no room for headers', () => {
  startSdk();
  const router = newRouter();
  instrument(router);
  let seen: unknown;
  router.subscribe('/x', () => void (seen = activeTrace()));
  inRequest((trace) => {
    router.publish('/x', 1, { headers: { a: 'x'.repeat(8191) } });
    expect(seen).toBe(trace);
  });
});
