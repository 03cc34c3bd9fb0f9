// A thread that times a fixed piece of work whenever it is asked.
import { parentPort } from 'node:worker_threads';
import { quantile } from './statistics.js';

function time() {
  const began = performance.now();
  for (let n = 0; n < 1500; n++) JSON.parse(JSON.stringify({ n, name: 'probe', half: n / 2 }));
  return performance.now() - began;
}

for (let n = 0; n < 50; n++) time();
parentPort.on('message', () => parentPort.postMessage(quantile(Array.from({ length: 5 }, time), 0.5)));
