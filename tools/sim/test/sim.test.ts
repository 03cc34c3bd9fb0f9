// These run the built code in child processes, which is several times faster than jest's sandbox.
import { execFile } from 'node:child_process';
import { join } from 'node:path';

const MAIN = join(__dirname, '../dist/main.js');
const SABOTAGE = join(__dirname, 'fixtures/sabotage.js');
const TIMEOUT = 180_000;

function run(...args: string[]) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(process.execPath, args, { maxBuffer: 2 ** 26, timeout: TIMEOUT }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

jest.setTimeout(TIMEOUT);

test('300 seeds pass, and between them exercise every kind of event', async () => {
  const { code, stdout, stderr } = await run(MAIN, '--seeds', '300');
  expect(stdout + stderr).toMatch(/^300 seeds from 1, 0 failed\. \{.*\}\n$/);
  expect(code).toBe(0);
  const tally = JSON.parse(stdout.slice(stdout.indexOf('{')));
  expect(Object.keys(tally).filter((key) => tally[key] < 100)).toEqual([]);
  expect(tally.owed).toBeGreaterThan(tally.deliveries / 2);
});

test('100 more pass with every hub acting as a large one does', async () => {
  const { stdout } = await run(join(__dirname, 'fixtures/large-hubs.js'), '--seeds', '100', '--from', '301');
  expect(stdout).toMatch(/^100 seeds from 301, 0 failed/);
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
  expect(new Set(forwards).size).toBe(20);
  expect(backwards.toReversed()).toEqual(forwards);
});

test.each([
  ['a feed takes replayed messages again', 'once-only'],
  ['a queue reverses each batch', 'order'],
  ['filters are ignored', 'misdelivery'],
  ['a far receiver starts at the head', 'slow-joiner'],
  ['a new route gets no replay', 'loss'],
  ['a sender does not report losses', 'silent-loss'],
  ['routes are given up without a sweep', 'false-alarm'],
  ['credit is never recalled', 'deadlock'],
  ['interests are never withdrawn', 'convergence'],
  ['ended streams are kept', 'left-over'],
  ['the bus takes copies for new messages', 'once-only'],
  ['a link that closes a cycle carries at once', 'once-only'],
  ['a run is delivered id by id', 'order'],
  ['a link pauses as soon as any receiver lags', 'held-up'],
  ['a run overtakes those that wait to be merged', 'order'],
  ['a publisher does not report losses', 'silent-loss'],
  ['dropped messages are not counted', 'overflow'],
  ['a link at its bound is never shed', 'overflow'],
  ['subscriptions are never withdrawn', 'left-over'],
  ['a dialler keeps nothing between links', 'loss', 'deploys'],
  ['a lost worker keeps its jobs', 'loss', 'deploys'],
  ['entries outlive their link', 'ghost'],
  ['an entry goes as soon as its way does', 'flicker'],
  ['a receiver that binds again is not told its gap', 'silent-loss', 'deploys'],
])('if %s, the check for %s fails', async (...args) => {
  const { stdout, stderr } = await run(SABOTAGE, ...args);
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toContain(args[1]);
});

test.each([[['--seeds', '0']], [['--replay', 'x']], [['--sead', '1']]])('%j is refused', async (args) => {
  const { code, stderr } = await run(MAIN, ...args);
  expect(stderr).toContain('Usage:');
  expect(code).toBe(2);
});
