import type { DialOptions, Proxy, RemoteOptions } from '@chanmesh/proxy';
import { Acceptor, dialTargets, type Target } from '@chanmesh/proxy/extension';
import { ChanmeshError, Router } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { Cable } from './cable.js';
import { Random } from './random.js';
import { ProcessClock, Scheduler } from './scheduler.js';

/** What a host needs from its own copy of the packages. */
interface Code {
  readonly router: { readonly ChanmeshError: typeof ChanmeshError };
  readonly proxyExtension: { readonly Acceptor: typeof Acceptor; readonly dialTargets: typeof dialTargets };
}

const CURRENT: Code = { router: { ChanmeshError }, proxyExtension: { Acceptor, dialTargets } };

/** A router in a process of its own. */
export interface Host {
  readonly router: Router;
  readonly clock: ProcessClock;
  /** The current code, unless this says otherwise. */
  readonly build?: Code;
}

/** Where a host listens. A function is a balancer, and is asked for each connection. */
export type Address = string | (() => string);

/** The way from a dialler to its listeners. It outlives the connections that are made over it. */
export class Line {
  readonly capacity = 65_536;
  /** No connection can be made before this time. */
  downUntil = 0;

  /** A chunk takes `latency` milliseconds each way, and by chance up to `jitter` times that more. */
  constructor(
    readonly latency = 1,
    readonly jitter = 0,
  ) {}

  /** At the most. */
  get roundTrip(): number {
    return 2 * this.latency * (1 + this.jitter);
  }
}

/** Routers in virtual time, and the lines between them. It checks nothing, so a test can use it by itself. */
export class Network {
  private readonly listeners = new Map<string, { readonly host: Host; readonly acceptor: Acceptor }>();
  private readonly laid: { readonly cable: Cable; readonly line: Line; readonly ends: readonly Host[] }[] =
    [];

  constructor(
    readonly scheduler = new Scheduler(),
    private readonly random = new Random(1),
  ) {}

  addHost(name: string): Host {
    const router = new Router({ name });
    const clock = new ProcessClock(this.scheduler, this.random.fork());
    portOf(router).clock = clock;
    return { router, clock };
  }

  /** The address is free again once the listener begins to close, or its host is killed. */
  listen(host: Host, address: string, options?: RemoteOptions): Acceptor {
    const { listeners } = this;
    const acceptor = new (host.build ?? CURRENT).proxyExtension.Acceptor(host.router, options, () => {
      if (listeners.get(address)?.host === host) listeners.delete(address);
      return Promise.resolve();
    });
    listeners.set(address, { host, acceptor });
    return acceptor;
  }

  dial(host: Host, addresses: readonly Address[], line: Line, options?: DialOptions): Promise<Proxy> {
    const targets = addresses.map((address) => this.target(host, address, line));
    return (host.build ?? CURRENT).proxyExtension.dialTargets(host.router, targets, options);
  }

  /** The process runs nothing. Its connections stay open, and new ones are made but not answered. */
  freeze({ clock }: Host): void {
    clock.pause();
  }

  thaw({ clock }: Host): void {
    clock.resume();
  }

  /** The process never runs again, and its connections are reset. */
  kill(host: Host): void {
    host.clock.crashed = true;
    for (const { cable, ends } of this.laid) if (ends.includes(host)) cable.cut();
  }

  /** Nothing crosses the line for `ms`. Its connections are reset, or fall silent and go on afterwards. */
  cut(line: Line, ms: number, how: 'reset' | 'silent' = 'reset'): void {
    line.downUntil = this.scheduler.now + ms;
    for (const { cable } of this.laid.filter((each) => each.line === line)) {
      if (how === 'reset') cable.cut();
      else if (ms < Infinity) cable.stalledUntil = line.downUntil;
      else cable.broken = true;
    }
  }

  /** How many bytes the dialling end has put on the line. */
  bytesSent(line: Line): number {
    return this.laid.reduce((sum, each) => sum + (each.line === line ? each.cable.ends[0].written : 0), 0);
  }

  /** Lets virtual time pass until `work` is done. Rejects if that takes more than `limit` milliseconds. */
  async run<T>(work: Promise<T>, limit = 600_000): Promise<T> {
    let state: 'running' | 'done' | 'late' = 'running';
    const finish = (): void => void (state = 'done');
    work.then(finish, finish);
    const cancel = this.scheduler.after(limit, () => (state = 'late'));
    await this.scheduler.run(() => state !== 'running');
    cancel();
    if ((state as string) === 'late') throw new Error(`Still waiting after ${limit} ms of virtual time.`);
    return work;
  }

  advance(ms: number): Promise<void> {
    return this.run(this.scheduler.sleep(ms), ms + 1);
  }

  private target(from: Host, address: Address, line: Line): Target {
    const { scheduler } = this;
    const { ChanmeshError } = (from.build ?? CURRENT).router;
    return {
      url: `sim://${typeof address === 'string' ? address : 'balancer'}`,
      connect: (connected, failed) =>
        from.clock.after(line.latency, () => {
          if (scheduler.now < line.downUntil) return failed(new ChanmeshError('ERR_CONNECTION', 'No route.'));
          const listener = this.listeners.get(typeof address === 'string' ? address : address());
          if (!listener || listener.host.clock.crashed)
            return failed(new ChanmeshError('ERR_CONNECTION_REFUSED', 'Nobody listens.'));
          const { host, acceptor } = listener;
          const cable = new Cable(scheduler, this.random.fork(), line, [from.clock, host.clock]);
          this.laid.push({ cable, line, ends: [from, host] });
          host.clock.run(() => acceptor.accept(cable.ends[1]));
          connected(cable.ends[0]);
        }),
    };
  }
}
