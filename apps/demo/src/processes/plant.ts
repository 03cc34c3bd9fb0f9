// The plant: where the data comes from. It knows nothing of the office, or of the prefix that it is mounted at.
import { listen } from '@chanmesh/node';
import { globFilter } from '@chanmesh/proxy';
import { FaultRaiser, Logger } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { runShift, startCounter } from '../contract.js';
import { announce, router, setup, startWorker } from './child.js';

const logger = new Logger(router, 'plant/shift');
const faults = new FaultRaiser(router, 'plant/line/2');

const recipe = router.attachSender<string>('/line/1/recipe');
const ovens = [1, 2].map((line) => router.attachSender<number>(`/line/${line}/temperature`));

/** The ids that a receiver inside the plant, on this side of the filter, has had messages on. */
const seenInside = new Set<string>();
router.subscribe('/line/**', (_, id) => seenInside.add(id.value));

serve(router, runShift, async () => {
  await recipe.send('3 parts flour');
  await ovens[0]!.send(71);
  await ovens[1]!.send(98);
  logger.info('the shift has started');
  faults.raise(new Error('the oven is too hot'));
  return [...seenInside];
});

serve(router, startCounter, ({ last }) => {
  count(last).catch((error: unknown) => faults.raise(error));
  return null;
});

async function count(last: number): Promise<void> {
  const counter = router.attachSender<number>('/counter');
  for (let number = 1; number <= last; number++) await counter.send(number);
  await counter.close();
}

startWorker('');
const listener = await listen(router, 'tcp://127.0.0.1:0', {
  filter: globFilter({ outward: { deny: ['/line/*/recipe'] } }),
  shareLogs: true,
  relay: false,
});
announce(listener.url);
if (setup.live)
  setInterval(() => ovens.forEach((oven) => oven.trySend(Math.round(65 + 10 * Math.random()))), 1000);
