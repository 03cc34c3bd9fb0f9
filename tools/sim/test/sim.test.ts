// These run the built code in child processes, which is several times faster than jest's sandbox.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { thorough } from '../../test-support/thorough.js';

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

// Each number is where the search for a failing seed starts. It only saves time: if the search grows long, put in the seed that it prints.
test.each([
  ['a feed takes replayed messages again', 'once-only', 11],
  ['a queue reverses each batch', 'order', 1],
  ['filters are ignored', 'misdelivery', 1],
  ['a far receiver starts at the head', 'slow-joiner', 17],
  ['a new route gets no replay', 'loss', 11],
  ['a sender does not report losses', 'silent-loss', 14],
  ['routes are given up without a sweep', 'false-alarm', 11],
  ['credit is never recalled', 'deadlock', 6],
  ['interests are never withdrawn', 'convergence', 1],
  ['ended streams are kept', 'left-over', 1],
  ['the bus takes copies for new messages', 'once-only', 3],
  ['a link that closes a cycle carries at once', 'once-only', 1],
  ['a run is delivered id by id', 'order', 2],
  ['a link pauses as soon as any receiver lags', 'held-up', 74],
  ['a run overtakes those that wait to be merged', 'order', 43],
  ['a publisher does not report losses', 'silent-loss', 3],
  ['dropped messages are not counted', 'overflow', 57],
  ['a link at its bound is never shed', 'overflow', 2],
  ['subscriptions are never withdrawn', 'left-over', 36],
  ['a dialler keeps nothing between links', 'loss', 25],
  ['a lost worker keeps its jobs', 'loss', 20],
  ['entries outlive their link', 'ghost', 9],
  ['an entry goes as soon as its way does', 'flicker', 6],
  ['a receiver that binds again is not told its gap', 'silent-loss', 45],
])('if %s, the check for %s fails', async (name, check, seed) => {
  const { stdout, stderr } = await run(SABOTAGE, name, check, String(seed));
  expect(stderr).toBe('');
  expect(JSON.parse(stdout).failed).toContain(check);
});

test.each([[['--seeds', '0']], [['--replay', 'x']], [['--sead', '1']], [['--release', '6e52827']]])(
  '%j is refused',
  async (args) => {
    const { code, stderr } = await run(MAIN, ...args);
    expect(stderr).toContain('Usage:');
    expect(code).toBe(2);
  },
);
