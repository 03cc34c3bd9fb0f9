import { once } from 'node:events';
import { fixture, type Scene } from './scene.js';

/** Two hubs with default options, each in a process of its own. The second dials the first. */
export async function startHubPair(scene: Scene, where: string) {
  // Loading takes as long as all the rest of a restart, so the next process loads ahead of its turn.
  const load = () => {
    const loading = scene.start(fixture('reporting-hub.js'));
    loading.catch(() => undefined); // the last is killed unused
    return loading;
  };
  let spare = load();
  const outputs: string[][] = [];
  async function start(...urls: string[]) {
    const hub = await spare;
    spare = load();
    hub.child.stdin.write(`${urls.join(' ')}\n`);
    await Promise.race([once(hub.output, 'line'), hub.exited]);
    const url = hub.lines.shift();
    if (url === undefined) throw new Error(`A hub could not listen at ${urls[0]}.`);
    outputs.push(hub.lines);
    return { url, ...hub };
  }

  const first = await start(where);
  const running = [first, await start(where, first.url)];
  const urls = running.map(({ url }) => url) as [string, string];
  return {
    urls,
    processes: () => running.map(({ child }) => child),
    /** Closes one in good order, and starts another in its place. */
    async restart(index: number) {
      expect(await running[index]!.stop('SIGTERM')).toBe(0);
      running[index] = await (index === 0 ? start(urls[0]) : start(urls[1], urls[0]));
    },
    /** Those of every hub that has run. */
    faults: () => outputs.flat(),
  };
}

export type HubPair = Awaited<ReturnType<typeof startHubPair>>;
