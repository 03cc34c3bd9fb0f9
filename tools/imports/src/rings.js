/**
 * Finds the rings (strongly connected components) among the entries of each folder, where a subfolder is one entry,
 * written with a final slash. So two folders form a ring even if different files of theirs import each other.
 * Each ring has its `entries` and, for each step between two of them, one of the `imports` that make it.
 */
export function findRings(imports) {
  const steps = new Map();
  for (const [file, targets] of imports) {
    for (const target of targets) {
      const [from, to] = siblingsHolding(file, target);
      steps.set(from, (steps.get(from) ?? new Map()).set(to, `${file} -> ${target}`));
    }
  }
  const reach = new Map([...steps.keys()].map((entry) => [entry, reachableFrom(entry, steps)]));
  const rings = new Map();
  for (const [entry, reached] of reach) {
    const entries = [...reached].filter((other) => reach.get(other)?.has(entry)).sort();
    if (entries.length > 1) rings.set(entries[0], entries);
  }
  return [...rings.values()].map((entries) => ({
    entries,
    imports: entries.flatMap((from) => entries.flatMap((to) => steps.get(from).get(to) ?? [])),
  }));
}

/** The two entries of the deepest folder that holds both paths. */
function siblingsHolding(...paths) {
  const [a, b] = paths.map((path) => path.split(/(?<=\/)/));
  const depth = a.findIndex((name, index) => name !== b[index]);
  return [a, b].map((names) => names.slice(0, depth + 1).join(''));
}

function reachableFrom(entry, steps) {
  const reached = new Set([entry]);
  for (const from of reached) for (const to of steps.get(from)?.keys() ?? []) reached.add(to);
  return reached;
}
