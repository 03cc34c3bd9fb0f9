import { join } from 'node:path';
import { root, runToSuccess } from './support/checkout.js';

jest.setTimeout(180_000);

test('100 simulated meshes of released and current routers pass, and between them exercise every kind of event', async () => {
  const { stdout } = await runToSuccess(root, ['tools/sim/dist/main.js', '--mixed', '--seeds', '100']);
  expect(stdout).toMatch(/^100 seeds from 1, 0 failed\. /);
  const tally = JSON.parse(stdout.slice(stdout.indexOf('{')));
  expect(Object.keys(tally).filter((key) => key !== 'changes' && tally[key] < 100)).toEqual([]);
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
