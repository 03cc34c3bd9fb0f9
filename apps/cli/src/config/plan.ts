import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { resolveLimits } from '@chanmesh/link/extension';
import { readTextFile } from '../input/files.js';
import {
  readSecret,
  readTls,
  readToken,
  type SecretSource,
  type TlsFiles,
  type TlsMaterial,
} from '../input/secrets.js';
import type { Token } from '../input/token-file.js';
import { checkFilter, checkMount } from './filters.js';
import type { Config, DialEntry, FilterRules, ListenEntry, NatsEntry, UiEntry } from './schema.js';
import type { Path, ConfigSource } from './source.js';
import { checkUrl, httpUrl, isSecure, LINK_SCHEMES } from './urls.js';

const METRICS_PORT = '9464';
const UI_PORT = '7080';

/** An entry with the top level's settings folded in, and its files and secrets read. */
export type Resolved<Entry> = Omit<Entry, 'token' | 'filter' | 'tls'> &
  Token & {
    /** Each set applies. */
    filter: FilterRules[];
    tls?: TlsMaterial & { requestCert?: boolean; servername?: string };
  };

/** The page's entry, with `mount: false` read as no mount. */
type PageEntry = Omit<UiEntry, 'mount'> & Pick<ListenEntry, 'mount'>;

export type NatsPlan = Omit<Resolved<NatsEntry>, 'pass'> & { pass?: string };

/** All that a hub will do. Making it opens no socket. */
export interface Plan extends Required<Pick<Config, 'name' | 'ids' | 'log' | 'reveal' | 'directory'>> {
  listen: Resolved<ListenEntry>[];
  dial: Resolved<DialEntry>[];
  nats: NatsPlan[];
  metrics?: { url: string };
  ui?: Resolved<PageEntry> & { url: string };
}

const TUNING = [
  'relay',
  'shareLogs',
  'shareIdentities',
  'window',
  'overflow',
  'heartbeat',
  'resumeTimeout',
] as const;
const ENCODING = ['codec', 'compression'] as const;
/** What decides who may link and what they see. The page has these of the listeners. */
const ACCESS = ['token', 'filter', 'mount', 'relay', 'shareLogs', 'shareIdentities', 'limits'] as const;

export class Planner {
  private readonly config: Config;
  private readonly ids: Plan['ids'];
  private token: Token = {};

  constructor(private readonly source: ConfigSource) {
    this.config = source.parse();
    this.ids = this.config.ids ?? 'path';
  }

  async plan(): Promise<Plan> {
    const { config, source, ids } = this;
    const { name = hostname(), log = 'info', reveal = false, directory = false } = config;
    const { listen = [], dial = [], nats = [], metrics, ui } = config;
    if (listen.length + dial.length + nats.length === 0) {
      throw source.mistake(['listen'], 'The hub has no links. Give it listen, dial or nats.');
    }
    for (const key of ['reveal', 'ui', 'directory'] as const) {
      if (config[key] && ids !== 'path') throw source.mistake([key], 'It needs path ids.');
    }
    await this.checkRules([], config);
    this.token = await this.tokenAt(['token'], config.token);

    const plan: Plan = { name, ids, log, reveal, directory, listen: [], dial: [], nats: [] };
    for (const [index, entry] of listen.entries())
      plan.listen.push(await this.listener(['listen', index], entry));
    for (const [index, entry] of dial.entries()) plan.dial.push(await this.dialler(['dial', index], entry));
    for (const [index, entry] of nats.entries()) plan.nats.push(await this.bridge(['nats', index], entry));
    if (metrics) {
      plan.metrics = {
        url: await source.at(['metrics', 'url'], () => httpUrl(metrics.url ?? METRICS_PORT, ['http'])),
      };
    }
    if (ui) plan.ui = await this.page(ui, plan.listen);
    return plan;
  }

  private async listener(path: Path, entry: ListenEntry): Promise<Resolved<ListenEntry>> {
    await this.source.at([...path, 'url'], () => checkUrl(entry.url, LINK_SCHEMES));
    const listener = { ...pick(this.config, ENCODING), ...(await this.link(path, entry, [entry.url])) };
    this.checkAdmission(path, listener);
    if (listener.trusted && listener.allowAnonymous && !listener.token && !listener.tls?.requestCert) {
      const problem = 'Anybody could then speak under any identity. Set a token, or client certificates.';
      throw this.source.mistake([...path, 'trusted'], problem);
    }
    return listener;
  }

  private async dialler(path: Path, entry: DialEntry): Promise<Resolved<DialEntry>> {
    for (const [index, url] of entry.url.entries()) {
      await this.source.at([...path, 'url', index], () => checkUrl(url, LINK_SCHEMES, true));
    }
    return { ...pick(this.config, ENCODING), ...(await this.link(path, entry, entry.url)) };
  }

  /** NATS has credentials and a codec of its own, so of the top level it takes only the filter. */
  private async bridge(path: Path, entry: NatsEntry): Promise<NatsPlan> {
    const { source } = this;
    for (const [index, url] of entry.url.entries()) {
      await source.at([...path, 'url', index], () => checkUrl(url, ['nats', 'tls']));
    }
    await this.checkRules(path, entry);
    const { token, creds, ...own } = entry;
    return {
      ...own,
      filter: this.filters(entry.filter),
      ...(await this.tokenAt([...path, 'token'], token)),
      pass: await this.secret([...path, 'pass'], entry.pass),
      creds:
        creds &&
        `${await source.at([...path, 'creds'], () => readTextFile(resolve(source.folder, creds)))}\n`,
      tls: await this.tls(path, entry.tls),
    };
  }

