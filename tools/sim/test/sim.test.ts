// These run the built code in child processes, which is several times faster than jest's sandbox.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { thorough } from '../../test-support/thorough.js';
import type { Check } from '../src/stage.js';

const MAIN = join(__dirname, '../dist/main.js');
const SABOTAGE = join(__dirname, 'fixtures/sabotage.js');
const TIMEOUT = 300_000;
const SEEDS = thorough ? 400 : 80;
/** The events of which only some kinds of run have one or two. */
const RARE = ['absences', 'returns', 'givenUp', 'handovers', 'switches'];

function run(...args: string[]) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(process.execPath, args, { maxBuffer: 2 ** 26, timeout: TIMEOUT }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

jest.setTimeout(TIMEOUT);

test('the first seeds pass, and between them exercise every kind of event', async () => {
  const { code, stdout, stderr } = await run(MAIN, '--seeds', String(SEEDS));
  expect(stdout + stderr).toMatch(/^\d+ seeds from 1, 0 failed\. \{.*\}\n$/);
  expect(code).toBe(0);
  const tally = JSON.parse(stdout.slice(stdout.indexOf('{')));
  const least = (key: string) => (RARE.includes(key) ? SEEDS / 80 : SEEDS / 4);
  expect(Object.keys(tally)).toEqual(expect.arrayContaining(RARE));
  expect(Object.keys(tally).filter((key) => tally[key] < least(key))).toEqual([]);
  expect(tally.owed).toBeGreaterThan(tally.deliveries / 2);
});

test('more pass with every hub acting as a large one does', async () => {
  const { stdout } = await run(
    join(__dirname, 'fixtures/large-hubs.js'),
    '--seeds',
    String(SEEDS / 4),
    '--from',
    '401',
  );
  expect(stdout).toMatch(/^\d+ seeds from 401, 0 failed/);
});

test('a replay is exact', async () => {
  const [first, again, other] = await Promise.all(['7', '7', '8'].map((seed) => run(MAIN, '--replay', seed)));
  expect(first!.stdout).toMatch(/ gets #[^]*seed 7: passed/);
  expect(again!.stdout).toBe(first!.stdout);
  expect(other!.stdout).not.toBe(first!.stdout);
});

test('a seed does not depend on the seeds that ran before it', async () => {
  const { stdout } = await run(join(__dirname, 'fixtures/both-orders.js'));
  const { forwards, backwards } = JSON.parse(stdout);
  expect(new Set(forwards).size).toBe(8);
  expect(backwards.toReversed()).toEqual(forwards);
});

/**
 * For every check, what must make it fail. Each number is where the search for a failing seed starts, and sets the kind of
 * run. If a search grows long, run `fixtures/sabotage.js` and put in the seed that it prints.
 */
const SABOTAGES: Record<Check, [name: string, seed: number][]> = {
  'once-only': [
    ['a feed takes replayed messages again', 105],
    ['the bus takes copies for new messages', 9],
  ],
  order: [
    ['a queue reverses each batch', 9],
    ['a batch is delivered id by id', 9],
    ['a batch overtakes those that wait to be merged', 107],
  ],
  misdelivery: [['filters are ignored', 28]],
  'slow-joiner': [['a far receiver starts at the head', 17]],
  'held-up': [['a link pauses as soon as any receiver lags', 149]],
  overflow: [
    ['dropped messages are not counted', 57],
    ['a link at its bound is never shed', 61],
  ],
  loss: [
    ['a new route gets no replay', 11],
    ['a link that closes a cycle carries at once', 121],
    ['the reconnect buffer is not replayed', 25],
    ['a lost worker keeps its jobs', 20],
    // On slow lines, and then with a starved hub.
    ['a hand-over has a fixed deadline', 438],
    ['a hand-over has a fixed deadline', 490],
  ],
  'silent-loss': [
    ['a sender does not report losses', 29],
    ['a publisher does not report losses', 31],
    ['a publisher does not report losses', 2],
    ['a subscriber is not told of gaps', 2],
    ['a receiver that binds again is not told its gap', 45],
    ["a hub's dropped count stays 0", 2],
  ],
  'false-alarm': [['routes are given up without a sweep', 11]],
  'needless-fault': [
    ['gaps are told to everybody', 16],
    ['gaps are told to everybody', 6],
    ['gaps are told to everybody', 90],
    ['a publisher reports a loss on every id that it has used', 13],
    ['a publisher reports a loss on every id that it has used', 2],
    ['a publisher counts each loss twice', 2],
  ],
  'waits-for-absent': [
    ['an absent peer is never passed over', 2],
    ['every absent peer is taken to want every id', 2],
  ],
  'slow-close': [['a closing hub always waits ten seconds', 150]],
  'unwanted-data': [
    ['a leaf is never told what nobody wants', 14],
    ['a leaf is asked for what only it subscribes to', 14],
  ],
  identity: [
    ['the reconnect buffer is replayed under any identity or mount', 34],
    ['the reconnect buffer of another identity is dropped in silence', 34],
  ],
  calls: [['a call gets the reply to the one before', 9]],
  state: [['an entry keeps its first value', 9]],
  ghost: [['entries outlive their link', 9]],
  flicker: [['an entry goes as soon as its way does', 24]],
  deadlock: [['credit is never recalled', 29]],
  convergence: [['interests are never withdrawn', 19]],
  'left-over': [
    ['ended streams are kept', 9],
    ['subscriptions are never withdrawn', 36],
  ],
  exception: [['a relay throws when it loses a link', 9]],
};

describe.each(Object.entries(SABOTAGES))('the check for %s fails', (check, sabotages) => {
  test.each(sabotages)('if %s, from seed %d', async (name, seed) => {
    const { stdout, stderr } = await run(SABOTAGE, name, check, String(seed));
    expect(stderr).toBe('');
    expect(JSON.parse(stdout).failed).toContain(check);
  });
});

test.each([[['--seeds', '0']], [['--replay', 'x']], [['--sead', '1']], [['--release', '6e52827']]])(
  '%j is refused',
  async (args) => {
    const { code, stderr } = await run(MAIN, ...args);
    expect(stderr).toContain('Usage:');
    expect(code).toBe(2);
  },
);
