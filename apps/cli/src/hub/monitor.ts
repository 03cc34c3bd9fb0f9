import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { stopping } from '../stopping.js';
import { type Measured, metricsOf } from './metrics.js';

export interface Monitored extends Measured {
  readonly started: boolean;
}

const MOST_CONNECTIONS = 256;

/** Serves Prometheus metrics and the health routes over HTTP. */
export async function serveMonitor(hub: Monitored, address: string): Promise<{ url: string; close(): void }> {
  const server = createServer(({ method, url = '' }, response) => {
    const [status, body] =
      method === 'GET' || method === 'HEAD' ? answer(hub, url.split('?')[0]) : [405, 'Use GET.'];
    const version = status === 200 && url.startsWith('/metrics') ? '; version=0.0.4' : '';
    response.writeHead(status, { 'Content-Type': `text/plain${version}; charset=utf-8`, Allow: 'GET, HEAD' });
    response.end(`${body}\n`);
  });
  server.maxConnections = MOST_CONNECTIONS;
  const url = new URL(address);
  await once(server.listen(Number(url.port || 80), url.hostname.replace(/^\[|\]$/g, '')), 'listening');
  // A failed accept, when descriptors run out, must not end the hub.
  server.on('error', () => undefined);
  url.port = String((server.address() as AddressInfo).port);
  return { url: url.origin, close: () => server.close().closeAllConnections() };
}

function answer(hub: Monitored, path: string | undefined): [status: number, body: string] {
  if (path === '/metrics') return [200, metricsOf(hub)];
  if (path === '/health') return [200, 'ok'];
  if (path !== '/ready') return [404, 'Try /metrics, /health or /ready.'];
  if (stopping.aborted) return [503, 'stopping'];
  if (!hub.started) return [503, 'starting'];
  const down = hub.uplinks.filter(({ up }) => !up).map(({ plan }) => `down ${plan.url}`);
  return down.length > 0 ? [503, down.join('\n')] : [200, 'ready'];
}
