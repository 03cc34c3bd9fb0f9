import { once } from 'node:events';
import { dial, listen } from '../src/index.js';
import { newRouter, next, startChild, TCP, WS } from './support/scene.js';

describe.each([TCP, WS])('a hub publishes to two clients over %s', (where) => {
  test.each([
    ['is killed', 'SIGKILL'],
    ['is stopped', 'SIGSTOP'],
    ['has a handler that never resolves', undefined],
  ] as const)('one %s, and the other gets everything', async (_, signal) => {
    const [hub, healthy] = [newRouter(), newRouter()];
    // Were the healthy one to wait for any of these, the test would time out.
    const patient = { heartbeat: 60_000, resumeTimeout: 600_000, timeouts: { stall: 600_000 } };
    const { url } = await listen(hub, where, patient);
    const child = startChild('subscriber.js', url, ...(signal ? [] : ['stuck']));
    await Promise.all([dial(healthy, url), once(child.stdout, 'data')]);
    let expected = 0;
    healthy.subscribe('/ticks', (n) => void (n === expected && expected++));
    await healthy.settled();
    if (signal) child.kill(signal);

    for (let sent = 0; sent < 40_000;) {
      const arrived = next(healthy, '/ticks', (n) => n === sent - 1);
      for (const end = sent + 2000; sent < end;) hub.publish('/ticks', sent++);
      await arrived;
    }
    expect([expected, hub.publish('/ticks', -1)]).toEqual([40_000, false]);
    child.kill('SIGKILL');
  });
});
