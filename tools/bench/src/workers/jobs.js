// The sender of round-robin jobs, or a worker, or both in one router.
import { dial } from '@chanmesh/node';
import { roundRobin } from '@chanmesh/router';
import { strictRouter } from '../peers/strict-router.js';
import { now } from './instruments.js';
import { payloads } from './payloads.js';

export { cpuSeconds } from './instruments.js';

const { make, check } = payloads.reading;
const router = strictRouter();
let done = { count: 0, sum: 0 };

export async function link(url) {
  await dial(router, url);
}

export async function addWorker() {
  router.subscribe('/jobs', (job) => {
    check(job, job.seq);
    done.count++;
    done.sum += job.seq;
  });
  await router.settled();
}

/** How many jobs were done here since it was last asked, and the sum of their numbers. */
export function takeDone() {
  const taken = done;
  done = { count: 0, sum: 0 };
  return taken;
}

/** Gives the seconds from the first send until the sender has closed. */
export async function send(count, workers, retry) {
  const sender = router.attachSender('/jobs', { dispatch: roundRobin, retry });
  await sender.waitForPeers(workers);
  const began = now();
  for (let seq = 0; seq < count; seq++) await sender.send(make(seq));
  await sender.close();
  return now() - began;
}
