import { type ChildProcess, fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';

interface Reported {
  readonly traceId: string;
  readonly spanId: string;
  readonly parent?: string;
  readonly part: string;
  readonly name: string;
  readonly attributes: Record<string, unknown>;
}

const children: ChildProcess[] = [];
const spans: Reported[] = [];
const tenants: string[] = [];
const news = new EventEmitter();

function start(part: string, ...args: string[]) {
  const child = fork(join(__dirname, 'fixtures/part.js'), [part, ...args], { execArgv: [] });
  children.push(child);
  return new Promise<string>((resolve, reject) => {
    child.on('exit', () => reject(new Error(`${part} has exited.`)));
    child.on(
      'message',
      ({ ready, span, tenant }: { ready?: { url: string }; span?: Reported; tenant?: string }) => {
        if (ready) resolve(ready.url);
        if (span) spans.push(span);
        if (tenant) tenants.push(tenant);
        news.emit('news');
      },
    );
  });
}

function treeUnder(parent: string, indent = ''): string[] {
  return spans
    .filter((span) => span.parent === parent)
    .flatMap(({ part, name, spanId, attributes }) => [
      `${indent}${part}: ${name}${attributes['error.type'] ? ` (${attributes['error.type'] as string})` : ''}`,
      ...treeUnder(spanId, `${indent}  `),
    ]);
}

let west: string;
beforeAll(async () => {
  west = await start('hub');
  const east = await start('hub', west);
  await Promise.all([start('orders', east), start('worker', west), start('stock', east)]);
}, 90_000);
afterAll(() => children.forEach((child) => child.kill()));

let orders = 0;

test.each(['web', 'webByFetch'])(
  'one trace follows each request to %s through a publish, two hubs, a retried job and a call',
  async (web) => {
    const url = await start(web, west);
    const expected = [
      `${web}: POST`,
      `  ${web}: publish /orders/*/paid`,
      '    orders: process /orders/*/paid',
      '      orders: send /jobs/ship',
      '        worker: process /jobs/ship (RangeError)',
      '        worker: process /jobs/ship',
      '          worker: /stock/*/reserve',
      '            stock: /stock/*/reserve',
    ];
    const requests = [++orders, ++orders].map((order) => ({
      order,
      traceId: String(order).repeat(32),
      spanId: String(order).repeat(16),
    }));
    for (const { order, traceId, spanId } of requests) {
      const headers = { traceparent: `00-${traceId}-${spanId}-01`, baggage: `tenant=t${order}` };
      await fetch(`${url}/orders/${order}`, { method: 'POST', headers });
      while (treeUnder(spanId).length < expected.length) await once(news, 'news');
      expect(tenants.at(-1)).toBe(`t${order}`);
    }

    // The link's own requests were seen by the instrumentation, and are in neither trace.
    expect(spans.some(({ part, attributes }) => part === web && attributes['url.full'])).toBe(true);
    for (const { traceId, spanId } of requests) {
      expect(treeUnder(spanId)).toEqual(expected);
      expect(spans.filter((span) => span.traceId === traceId)).toHaveLength(expected.length);
    }
    // Nor does one of them, or the hub's answer to it, lead to another.
    const requested = spans.filter(({ attributes }) => attributes['url.full']);
    expect(requested.filter(({ parent }) => parent)).toEqual([]);
  },
  60_000,
);
