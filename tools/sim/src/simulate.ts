import { createHash } from 'node:crypto';
import { BufferPool, usePool } from '@chanmesh/link/extension';
import type { Build } from './build.js';
import { play } from './script.js';
import { releasesFor } from './seeds.js';
import type { Violation } from './stage.js';
import { World } from './world.js';

/** Far above what any seed needs; past it the routers are talking in circles. */
const MAX_STEPS = 2_000_000;

export interface SimulateOptions {
  /** Mixes routers of some of these builds with current ones. */
  readonly releases?: readonly Build[];
  /** Gets each line of the trace. */
  readonly print?: (line: string) => void;
}

export interface Outcome {
  readonly violation: Violation | undefined;
  readonly tally: World['tally'];
  readonly mixedTally: World['mixedTally'];
  readonly contractTally: World['contractTally'];
  /** A hash of the trace with its times. Two runs of one seed have the same. */
  readonly digest: string;
}

/** Runs one seed. It borrows `Math.random`, so runs must not overlap. */
export async function simulate(
  seed: number,
  { releases = [], print }: SimulateOptions = {},
): Promise<Outcome> {
  usePool(new BufferPool(true));
  const lines: string[] = [];
  const times: number[] = [];
  const world = new World(seed, releasesFor(seed, releases), (time, line) => {
    lines.push(line);
    times.push(time);
    print?.(`${time.toFixed(2).padStart(10)}  ${line}`);
  });
  const threw = (error: unknown): void =>
    world.fail('exception', (error as Error | undefined)?.stack ?? String(error));
  const realRandom = Math.random;
  Math.random = world.random.fork().next;
  process.on('unhandledRejection', threw).on('uncaughtException', threw);

  let finished = false;
  play(world).then(() => (finished = true), threw);
  const { scheduler } = world;
  await scheduler
    .run(() => finished || world.violation !== undefined || scheduler.steps > MAX_STEPS)
    .catch(threw);
  if (!finished) world.fail('deadlock', `The run did not end within ${scheduler.steps} steps.`);
  // Node reports unhandled rejections only once its queue of ticks is empty.
  await new Promise(setImmediate);

  process.off('unhandledRejection', threw).off('uncaughtException', threw);
  Math.random = realRandom;
  const hash = createHash('sha256').update(lines.join('\n')).update(new Float64Array(times));
  const { violation, tally, mixedTally, contractTally } = world;
  return { violation, tally, mixedTally, contractTally, digest: hash.digest('hex').slice(0, 16) };
}
