import { instrument } from '@chanmesh/otel';
import { connect } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { call, callAll, serve } from '@chanmesh/rpc';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { of } from 'rxjs';
import { next } from '../../../tools/test-support/next.js';
import { newRouter, takeFaults } from '../../../tools/test-support/routers.js';
import { activeTrace, inRequest, startSdk } from './support/sdk.js';

let router: Router;
let tracing: ReturnType<typeof instrument>;
// Before any SDK has started.
beforeEach(() => void (tracing = instrument((router = newRouter()))));

const turn = () => new Promise(setImmediate);

test('a publish and its handler follow the messaging conventions', () => {
  const sdk = startSdk();
  let active: unknown;
  router.subscribe('/orders/7/paid', () => void (active = trace.getActiveSpan()));
  expect(router.publish('/orders/7/paid', 1)).toBe(true);

  const [publish, process] = [sdk.span('publish /orders/*/paid'), sdk.span('process /orders/*/paid')];
  const attributes = (name: string, type: string) => ({
    'messaging.system': 'chanmesh',
    'messaging.operation.name': name,
    'messaging.operation.type': type,
    'messaging.destination.name': '/orders/7/paid',
    'messaging.destination.template': '/orders/*/paid',
  });
  expect([publish.kind, publish.attributes]).toEqual([SpanKind.PRODUCER, attributes('publish', 'send')]);
  expect([process.kind, process.attributes]).toEqual([SpanKind.CONSUMER, attributes('process', 'process')]);
  const { spanId } = publish.spanContext();
  expect([process.parentSpanContext?.spanId, process.links[0]?.context.spanId]).toEqual([spanId, spanId]);
  expect(active).toBe(process);
  expect(sdk.all().map(({ status }) => status.code)).toEqual([SpanStatusCode.UNSET, SpanStatusCode.UNSET]);
});

test('a call and its server follow the RPC conventions', async () => {
  const sdk = startSdk();
  const result = {};
  serve(router, '/users/*/name', async () => result);
  expect(await call(router, '/users/7/name')).toBe(result);

  const [server, client] = sdk.all();
  const attributes = {
    'rpc.system.name': 'chanmesh',
    'rpc.method': '/users/*/name',
    'rpc.method_original': '/users/7/name',
  };
  expect(sdk.all().map(({ name, kind, attributes }) => [name, kind, attributes])).toEqual([
    ['/users/*/name', SpanKind.SERVER, attributes],
    ['/users/*/name', SpanKind.CLIENT, attributes],
  ]);
  expect(server!.parentSpanContext?.spanId).toBe(client!.spanContext().spanId);
});

test('callAll has a span for each server, in the trace of its caller', async () => {
  const sdk = startSdk();
  for (const far of [newRouter(), newRouter()]) {
    serve(far, '/stats', () => 1);
    await connect(router, far);
  }
  const traceId = await inRequest(async (traceId) => {
    for await (const outcome of callAll(router, '/stats', undefined)) expect(outcome.value).toBe(1);
    return traceId;
  });
  expect(sdk.all().map((span) => span.spanContext().traceId)).toEqual([traceId, traceId]);
});

test('each way to send has one span, which lasts until the message is accepted', async () => {
  const sdk = startSdk();
  const sender = router.attachSender('/jobs');
  expect(sender.trySend(0)).toBe(false);
  const waiting = sender.send(1);
  await turn();
  expect(sdk.span('send /jobs').attributes['chanmesh.refused']).toBe(true);

  router.subscribe('/jobs', () => undefined);
  await waiting;
  expect(sender.trySend(2)).toBe(true);
  await sender.sendAll([3]);
  await sender.sendAll(of(4));
  expect(sdk.names().sort()).toEqual([...Array(4).fill('process /jobs'), ...Array(5).fill('send /jobs')]);
});

test("a handler's span is active and open until its promise settles", async () => {
  const sdk = startSdk();
  let finish!: () => void;
  let active: unknown;
  const subscription = router.subscribe('/x', async () => {
    await new Promise<void>((resolve) => (finish = resolve));
    active = trace.getActiveSpan();
  });
  router.publish('/x', 1);
  await turn();
  expect(sdk.names()).toEqual(['publish /x']);
  finish();
  await subscription.drain();
  expect(sdk.span('process /x')).toBe(active);
});

test('a handler that returns no promise is still called at once for each message', () => {
  startSdk();
  const seen: unknown[] = [];
  router.subscribe('/x', (value) => seen.push(value));
  for (const value of [1, 2, 3]) router.publish('/x', value);
  expect(seen).toEqual([1, 2, 3]);
});

test("a lazy thenable runs once, in its handler's trace", async () => {
  startSdk();
  const runs: unknown[] = [];
  serve(router, '/x', () => ({
    then: (resolve: (count: number) => void) => resolve(runs.push(activeTrace())),
  }));
  const [count, traceId] = await inRequest(async (traceId) => [await call(router, '/x'), traceId]);
  expect([count, runs]).toEqual([1, [traceId]]);
});

