import { setTimeout as pause } from 'node:timers/promises';
import { compression } from '@chanmesh/link';
import { dial, listen } from '@chanmesh/node';
import { linksOf, type LinkStatus, meshNameOf, type RemoteOptions } from '@chanmesh/proxy';
import { type Kind, Logger, Router, type RouterStats } from '@chanmesh/router';
import type { Plan } from '../config/plan.js';
import { withoutSecrets } from '../config/redact.js';
import type { FilterRules } from '../config/schema.js';
import type { Path, ConfigSource } from '../config/source.js';
import { Exit, isOutage } from '../failure.js';
import { idKind } from '../input/ids.js';
import { type Token, tokenOption } from '../input/token-file.js';
import { serveMonitor } from './monitor.js';
import { type Policy, policyOf } from './policy.js';
import { Uplink, type UplinkPlan } from './uplink.js';

/** The longest that the listeners wait for an uplink which does not answer, in milliseconds. */
const HEAD_START = 3000;

/** Told of each address that the hub has opened. */
export type Announce = (service: 'listen' | 'metrics' | 'ui', url: string) => void;

/** A router with the listeners, links and services of a plan. */
export class Hub {
  readonly router: Router<Kind>;
  readonly uplinks: Uplink[] = [];
  started = false;
  /** Run after the router has closed. */
  private readonly closers: (() => void)[] = [];
  private readonly log: Logger<Kind>;
  /** Added to the filter of every link but the page's. */
  private readonly forPageOnly: FilterRules[] = [];

  constructor(
    private readonly plan: Plan,
    private readonly source: ConfigSource,
  ) {
    this.router = new Router({ ids: idKind(plan.ids), name: plan.name });
    this.log = new Logger(this.router, plan.name);
  }

  stats(): RouterStats {
    return this.router.stats();
  }

  links(): LinkStatus[] {
    return linksOf(this.router);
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
    if (plan.ui || plan.reveal) await this.reveal();

    // A client that came before the uplinks would miss what is published behind them.
    const uplinks = Promise.all([...this.startDials(), ...this.startBridges()]);
    await Promise.race([uplinks.catch(() => undefined), pause(HEAD_START, undefined, { ref: false })]);
    await this.servePage(announce);
    for (const [index, { url, origins, ...settings }] of plan.listen.entries()) {
      const options = { ...this.linkOptions(settings), origins: originsOption(origins) };
      const listener = await source.at(['listen', index], () => listen(router, url, options), Exit.failed);
      announce('listen', listener.url);
    }
    await uplinks;
    this.started = true;
  }

  /** The router closes its listeners first, and keeps its uplinks while their clients move. */
  async close(signal: AbortSignal): Promise<void> {
    const report = (): void => this.reportLeftBehind();
    signal.addEventListener('abort', report);
    await this.router.close({ signal });
    signal.removeEventListener('abort', report);
    for (const close of this.closers) close();
  }

  private reportLeftBehind(): void {
    const links = this.links();
    const published = links.reduce((sum, { backlog }) => sum + backlog, 0);
    this.log.error(
      `Out of time to stop (--stop-timeout). Links given up: ${links.length}. Published messages that they had not confirmed: ${published}.`,
    );
  }

  private async reveal(): Promise<void> {
    const { revealLinks, revealToThoseWhoSee } = await import('./ui.js');
    const router = this.router as Router;
    if (this.plan.reveal) return void revealLinks(router);
    // The hub's own page draws its links and asks it to explain. Peers may do neither unless it opts in.
    revealToThoseWhoSee(router);
    this.forPageOnly.push({ outward: { deny: [`/chanmesh/links/${meshNameOf(router)}`] } });
  }

  private async servePage(announce: Announce): Promise<void> {
    const { ui } = this.plan;
    if (!ui) return;
    const { serveUi } = await import('./ui.js');
    const router = this.router as Router;
    const { filter, mount: prefix, origins, token, tokenFile, ...settings } = ui;
    const options = {
      ...settings,
      token: tokenOption({ token, tokenFile }),
      ...(policyOf(filter, prefix) as object),
      origins: originsOption(origins),
    };
    announce('ui', (await this.source.at(['ui'], () => serveUi(router, options), Exit.failed)).url);
  }

  private startDials(): Promise<void>[] {
    return this.plan.dial.map(({ url: urls, ...settings }, index) => {
      const options = this.linkOptions(settings);
      return this.startUplink(['dial', index], {
        kind: 'dial',
        url: urls.map(withoutSecrets).join(' '),
        connect: async (wait) => {
          const proxy = await dial(this.router, urls, { ...options, wait });
          return { isUp: () => proxy.state === 'open', closed: proxy.closed };
        },
        isOutage,
      });
    });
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
    const uplink = new Uplink(plan, this.log);
    this.uplinks.push(uplink);
    return this.source.at(path, () => uplink.start(), Exit.noLink);
  }

  private linkOptions<
    Settings extends Token & { filter: FilterRules[]; mount?: string; compression?: boolean },
  >(
    settings: Settings,
  ): Omit<Settings, 'filter' | 'mount' | 'compression' | keyof Token> &
    Policy &
    Pick<RemoteOptions, 'token'> {
    const { filter, mount: prefix, compression: compressed, token, tokenFile, ...rest } = settings;
    const policy = policyOf([...filter, ...this.forPageOnly], prefix);
    return {
      ...rest,
      ...policy,
      token: tokenOption({ token, tokenFile }),
      ...(compressed && { transforms: [compression()] }),
    };
  }
}

function originsOption(origins: string[] | undefined): string[] | '*' | undefined {
  return origins?.includes('*') ? '*' : origins;
}
