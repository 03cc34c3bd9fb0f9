import { HUB_URL } from '../arguments/commands.js';
import type { Arguments } from '../arguments/parse.js';
import { mistake } from '../failure.js';
import { tlsFiles, tokenSource } from '../input/secrets.js';
import { type Path, ConfigSource } from './source.js';

/** Flags that stand for one top-level key, and so can be laid over a file. */
const TEXTS = ['name', 'ids', 'codec', 'log'];
const SWITCHES = {
  reveal: 'reveal',
  compression: 'compression',
  'share-logs': 'shareLogs',
  'share-identities': 'shareIdentities',
};
const BESIDE_A_FILE = [...TEXTS, ...Object.keys(SWITCHES), 'metrics', 'ui', 'token-file'];
const NOT_SETTINGS = ['config', 'check', 'json', 'quiet', 'stop-timeout'];
/** Flags for the link that is named just before them: their key, and the links that have it. */
const FOR_ONE_LINK: Readonly<Record<string, { key: string; kinds: readonly string[] }>> = {
  mount: { key: 'mount', kinds: ['listen', 'dial', 'nats'] },
  'link-name': { key: 'name', kinds: ['listen', 'dial'] },
  trusted: { key: 'trusted', kinds: ['listen'] },
};

type Entry = Record<string, unknown>;

/** The settings of the flags, laid over those of a file. */
export function fromFlags(args: Arguments, file: ConfigSource | undefined): ConfigSource {
  const stray = args.flags.find(({ name }) => ![...BESIDE_A_FILE, ...NOT_SETTINGS].includes(name));
  if (file && stray) throw mistake(`--${stray.name} cannot be used with --config. Put it in the file.`);

  const data: Entry = file ? {} : linksOf(args);
  for (const name of TEXTS) if (args.has(name)) data[name] = args.text(name);
  for (const [name, key] of Object.entries(SWITCHES)) if (args.has(name)) data[key] = true;
  if (args.command === 'directory') data.directory = true;
  if (args.has('token-file') || file?.data.token === undefined) {
    const token = tokenSource(args);
    if (token) data.token = token;
  }
  for (const name of ['metrics', 'ui']) {
    const [url, given] = [args.text(name), data[name] ?? file?.data[name]];
    // The flag moves a service and switches it on, but leaves it the rules that the file gives it.
    if (url) data[name] = { ...(typeof given === 'object' && given), url };
    else if (url === '' && !given) data[name] = true;
  }

  const inFile = ([key, inner]: Path): boolean =>
    !Object.hasOwn(data, key!) || (key === 'ui' && inner !== undefined && inner !== 'url');
  const locate = (path: Path): string => (file && inFile(path) ? file.locate(path) : flagFor(path, args));
  return new ConfigSource({ ...file?.data, ...data }, file?.folder ?? '.', locate);
}

function linksOf(args: Arguments): Entry {
  const links: Record<string, Entry[]> = { listen: [], dial: [], nats: [] };
  let last: Entry | undefined;
  for (const { name, value } of args.flags) {
    if (name === 'nats' && links.nats![0]) ((last = links.nats![0]).url as string[]).push(value);
    else if (name in links) links[name]!.push((last = { url: name === 'nats' ? [value] : value }));
    if (!FOR_ONE_LINK[name]) continue;
    const { key, kinds } = FOR_ONE_LINK[name];
    if (!last || key in last || !kinds.some((kind) => links[kind]!.includes(last!))) {
      const choices = kinds
        .map((kind) => `--${kind}`)
        .join(', ')
        .replace(/,(?!.*,)/, ' or');
      throw mistake(`Put each --${name} after the ${choices} that it is for.`);
    }
    last[key] = value || true;
  }
  if (!last) links.listen!.push({ url: HUB_URL });

  const ui = args.has('ui') ? { url: args.text('ui') || undefined } : undefined;
  const servers = [...links.listen!, ...(ui ? [ui] : [])];
  const clients = [...links.dial!, ...links.nats!];
  const withUrl = (entries: Entry[], start: RegExp): Entry[] =>
    entries.filter(({ url }) => start.test(String(url)));
  const give = (flag: string, entries: Entry[], settings: Entry, needs: string): void => {
    if (entries.length === 0) throw mistake(`${flag} would be ignored without ${needs}.`);
    for (const entry of entries) Object.assign(entry, settings);
  };

  const tls = tlsFiles(args);
  const secure = /^(tls|wss|https):/i;
  if (tls) {
    give(
      'A --tls option',
      withUrl([...servers, ...clients], secure),
      { tls },
      'a tls://, wss:// or https:// URL',
    );
    for (const entry of withUrl(links.nats!, secure))
      entry.tls = { ca: tls.ca, cert: tls.cert, key: tls.key };
  }
  if (args.has('tls-request-cert')) {
    give(
      '--tls-request-cert',
      withUrl(servers, secure),
      { tls: { ...tls, requestCert: true } },
      'a secure listener',
    );
  }
  if (args.has('allow-anonymous')) give('--allow-anonymous', servers, { allowAnonymous: true }, '--listen');
  if (args.has('origin')) {
    give(
      '--origin',
      withUrl(links.listen!, /^(ws|http)s?:/i),
      { origins: args.list('origin') },
      'a WebSocket listener, or an HTTP one',
    );
  }
  if (args.has('nats-prefix'))
    give('--nats-prefix', links.nats!, { prefix: args.text('nats-prefix') }, '--nats');
  return { ...links, ui, filter: filterOf(args) };
}

function filterOf(args: Arguments): Entry | undefined {
  const patterns = (name: string): string[] | undefined => (args.has(name) ? args.list(name) : undefined);
  const rules = (way: string): Entry | undefined => {
    const [allow, deny] = [patterns(`allow-${way}`), patterns(`deny-${way}`)];
    return (allow ?? deny) && { allow, deny };
  };
  const [inward, outward] = [rules('in'), rules('out')];
  return (inward ?? outward) && { inward, outward };
}

function flagFor(path: Path, args: Arguments): string {
  const [key, way, rule] = path.map(String);
  if (key === 'filter' && rule) return `--${rule}-${way === 'inward' ? 'in' : 'out'}`;
  if (key === 'filter') return 'The filter options';
  if (key === 'token') return args.has('token-file') ? '--token-file' : 'The token';
  if (key === 'directory') return key;
  const own = Object.keys(FOR_ONE_LINK).find((flag) => FOR_ONE_LINK[flag]!.key === rule);
  return `--${own ?? (path.includes('mount') ? 'mount' : key)}`;
}
