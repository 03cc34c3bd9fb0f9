import { compression } from '@chanmesh/link';
import { dial, listen } from '@chanmesh/node';
import { meshNameOf } from '@chanmesh/proxy';
import { type Kind, Logger, Router, type RouterStats } from '@chanmesh/router';
import type { Plan } from '../config/plan.js';
import { withoutSecrets } from '../config/redact.js';
import type { FilterRules } from '../config/schema.js';
import type { Path, ConfigSource } from '../config/source.js';
import { codeOf, Exit } from '../failure.js';
import { idKind } from '../input/ids.js';
import { serveMonitor } from './monitor.js';
import { type Policy, policyOf } from './policy.js';
import { Uplink, type UplinkPlan } from './uplink.js';

const OUTAGES: readonly unknown[] = [
  ...['ERR_CONNECTION_REFUSED', 'ERR_CONNECTION', 'ERR_TIMEOUT', 'ERR_LINK_LOST'],
  // A peer that is starting, stopping or full, or a proxy in front of one, answers with these.
  ...['ERR_HANDSHAKE', 'ERR_CLOSED', 'ERR_LIMIT'],
];

/** Told of each address that the hub has opened. */
export type Announce = (service: 'listen' | 'metrics' | 'ui', url: string) => void;

/** A router with the listeners, links and services of a plan. */
export class Hub {
  readonly router: Router<Kind>;
  readonly uplinks: Uplink[] = [];
  started = false;
  /** Run after the router has closed. */
  private readonly closers: (() => unknown)[] = [];
  /** Added to the filter of every link but the page's. */
  private readonly forPageOnly: FilterRules[] = [];

  constructor(
    private readonly plan: Plan,
    private readonly source: ConfigSource,
  ) {
    this.router = new Router({ ids: idKind(plan.ids), name: plan.name });
  }

  stats(): RouterStats {
    return this.router.stats();
  }

  async start(announce: Announce): Promise<void> {
    const { plan, source, router } = this;
    if (plan.metrics) {
      const { url } = plan.metrics;
      const monitor = await source.at(['metrics'], () => serveMonitor(this, url), Exit.failed);
      this.closers.push(() => monitor.close());
      announce('metrics', monitor.url);
    }
    if (plan.directory) (await import('@chanmesh/directory')).serveDirectory(router);
    if (plan.ui || plan.reveal) await this.startUi(announce);

    for (const [index, { url, origins, ...settings }] of plan.listen.entries()) {
      const options = { ...this.linkOptions(settings), origins: originsOption(origins) };
      const listener = await source.at(['listen', index], () => listen(router, url, options), Exit.failed);
      announce('listen', listener.url);
    }
    await Promise.all([...this.startDials(), ...this.startBridges()]);
    this.started = true;
  }

  /** Delivers what is under way first. */
  async close(): Promise<void> {
    await this.router.close();
    await Promise.all(this.closers.splice(0).map((close) => close()));
  }

  private async startUi(announce: Announce): Promise<void> {
    const { ui, reveal } = this.plan;
    const { revealLinks, serveUi } = await import('@chanmesh/ui');
    const router = this.router as Router;
    revealLinks(router);
    // The hub's own page draws its links. Peers see them only if it opts in.
    if (!reveal) this.forPageOnly.push({ outward: { deny: [`/chanmesh/links/${meshNameOf(router)}`] } });
    if (!ui) return;
    const { filter, mount: prefix, origins, ...settings } = ui;
    const options = { ...settings, ...(policyOf(filter, prefix) as object), origins: originsOption(origins) };
    announce('ui', (await this.source.at(['ui'], () => serveUi(router, options), Exit.failed)).url);
  }

  private startDials(): Promise<void>[] {
    return this.plan.dial.map(({ url: urls, ...settings }, index) =>
      this.startUplink(['dial', index], {
        kind: 'dial',
        url: urls.map(withoutSecrets).join(' '),
        connect: async () => {
          const proxy = await dial(this.router, urls, this.linkOptions(settings));
          return { isUp: () => proxy.state === 'open', closed: proxy.closed };
        },
        isOutage: (thrown) => OUTAGES.includes(codeOf(thrown)),
      }),
    );
  }

  private startBridges(): Promise<void>[] {
    return this.plan.nats.map(async (settings, index) => {
      const { NatsUplink } = await import('./nats.js');
      const policy = policyOf([...settings.filter, ...this.forPageOnly], settings.mount);
      const bridge = new NatsUplink(this.router, settings, policy);
      this.closers.push(() => bridge.close());
      await this.startUplink(['nats', index], bridge);
    });
  }

  private startUplink(path: Path, plan: UplinkPlan): Promise<void> {
    const uplink = new Uplink(plan, new Logger(this.router, this.plan.name));
    this.uplinks.push(uplink);
    return this.source.at(path, () => uplink.start(), Exit.noLink);
  }

  private linkOptions<Settings extends { filter: FilterRules[]; mount?: string; compression?: boolean }>(
    settings: Settings,
  ): Omit<Settings, 'filter' | 'mount' | 'compression'> & Policy {
    const { filter, mount: prefix, compression: compressed, ...rest } = settings;
    const policy = policyOf([...filter, ...this.forPageOnly], prefix);
    return { ...rest, ...policy, ...(compressed && { transforms: [compression()] }) };
  }
}

function originsOption(origins: string[] | undefined): string[] | '*' | undefined {
  return origins?.includes('*') ? '*' : origins;
}
