import type { Router } from '@chanmesh/router';
import { setImmediate as nextTurn } from 'node:timers/promises';

const MOST = 200_000;

/** Publishes rising numbers under `root` until it is stopped: on two ids that are in use, and on new ones. */
export function startTraffic(router: Router, root: string) {
  let [sent, running] = [0, true];
  const over = (async () => {
    for (; running && sent < MOST; await new Promise((resolve) => setTimeout(resolve, 1))) {
      for (const last of ['a', 'b', 'a', `new${sent}`]) router.publish(`${root}/${last}`, sent++);
    }
  })();
  return {
    get sent() {
      return sent;
    },
    /** Resolves when `count` more have been published. */
    async more(count = 60) {
      for (const goal = Math.min(sent + count, MOST); sent < goal;) await nextTurn();
    },
    async stop() {
      running = false;
      await over;
      return sent;
    },
  };
}

/** Records the numbers that arrive under `root`. */
export function watchTraffic(router: Router, root: string) {
  const values: number[] = [];
  const overtaken: string[] = [];
  const latest = new Map<string, number>();
  router.subscribe<number>(`${root}/*`, (value, { value: id }) => {
    if (value <= (latest.get(id) ?? -1))
      overtaken.push(`${router.name}: ${value} after ${latest.get(id)} on ${id}`);
    latest.set(id, value);
    values.push(value);
  });
  return {
    /** The messages that came after a later one on their id, or twice. */
    overtaken,
    /** What went wrong with the numbers from `from` up to `to`, order apart. */
    flaws(to: number, from = 0) {
      const seen = new Set<number>();
      const doubled = values.filter((value) => seen.has(value) || !seen.add(value));
      const missing = Array.from({ length: to - from }, (_, n) => from + n).filter((n) => !seen.has(n));
      return Object.entries({ doubled, missing })
        .filter(([, numbers]) => numbers.length > 0)
        .map(([flaw, numbers]) => `${router.name} from ${root}, ${flaw}: ${numbers.slice(0, 20).join()}`);
    },
  };
}
