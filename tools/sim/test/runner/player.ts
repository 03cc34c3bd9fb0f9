// Carries out the commands of a transcript on a simulated network. ../transcripts/README.md lists them.
import { type AuthRequest, meshNameOf, mount } from '@chanmesh/proxy';
import type { ChanmeshError } from '@chanmesh/router';
import { type Host, Line, Network } from '../../src/engine/network.js';
import { Random } from '../../src/engine/random.js';
import { Scheduler } from '../../src/engine/scheduler.js';
import { type Event, inReadingOrder } from './events.js';
import { describeOp, type Op, type PeerLink, STORY } from './ops.js';

/** Pauses without jitter, so that the order in which clients come back is up to the transcript. */
const RECONNECT = { minDelay: 100, maxDelay: 100 };
/** The most virtual time that one command may take, in milliseconds. */
const LONGEST = 120_000;
/** A command that takes time ends this much later, so that it never parts the events of one instant. */
const MOMENT = 1 / 1024;

type Command = (words: string[], options: Record<string, string | undefined>) => unknown;

export class Player {
  private readonly network: Network;
  private readonly hosts = new Map<string, Host>();
  /** By the name of the router that dials. */
  private readonly lines = new Map<string, Line[]>();
  private readonly tokens = new Map<string, string>();
  private readonly shownOps = new Set(STORY);
  private readonly lastStatus = new Map<PeerLink, string>();
  /** Since the latest command began. */
  private readonly events: Event[] = [];
  private onEvent: ((text: string) => void) | undefined;

  private readonly commands: Record<string, Command> = {
    start: (names) => names.forEach((name) => this.start(name)),
    listen: ([name], { at = name }) =>
      this.network.listen(this.host(name), at!, { authenticate, shareIdentities: true }),
    dial: ([name, ...addresses], { latency = '1ms' }) => this.dial(name!, addresses, millisecondsOf(latency)),
    token: ([name, token]) => this.tokens.set(name!, token!),
    subscribe: ([name, pattern]) =>
      this.host(name).router.subscribe(pattern!, (value, id) => {
        const identity = id.from?.identity === undefined ? '' : ` from ${id.from.identity}`;
        this.note(name, `gets ${id.toString()}=${String(value)}${identity}`, { matters: true });
      }),
    publish: ([name, id, ...values]) => values.forEach((value) => this.host(name).router.publish(id!, value)),
    close: ([name]) =>
      void this.host(name)
        .router.close()
        .then(
          () => this.note(name, 'has closed'),
          (error: ChanmeshError) =>
            this.note(name, `has closed with ${describeError(error)}`, { matters: true }),
        ),
    kill: (names) => names.forEach((name) => this.network.kill(this.host(name))),
    freeze: (names) => names.forEach((name) => this.network.freeze(this.host(name))),
    cut: (names) => this.linesOf(names).forEach((line) => this.network.cut(line, Infinity)),
    mend: (names) => this.linesOf(names).forEach((line) => (line.downUntil = 0)),
    wait: ([time]) => this.network.advance(millisecondsOf(time) + MOMENT),
    until: (words) => this.until(words.join(' ')),
    show: (ops) => ops.forEach((op) => this.shownOps.add(op)),
    hide: (ops) => ops.forEach((op) => this.shownOps.delete(op)),
  };

  constructor(seed: number) {
    this.network = new Network(new Scheduler(), new Random(seed));
  }

  async perform(command: string, shown: boolean): Promise<string[]> {
    const [verb, ...rest] = command.split(' ');
    const isOption = (word: string) => verb !== 'until' && word.includes('=');
    const options = Object.fromEntries(rest.filter(isOption).map((word) => word.split('=')));
    if (!Object.hasOwn(this.commands, verb!)) throw new Error('There is no such command.');
    await this.commands[verb!]!(
      rest.filter((word) => !isOption(word)),
      options,
    );
    const events = inReadingOrder(this.events.splice(0));
    return events.flatMap(({ text, matters }) => (shown || matters ? text : []));
  }

