import type { ConnectOptions, Proxy, Translator } from '@chanmesh/proxy';
import type { Acceptor, Target } from '@chanmesh/proxy/extension';
import type { Build } from '../build.js';
import { Cable } from '../engine/cable.js';
import type { Random } from '../engine/random.js';
import { rename } from '../model/names.js';
import type { EndSpec, LinkSpec, Renaming } from '../model/topology.js';
import type { Moment, Node, Span, Stage } from '../stage.js';

/** A little less than the default of `timeouts.stall`. */
export const STALL = 700;
const HEARTBEAT = 3000;
const RESUME_TIMEOUT = 20_000;
/** Long enough for both ends to miss their heartbeats and then give up. */
const LONG_OUTAGE = RESUME_TIMEOUT + 5 * HEARTBEAT;

/** A newcomer's first link closes no cycle, so it cannot disturb a search for receivers. */
export type LinkRole = 'ordinary' | 'first of a newcomer';

/** One link between two routers, and what can be done to it. */
export class SimLink {
  readonly name: string;
  readonly nodes: readonly [Node, Node];
  readonly madeAt: Moment;
  readonly opened: Promise<void>;
  /** When it last closed or failed. */
  brokenAt: Moment = 0;
  /** When it last began a silence that a closing link does not wait out. */
  silentAt: Moment = 0;
  /** Whether it is meant to stand at the end of the round. */
  up = true;
  /** The times for which it carried nothing. No two of them touch. */
  readonly silences: Span[] = [];
  private readonly random: Random;
  private readonly aborter = new AbortController();
  private proxies: readonly Proxy[] = [];
  private acceptor: Acceptor | undefined;
  private cable: Cable | undefined;
  private unreachableUntil = 0;
  private troubleUntil = 0;
  private disposed = false;

  constructor(
    private readonly stage: Stage,
    number: number,
    readonly spec: LinkSpec,
    readonly role: LinkRole = 'ordinary',
  ) {
    const [a, b] = spec.ends;
    this.nodes = [stage.nodes[a.router]!, stage.nodes[b.router]!];
    this.name = `link${number}(r${a.router}-r${b.router})`;
    this.madeAt = stage.moment();
    this.random = stage.random.fork();
    stage.trace(`${this.name} is made: ${JSON.stringify(spec)}`);
    this.opened = this.open();
    stage.job(this.nodes[0], `making ${this.name}`, this.opened);
  }

  /** Whether it is ready, and has not gone in this round. */
  get usable(): boolean {
    return this.up && this.proxies.length > 0 && this.brokenAt < this.stage.round.start;
  }

  get troubled(): boolean {
    if (this.stage.scheduler.now < this.troubleUntil) return true;
    return this.up && (this.cable?.broken === true || this.proxies.some((proxy) => proxy.state !== 'open'));
  }

  stall(ms: number): void {
    if (!this.cable) return;
    this.stage.trace(`${this.name} stalls for ${ms} ms`);
    if (ms >= STALL) this.fallSilent();
    this.cable.stalledUntil = this.troubleFor(ms);
    this.noteSilence(this.cable.stalledUntil);
  }

  /** Cuts the connection at some byte, and lets no new one through for `ms`. */
  cut(ms: number): void {
    const { random } = this;
    const silentEnds = [random.chance(0.15), random.chance(0.15)];
    this.stage.trace(`${this.name} is cut for ${ms} ms; silent ends: ${silentEnds.join()}`);
    if (ms >= STALL || silentEnds.includes(true)) this.fallSilent();
    this.unreachableUntil = Math.max(this.unreachableUntil, this.troubleFor(ms));
    this.troubleFor(100);
    this.noteSilence(Infinity);
    this.cable?.cutSoon(random.int(0, random.pick([20, 200, 2000])), random.int(0, 100), silentEnds);
  }

  /** A dialled link may come back afterwards as a new one. */
  fail(): void {
    const { kind } = this.spec;
    this.stage.tally.failures++;
    this.brokenAt = this.stage.moment();
    this.up = kind === 'dial' && this.random.chance(0.5);
    this.stage.trace(`${this.name} fails ${this.up ? 'for a while' : 'for good'}`);
    if (kind === 'connect') return this.aborter.abort();
    this.cut(kind === 'dial' ? LONG_OUTAGE : 0);
    if (!this.up) this.unreachableUntil = Infinity;
  }

  close(): void {
    const { stage, random } = this;
    stage.tally.closes++;
    this.goDown();
    const proxies = [...this.proxies, ...(this.acceptor?.links ?? [])];
    for (const end of random.pick<(0 | 1)[]>([[0], [1], [0, 1]])) {
      const node = this.nodes[end];
      stage.trace(`${node.name} closes ${this.name}`);
      stage.disrupt(node);
      const closed = proxies[end]?.close().catch((error: Error) => {
        if (stage.round.weather === 'closing' && !stage.round.longStall)
          stage.fail('false-alarm', `Closing ${this.name}: ${error.message}`);
      });
      if (closed) stage.job(node, `closing ${this.name}`, closed);
    }
  }

