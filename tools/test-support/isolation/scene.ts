import { type ChanmeshError, Router } from '@chanmesh/router';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { Relay } from '../relay.js';
import { faultsOf } from '../load.js';

export const fixture = (name: string) => join(__dirname, 'fixtures', name);

const open = new Set<Scene>();

// A test that has timed out leaves its scene open.
afterAll(() => Promise.all([...open].map((scene) => scene.close())));

/** Owns the routers, relays and processes of one test, so that tests which mostly wait can run side by side. */
export class Scene {
  private readonly cleanups: (() => unknown)[] = [];
  private readonly faults = new Map<Router, ChanmeshError[]>();

  constructor() {
    open.add(this);
  }

  /** Cleanups run last first. */
  atEnd(cleanup: () => unknown) {
    this.cleanups.push(cleanup);
  }

  /** A router whose faults are noted. It is ended without draining, since its peers may never answer. */
  router(name: string) {
    const router = new Router({ name });
    this.faults.set(router, faultsOf(router));
    this.atEnd(() => router.close({ signal: AbortSignal.abort() }).catch(() => undefined));
    return router;
  }

  /** The faults so far at these routers, or at all of them, in a form that reads well in a failure. */
  faultsAt(...routers: Router[]) {
    return (routers.length > 0 ? routers : [...this.faults.keys()]).flatMap((router) =>
      this.faults
        .get(router)!
        .map(({ code, id, count, message }) => ({ at: router.name, code, id, count, message })),
    );
  }

  /** How many messages the faults at a router count in all. It is `NaN` if one of them has no count. */
  countedAt(router: Router) {
    return this.faultsAt(router).reduce((sum, { count = NaN }) => sum + count, 0);
  }

  /** A line to `url` that can be broken and mended, and that takes `roundTrip` milliseconds there and back. */
  async line(url: string, roundTrip = 0) {
    const relay = await Relay.to(url);
    relay.delay = roundTrip / 2;
    this.atEnd(() => relay.close());
    return {
      url: relay.url,
      relay,
      down() {
        relay.refusing = true;
        relay.cut();
      },
      up() {
        relay.refusing = false;
      },
    };
  }

  /** Starts a Node program, and resolves with the first line that it prints. The others collect in `lines`. */
  async start(program: string, ...args: string[]) {
    if (!open.has(this)) throw new Error('The scene has closed.');
    const child = spawn(process.execPath, [program, ...args], { stdio: ['pipe', 'pipe', 'inherit'] });
    const exited = once(child, 'close').then(([code]) => code as number | null);
    const stop = (signal: NodeJS.Signals) => (child.kill(signal), exited);
    this.atEnd(() => stop('SIGKILL'));
    const output = createInterface({ input: child.stdout });
    const lines: string[] = [];
    output.on('line', (line) => lines.push(line));
    await Promise.race([once(output, 'line'), exited]);
    if (lines.length === 0) throw new Error(`${program} ended without a word.`);
    return { first: lines.shift()!, lines, output, child, exited, stop };
  }

  /** For an outage of a set length, or to pace traffic. It never resolves once the scene has closed. */
  async pause(ms: number) {
    await setTimeout(ms, undefined, { ref: false });
    if (!open.has(this)) await new Promise(() => undefined);
  }

  async close() {
    open.delete(this);
    for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
  }
}

/** Makes the body of a test that gets a scene of its own, followed by the test's parameters. */
export function inScene<Args extends unknown[]>(play: (scene: Scene, ...args: Args) => Promise<void>) {
  return async (...args: Args) => {
    const scene = new Scene();
    try {
      await play(scene, ...args);
    } finally {
      await scene.close();
    }
  };
}
