// An active and a standby server. The active one stops with its link still up, and the standby goes by its heartbeats.
// With no third party to decide, a standby that is merely cut off would take over too.
import { dial, listen } from '@chanmesh/node';
import { FaultRaiser, pathId, roundRobin, Router } from '@chanmesh/router';

const BEAT_INTERVAL = 100;
const BEATS_TO_MISS = 3;
const heartbeat = pathId<string>('/service/heartbeat');
const requests = pathId<number>('/service/requests');
const replies = pathId<string>('/service/replies');

/** Serves and beats. Returns a function that stops both, and tells nobody. */
function becomeActive(router: Router): () => void {
  const beat = setInterval(() => router.publish(heartbeat, router.name!), BEAT_INTERVAL);
  const serving = router.subscribe(requests, (n) =>
    router.publish(replies, `${router.name} answered request ${n}`),
  );
  return () => {
    clearInterval(beat);
    serving.close();
  };
}

/** Resolves when too many beats in a row have been missed, having raised a fault that says so. */
function standBy(router: Router): Promise<void> {
  let missed = 0;
  const listening = router.subscribe(heartbeat, () => (missed = 0));
  return new Promise((resolve) => {
    const watch = setInterval(() => {
      if (missed++ < BEATS_TO_MISS) return;
      clearInterval(watch);
      listening.close();
      new FaultRaiser(router, router.name!).raise(
        new Error(`missed ${BEATS_TO_MISS} heartbeats; taking over`),
      );
      resolve();
    }, BEAT_INTERVAL);
  });
}

const client = new Router({ name: 'client' });
const { url } = await listen(client, 'tcp://127.0.0.1:0');
const [primary, standby] = [new Router({ name: 'primary' }), new Router({ name: 'standby' })];
for (const server of [primary, standby]) await dial(server, url, { shareLogs: true });

const faults = client.attachReceiver(client.sys.fault);
const answers = client.attachReceiver(replies);
const asker = client.attachSender(requests, { dispatch: roundRobin });
await client.settled();

const stopPrimary = becomeActive(primary);
const takeover = standBy(standby).then(() => becomeActive(standby));
await asker.send(1);
console.log(await answers.recv());

stopPrimary();
await primary.settled();
console.log('primary has stopped');
// With no server attached, this waits for one.
const asked = asker.send(2);
const { source, error } = await faults.recv();
console.log(`fault from ${source}: ${error.message}`);
await asked;
console.log(await answers.recv());

(await takeover)();
for (const router of [primary, standby, client]) await router.close();
