import { execFile } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { promisify } from 'node:util';
import { dial, listen } from '@chanmesh/node';
import { connect } from '@chanmesh/proxy';
import { fixture, newRouter, TCP } from './support/scene.js';

async function report(...args: string[]) {
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 28_000 });
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test('the heap returns to where it was after attaching, detaching and publishing on unique ids', async () => {
  const ids = 20_000;
  const { missing, grown } = await report('--expose-gc', fixture('unique-ids.js'), String(ids));
  expect(missing).toBe(0);
  // Keeping as little as each id's name in one Map would take more.
  expect(grown / ids).toBeLessThan(50);
});

test('damaged handshakes and frames do no harm under a memory cap', async () => {
  const { codes, buffers, left } = await report('--max-old-space-size=64', fixture('stream-fuzz.js'));
  expect(codes).toEqual(expect.arrayContaining(['ERR_HANDSHAKE', 'ERR_PROTOCOL', 'ERR_LINK_LOST']));
  expect(buffers).toBeLessThan(128 * 2 ** 20);
  expect(left).toBe(0);
});

test('links that share a signal are one listener on it, and all end with it', async () => {
  const stop = new AbortController();
  const { signal } = stop;
  const hub = newRouter();
  const { url } = await listen(hub, TCP);
  const proxies = [];
  for (let count = 0; count < 6; count++) {
    proxies.push(await dial(newRouter(), url, { signal }), (await connect(newRouter(), hub, { signal }))[0]);
  }
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  stop.abort();
  for (const proxy of proxies) expect(await proxy.closed).toMatchObject({ code: 'ERR_CLOSED' });
});