  onSent(link: PeerLink, op: Op): void {
    // Of all barriers, only a moving leaf's is of interest.
    if (!this.shownOps.has(op.op) || (op.op === 'flush' && !op.toward)) return;
    const from = this.nameOf(({ clock }) => clock === link['runtime'].clock);
    const text = describeOp(op, link, (meshName) =>
      this.nameOf(({ router }) => meshNameOf(router) === meshName),
    );
    if (op.op === 'status' && this.lastStatus.get(link) === text) return;
    if (op.op === 'status') this.lastStatus.set(link, text);
    const peer = link.terms.peer.name;
    this.note(from, `-> ${peer}: ${text}`, { about: { kind: op.op, peer } });
  }

  private start(name: string): void {
    const host = this.network.addHost(name);
    const { router } = host;
    const { sys } = router;
    this.hosts.set(name, host);
    router.subscribe(sys.fault, ({ error }) => {
      this.note(name, `FAULT ${describeError(error as ChanmeshError)}`, { matters: true });
    });
    router.subscribe(sys.ready, ({ peer }) => this.note(name, `is linked to ${peer?.name}`));
    router.subscribe(sys.connect, ({ peer, resumed }) => {
      if (resumed) this.note(name, `has resumed its link to ${peer?.name}`);
    });
    // An attempt that fails has no peer.
    router.subscribe(sys.connError, ({ peer }) => {
      if (peer) this.note(name, `has no connection to ${peer.name}`);
    });
    router.subscribe(sys.disconnect, ({ peer, error }) => {
      const { code } = (error ?? {}) as Partial<ChanmeshError>;
      const deed = code ? `has lost ${peer?.name} (${code})` : `is unlinked from ${peer?.name}`;
      this.note(name, deed, { about: { kind: 'disconnect', peer: peer?.name } });
    });
  }

  private async dial(name: string, addresses: string[], latency: number): Promise<void> {
    const line = new Line(latency);
    const options = { reconnect: RECONNECT, token: () => this.tokens.get(name) ?? 'none' };
    this.lines.set(name, [...(this.lines.get(name) ?? []), line]);
    await this.network.run(this.network.dial(this.host(name), addresses, line, options), LONGEST);
    // The listener's end may be ready later than the dialler's.
    await this.network.advance(4 * line.roundTrip + MOMENT);
  }

  private async until(start: string): Promise<void> {
    const happened = new Promise<void>((resolve) => {
      this.onEvent = (text) => text.startsWith(start) && resolve();
    });
    await this.network.run(happened, LONGEST).catch((cause: Error) => {
      throw new Error([cause.message, ...this.events.map(({ text }) => text)].join('\n'), { cause });
    });
    await this.network.advance(MOMENT);
  }

  private note(name: string | undefined, deed: string, details: Pick<Event, 'matters' | 'about'> = {}): void {
    const text = `${name} ${deed}`;
    const place = [...this.hosts.keys()].indexOf(name!);
    this.events.push({ time: this.network.scheduler.now, place, text, ...details });
    this.onEvent?.(text);
  }

  private host(name = ''): Host {
    const host = this.hosts.get(name);
    if (!host) throw new Error(`No router called "${name}" has been started.`);
    return host;
  }

  private linesOf(names: string[]): Line[] {
    return names.flatMap((name) => {
      if (!this.lines.has(name)) throw new Error(`No router called "${name}" has dialled.`);
      return this.lines.get(name)!;
    });
  }

  private nameOf(matches: (host: Host) => boolean): string {
    return [...this.hosts].find(([, host]) => matches(host))![0];
  }
}

/** A token is its own grant: `alice` is an identity, and `alice@/north` one with a mount. */
function authenticate({ token = 'none' }: AuthRequest) {
  const [identity, prefix] = token.split('@') as [string, string?];
  return token === 'none' || { identity, ...(prefix && { translator: mount(prefix) }) };
}

function describeError({ code, message }: ChanmeshError): string {
  return `${code}: ${message}`;
}

function millisecondsOf(time = ''): number {
  const [, amount, unit] = /^(\d+)(ms|s)$/.exec(time) ?? [];
  if (!unit) throw new Error(`"${time}" is not a time such as 50ms or 2s.`);
  return Number(amount) * (unit === 's' ? 1000 : 1);
}
