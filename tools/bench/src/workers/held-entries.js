// The holder of many entries, or their watcher.
import { dial } from '@chanmesh/node';
import { hold, watch } from '@chanmesh/state';
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual, now, Tally } from './instruments.js';
import { payloads } from './payloads.js';

export { liveBytes } from './instruments.js';

const { make, check } = payloads.reading;
const router = strictRouter();
const tally = new Tally();
const holders = [];
let watcher;

export const connect = async (url) => void (await dial(router, url));

/** This and `closeAll` give the time at which they began. */
export function holdAll(count) {
  const began = now();
  for (let n = 0; n < count; n++) holders.push(hold(router, `/devices/${n}/state`, make(n)));
  return began;
}

export function closeAll() {
  const began = now();
  for (const holder of holders.splice(0)) holder.close();
  return began;
}

export async function startWatching() {
  watcher = watch(router, '/devices/*/state');
  void (async () => {
    for await (const { id, value } of watcher) {
      check(value, Number(id.value.split('/')[2]));
      tally.add();
    }
  })();
  await watcher.ready;
}

/** Gives the time at which `changes` have come since the start, which must leave `size` entries. */
export async function expect(changes, size) {
  const reached = await tally.reach(changes);
  expectEqual('The number of entries', watcher.size, size);
  return reached;
}
