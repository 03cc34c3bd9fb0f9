import { parseArgs } from 'node:util';
import { messageOf } from '@chanmesh/router/base';
import { type Build, loadReleases } from './build.js';
import { simulate } from './simulate.js';
import { emptyContractTally, emptyMixedTally, emptyTally } from './stage.js';

const USAGE = 'Usage: npm run sim -- [--mixed [--release COMMIT]] ([--seeds N] [--from K] | --replay SEED)';
const LAST_SEED = 2 ** 32 - 1;

interface Arguments {
  readonly seeds: number;
  readonly from: number;
  readonly replay: number | undefined;
  readonly mixed: boolean;
  readonly release: string | undefined;
}

function readArguments(): Arguments {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { seeds: text, from: text, replay: text, mixed: { type: 'boolean' }, release: text },
  });
  if (values.release !== undefined && !values.mixed) throw new Error('--release needs --mixed.');
  const numberOf = (option: 'seeds' | 'from' | 'replay', least: number): number | undefined => {
    const given = values[option];
    if (given === undefined) return undefined;
    if (/^\d+$/.test(given) && Number(given) >= least && Number(given) <= LAST_SEED) return Number(given);
    throw new Error(`--${option} must be a whole number from ${least} to ${LAST_SEED}.`);
  };
  return {
    seeds: numberOf('seeds', 1) ?? 100,
    from: numberOf('from', 0) ?? 1,
    replay: numberOf('replay', 0),
    mixed: values.mixed ?? false,
    release: values.release,
  };
}

async function replay(seed: number, releases: Build[]): Promise<boolean> {
  const { violation, digest } = await simulate(seed, { releases, print: console.log });
  console.log(
    `seed ${seed}: ${violation ? `${violation.check}: ${violation.message}` : 'passed'} (trace ${digest})`,
  );
  return !violation;
}

async function runMany(from: number, seeds: number, releases: Build[]): Promise<boolean> {
  const total = { ...emptyTally(), ...(releases.length > 0 ? emptyMixedTally() : emptyContractTally()) };
  let failed = 0;
  for (let seed = from; seed < from + seeds; seed++) {
    const { violation, tally, mixedTally, contractTally } = await simulate(seed, { releases });
    const counts = { ...tally, ...mixedTally, ...contractTally };
    for (const key of Object.keys(total) as (keyof typeof total)[]) total[key] += counts[key];
    if (!violation) continue;
    failed++;
    console.log(`seed ${seed}: ${violation.check}: ${violation.message}`);
  }
  console.log(`${seeds} seeds from ${from}, ${failed} failed. ${JSON.stringify(total)}`);
  return failed === 0;
}

let options;
try {
  options = readArguments();
} catch (error) {
  console.error(`${messageOf(error)}\n${USAGE}`);
  process.exit(2);
}
const releases = options.mixed
  ? await loadReleases(options.release).catch((error: unknown) => {
      console.error(messageOf(error));
      process.exit(2);
    })
  : [];
const passed = await (options.replay === undefined
  ? runMany(options.from, options.seeds, releases)
  : replay(options.replay, releases));
process.exitCode = passed ? 0 : 1;