  nodeLeft(node: Node): void {
    this.stage.round.deserted ||= this.spec.kind === 'dial' && node === this.nodes[1];
    if (this.up) this.goDown();
    const silent = this.random.chance(0.5);
    if (node.clock.crashed) this.noteSilence(Infinity);
    if (node.clock.crashed)
      this.cable?.cutSoon(Infinity, this.random.int(0, 2 * this.spec.latency), [silent, silent]);
  }

  /** Stops the dialler and the listener of a link that is over. */
  dispose(): void {
    if (this.up || this.disposed) return;
    this.disposed = true;
    for (const [end, handle] of [this.proxies[0], this.acceptor].entries()) {
      const node = this.nodes[end]!;
      if (handle && !node.clock.crashed)
        this.stage.job(node, `disposing of ${this.name}`, Promise.allSettled([handle.close()]));
    }
  }

  private fallSilent(): void {
    this.stage.round.longStall = true;
    this.silentAt = this.stage.moment();
  }

  private noteSilence(until: number): void {
    const { now } = this.stage.scheduler;
    const latest = this.silences.at(-1);
    if (latest && latest.until >= now) latest.until = Math.max(latest.until, until);
    else this.silences.push({ from: now, until });
  }

  private goDown(): void {
    this.up = false;
    this.brokenAt = this.stage.moment();
  }

  private troubleFor(ms: number): number {
    const until = this.stage.scheduler.now + ms;
    this.troubleUntil = Math.max(this.troubleUntil, until);
    return until;
  }

  private async open(): Promise<void> {
    const { kind, codec, ends } = this.spec;
    const [{ router: a, build: buildA }, { router: b, build: buildB }] = this.nodes;
    const [forA, forB] = [optionsFor(buildA, ends[0]), optionsFor(buildB, ends[1])];
    const remote = { codec, heartbeat: HEARTBEAT, shareLogs: this.random.chance(0.1) };
    if (kind === 'connect') {
      this.proxies = await buildA.proxy.connect(a, b, { ...forA, signal: this.aborter.signal }, forB);
    } else if (kind === 'connectRemote') {
      const [atA, atB] = this.layCable().ends;
      this.proxies = await Promise.all([
        buildA.proxy.connectRemote(a, atA, { ...forA, ...remote }),
        buildB.proxy.connectRemote(b, atB, { ...forB, ...remote }),
      ]);
    } else {
      const resumable = { ...remote, resumeTimeout: RESUME_TIMEOUT };
      // A dialler whose dismissal was cut off dials again, and must not get a second link that the model lacks.
      this.acceptor = new buildB.proxyExtension.Acceptor(b, {
        ...forB,
        ...resumable,
        limits: { connections: 1 },
      });
      const target: Target = { url: `sim://${this.name}`, connect: this.answer };
      this.proxies = [
        await buildA.proxyExtension.dialTargets(a, [target], {
          ...forA,
          ...resumable,
          reconnect: { maxDelay: 800 },
        }),
      ];
    }
  }

  private readonly answer: Target['connect'] = (connected, failed) => {
    const [dialler, listener] = this.nodes;
    const { ChanmeshError } = dialler.build.router;
    return dialler.clock.after(this.spec.latency, () => {
      const listening = listener.leftAt === Infinity && (this.up || this.acceptor!.links.length > 0);
      if (!listening) return failed(new ChanmeshError('ERR_CONNECTION_REFUSED', 'Nobody listens.'));
      if (this.stage.scheduler.now < this.unreachableUntil)
        return failed(new ChanmeshError('ERR_CONNECTION', 'No route.'));
      const { ends } = this.layCable();
      // A handshake takes two round trips, in each of which a chunk may be twice as slow as usual.
      const latest = this.silences.at(-1);
      if (latest) latest.until = this.stage.scheduler.now + 8 * this.spec.latency;
      this.acceptor!.accept(ends[1]);
      connected(ends[0]);
    });
  };

  private layCable(): Cable {
    const [a, b] = this.nodes;
    return (this.cable = new Cable(this.stage.scheduler, this.random.fork(), this.spec, [a.clock, b.clock]));
  }
}

function optionsFor(build: Build, end: EndSpec): ConnectOptions {
  const { relay, window, renaming, blockInward, blockOutward } = end;
  const rules = {
    ...(blockInward && { inward: { deny: [blockInward] } }),
    ...(blockOutward && { outward: { deny: [blockOutward] } }),
  };
  return {
    // A close that hangs must show as a deadlock, and one that is slow is no failure.
    timeouts: { drain: Infinity },
    relay,
    window,
    translator: renaming && translatorFor(build, renaming),
    filter: blockInward || blockOutward ? build.proxy.globFilter(rules) : undefined,
  };
}

function translatorFor(build: Build, renaming: Renaming): Translator {
  if (renaming.startsWith('/')) return build.proxy.mount(renaming);
  return {
    translateInward: (id) => rename(renaming, 'in', id.value),
    translateOutward: (id) => rename(renaming, 'out', id.value),
  };
}
