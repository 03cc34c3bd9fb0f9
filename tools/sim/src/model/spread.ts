// How far a message could have got, for all that the routers on one side of a lost link can know.
import { matches, rename } from './names.js';
import type { EndSpec, LinkSpec } from './topology.js';

/** Between them, these tell apart every pattern and filter of a mesh. */
const TAILS = ['/x', '/y', '/a/x', '/a/y', '/a/0', '/b/x', '/b/0', '/b/0/x'];
const MOUNTS = ['/m', '/n'];
/** Past this many segments, a name has gone round a cycle more often than any message does. */
const LONGEST = 7;

/** Stands for every name on a wire: the tails, under as many mounts as `links` can take off or match. */
export function anyNames(links: readonly LinkSpec[]): string[] {
  const mounts = links.flatMap(({ ends }) => ends).filter(({ renaming }) => renaming?.startsWith('/'));
  let prefixes = [''];
  for (let depth = 0; depth <= mounts.length; depth++)
    prefixes = ['', ...MOUNTS.flatMap((mount) => prefixes.map((prefix) => mount + prefix))];
  return prefixes.flatMap((prefix) => TAILS.map((tail) => prefix + tail));
}

/** Whether an end has a translator of the program's own, which no router can reason about. */
export function isOpaque({ renaming }: EndSpec): boolean {
  return renaming === 'swap' || renaming === 'fold';
}

/**
 * For each router, the names under which `names` may get there once they come in at `entry`. Any name may come out of
 * a translator that is not a mount. Only the filters of the `reader` are heeded.
 */
export function spread(
  entry: EndSpec,
  names: readonly string[],
  links: readonly LinkSpec[],
  any: readonly string[],
  reader?: number,
): Map<number, Set<string>> {
  const arrived = new Map<number, Set<string>>();
  const byEnd = new Map<EndSpec, Set<string>>();
  const blocks = ({ router, blockInward }: EndSpec, name: string): boolean =>
    router === reader && blockInward !== undefined && matches(blockInward, name);
  const translate = (end: EndSpec, way: 'in' | 'out', given: readonly string[]): readonly string[] =>
    isOpaque(end) && given.length > 0 ? any : given.flatMap((name) => rename(end.renaming, way, name) ?? []);

  const enter = (end: EndSpec, onWire: readonly string[]): void => {
    const known = byEnd.get(end) ?? new Set<string>();
    const fresh = translate(end, 'in', onWire).filter(
      (name) => !known.has(name) && !blocks(end, name) && name.split('/').length <= LONGEST + 1,
    );
    if (fresh.length === 0) return;
    byEnd.set(end, new Set([...known, ...fresh]));
    arrived.set(end.router, new Set([...(arrived.get(end.router) ?? []), ...fresh]));
    for (const { ends } of end.relay ? links : []) {
      const [near, far] = ends[0].router === end.router ? ends : [ends[1], ends[0]];
      if (near.router !== end.router || near === end || !near.relay) continue;
      enter(far, translate(near, 'out', fresh));
    }
  };
  enter(entry, names);
  return arrived;
}
