import type { RouterStats } from '@chanmesh/router';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { stopping } from '../stopping.js';
import type { Uplink } from './uplink.js';

export interface Monitored {
  readonly started: boolean;
  readonly uplinks: readonly Uplink[];
  stats(): RouterStats;
}

const MOST_CONNECTIONS = 256;

/** A name that ends in `_total` is a counter, and any other a gauge. */
const METRICS: Record<keyof RouterStats, [name: string, help: string]> = {
  links: ['links', 'Links to other routers.'],
  streams: ['streams', 'Senders of other routers that are known here.'],
  routes: ['routes', 'Bindings across links that start, end or pass here.'],
  senders: ['senders', 'Senders attached to this router.'],
  receivers: ['receivers', 'Receivers attached to this router.'],
  publishers: ['publishers', 'Ids that this router lately published or called.'],
  queued: ['queued_messages', 'Messages that wait to be accepted.'],
  sent: ['sent_messages_total', "Messages accepted from this router's own senders."],
  received: ['received_messages_total', "Messages that came over links for this router's own receivers."],
  dropped: ['dropped_messages_total', 'Messages discarded by an overflow policy or left unread.'],
  faults: ['faults_total', 'Faults raised here.'],
  controlSent: ['sent_control_messages_total', 'Routing and flow-control messages sent over links.'],
  bytesSent: ['sent_bytes_total', 'Bytes sent on links, framing included.'],
  bytesReceived: ['received_bytes_total', 'Bytes received on links, framing included.'],
};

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
  if (path === '/metrics') return [200, metrics(hub)];
  if (path === '/health') return [200, 'ok'];
  if (path !== '/ready') return [404, 'Try /metrics, /health or /ready.'];
  if (stopping.aborted) return [503, 'stopping'];
  if (!hub.started) return [503, 'starting'];
  const down = hub.uplinks.filter(({ up }) => !up).map(({ plan }) => `down ${plan.url}`);
  return down.length > 0 ? [503, down.join('\n')] : [200, 'ready'];
}

function metrics(hub: Monitored): string {
  const stats = hub.stats();
  const family = (name: string, help: string, samples: string[]): string[] => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`,
    ...samples.map((sample) => name + sample),
  ];
  const uplinks = hub.uplinks.map(
    ({ plan, up }, index) =>
      `{index="${index}",kind="${plan.kind}",url=${JSON.stringify(plan.url)}} ${Number(up)}`,
  );
  const { user, system } = process.cpuUsage();
  return [
    ...Object.entries(METRICS).flatMap(([key, [name, help]]) =>
      family(`chanmesh_${name}`, help, [` ${stats[key as keyof RouterStats]}`]),
    ),
    ...family('chanmesh_uplink_up', 'Whether a dialled link or a bridge is connected.', uplinks),
    ...family('process_resident_memory_bytes', 'Resident memory.', [` ${process.memoryUsage.rss()}`]),
    ...family('process_cpu_seconds_total', 'User and system CPU time.', [` ${(user + system) / 1e6}`]),
    ...family('process_start_time_seconds', 'When the process started.', [
      ` ${performance.timeOrigin / 1000}`,
    ]),
  ].join('\n');
}
