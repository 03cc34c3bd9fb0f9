import type { Router } from '@chanmesh/router';
import { type Kind, startLoad } from '../load.js';
import { flawsIn } from './inbox.js';
import type { Scene } from './scene.js';

/** Channels and calls keep a closing link open for longer, which can hide the loss of publishes. */
export const MIXES = {
  'publishes alone': ['publish'],
  'publishes, a channel, jobs and calls': ['publish', 'send', 'jobs', 'call'],
} satisfies Record<string, Kind[]>;

export type Mix = keyof typeof MIXES;
export const EVERYTHING: Mix = 'publishes, a channel, jobs and calls';

/** Rising numbers, both ways between two routers, on ids under `root`. */
export async function startTraffic(scene: Scene, here: Router, there: Router, mix: Mix, root = '/traffic') {
  const ways = [['there', here, there] as const, ['back', there, here] as const];
  const loads = await Promise.all(
    ways.flatMap(([way, from, to]) =>
      MIXES[mix].map(async (kind) => {
        const id = `${root}/${way}/${kind}`;
        const load = await startLoad(kind, from, to, { id, pause: 20 });
        scene.atEnd(() => void load.stop().catch(() => undefined));
        return { id, ...load };
      }),
    ),
  );
  const flowing = () => Promise.all(loads.map((load) => load.flowing()));
  return {
    /** Resolves when each id has carried a message that is sent from now on. */
    flowing,
    /** Gives the ids on which anything was lost, doubled, late or refused. */
    async stop() {
      await flowing();
      const flaws = loads.map(async (load) => {
        const sent = await load.stop();
        const counts = { ...flawsIn(load.got, sent), refused: load.failures.length };
        const firstRefusal = (load.failures[0] as Error | undefined)?.message;
        return Object.values(counts).some(Boolean) ? [{ id: load.id, sent, ...counts, firstRefusal }] : [];
      });
      return (await Promise.all(flaws)).flat();
    },
  };
}
