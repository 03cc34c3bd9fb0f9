import { assessDamage } from '../../src/bus/relay/damage.js';
import { EdgeFlags, edgeName, Graph } from '../../src/bus/relay/graph.js';
import { RouterFlags } from '../../src/wire/ops.js';

/** As router `a` sees it. Each link is named by its two ends. */
function graphOf(links: string[], renaming: string | undefined) {
  return new Graph('a', (router) => {
    const own = links.filter((link) => link.includes(router));
    const renames = EdgeFlags.opaque | EdgeFlags.renames;
    return {
      router,
      version: 1,
      flags: RouterFlags.publishes | RouterFlags.receives,
      bridges: 0,
      peers: own.map((link) => link.replace(router, '')),
      edges: own.map((link) => EdgeFlags.carrying | (link === renaming ? renames : 0)),
    };
  });
}

test.each([
  ['costs nothing where a plain way leads round it', undefined, false],
  ['may cost what was renamed on a cycle, which cannot pass its origin again', 'ac', true],
])('a lost link %s', (_, renaming, damaged) => {
  const rest = ['ac', 'ad', 'cd', 'bc'];
  const [before, after] = [graphOf(['ab', ...rest], renaming), graphOf(rest, renaming)];
  expect(assessDamage('a', 'b', edgeName('a', 'b', 0), before, after)).toEqual({
    outward: damaged ? 'beyond' : 'none',
    inward: damaged,
  });
});