describe.each<[string, unknown, string, string]>([
  ['an error', new RangeError('too far'), 'RangeError', 'too far'],
  ['an error with a code', Object.assign(new Error('full'), { code: 'ENOSPC' }), 'ENOSPC', 'full'],
  ['a string', 'no', '_OTHER', 'no'],
  ['null', null, '_OTHER', 'null'],
])('%s is recorded and passed on', (_, thrown, type, message) => {
  const throws = () => {
    throw thrown;
  };
  const failed = {
    status: { code: SpanStatusCode.ERROR, message },
    attributes: { 'error.type': type },
    events: [{ name: 'exception', attributes: { 'exception.message': message } }],
  };

  test.each([
    ['throws', throws],
    ['rejects', async () => throws()],
  ])('when a handler %s', async (_, handler) => {
    const sdk = startSdk();
    router.subscribe('/x', handler);
    const fault = next(router, router.sys.fault);
    router.publish('/x', 1);
    await fault;
    expect(takeFaults()[0]!.cause).toBe(thrown);
    expect(sdk.span('process /x')).toMatchObject(failed);
    expect(sdk.span('publish /x').status.code).toBe(SpanStatusCode.UNSET);
  });

  test('when a server throws', async () => {
    const sdk = startSdk();
    serve(router, '/x', throws);
    await expect(call(router, '/x')).rejects.toBe(thrown);
    expect(sdk.all()).toMatchObject([failed, failed]);
  });
});

test('a call that nobody serves and an aborted send fail their spans', async () => {
  const sdk = startSdk();
  await expect(call(router, '/x')).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
  const stop = new AbortController();
  const sending = router.attachSender('/y').send(1, { signal: stop.signal });
  stop.abort();
  await expect(sending).rejects.toBe(stop.signal.reason);
  expect(sdk.all().map(({ attributes }) => attributes['error.type'])).toEqual([
    'ERR_NO_RESPONDER',
    'AbortError',
  ]);
});

test("a reader gets a receive span in the message's trace, and can go on in that trace", async () => {
  const sdk = startSdk();
  const receiver = router.attachReceiver('/x');
  const sent = [1, 2].map((value) => inRequest((traceId) => (router.publish('/x', value), traceId)));
  const continued: unknown[] = [];
  await inRequest(async () => {
    for await (const { headers } of receiver.messages())
      if (continued.push(await tracing.within(headers, () => turn().then(activeTrace))) === 2) break;
    expect(tracing.within(undefined, activeTrace)).toBeUndefined();
  });
  expect(continued).toEqual(sent);
  const received = sdk.all().filter(({ name }) => name === 'receive /x');
  expect(received.map((span) => [span.kind, span.spanContext().traceId])).toEqual(
    sent.map((traceId) => [SpanKind.CLIENT, traceId]),
  );
});

test.each(['/chanmesh/links/a', '/sites/north/chanmesh/links/a'])('%s makes no spans', async (id) => {
  const sdk = startSdk();
  const handler = jest.fn();
  router.subscribe('/**', handler);
  router.subscribe(router.sys.pub, () => undefined);
  serve(router, id, () => 1);
  inRequest(() => router.publish(id, 1));
  await inRequest(() => Promise.all([router.attachSender(id).send(2), call(router, id)]));
  expect(handler.mock.calls.map((args) => args.length)).toEqual([2, 2]);
  expect(sdk.names()).toEqual([]);
});

test('close stops the tracing, lets open spans end, and allows it anew', async () => {
  const sdk = startSdk();
  const handler = jest.fn(turn);
  const subscription = router.subscribe('/x', handler as () => unknown);
  expect(() => instrument(router)).toThrow('instrumented already');
  router.publish('/x', 1);
  tracing.close();
  router.publish('/x', 2);
  await subscription.drain();
  expect(handler.mock.calls.map((args) => args.length)).toEqual([3, 2]);
  expect(sdk.names()).toEqual(['publish /x', 'process /x']);

  const again = instrument(router);
  tracing.close();
  router.publish('/y', 1);
  again[Symbol.dispose]();
  router.publish('/z', 1);
  expect(sdk.names().slice(2)).toEqual(['publish /y']);
});

test('a provider that is given is used in place of the global one', () => {
  const [sdk, exporter, own] = [startSdk(), new InMemorySpanExporter(), newRouter()];
  instrument(own, {
    tracerProvider: new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  });
  own.publish('/x', 1);
  expect([sdk.all().length, exporter.getFinishedSpans().length]).toEqual([0, 1]);
});

test.each<[unknown, string]>([
  [null, 'must be a plain object'],
  [{ pattern: [] }, 'Unknown key "pattern"'],
  [{ patterns: '/a/*' }, 'patterns must be an array or a function'],
  [{ patterns: ['a/*'] }, 'Invalid path id "a/*"'],
  [{ patterns: ['/a/:1'] }, 'a parameter is a whole segment'],
  [{ tracerProvider: {} }, 'tracerProvider must have the method getTracer'],
  [{ propagator: null }, 'propagator must have the method inject'],
])('the options %j are refused, and leave the router as it was', (options, message) => {
  const own = newRouter();
  expect(() => instrument(own, options as never)).toThrow(message);
  instrument(own);
});
