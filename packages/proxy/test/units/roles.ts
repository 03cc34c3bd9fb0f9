// For the tests of Leaf and Relay: one real router, whose peers say only what a test makes them say.
import type { ConnectRemoteOptions } from '@chanmesh/proxy';
import { pathId, type Router } from '@chanmesh/router';
import { type Clock, systemClock } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import { neighboursOf } from '../../src/mesh.js';
import { MESH_VERSION } from '../../src/wire/greeting.js';
import { Status } from '../../src/wire/ops.js';
import { RawPeer } from '../mesh/raw-peer.js';
import { faultsOf } from '../mesh/scene.js';

/** Stops the router's time, and gives a function that moves it on. Timers with no delay still run by themselves. */
export function stopTime(of: Router) {
  const timers = new Set<{ readonly due: number; readonly task: () => void }>();
  let now = 0;
  const after: Clock['after'] = (ms, task) => {
    if (ms === 0) return systemClock.after(0, task);
    const timer = { due: now + ms, task };
    timers.add(timer);
    return () => void timers.delete(timer);
  };
  portOf(of).clock = { ...systemClock, now: () => now, after };
  return (ms: number) => {
    const end = now + ms;
    for (let next; (next = [...timers].sort((a, b) => a.due - b.due)[0]) && next.due <= end;) {
      timers.delete(next);
      now = next.due;
      next.task();
    }
    now = end;
  };
}

/** Links a raw leaf that wants these ids. */
export async function addPeer(
  to: Router,
  name: string,
  wants: string[] = [],
  options?: ConnectRemoteOptions,
) {
  const { peer, proxy } = await RawPeer.linkTo(to, options, MESH_VERSION, name);
  for (const id of wants) peer.send({ op: 'subscribe', id: JSON.stringify(id) });
  await peer.sync();
  return Object.assign(peer, {
    /** Ends the link as a failure does, and waits for what follows from that. */
    async fail() {
      proxy.abort();
      await to.settled();
    },
  });
}

/** What the router has told a peer of its role, and of what to send it. */
export function toldTo(peer: RawPeer) {
  const { flags } = peer.all('status').at(-1)!;
  const idsOf = (op: 'subscribe' | 'unsubscribe') => peer.all(op).map(({ id }) => JSON.parse(id) as string);
  return {
    relay: (flags & Status.relay) !== 0,
    everything: (flags & Status.everything) !== 0,
    subscribed: idsOf('subscribe'),
    unsubscribed: idsOf('unsubscribe'),
  };
}

/** Those of `ids` for which the router's role says that a receiver, or a server, may lie behind the link to `peer`. */
export function mayWant(of: Router, peer: string, ids: string[], what: 'messages' | 'calls' = 'messages') {
  const { link } = neighboursOf(of)
    .all()
    .find(({ peer: { name, router } }) => (name ?? router) === peer)!;
  return ids.filter((id) => link.mayWant(pathId(id), what === 'calls'));
}

export const faultsAt = (of: Router) =>
  faultsOf(of).values.map(({ code, id, count }) => ({ code, id, count }));
