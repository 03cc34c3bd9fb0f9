import type { LinkStatus } from '@chanmesh/proxy';
import type { RouterStats } from '@chanmesh/router';
import { printable } from '@chanmesh/router/base';
import type { Uplink } from './uplink.js';

export interface Measured {
  readonly uplinks: readonly Uplink[];
  stats(): RouterStats;
  links(): readonly LinkStatus[];
}

type Labels = Readonly<Record<string, string | number>>;
type Sample = readonly [labels: Labels, value: number];

/** A family names only its worst links, so that the number of series does not follow the number of clients. */
const MOST_LINKS = 16;
const MOST_IDS_OF_A_LINK = 4;
const LONGEST_LABEL = 256;
/** Any receiver makes a fast sender wait now and then. Milliseconds. */
const LEAST_HOLD_UP = 500;

const STATS: Record<keyof RouterStats, [name: string, help: string]> = {
  links: ['links', 'Links to other routers.'],
  streams: ['streams', 'Senders of other routers that are known here.'],
  routes: ['routes', 'Bindings across links that start, end or pass here.'],
  senders: ['senders', 'Senders attached to this router.'],
  receivers: ['receivers', 'Receivers attached to this router.'],
  publishers: ['publishers', 'Ids that this router lately published or called.'],
  queued: ['queued_messages', 'Messages that wait to be accepted.'],
  sent: ['sent_messages_total', "Messages accepted from this router's own senders."],
  received: ['received_messages_total', "Messages that came over links for this router's own receivers."],
  dropped: [
    'dropped_messages_total',
    'Messages discarded by an overflow policy, left unread or given up with a peer.',
  ],
  relayed: ['relayed_messages_total', 'Messages that came over one link and went on by another.'],
  blocked: ['blocked_messages_total', 'Published messages that a filter here stopped.'],
  unwanted: ['unwanted_messages_total', 'Published messages that went no further, as nobody wanted them.'],
  faults: ['faults_total', 'Faults raised here.'],
  controlSent: ['sent_control_messages_total', 'Routing and flow-control messages sent over links.'],
  bytesSent: ['sent_bytes_total', 'Bytes sent on links, framing included.'],
  bytesReceived: ['received_bytes_total', 'Bytes received on links, framing included.'],
};

/** The hub's metrics, in Prometheus text form. */
export function metricsOf(hub: Measured): string {
  const stats = hub.stats();
  const uplinks = hub.uplinks.map(({ plan: { kind, url }, up }, index): Sample => [
    { index, kind, url },
    +up,
  ]);
  const { user, system } = process.cpuUsage();
  return [
    ...Object.entries(STATS).map(([key, [name, help]]) =>
      single(`chanmesh_${name}`, help, stats[key as keyof RouterStats]),
    ),
    family('chanmesh_uplink_up', 'Whether a dialled link or a bridge is connected.', uplinks),
    ...backlogs(hub.links()),
    single('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
    single('process_cpu_seconds_total', 'User and system CPU time.', (user + system) / 1e6),
    single('process_start_time_seconds', 'When the process started.', performance.timeOrigin / 1000),
  ].join('\n');
}

function backlogs(links: readonly LinkStatus[]): string[] {
  const behind = links.filter(({ backlog }) => backlog > 0).sort((a, b) => b.backlog - a.backlog);
  const slow = links
    .filter(({ holdsUp, heldUpFor }) => holdsUp.length > 0 && heldUpFor >= LEAST_HOLD_UP)
    .sort((a, b) => b.heldUpFor - a.heldUpFor);
  const slowest = slow.slice(0, MOST_LINKS);
  return [
    single(
      'chanmesh_backlog_messages',
      'Published messages that wait for peers or are on their way, over all links.',
      behind.reduce((sum, { backlog }) => sum + backlog, 0),
    ),
    family(
      'chanmesh_link_backlog_messages',
      'The same for each of the links that are furthest behind.',
      behind.slice(0, MOST_LINKS).map((link) => [labelsOf(link), link.backlog]),
    ),
    single('chanmesh_slow_links', "Links with a receiver that makes a channel's sender wait.", slow.length),
    family(
      'chanmesh_link_held_up_seconds_total',
      'How long senders have waited for each of the slowest of those.',
      slowest.map((link) => [labelsOf(link), link.heldUpFor / 1000]),
    ),
    family(
      'chanmesh_link_holds_up',
      'Ids whose senders wait for one of those.',
      slowest.flatMap((link) =>
        // Two long ids may be cut to the same label, and a series must not come twice.
        [...new Set(link.holdsUp.map(shown))]
          .slice(0, MOST_IDS_OF_A_LINK)
          .map((id): Sample => [{ ...labelsOf(link), id }, 1]),
      ),
    ),
  ];
}

function labelsOf({ number, peer }: LinkStatus): Labels {
  return { link: number, peer: shown(peer.name ?? peer.address ?? peer.router) };
}

/** A peer's text as it will be read: short, with no control character and no half of a surrogate pair. */
function shown(text: string): string {
  return Buffer.from(printable(text).slice(0, LONGEST_LABEL)).toString();
}

function single(name: string, help: string, value: number): string {
  return family(name, help, [[{}, value]]);
}

/** A name that ends in `_total` is a counter, and any other a gauge. */
function family(name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels).map(
      ([key, text]) => `${key}="${printable(String(text)).replace(/["\\]/g, '\\$&')}"`,
    );
    return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}`;
  });
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`, ...lines].join('\n');
}
