import { join } from 'node:path';
import { thorough } from '../../test-support/thorough.js';
import { root, runToSuccess } from './support/checkout.js';

const SEEDS = thorough ? 200 : 40;

jest.setTimeout(300_000);

test('simulated meshes of released and current routers pass, and between them exercise every kind of event', async () => {
  const { stdout } = await runToSuccess(root, [
    'tools/sim/dist/main.js',
    '--mixed',
    '--seeds',
    String(SEEDS),
  ]);
  expect(stdout).toMatch(/^\d+ seeds from 1, 0 failed\. /);
  const tally = JSON.parse(stdout.slice(stdout.indexOf('{')));
  expect(Object.keys(tally).filter((key) => key !== 'changes' && tally[key] < SEEDS / 2)).toEqual([]);
  expect(tally.crossings).toBeGreaterThan(tally.deliveries / 5);
  expect(tally.owed).toBeGreaterThan(tally.deliveries / 2);
});

test.each([
  ['loses a message on a new id as a released router joins', ['loss', 'slow-joiner']],
  ['swaps two messages as a released router joins', ['order']],
  ['repeats a message as a released router leaves', ['once-only']],
])('they fail if publish %s', async (mishap, checks) => {
  const { stdout } = await runToSuccess(root, [join(__dirname, 'fixtures/mishaps.js'), mishap]);
  expect(checks).toContain(stdout.trim());
});