  /** The page must not be a way around the listeners' rules, so it has theirs unless it is given its own. */
  private async page(entry: UiEntry, listeners: Plan['listen']): Promise<Plan['ui']> {
    const { source } = this;
    const url = await source.at(['ui', 'url'], () => httpUrl(entry.url ?? UI_PORT, ['http', 'https']));
    const own: PageEntry = { ...entry, mount: entry.mount || undefined };
    const page = { ...(await this.link(['ui'], own, [url])), url };
    const [first] = listeners;
    for (const key of ACCESS) {
      if (!first || entry[key] !== undefined) continue;
      if (!listeners.every((listener) => isDeepStrictEqual(listener[key], first[key]))) {
        const none = key === 'mount' ? ' For none, write mount: false.' : '';
        throw source.mistake(
          ['ui'],
          `The listeners differ in ${key}. Give the page its own, as ui.${key} in a file.${none}`,
        );
      }
      Object.assign(page, { [key]: first[key] }, key === 'token' && { tokenFile: first.tokenFile });
    }
    if (entry.token === undefined && !page.tls?.requestCert) {
      if (listeners.some(({ tls }) => tls?.requestCert)) {
        const advice = 'Serve the page at an https:// URL that does too, or give it ui.token in a file.';
        throw source.mistake(['ui'], `A listener requires client certificates. ${advice}`);
      }
      if (first && !page.token && !page.allowAnonymous && listeners.every(({ url }) => /^unix:/i.test(url))) {
        throw source.mistake(
          ['ui'],
          "The permissions of the hub's socket cannot guard the page. Set a token.",
        );
      }
    }
    this.checkAdmission(['ui'], page);
    // Logs name ids, so they would show what a filter or a mount hides.
    page.shareLogs ??= page.filter.length === 0 && !page.mount;
    return page;
  }

  private async link<Entry extends ListenEntry | DialEntry | PageEntry>(
    path: Path,
    entry: Entry,
    urls: readonly string[],
  ): Promise<Resolved<Entry>> {
    const { config } = this;
    await this.checkRules(path, entry);
    const { token, filter, tls, ...own } = entry;
    if (tls && !urls.some(isSecure)) {
      throw this.source.mistake(
        [...path, 'tls'],
        'It would be ignored. Use a tls://, wss:// or https:// URL.',
      );
    }
    const merged = (key: 'limits' | 'timeouts'): object | undefined =>
      (config[key] ?? entry[key]) && { ...config[key], ...entry[key] };
    return {
      ...pick(config, TUNING),
      ...own,
      limits: merged('limits'),
      timeouts: merged('timeouts'),
      filter: this.filters(filter),
      ...(token === undefined ? this.token : await this.tokenAt([...path, 'token'], token)),
      tls: await this.tls(path, tls),
    };
  }

  private async checkRules(
    path: Path,
    rules: Pick<ListenEntry, 'filter' | 'mount' | 'limits'>,
  ): Promise<void> {
    const { source, ids } = this;
    const { filter, mount, limits } = rules;
    if (filter) await checkFilter(source, [...path, 'filter'], filter, ids);
    if (mount) await source.at([...path, 'mount'], () => checkMount(mount, ids));
    if (limits) await source.at([...path, 'limits'], () => resolveLimits(limits));
  }

  private checkAdmission(path: Path, server: Resolved<PageEntry> & { url: string }): void {
    const { url, tls, token, allowAnonymous } = server;
    const refuse = (problem: string): never => {
      throw this.source.mistake(path, problem);
    };
    if (isSecure(url) && !tls?.cert)
      refuse('It needs a certificate and its key: tls.cert and tls.key, or --tls-cert and --tls-key.');
    if (tls?.requestCert && !tls.ca) refuse('Client certificates need their authority: tls.ca, or --tls-ca.');
    // `listen` judges other hosts, once it has looked them up.
    const everywhere = ['0.0.0.0', '[::]'].includes(new URL(url).hostname);
    if (everywhere && !token && !tls?.requestCert && !allowAnonymous) {
      refuse(
        'Anybody on the network could link. Listen on 127.0.0.1, or set a token, client certificates, ' +
          'or allowAnonymous (--allow-anonymous).',
      );
    }
  }

  private filters(own: FilterRules | undefined): FilterRules[] {
    return [this.config.filter, own].filter((rules) => rules !== undefined);
  }

  private async tokenAt(path: Path, given: SecretSource | false | undefined): Promise<Token> {
    return given ? this.source.at(path, () => readToken(given, this.source.folder)) : { token: undefined };
  }

  private async secret(path: Path, given: SecretSource | undefined): Promise<string | undefined> {
    return given ? this.source.at(path, () => readSecret(given, this.source.folder)) : undefined;
  }

  private async tls(path: Path, files: TlsFiles | undefined): Promise<Resolved<ListenEntry>['tls']> {
    if (!files) return undefined;
    const material = await this.source.at([...path, 'tls'], () => readTls(files, this.source.folder));
    return { ...files, passphrase: undefined, ...material };
  }
}

function pick<T, Key extends keyof T>(from: T, keys: readonly Key[]): Pick<T, Key> {
  return Object.fromEntries(keys.map((key) => [key, from[key]])) as Pick<T, Key>;
}
